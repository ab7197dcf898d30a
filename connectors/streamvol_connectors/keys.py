"""A feed's keys, from a file or the environment. No message of ours ever holds one."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from urllib.parse import parse_qsl, unquote, urlsplit

from streamvol_connectors.errors import InputError
from streamvol_connectors.redaction import SECRET_OPTION

_MAX_FILE_CHARACTERS = 4096


class Keys:
    """One key for each of `variables`: the lines of `file` in that order, or else from the environment."""

    def __init__(self, feed: str, variables: Sequence[str], file: Path | str | None = None) -> None:
        self.origin = " and ".join(variables) if file is None else f"the key file {file}"
        if file is None:
            self.values = [os.environ.get(variable, "").strip() for variable in variables]
            if not all(self.values):
                raise InputError(f"the feed {feed} needs a key: set {self.origin}, or give it a key_file")
        else:
            self.values = _lines(feed, Path(file))
            if len(self.values) != len(variables) or any("=" in line[:24] for line in self.values):
                wanted = " and then ".join(variables)
                raise InputError(f"{self.origin} must hold only the value of {wanted}, on a line of its own")


def hide(secrets: Iterable[str], text: str) -> str:
    """`text` without `secrets`, for a server may quote a request in its reply."""
    for secret in sorted(secrets, key=len, reverse=True):
        text = text.replace(secret, "***")
    return text


def secrets_in_url(url: str) -> list[str]:
    """Its password, and the values of those parameters whose names speak of a secret."""
    parts = urlsplit(url)
    values = [value for name, value in parse_qsl(parts.query) if SECRET_OPTION.search(f"{name}=x")]
    return [*values, unquote(parts.password)] if parts.password else values


def _lines(feed: str, file: Path) -> list[str]:
    # The file goes unnamed, in case the key itself was written in place of its path.
    try:
        with file.open(encoding="utf-8-sig") as text:
            return text.read(_MAX_FILE_CHARACTERS).split()
    except OSError as error:
        raise InputError(f"cannot read the key_file of the feed {feed}: {error.strerror}") from None
    except ValueError:
        raise InputError(f"the key_file of the feed {feed} must be UTF-8 text") from None
