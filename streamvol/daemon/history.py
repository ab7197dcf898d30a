"""The tables of past estimates and jumps: filling them, pruning them and asking them.

Retention is counted back from each symbol's own newest estimate, never from the wall clock, so it suits a
replayed day of any year. When a stream is wound back its rows start a new run; the run before is kept.
"""

import json
import math
import sqlite3
from collections.abc import Mapping
from dataclasses import astuple
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamvol.daemon.database import HISTORY_TABLES
from streamvol.records import Estimate, Jump

_EARLIEST_NS, _LATEST_NS = -(2**63), 2**63 - 1
_COLUMNS = {table: ", ".join(columns.names or ()) for table, columns in HISTORY_TABLES.items()}
_INSERT = {
    table: f"INSERT OR IGNORE INTO {table} VALUES (?, ?{', ?' * len(columns.names or ())})"
    for table, columns in HISTORY_TABLES.items()
}
_IN_SPAN = "symbol = ? AND run = ? AND time_ns BETWEEN ? AND ?"


class Addition(NamedTuple):
    """A symbol's new estimates by run, and the time before which its present run is forgotten."""

    symbol: str
    run: int
    rows: Mapping[int, NDArray[np.void]]
    keep_from_ns: int | None


class Span(NamedTuple):
    """Part of one run of one symbol; both ends are included."""

    symbol: str
    run: int
    since_ns: int
    until_ns: int


def span(symbol: str, run: int, since_ns: int | None, until_ns: int | None = None) -> Span:
    return Span(symbol, run, _clamped(since_ns, _EARLIEST_NS), _clamped(until_ns, _LATEST_NS))


def add_jump(connection: sqlite3.Connection, run: int, jump: Jump) -> None:
    connection.execute(_INSERT["jumps"], (jump.symbol, run, *astuple(jump)[1:]))


def add_estimates(connection: sqlite3.Connection, addition: Addition) -> None:
    symbol, present_run, rows_by_run, keep_from_ns = addition
    keep_from_ns = _clamped(keep_from_ns, _EARLIEST_NS)
    for run, rows in rows_by_run.items():
        kept = rows[rows["time_ns"] >= keep_from_ns] if run == present_run else rows
        connection.executemany(_INSERT["estimates"], [(symbol, run, *row) for row in kept.tolist()])
    for table in HISTORY_TABLES:
        connection.execute(f"DELETE FROM {table} WHERE symbol = ? AND run < ?", (symbol, present_run - 1))
        connection.execute(
            f"DELETE FROM {table} WHERE symbol = ? AND run = ? AND time_ns < ?",
            (symbol, present_run, keep_from_ns),
        )


def newest_jumps(connection: sqlite3.Connection, where: Span, limit: int) -> list[Jump]:
    return [Jump(where.symbol, *row) for row in _newest(connection, "jumps", where, limit)]


def newest_estimates(
    connection: sqlite3.Connection, where: Span, unsaved: NDArray[np.void], limit: int
) -> list[Estimate]:
    rows = _within(unsaved, where)[::-1][:limit].tolist()
    merged = _merged(where, rows + _newest(connection, "estimates", where, limit))
    return merged[max(len(merged) - limit, 0) :]


def spread_estimates(
    connection: sqlite3.Connection, where: Span, unsaved: NDArray[np.void], points: int
) -> list[Estimate]:
    """At most `points` rows: the first, the newest, and the most volatile of each even stretch between."""
    unsaved = _within(unsaved, where)
    # One JSON array is far quicker to fetch than a row for each number.
    query = (
        "SELECT json_group_array(seq), json_group_array(min(ifnull(volatility, 0), 1e300)) "
        f"FROM estimates WHERE {_IN_SPAN}"
    )
    stored_seqs, stored_volatilities = map(json.loads, connection.execute(query, where).fetchone())
    chosen, places = np.unique(np.r_[np.array(stored_seqs, np.int64), unsaved["seq"]], return_index=True)
    if len(chosen) > points:
        volatilities = np.r_[stored_volatilities, unsaved["volatility"]][places]
        edges = np.linspace(1, len(chosen) - 1, max(points - 1, 0)).astype(int)
        peaks = [start + volatilities[start:end].argmax() for start, end in pairwise(edges)]
        chosen = chosen[[-1, 0, *peaks][:points]]
    query = (
        f"SELECT {_COLUMNS['estimates']} FROM estimates "
        f"WHERE {_IN_SPAN} AND seq IN (SELECT value FROM json_each(?))"
    )
    rows = _fetch(connection, query, (*where, json.dumps(chosen.tolist())))
    return _merged(where, rows + unsaved[np.isin(unsaved["seq"], chosen)].tolist())


def _clamped(time_ns: int | None, default_ns: int) -> int:
    return default_ns if time_ns is None else min(max(time_ns, _EARLIEST_NS), _LATEST_NS)


def _within(rows: NDArray[np.void], where: Span) -> NDArray[np.void]:
    inside: NDArray[np.bool_] = (rows["time_ns"] >= where.since_ns) & (rows["time_ns"] <= where.until_ns)
    return rows[inside]


def _newest(connection: sqlite3.Connection, table: str, where: Span, limit: int) -> list[Any]:
    query = f"SELECT {_COLUMNS[table]} FROM {table} WHERE {_IN_SPAN} ORDER BY time_ns DESC, seq DESC LIMIT ?"
    return _fetch(connection, query, (*where, limit))[::-1]


def _fetch(connection: sqlite3.Connection, query: str, values: tuple[object, ...]) -> list[Any]:
    rows = connection.execute(query, values)
    # SQLite stores NaN as NULL.
    return [[math.nan if v is None else v for v in row] if None in row else row for row in rows]


def _merged(where: Span, rows: list[Any]) -> list[Estimate]:
    """In order and once each: a checkpoint may store unsaved rows while they are being read."""
    by_seq = {row[0]: row for row in rows}
    return [Estimate(where.symbol, *by_seq[seq]) for seq in sorted(by_seq)]
