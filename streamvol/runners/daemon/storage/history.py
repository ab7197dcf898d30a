"""The tables of past estimates and jumps: filling them, pruning them and asking them.

Estimates are stored in blocks of `ESTIMATE_COLUMNS` rows, as a row for each would cost more than making it.
They expire by each symbol's own time, which suits a replayed day of any year. When a stream is wound back its
rows start a new run, and `earlier_runs` looks after the old. Jumps are bounded in number only.
"""

import sqlite3
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamvol.core.events import ESTIMATE_COLUMNS, Estimate, Jump, annualised, estimate_of
from streamvol.runners.daemon.storage import earlier_runs
from streamvol.runners.daemon.storage.blocks import FIELDS, read_block
from streamvol.runners.daemon.storage.schema import seal, unseal

NO_ROWS: NDArray[np.void] = np.empty(0, ESTIMATE_COLUMNS)

KEPT_PER_SYMBOL = 100_000
"""So many of a symbol's newest jumps are kept, and so many of its alerts."""

_PRUNE_EVERY_JUMPS = 1_000  # since no index orders them by seq
_BLOCK_ROWS = 512
_EARLIEST_NS, _LATEST_NS = -(2**63), 2**63 - 1

decode_jump = msgspec.msgpack.Decoder(Jump).decode


class NewEstimates(NamedTuple):
    """A symbol's new estimates by run, and the time before which those of its present run expire."""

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
    year_seconds: float | None = None
    """Volatilities that were stored under another length of the year are converted to this."""


def span(symbol: str, run: int, since_ns: int | None, until_ns: int | None = None) -> Span:
    return Span(symbol, run, _clamped(since_ns, _EARLIEST_NS), _clamped(until_ns, _LATEST_NS))


def add_jump(connection: sqlite3.Connection, run: int, jump: Jump, sealed: bytes) -> None:
    row = jump.symbol, run, jump.time_ns, jump.seq, sealed
    # After a crash and an upgrade, the replayed journal may flag a stored jump a little later.
    connection.execute("INSERT OR REPLACE INTO jumps VALUES (?, ?, ?, ?, ?)", row)
    if jump.seq % _PRUNE_EVERY_JUMPS == 0:
        query = "DELETE FROM jumps WHERE symbol = ? AND seq <= ?"
        connection.execute(query, (jump.symbol, jump.seq - KEPT_PER_SYMBOL))


def add_estimates(connection: sqlite3.Connection, new: NewEstimates) -> None:
    symbol, present_run, rows_by_run, keep_from_ns = new
    for run, rows in rows_by_run.items():
        for start in range(0, len(rows), _BLOCK_ROWS):
            block = rows[start : start + _BLOCK_ROWS]
            row = symbol, run, int(block["time_ns"][-1]), int(block["seq"][-1]), seal(block.tobytes())
            connection.execute(
                "INSERT OR REPLACE INTO estimates VALUES (?, ?, ?, ?, ?, ?)", (*row, seal(FIELDS))
            )
    where = symbol, present_run, _clamped(keep_from_ns, _EARLIEST_NS)
    connection.execute("DELETE FROM estimates WHERE symbol = ? AND run = ? AND time_ns < ?", where)
    if present_run or any(rows_by_run):
        earlier_runs.note_ended(connection, symbol, present_run)


def newest_jumps(connection: sqlite3.Connection, where: Span, limit: int) -> list[Jump]:
    query = (
        "SELECT body FROM jumps WHERE symbol = ? AND run = ? AND time_ns BETWEEN ? AND ? "
        "ORDER BY time_ns DESC, seq DESC LIMIT ?"
    )
    rows = connection.execute(query, (*where[:4], limit)).fetchall()
    return [decode_jump(unseal(body, "jumps")) for (body,) in reversed(rows)]


def newest_estimates(
    connection: sqlite3.Connection, where: Span, unsaved: NDArray[np.void], limit: int
) -> list[Estimate]:
    rows = _estimates(connection, where, unsaved, limit)
    return [estimate_of(where.symbol, row) for row in rows[max(len(rows) - limit, 0) :].tolist()]


def spread_estimates(
    connection: sqlite3.Connection, where: Span, unsaved: NDArray[np.void], points: int
) -> list[Estimate]:
    """At most `points` rows: the first, the newest, and the most volatile of each even stretch between."""
    rows = _estimates(connection, where, unsaved, None)
    if len(rows) > points:
        edges = np.linspace(1, len(rows) - 1, max(points - 1, 0)).astype(int)
        peaks = [start + rows["volatility"][start:end].argmax() for start, end in pairwise(edges)]
        rows = rows[sorted([len(rows) - 1, 0, *peaks][:points])]
    return [estimate_of(where.symbol, row) for row in rows.tolist()]


def _estimates(
    connection: sqlite3.Connection, where: Span, unsaved: NDArray[np.void], enough: int | None
) -> NDArray[np.void]:
    """Stored and unsaved rows in order. Reading goes from the newest block back, until it has `enough`."""
    query = (
        "SELECT fields, body FROM estimates WHERE symbol = ? AND run = ? AND time_ns >= ? "
        "ORDER BY time_ns DESC, seq DESC"
    )
    blocks, count = [unsaved], 0
    for fields, body in connection.execute(query, where[:3]):
        blocks.append(read_block(unseal(fields, "estimates"), unseal(body, "estimates")))
        count += int((blocks[-1]["time_ns"] <= where.until_ns).sum())
        if enough is not None and count >= enough:
            break
    rows = np.concatenate(blocks)
    # Once each: a checkpoint may have stored the unsaved rows in the meantime.
    rows = rows[np.unique(rows["seq"], return_index=True)[1]]
    inside: NDArray[np.bool_] = (rows["time_ns"] >= where.since_ns) & (rows["time_ns"] <= where.until_ns)
    return annualised(rows[inside], where.year_seconds) if where.year_seconds else rows[inside]


def _clamped(time_ns: int | None, default_ns: int) -> int:
    return default_ns if time_ns is None else min(max(time_ns, _EARLIEST_NS), _LATEST_NS)
