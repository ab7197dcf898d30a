"""Refuse a file whose rows can each be read or skipped, but which as a whole would give wrong results."""

from collections.abc import Iterable, Iterator

import polars as pl

from streamvol_connectors.errors import InputError
from streamvol_connectors.times import NS_PER_SECOND
from streamvol_replay.report import Report
from streamvol_replay.sessions import Dating
from streamvol_replay.values.epochs import NS_PER_DAY

ROUNDED_TIMES = "as a spreadsheet saves them; use the original file"

_UNREADABLE = ("bad_time", "bad_symbol", "malformed", "ambiguous_time")
_MOST_UNREADABLE_SHARE = 0.2
_TELLING_ROWS = 10
_MINUTE_NS = 60 * NS_PER_SECOND
_LATE_NS = 10 * _MINUTE_NS


def refuse_damage(report: Report) -> None:
    """Of a whole file: much of it is unreadable, or it has times that its zone never had."""
    lost = report.unreadable_prices + sum(report.skipped[reason] for reason in _UNREADABLE)
    if lost >= _TELLING_ROWS and lost > _MOST_UNREADABLE_SHARE * report.rows:
        raise InputError(
            f"{lost:,} of {report.rows:,} rows cannot be read ({'; '.join(report.warnings[:2])}); "
            "mend those rows, or give them as a file of their own"
        )
    if (count := report.skipped["nonexistent_time"]) >= _TELLING_ROWS:
        raise InputError(
            f"{count:,} times fall in the hour that the clocks skip in {report.time_zone}; give another --tz"
        )


def finely_timed(frames: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """`frames`, and then a refusal if ticks crowd on whole minutes or coarser, which makes false jumps."""
    is_coarse, ticks, moments = True, 0, 0
    for frame in frames:
        time = frame["time"]
        # Epochs that are cut to a few digits are whole hundreds of seconds.
        if is_coarse := is_coarse and ((time % _MINUTE_NS == 0) | (time % (100 * NS_PER_SECOND) == 0)).all():
            ticks, moments = ticks + frame.height, moments + frame.n_unique(["symbol", "time"])
        yield frame
    if is_coarse and ticks >= max(3 * moments, 2 * _TELLING_ROWS):
        raise InputError(
            f"{ticks:,} ticks share {moments:,} times, which are rounded to a minute or more, {ROUNDED_TIMES}"
        )


def refuse_restarts(rows: pl.DataFrame, dating: Dating, report: Report) -> None:
    """Of a clock that goes back within one date and symbol, in no session's pattern.

    `rows` have `symbol` and `wall`, and run from the oldest.
    """
    rows = rows.select("symbol", day=pl.col("wall") // NS_PER_DAY, clock=pl.col("wall") % NS_PER_DAY)
    clock, each_day = pl.col("clock"), ("symbol", "day")
    if dating.source in ("flag", "name"):
        # The median passes over a lone wrong stamp. Pieces of one day in the wrong order do not overlap.
        usual = clock.rolling_median(5, min_samples=1, center=True)
        is_again = ((usual.cum_max() - usual > _LATE_NS) & (clock >= clock.first())).over(each_day)
        if rows.select(is_again.sum()).item() > max(3, rows.height / 20):
            raise InputError(
                "the times of day start again, as if it held several days; give each day a file of its own "
                "or a column of dates, or give --session-date calendar if all rows are of one day"
            )
        return
    is_morning_after = (-clock.diff() > NS_PER_DAY / 4) & (clock.shift() > NS_PER_DAY * 0.75)
    if rows.select(is_morning_after.over(each_day).any()).item():
        cause = "an evening comes before the morning of its date"
        remedy = "give --session-date last if that is the trading day"
        if dating.source != "stamp":
            raise InputError(f"{cause}; {remedy}, or --session-date calendar if the rows are out of order")
        report.assume(f"{cause}, and was sorted after it; {remedy}")
