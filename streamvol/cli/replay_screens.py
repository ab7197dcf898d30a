"""What a replay shows on standard output while it runs the estimators itself."""

import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from streamvol.cli import event_text
from streamvol.cli.progress import ProgressBar
from streamvol.core.events import Estimate, Jump
from streamvol.estimators.live.updates import Updates
from streamvol.runners.replay.event_file import STANDARD_OUTPUT
from streamvol.runners.replay.local import Screen

if TYPE_CHECKING:
    from streamvol.cli.live_table import LiveTable


def choose(bar: ProgressBar, output: Path | None, *, paced: bool) -> AbstractContextManager[Screen]:
    if output == STANDARD_OUTPUT:
        return nullcontext(Screen())
    if sys.stdout.isatty():
        return live(bar)
    if output:
        return blank(bar)
    return live(bar) if paced else digest(bar)


@contextmanager
def blank(bar: ProgressBar) -> Iterator[Screen]:
    """For events that go to a file."""
    with bar.shown():
        yield Screen()


@contextmanager
def live(bar: ProgressBar) -> Iterator[Screen]:
    """A table on a terminal, and lines as things happen on a pipe."""
    from streamvol.cli.live_table import LiveTable

    with LiveTable(below=bar) as table:
        yield _Live(table)


@contextmanager
def digest(bar: ProgressBar) -> Iterator[Screen]:
    """Every jump and each symbol's last estimate, printed at the end, so that the replay can start over."""
    with tempfile.SpooledTemporaryFile(2**20, "w+", encoding="utf-8") as jumps:
        screen = _Digest(jumps)
        with bar.shown():
            yield screen
        jumps.seek(0)
        shutil.copyfileobj(jumps, sys.stdout)
    for symbol, newest in sorted(screen.newest.items()):
        print(event_text.line(Estimate(symbol, *newest)))


class _Live(Screen):
    def __init__(self, table: "LiveTable") -> None:
        self._table = table

    def show(self, updates: Updates, warm_up: float) -> None:
        self._table.set_state(updates.symbol, "live" if warm_up >= 1 else "warming_up", warm_up)
        for event in Updates(updates.symbol, updates.estimates[-1:], updates.jumps).events():
            self._table.add(event)

    def refresh(self) -> None:
        self._table.refresh()


class _Digest(Screen):
    def __init__(self, jumps: IO[str]) -> None:
        self._jumps = jumps
        self.newest: dict[str, tuple[Any, ...]] = {}

    def show(self, updates: Updates, warm_up: float) -> None:
        for jump in updates.jumps.tolist():
            print(event_text.line(Jump(updates.symbol, *jump)), file=self._jumps)
        if len(updates.estimates):
            self.newest[updates.symbol] = updates.estimates[-1].item()
