"""The history from before a stream was wound back. Only the wall clock expires its estimates."""

import sqlite3
import time

MOST_RUNS = 32
"""While a symbol has so many earlier runs, one more that ends keeps only its jumps."""


def note_ended(connection: sqlite3.Connection, symbol: str, present_run: int) -> None:
    """Every run but the present has ended. That may be an old one, if the stream has returned to it."""
    connection.execute("DELETE FROM earlier_runs WHERE symbol = ? AND run = ?", (symbol, present_run))
    (count,) = connection.execute("SELECT count(*) FROM earlier_runs WHERE symbol = ?", (symbol,)).fetchone()
    query = (
        "SELECT run FROM estimates WHERE symbol = :s AND run != :present "
        "EXCEPT SELECT run FROM earlier_runs WHERE symbol = :s ORDER BY run"
    )
    for (run,) in connection.execute(query, {"s": symbol, "present": present_run}).fetchall():
        connection.execute("INSERT INTO earlier_runs VALUES (?, ?, ?)", (symbol, run, time.time_ns()))
        if (count := count + 1) > MOST_RUNS:
            connection.execute("DELETE FROM estimates WHERE symbol = ? AND run = ?", (symbol, run))


def expire(connection: sqlite3.Connection, before_ns: int) -> None:
    """Delete the estimates of the runs that ended before that time."""
    runs = connection.execute(
        "SELECT symbol, run FROM earlier_runs WHERE ended_ns < ?", (before_ns,)
    ).fetchall()
    for table in ("estimates", "earlier_runs"):
        connection.executemany(f"DELETE FROM {table} WHERE symbol = ? AND run = ?", runs)


def stored_runs(connection: sqlite3.Connection, symbol: str) -> list[int]:
    """The runs that have any history, in order."""
    query = (
        "SELECT run FROM estimates WHERE symbol = :s UNION SELECT run FROM jumps WHERE symbol = :s ORDER BY 1"
    )
    return [run for (run,) in connection.execute(query, {"s": symbol})]
