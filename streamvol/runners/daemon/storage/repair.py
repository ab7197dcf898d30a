"""Rebuild a damaged database from its sound records, and keep the damaged one beside it."""

import shutil
import sqlite3
import tempfile
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, get_args

from streamvol.engine import saved as symbol_format
from streamvol.engine.ordering import Stream
from streamvol.estimators.live.estimator import SpotVolatility
from streamvol.runners.daemon.storage import earlier_runs, history, journal
from streamvol.runners.daemon.storage.database import FILE_NAME, Database
from streamvol.runners.daemon.storage.recovery import count_stored
from streamvol.runners.daemon.storage.schema import DamageError, migrate, seal, unseal
from streamvol.runners.daemon.storage.store import Checkpoint, Kind, last_position, put_checkpoints

_TYPES = {"INTEGER": int, "TEXT": str, "BLOB": bytes}
_LAST_ROWID = 2**62
_LONGEST_GAP = 100_000


@dataclass
class Repair:
    """What was found. `kept_in` is the folder with the damaged files, or None if all was sound."""

    records: Counter[str] = field(default_factory=Counter)
    """How many were set aside, by table. A stretch that cannot be read counts as one."""
    restarted: list[str] = field(default_factory=list)
    """The symbols that lost their estimator."""
    lost_entries: int = 0
    kept_in: Path | None = None


def repair(directory: Path) -> Repair:
    found = Repair()
    with (
        closing(Database(directory, "repair")) as database,
        database.explained(),
        tempfile.TemporaryDirectory(prefix="repair-", dir=directory) as scratch,
        closing(sqlite3.connect(Path(scratch, FILE_NAME))) as new,
    ):
        with database.reader() as old:
            old.execute("PRAGMA writable_schema = ON")  # so that a file that was cut short can be read
            (version,) = old.execute("PRAGMA user_version").fetchone()
            (page_bytes,) = old.execute("PRAGMA page_size").fetchone()
            old.execute("SELECT count(*) FROM journal, checkpoints WHERE 0")  # raises if the tables are lost
            new.execute(f"PRAGMA page_size = {page_bytes}")
            migrate(new, version)
            broken = _copy_sound_records(old, new, found)
            is_whole = _is_whole(old)
        migrate(new)
        with new:
            _fill_journal(new, found)
            _restart_symbols(new, broken, found)
        if is_whole and not (found.records or found.lost_entries or found.restarted):
            return found
        prefix = f"damaged-{datetime.now(UTC):%Y%m%dT%H%M%S}-"
        found.kept_in = Path(tempfile.mkdtemp(prefix=prefix, dir=directory))
        for path in directory.glob(f"{FILE_NAME}*"):
            if not path.name.endswith("-shm"):
                shutil.copy(path, found.kept_in)
        with closing(sqlite3.connect(database.path)) as live:
            live.execute("PRAGMA writable_schema = ON")
            new.backup(live)  # one transaction, unlike swapping a file and its log
    return found


def _is_whole(connection: sqlite3.Connection) -> bool:
    try:
        return bool(connection.execute("PRAGMA integrity_check(1)").fetchone() == ("ok",))
    except sqlite3.DatabaseError:
        return False


def _copy_sound_records(old: sqlite3.Connection, new: sqlite3.Connection, found: Repair) -> set[str]:
    """Returns the symbols whose checkpoints were left out."""
    broken = set()
    query = "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite%'"
    with new:
        for (table,) in new.execute(query).fetchall():
            types = [_TYPES[column[2]] for column in new.execute(f"PRAGMA table_info({table})")]
            for row in _rows(old, table):
                if row and _is_sound(row, types) and (table != "checkpoints" or row[0] in get_args(Kind)):
                    new.execute(f"INSERT OR REPLACE INTO {table} VALUES ({', '.join('?' * len(row))})", row)
                    continue
                found.records[table] += 1
                if row and table == "checkpoints" and row[0] in ("symbol", "retired"):
                    broken.add(str(row[1]))
    return broken


def _is_sound(row: tuple[Any, ...], types: list[type]) -> bool:
    try:
        for value, kind in zip(row, types, strict=True):
            if kind is bytes:
                unseal(value, "record")
    except DamageError:
        return False
    return all(map(isinstance, row, types))


def _rows(connection: sqlite3.Connection, table: str) -> Iterator[tuple[Any, ...] | None]:
    """Every row that can be reached, and None for each stretch that cannot."""

    def first_from(rowid: int) -> tuple[Any, ...] | None:
        """Empty at the end of the table, and None on damage."""
        query = f"SELECT rowid, * FROM {table} WHERE rowid >= ? ORDER BY rowid LIMIT 1"
        try:
            row = connection.execute(query, (rowid,)).fetchone() or ()
        except sqlite3.DatabaseError:
            return None
        return None if row and not rowid <= row[0] < _LAST_ROWID else row

    rowid = 0
    while (row := first_from(rowid)) != ():
        if row:
            yield row[1:]
            rowid = row[0] + 1
            continue
        yield None
        step = 1
        while first_from(rowid + step) is None:
            if (step := 2 * step) >= _LAST_ROWID:
                return
        beyond = range(rowid + step // 2 + 1, rowid + step + 1)
        rowid = beyond[bisect_left(beyond, True, key=lambda start: first_from(start) is not None)]


def _fill_journal(connection: sqlite3.Connection, found: Repair) -> None:
    """Close the gaps with empty entries, since recovery takes a gap for damage."""
    query = "SELECT position, lead(position) OVER (ORDER BY position) FROM journal"
    empty = seal(journal.encode(journal.Entry(0)))
    for position, following in connection.execute(query).fetchall():
        if len(gap := range(position + 1, following or 0)) > _LONGEST_GAP:  # the position itself is damaged
            cut = connection.execute("DELETE FROM journal WHERE position > ?", (position,))
            found.records["journal"] += cut.rowcount
            return
        connection.executemany("INSERT INTO journal VALUES (?, ?)", ((missing, empty) for missing in gap))
        found.lost_entries += len(gap)


def _restart_symbols(connection: sqlite3.Connection, broken: set[str], found: Repair) -> None:
    """Give each symbol that lost its checkpoint a new one, which numbers on from its history."""
    query = "SELECT symbol FROM estimates EXCEPT SELECT name FROM checkpoints"
    found.restarted = sorted(broken | {symbol for (symbol,) in connection.execute(query)})
    position = last_position(connection)
    for symbol in found.restarted:
        run = max(earlier_runs.stored_runs(connection, symbol), default=0)
        newest = history.newest_estimates(connection, history.span(symbol, run, None), history.NO_ROWS, 1)
        counts = {table: count_stored(connection, table, symbol) for table in ("estimates", "jumps")}
        stream = Stream()
        if newest:  # so that ticks from before it begin a new run, and are not mixed into this one
            stream.timeline.continue_after(newest[0].tick + 1, newest[0].time_ns, 1)
        state = symbol_format.Saved(
            estimator=SpotVolatility(symbol).save(),
            stream=stream,
            counts=counts | {"run": run, "restarts": run, "ticks": newest[0].tick + 1 if newest else 0},
            alerts=count_stored(connection, "alerts", symbol),
            notice="its stored state was damaged: restarted the estimator",
        )
        put_checkpoints(connection, [Checkpoint("symbol", symbol, position, symbol_format.encode(state))])
