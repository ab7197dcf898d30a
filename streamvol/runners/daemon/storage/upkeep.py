"""What an operator does to a state folder: copy it, or drop symbols from it."""

import json
import os
import sqlite3
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from streamvol.engine.rules import matches
from streamvol.runners.daemon.storage.database import FILE_NAME, Database
from streamvol.runners.daemon.storage.journal import decode_entry
from streamvol.runners.daemon.storage.store import Checkpoint, Store, last_position, put_checkpoints
from streamvol_connectors.errors import InputError, StreamvolError


def back_up(directory: Path, target: Path) -> Path:
    """Copy the database as it is at one moment, even while a daemon writes to it, and return the copy.

    A `target` that is a folder, or has no suffix, gets it as state.db and so is a state folder itself.
    """
    with closing(Database(directory, "peek")) as database:
        copy = target / FILE_NAME if target.is_dir() or not target.suffix else target
        if copy.exists() or copy.with_name(f"{copy.name}-wal").exists():
            raise InputError(f"{copy} exists already: name a new file or folder")
        copy.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        draft = copy.with_name(f"{copy.name}.{os.getpid()}.partial")
        draft.touch(0o600)
        try:
            with database.reader() as connection:
                connection.execute("VACUUM INTO ?", (str(draft.absolute()),))  # one read transaction
            with draft.open("rb") as file:
                os.fsync(file.fileno())
            draft.rename(copy)
        except sqlite3.Error as error:
            raise StreamvolError(
                f"cannot copy {database.path} to {copy} ({error}): check both disks"
            ) from error
        finally:
            draft.unlink(missing_ok=True)
    return copy


def forget(directory: Path, patterns: Sequence[str]) -> list[str]:
    """Delete the state, history and pairs of the symbols that match, and return those symbols."""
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
                if chosen & {*json.loads(name)} if kind == "pair" else name in chosen:
                    connection.execute("DELETE FROM checkpoints WHERE kind = ? AND name = ?", (kind, name))
            for table in ("estimates", "jumps", "alerts", "earlier_runs"):
                connection.executemany(f"DELETE FROM {table} WHERE symbol = ?", zip(chosen))
            put_checkpoints(connection, (Checkpoint("forgotten", symbol, position, b"") for symbol in chosen))
    return sorted(chosen)
