"""The state folder: its lock, its SQLite file, and what to say when they fail."""

import fcntl
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Literal

from streamvol.runners.daemon.storage.schema import APPLICATION_ID, FORMAT_VERSION, DamageError, migrate
from streamvol.runners.shared.privacy import close_to_others
from streamvol.runners.shared.setting_fields import Durability
from streamvol_connectors.errors import InputError, StreamvolError

FILE_NAME = "state.db"
DRAFT_SUFFIX = ".partial"
"""Of a backup that is not finished."""

_WAL_BYTES = 16 << 20
_PAGE_BYTES = 4096


class DiskFaultError(StreamvolError):
    """The disk is full or failing, which may pass."""


class Database:
    """Holds the folder's lock until `close`, unless it only peeks. Only a daemon's `run` creates anything.

    Nothing is written to an existing file before `writer`.
    """

    def __init__(self, directory: Path, purpose: Literal["run", "change", "repair", "peek"] = "run") -> None:
        self._purpose = purpose
        self.path = directory.absolute() / FILE_NAME
        self._wal_path = self.path.with_name(f"{FILE_NAME}-wal")
        with self.explained():
            is_there = has_database(directory)
            if purpose == "run":
                directory.mkdir(mode=0o700, parents=True, exist_ok=True)
            elif not is_there:
                raise InputError(f"there is no {FILE_NAME} in {directory}: give the daemon's --state-dir")
            self._lock = None if purpose == "peek" else _take_lock(directory, purpose == "run")
        try:
            with self.explained():
                if self._lock:
                    close_to_others(directory / "lock")  # Whoever can read it can lock the daemon out.
                if not self.path.exists():
                    if self._wal_path.exists() and self._wal_path.stat().st_size:
                        raise DamageError(f"it is missing, though {self._wal_path.name} is there")
                    if purpose == "run":
                        self._create()
                self._verify(may_be_damaged=purpose == "repair")
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        if self._lock:
            self._lock.close()

    def reader(self) -> closing[sqlite3.Connection]:
        """A connection that cannot change the file, for any thread."""
        return closing(sqlite3.connect(f"{self.path.as_uri()}?mode=ro", uri=True))

    def writer(self, durability: Durability) -> sqlite3.Connection:
        """Migrate the file. Commits outlive the process at once, and a power cut after the next `sync`."""
        with self.explained():
            for end in ("", "-wal", "-shm"):  # which an earlier release, or a copy, may have left open
                close_to_others(self.path.with_name(FILE_NAME + end))
            connection = sqlite3.connect(self.path, isolation_level=None)
            connection.execute("PRAGMA journal_mode = WAL")  # a restored backup may have lost the mode
            connection.execute(f"PRAGMA synchronous = {'OFF' if durability == 'off' else 'NORMAL'}")
            connection.execute(f"PRAGMA fullfsync = {durability == 'power_loss'}")  # macOS's fsync is not one
            connection.execute(f"PRAGMA wal_autocheckpoint = {_WAL_BYTES // _PAGE_BYTES}")
            connection.execute(f"PRAGMA journal_size_limit = {2 * _WAL_BYTES}")
            connection.execute("PRAGMA secure_delete = OFF")  # else trimming the journal writes it again
            try:
                migrate(connection)
            except BaseException:
                connection.close()
                raise
        return connection

    def sync(self) -> None:
        """Put every commit so far on the disk. Any thread may call this, while the writer goes on.

        SQLite's `synchronous = FULL` adds just this to each commit, but makes the writer wait for it.
        """
        try:
            # SQLite holds no lock on its log, so closing this file releases none.
            with self._wal_path.open("rb", buffering=0) as log:
                if full_sync := getattr(fcntl, "F_FULLFSYNC", None):
                    fcntl.fcntl(log, full_sync)
                else:
                    os.fdatasync(log)
        except OSError as error:
            raise self._disk_fault(f"is full or failing ({error.strerror})") from error

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Turn a failure of SQLite or of the disk into one line."""
        try:
            yield
        except DamageError as error:
            raise self._damaged(error) from error
        except sqlite3.Error as error:
            raise self._explain(error) from error
        except OSError as error:
            cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise StreamvolError(
                f"cannot use the state folder {self.path.parent}: {cause}; "
                "mend that, or give another --state-dir"
            ) from error

    def _damaged(self, cause: object) -> StreamvolError:
        remedy = f"run `streamvol state repair --state-dir {self.path.parent}`, or restore a backup"
        if self._purpose == "repair":
            remedy = "it is beyond repair, so restore a backup, or move the folder away to start afresh"
        return StreamvolError(
            f"the state database {self.path} is damaged ({cause}) and was left as it is: {remedy}"
        )

    def _disk_fault(self, cause: str) -> StreamvolError:
        return DiskFaultError(
            f"the disk of {self.path} {cause}: free some space and start again; "
            "every acknowledged tick is safe"
        )

    def _explain(self, error: sqlite3.Error) -> StreamvolError:
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
        if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
            return self._disk_fault(
                "is full" if code == sqlite3.SQLITE_FULL else f"is full or failing ({error})"
            )
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR):
            return self._damaged(error)
        return StreamvolError(
            f"cannot use the state database {self.path} ({error}): "
            "check the folder's permissions, and that no other program writes to it"
        )

    def _create(self) -> None:
        """Build under another name, so that a file with the real one is never half made."""
        draft = self.path.with_suffix(".new")
        for leftover in draft.parent.glob(f"{draft.name}*"):
            leftover.unlink()
        draft.touch(0o600)  # SQLite gives its -wal and -shm files the same mode.
        with closing(sqlite3.connect(draft)) as connection:
            migrate(connection)
            connection.execute("PRAGMA journal_mode = WAL")
        draft.rename(self.path)

    def _verify(self, *, may_be_damaged: bool) -> None:
        if not self.path.stat().st_size:  # SQLite would take it for a new one, and delete its log
            raise DamageError("it is empty")
        with self.reader() as connection:
            connection.execute(
                f"PRAGMA writable_schema = {may_be_damaged}"
            )  # reads a file that was cut short
            (application,) = connection.execute("PRAGMA application_id").fetchone()
            (version,) = connection.execute("PRAGMA user_version").fetchone()
            if application != APPLICATION_ID:
                raise StreamvolError(f"{self.path} is another program's database: give another --state-dir")
            if version > FORMAT_VERSION:
                raise StreamvolError(
                    f"the state database {self.path} has format version {version}, and this release reads "
                    f"up to {FORMAT_VERSION}: upgrade streamvol, or give another --state-dir"
                )
            if may_be_damaged:
                return
            (verdict,) = connection.execute("PRAGMA quick_check(1)").fetchone()
            if verdict != "ok":
                raise DamageError(verdict.splitlines()[-1])


def has_database(directory: Path) -> bool:
    """Raises `InputError` if the folder has only an unfinished backup, lest it be taken for a new one."""
    if any((directory / (FILE_NAME + end)).exists() for end in ("", "-wal")):
        return True
    if draft := next(directory.glob(f"{FILE_NAME}.*{DRAFT_SUFFIX}"), None):
        raise InputError(
            f"{directory} holds a backup that did not finish: "
            f"use another, or delete {draft.name} to start afresh"
        )
    return False


def is_locked(directory: Path) -> bool:
    """Whether a daemon runs on this folder."""
    try:
        if (directory / "lock").exists():
            _take_lock(directory).close()
    except StreamvolError:
        return True
    except (sqlite3.Error, OSError):
        pass  # whoever opens the folder says why
    return False


def _take_lock(directory: Path, for_daemon: bool = False) -> sqlite3.Connection:
    """An exclusive transaction on an empty file: it works on every system, and dies with the process."""
    lock = sqlite3.connect(directory / "lock", timeout=0, isolation_level=None)
    try:
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        lock.close()
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise
        if not for_daemon:
            raise StreamvolError(f"the state folder {directory} is in use: stop its daemon first") from None
        raise StreamvolError(
            f"the state folder {directory} is locked, in use by another daemon: "
            "stop that one, or give this one its own --name or --state-dir"
        ) from None
    return lock
