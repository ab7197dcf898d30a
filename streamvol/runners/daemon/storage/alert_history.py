"""The table of past alerts, in the order in which they came, and how far people have been told of them."""

import sqlite3

import msgspec

from streamvol.core.events import Alert
from streamvol.runners.daemon.storage.schema import seal, unseal

KEPT_PER_SYMBOL = 1_000

_MOST_UNTOLD = 100_000

decode = msgspec.msgpack.Decoder(Alert).decode


def add(connection: sqlite3.Connection, alert: Alert, sealed: bytes) -> None:
    symbol, seq = alert.symbol, alert.seq
    connection.execute("INSERT INTO alerts (symbol, seq, body) VALUES (?, ?, ?)", (symbol, seq, sealed))
    connection.execute("DELETE FROM alerts WHERE symbol = ? AND seq <= ?", (symbol, seq - KEPT_PER_SYMBOL))


def newest(connection: sqlite3.Connection, symbol: str | None, limit: int) -> list[Alert]:
    """Of one symbol or of all, oldest first."""
    if symbol is None:
        return _read(connection, "ORDER BY id DESC LIMIT ?", limit)
    return _read(connection, "WHERE symbol = ? ORDER BY seq DESC LIMIT ?", symbol, limit)


def untold(connection: sqlite3.Connection) -> list[Alert]:
    """Those that came after the last `mark_told`."""
    told = connection.execute("SELECT position FROM checkpoints WHERE kind = 'notified'").fetchone() or (0,)
    return _read(connection, "WHERE id > ? ORDER BY id DESC LIMIT ?", *told, _MOST_UNTOLD)


def mark_told(connection: sqlite3.Connection) -> None:
    connection.execute(
        "INSERT OR REPLACE INTO checkpoints SELECT 'notified', '', coalesce(max(id), 0), ? FROM alerts",
        (seal(b""),),
    )


def _read(connection: sqlite3.Connection, choice: str, *values: object) -> list[Alert]:
    rows = connection.execute(f"SELECT body FROM alerts {choice}", values).fetchall()
    return [decode(unseal(body, "alerts")) for (body,) in reversed(rows)]
