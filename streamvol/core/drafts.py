"""Replace a file whole or not at all, keeping its permissions and leaving nothing behind."""

import errno
import fcntl
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO
from uuid import uuid4

import polars as pl

from streamvol_connectors.errors import InputError

_PREFIX = ".streamvol-draft-"
_DRAFT = "draft"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def atomic(path: Path, drafts: Path | None = None) -> Iterator[Path]:
    """Yield a draft to write, which replaces `path` if the block ends well and vanishes otherwise.

    The draft lies in a hidden folder of its own, which only this user can read and which may hold scratch
    files too. That is made beside `path`, where the drafts that killed processes have left are deleted.
    Or it lies in `drafts`, a folder on the same file system which the caller keeps clean.
    """
    with reporting_write_errors(path):
        if path.exists() and not path.is_file():
            yield path  # A pipe or a device is written to, never replaced.
            return
        target = path.resolve()
        with _draft_in(drafts, target) if drafts else _draft_beside(target) as (draft, file):
            yield draft
            os.fsync(file.fileno())
            if target.exists():
                _copy_permissions(target, draft)
            draft.replace(target)


@contextmanager
def _draft_beside(target: Path) -> Iterator[tuple[Path, IO[bytes]]]:
    _remove_abandoned(target.parent)
    with (
        tempfile.TemporaryDirectory(prefix=_PREFIX, dir=target.parent) as folder,
        Path(folder, "unlocked").open("wb") as file,
    ):
        with suppress(OSError):  # Where a file system has no locks, no draft is taken for abandoned.
            fcntl.flock(file, fcntl.LOCK_EX)
        yield Path(file.name).rename(Path(folder, _DRAFT)), file


@contextmanager
def _draft_in(drafts: Path, target: Path) -> Iterator[tuple[Path, IO[bytes]]]:
    """Others may see it, so in place of a file that exists it starts as private."""
    draft, mode = drafts / uuid4().hex, 0o600 if target.exists() else 0o666
    try:
        with open(draft, "xb", opener=partial(os.open, mode=mode)) as file:
            yield draft, file
    finally:
        draft.unlink(missing_ok=True)


def _remove_abandoned(parent: Path) -> None:
    """Delete the drafts in `parent` whose writers have died, and so hold no lock."""
    for draft in parent.glob(f"{_PREFIX}*/{_DRAFT}"):
        with suppress(OSError), draft.open("rb+") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            shutil.rmtree(draft.parent)


@contextmanager
def reporting_write_errors(destination: Path | str) -> Iterator[None]:
    """Turn a lack of room into an `InputError`, and polars' other I/O errors into the usual `OSError`."""
    try:
        yield
    except (OSError, pl.exceptions.PolarsError) as error:
        in_text = re.search(r"\(os error (\d+)\)", str(error))  # polars gives the number in no other way
        number = int(in_text[1]) if in_text else getattr(error, "errno", None)
        if number in _NO_ROOM:
            raise InputError(
                f"cannot write {destination}: {os.strerror(number)}; make room, or choose another place"
            ) from None
        if in_text:
            raise OSError(int(in_text[1]), os.strerror(int(in_text[1])), str(destination)) from None
        raise


def _copy_permissions(old: Path, draft: Path) -> None:
    """The owner, the group, the mode and any access list, as far as this user may set them."""
    status = old.stat()
    for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
        with suppress(OSError):
            os.chown(draft, owner, group)
    with suppress(PermissionError):  # FAT, for one, has no modes.
        shutil.copystat(old, draft)
        os.utime(draft)
        if draft.stat().st_gid != status.st_gid:  # What one group was allowed must not pass to another.
            draft.chmod(status.st_mode & ~0o070)
