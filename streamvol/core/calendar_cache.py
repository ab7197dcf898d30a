"""Keep the answers of exchange-calendars on disk, since it takes half a second to import and to ask."""

import hashlib
import json
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from streamvol.core.user_cache import user_cache

LIBRARY = "exchange_calendars"


def remembered(question: str, ask: Callable[[], tuple[Any, bool]]) -> Any:
    """The answer that `ask` gives, which is JSON, along with whether it is the library's own.

    Only such answers are kept. A program that has imported the library may have registered calendars of its
    own, so it is never answered from the disk.
    """
    if not (folder := _library_folder()):
        return ask()[0]
    path = user_cache() / "calendars" / _digest(f"{folder} {question}")
    if LIBRARY not in sys.modules:
        with suppress(OSError, ValueError):
            seal, text = path.read_text().split("\n")
            if seal == _digest(_stamp(folder) + question + text):
                return json.loads(text)
    answer, is_own = ask()
    if is_own:
        # A torn file fails its seal, as an outdated one does.
        with suppress(OSError):
            text = json.dumps(answer)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"{_digest(_stamp(folder) + question + text)}\n{text}")
    return answer


@cache
def _library_folder() -> Path | None:
    """Stamped at once, so that an upgrade while we run cannot put its stamp on the old release's answers."""
    with suppress(OSError):
        if (spec := find_spec(LIBRARY)) and spec.origin:
            _stamp(folder := Path(spec.origin).parent)
            return folder
    return None


@cache
def _stamp(folder: Path) -> str:
    """Changes with the library's files, with any package installed beside it, and with our questions."""
    files = [(status.st_size, status.st_mtime_ns) for status in map(Path.stat, sorted(folder.rglob("*.py")))]
    packages = sorted(path.name for path in folder.parent.glob("*.dist-info"))
    return repr((files, packages, Path(__file__).with_name("exchange_schedules.py").read_bytes()))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:32]
