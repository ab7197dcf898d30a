"""The tables of books' and pairs' past, a row for each minute, and of common jumps.

Rows expire by their count, so a wrong time deletes nothing. A day that is replayed takes its rows' places.
"""

import json
import sqlite3
from collections import Counter
from collections.abc import Iterable
from typing import Literal, TypeVar

import msgspec

from streamvol.core.book_events import CommonJump, Risk
from streamvol.core.events import Covolatility
from streamvol.engine.common_clock import minute_of
from streamvol.runners.daemon.storage.schema import seal, unseal

KEPT_COMMON_JUMPS = 10_000
_PRUNE_EVERY_ROWS = 64

T = TypeVar("T")
Kind = Literal["book", "pair"]

decode_common_jump = msgspec.msgpack.Decoder(CommonJump).decode


class Totals(msgspec.Struct):
    """Of a `Risk`. A stored format."""

    horizon_s: float
    sd: float
    loss_95: float
    loss_99: float
    shortfall_99: float

    @classmethod
    def of(cls, risk: Risk) -> "Totals":
        return cls(risk.horizon_s, risk.sd, risk.loss_95, risk.loss_99, risk.shortfall_99)


class BookMinute(msgspec.Struct):
    """A book at the end of a minute. It names no position. A stored format."""

    time_ns: int
    profit: float
    """Since the minute before."""
    unpriced: int
    """How many positions were, at the first horizon."""
    risks: list[Totals]


def pair_name(legs: Iterable[str]) -> str:
    return json.dumps(list(legs))


class MinuteHistory:
    """Keeps about `rows` of each book and pair."""

    def __init__(self) -> None:
        self.rows = 0
        self._added = Counter[tuple[Kind, str]]()
        self._pair_minutes: dict[tuple[str, str], int] = {}

    def add_book(self, connection: sqlite3.Connection, risks: tuple[Risk, ...], profit: float) -> None:
        row = BookMinute(risks[0].time_ns, profit, len(risks[0].unpriced), list(map(Totals.of, risks)))
        self._add(connection, "book", risks[0].book, row)

    def add_pair(self, connection: sqlite3.Connection, event: Covolatility) -> None:
        """Only the first in each minute."""
        legs, minute = (event.symbol_a, event.symbol_b), minute_of(event.time_ns)
        if self._pair_minutes.get(legs) != minute:
            self._pair_minutes[legs] = minute
            self._add(connection, "pair", pair_name(legs), event)

    def _add(
        self, connection: sqlite3.Connection, kind: Kind, name: str, row: BookMinute | Covolatility
    ) -> None:
        values = kind, name, minute_of(row.time_ns), seal(msgspec.msgpack.encode(row))
        connection.execute("INSERT OR REPLACE INTO minutes VALUES (?, ?, ?, ?)", values)
        if self._added[kind, name] % _PRUNE_EVERY_ROWS == 0:
            connection.execute(
                "DELETE FROM minutes WHERE rowid IN (SELECT rowid FROM minutes WHERE kind = ? AND name = ? "
                "ORDER BY rowid DESC LIMIT -1 OFFSET ?)",
                (kind, name, self.rows),
            )
        self._added[kind, name] += 1


def delete(connection: sqlite3.Connection, kind: Kind, name: str) -> None:
    connection.execute("DELETE FROM minutes WHERE kind = ? AND name = ?", (kind, name))


def newest(
    connection: sqlite3.Connection, kind: Kind, name: str, row_type: type[T], until_ns: int, limit: int
) -> list[T]:
    """The last `limit` up to the minute of `until_ns`, oldest first."""
    query = (
        "SELECT body FROM minutes WHERE kind = ? AND name = ? AND minute <= ? ORDER BY minute DESC LIMIT ?"
    )
    rows = connection.execute(query, (kind, name, minute_of(until_ns), limit)).fetchall()
    return [msgspec.msgpack.decode(unseal(body, "minutes"), type=row_type) for (body,) in reversed(rows)]


def add_common_jump(connection: sqlite3.Connection, jump: CommonJump, sealed: bytes) -> None:
    query = "INSERT INTO common_jumps (time_ns, body) VALUES (?, ?)"
    newest_id = connection.execute(query, (jump.time_ns, sealed)).lastrowid or 0
    connection.execute("DELETE FROM common_jumps WHERE id <= ?", (newest_id - KEPT_COMMON_JUMPS,))


def newest_common_jumps(connection: sqlite3.Connection, until_ns: int | None, limit: int) -> list[CommonJump]:
    query = "SELECT body FROM common_jumps WHERE time_ns <= coalesce(?, time_ns) ORDER BY id DESC LIMIT ?"
    rows = connection.execute(query, (until_ns, limit)).fetchall()
    return [decode_common_jump(unseal(body, "common jumps")) for (body,) in reversed(rows)]
