"""The history from before a stream was wound back. Only the wall clock deletes it, so no feed can."""

import sqlite3
import time

MOST_RUNS = 32
"""While a symbol has so many earlier runs, one more that ends keeps only its jumps."""


def note_ended(connection: sqlite3.Connection, symbol: str, present_run: int) -> None:
    query = "SELECT count(*), coalesce(max(run), -1) FROM earlier_runs WHERE symbol = ?"
    count, newest = connection.execute(query, (symbol,)).fetchone()
    for run in stored_runs(connection, symbol, newest + 1, present_run - 1):
        connection.execute("INSERT INTO earlier_runs VALUES (?, ?, ?)", (symbol, run, time.time_ns()))
        if (count := count + 1) > MOST_RUNS:
            connection.execute("DELETE FROM estimates WHERE symbol = ? AND run = ?", (symbol, run))


def expire(connection: sqlite3.Connection, before_ns: int) -> None:
    """Delete the runs that ended before that time."""
    runs = connection.execute(
        "SELECT symbol, run FROM earlier_runs WHERE ended_ns < ?", (before_ns,)
    ).fetchall()
    for table in ("estimates", "jumps", "earlier_runs"):
        connection.executemany(f"DELETE FROM {table} WHERE symbol = ? AND run = ?", runs)


def stored_runs(connection: sqlite3.Connection, symbol: str, first: int = 0, last: int = 2**62) -> list[int]:
    """The runs that have any history, in order."""
    choice = "WHERE symbol = :symbol AND run BETWEEN :first AND :last"
    query = f"SELECT run FROM estimates {choice} UNION SELECT run FROM jumps {choice} ORDER BY run"
    return [run for (run,) in connection.execute(query, {"symbol": symbol, "first": first, "last": last})]
