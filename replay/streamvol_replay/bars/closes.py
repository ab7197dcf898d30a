"""The close of a session that ends within a bar: New York's last hourly bar runs from 15:30 to 16:00."""

from collections.abc import Iterable
from dataclasses import dataclass

import polars as pl

from streamvol_replay.bars.refusals import HOUR_NS, MINUTE_NS
from streamvol_replay.layout.vendors import NEW_YORK


@dataclass(frozen=True)
class Session:
    """An exchange's regular hours, in nanoseconds from its midnight."""

    zone: str
    open_ns: int
    close_ns: int

    def clock(self) -> pl.Expr:
        """The time of day of `time`, there."""
        return (
            pl.col("time")
            .cast(pl.Datetime("ns", "UTC"))
            .dt.convert_time_zone(self.zone)
            .dt.time()
            .to_physical()
        )


# Only sessions that open off the hour: hours that a user cut from a longer day must not pass for one.
SESSIONS = (
    Session(NEW_YORK, 9 * HOUR_NS + 30 * MINUTE_NS, 16 * HOUR_NS),
    Session("Asia/Kolkata", 9 * HOUR_NS + 15 * MINUTE_NS, 15 * HOUR_NS + 30 * MINUTE_NS),
)


def symbols_by_session(chunks: Iterable[pl.DataFrame], lengths_ns: set[int]) -> dict[Session, list[str]]:
    """The symbols whose bars start at a session's open and keep within it, if `lengths_ns` do not divide it.

    One bar may lie outside: Yahoo adds the last trade as a row.
    """
    sessions = [each for each in SESSIONS if any((each.close_ns - each.open_ns) % ns for ns in lengths_ns)]
    counts: dict[Session, list[pl.DataFrame]] = {session: [] for session in sessions}
    for bars in chunks if sessions else ():
        for session, parts in counts.items():
            clock = session.clock()
            is_outside = ~clock.is_between(session.open_ns, session.close_ns, "left") | pl.col("is_end")
            rows = bars.select("symbol", opens=clock == session.open_ns, outside=is_outside)
            parts[:] = [pl.concat([*parts, rows.group_by("symbol").sum()]).group_by("symbol").sum()]
    keeps_hours = (pl.col("opens") > 0) & (pl.col("outside") <= 1)
    found = {
        session: parts[0].filter(keeps_hours)["symbol"].to_list()
        for session, parts in counts.items()
        if parts
    }
    return {session: symbols for session, symbols in found.items() if symbols}


def cut_at_close(bars: pl.DataFrame, symbols: dict[Session, list[str]]) -> pl.DataFrame:
    """`bars` with no `length` that reaches past the close."""
    for session, names in symbols.items():
        left_ns, length = session.close_ns - session.clock(), pl.col("length")
        is_cut = pl.col("symbol").is_in(names) & left_ns.is_between(0, length, "none")
        bars = bars.with_columns(length=pl.when(is_cut).then(left_ns).otherwise(length))
    return bars
