"""The table of past alerts, in the order in which they came."""

import sqlite3
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import msgspec

from streamvol.core.events import Alert
from streamvol.runners.daemon.storage.history import KEPT_PER_SYMBOL
from streamvol.runners.daemon.storage.schema import unseal

decode = msgspec.msgpack.Decoder(Alert).decode


def add(connection: sqlite3.Connection, alert: Alert, sealed: bytes) -> None:
    symbol, seq = alert.symbol, alert.seq
    # A symbol that was forgotten counts from 0 again.
    connection.execute("DELETE FROM alerts WHERE symbol = ? AND seq >= ?", (symbol, seq))
    connection.execute("INSERT INTO alerts (symbol, seq, body) VALUES (?, ?, ?)", (symbol, seq, sealed))
    connection.execute("DELETE FROM alerts WHERE symbol = ? AND seq <= ?", (symbol, seq - KEPT_PER_SYMBOL))


def endings(connection: sqlite3.Connection, symbol: str) -> list[Alert]:
    """The alerts that would clear those of the symbol that are raised."""
    stored = newest(connection, symbol, KEPT_PER_SYMBOL)
    raised = [alert for alert in {each.rule: each for each in stored}.values() if alert.state == "raised"]
    return [
        replace(alert, seq=stored[-1].seq + number, time_ns=stored[-1].time_ns, state="cleared")
        for number, alert in enumerate(raised, 1)
    ]


def newest(
    connection: sqlite3.Connection, symbol: str | None, limit: int, until_ns: int | None = None
) -> list[Alert]:
    """The last `limit` up to `until_ns`, of one symbol or of all, oldest first."""
    if symbol is None:
        alerts = _read(connection, "ORDER BY id DESC")
    else:
        alerts = _read(connection, "WHERE symbol = ? ORDER BY seq DESC", symbol)
    wanted = (alert for alert in alerts if until_ns is None or alert.time_ns <= until_ns)
    return list(islice(wanted, limit))[::-1]


def _read(connection: sqlite3.Connection, choice: str, *values: object) -> Iterator[Alert]:
    for (body,) in connection.execute(f"SELECT body FROM alerts {choice}", values):
        yield decode(unseal(body, "alerts"))
