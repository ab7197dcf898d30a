"""What an operator does to a state folder: copy it, or drop symbols from it."""

import glob
import json
import os
import sqlite3
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from streamvol.engine.derived import DERIVED_KINDS
from streamvol.engine.rules import matches
from streamvol.runners.daemon.storage import alert_history, minute_history
from streamvol.runners.daemon.storage.database import DRAFT_SUFFIX, FILE_NAME, Database
from streamvol.runners.daemon.storage.journal import decode_entry
from streamvol.runners.daemon.storage.store import (
    Checkpoint,
    Store,
    last_position,
    post_alerts,
    put_checkpoints,
)
from streamvol_connectors.errors import InputError, StreamvolError


def back_up(directory: Path, target: Path) -> Path:
    """Copy the database as it is at one moment, even while a daemon writes to it, and return the copy.

    A `target` that is a folder, or has no suffix, gets it as state.db and so is a state folder itself.
    """
    with closing(Database(directory, "peek")) as database:
        copy = target / FILE_NAME if target.is_dir() or not target.suffix else target
        if copy.exists() or copy.with_name(f"{copy.name}-wal").exists():
            raise InputError(f"{copy} exists already: name a new file or folder")
        draft = copy.with_name(f"{copy.name}.{os.getpid()}{DRAFT_SUFFIX}")
        try:
            _write_draft(database, draft)
            draft.rename(copy)
            _sync(copy.parent)
        except (sqlite3.Error, OSError) as error:
            cause = getattr(error, "strerror", error)
            raise StreamvolError(
                f"cannot copy {database.path} to {copy} ({cause}): check both disks"
            ) from error
    for leftover in copy.parent.glob(f"{glob.escape(copy.name)}.*{DRAFT_SUFFIX}*"):
        leftover.unlink()
    return copy


def _write_draft(database: Database, draft: Path) -> None:
    """After a failure the draft stays, emptied, so that no daemon takes its folder for a new one."""
    is_new = not draft.parent.exists()
    draft.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    try:
        draft.unlink(missing_ok=True)  # In a container, every try has the same process id.
        draft.touch(0o600)
        with database.reader() as connection:
            connection.execute("VACUUM INTO ?", (str(draft.absolute()),))  # one read transaction
        _sync(draft)
    except BaseException:
        if draft.exists():
            os.truncate(draft, 0)
        elif is_new:
            draft.parent.rmdir()
        raise


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def forget(directory: Path, patterns: Sequence[str]) -> list[str]:
    """Delete the state and history of the symbols that match, with what is derived, and return them.

    Their raised alerts are cleared, which the daemon publishes when it starts.
    """
    with closing(Database(directory, "change")) as database, closing(Store(database)) as store:
        known = {symbol for _, body in store.journal() for symbol in decode_entry(body).symbols()}
        with database.explained(), database.reader() as connection:
            records = connection.execute("SELECT kind, name FROM checkpoints").fetchall()
        known |= {name for kind, name in records if kind in ("symbol", "retired")}
        known -= {name for kind, name in records if kind == "forgotten"}
        chosen: set[str] = set()
        for pattern in patterns:
            if not (found := known & {pattern} or {symbol for symbol in known if matches(symbol, pattern)}):
                raise InputError(f"no stored symbol matches {pattern!r}, so nothing was forgotten")
            chosen |= found

        store.begin_writing("power_loss")
        with store.transaction() as connection:
            position = last_position(connection)
            for kind, name in records:
                if chosen & {*json.loads(name)} if kind in DERIVED_KINDS else name in chosen:
                    connection.execute("DELETE FROM checkpoints WHERE kind = ? AND name = ?", (kind, name))
                    if kind == "pair":
                        minute_history.delete(connection, "pair", name)
            cleared = [
                alert for symbol in sorted(chosen) for alert in alert_history.endings(connection, symbol)
            ]
            for table in ("estimates", "jumps", "alerts", "earlier_runs"):
                connection.executemany(f"DELETE FROM {table} WHERE symbol = ?", zip(chosen))
            post_alerts(connection, cleared)
            put_checkpoints(connection, (Checkpoint("forgotten", symbol, position, b"") for symbol in chosen))
    return sorted(chosen)
