"""Tell bars from other rows that have an open, a high, a low and a close."""

import polars as pl

from streamvol_connectors.errors import InputError
from streamvol_connectors.times import NS_PER_SECOND
from streamvol_replay.bars.layout import BarLayout
from streamvol_replay.bars.refusals import MINUTE_NS, ticks_not_bars
from streamvol_replay.values.numbers import to_floats

_TIME, _STEP = pl.col("time"), pl.col("step")
_HAS_MOVED = pl.col("price").diff().over("symbol") != 0
_HAS_RANGE = pl.col("high").fill_nan(None) > pl.col("low")
_TELLING_ROWS = 20


def refuse_other_rows(rows: pl.DataFrame, layout: BarLayout, *, are_called_bars: bool) -> None:
    """Judge a table by its first `rows`, which are in time order and have the `step` from the one before.

    Closes on whole seconds with many missing look like ticks, unless the user has called them bars.
    """
    has_no_trades = rows.height >= _TELLING_ROWS and (rows["volume"] == -1).all()
    if has_no_trades and _share(rows, pl.col("open") < pl.col("price")) > 0.9:
        raise InputError(
            "these are Interactive Brokers' BID_ASK bars, whose open and close are the mean bid and ask; "
            "ask for MIDPOINT or TRADES"
        )
    if rows["length"].max() != 0:  # They say how long they are.
        return
    if _has_days_range(rows):
        raise ticks_not_bars("their open, high and low are the day's")
    ranged = _share(rows, _HAS_RANGE)
    are_crowded = rows.height >= _TELLING_ROWS and _share(rows, (_STEP == 0) & _HAS_MOVED) > 0.1
    if are_crowded and not ranged:
        raise ticks_not_bars("many share a time")
    if _share(rows, _TIME % MINUTE_NS == 0) > 0.9:
        return
    # Sierra Chart gives a tick the ask as its high, and the bid as its low.
    trades = to_floats(layout.columns.sample[layout.trades], "point") if layout.trades else None
    if (trades is not None and (trades == 1).all()) or (rows["open"] == 0).all():
        raise ticks_not_bars("each is one trade")
    has_fractions = _share(rows, _TIME % NS_PER_SECOND != 0) > 0.5
    steps = rows["step"].filter(rows["step"] > 0)
    if not has_fractions and (_is_even(steps) or (are_called_bars and not ranged)):
        return
    if not ranged:
        raise ticks_not_bars("they come at uneven times", "" if has_fractions else "give --stamped")
    # A thin instrument's bars of a second are mostly flat, and a busy one's mostly follow one another.
    if has_fractions or (ranged > 0.8 and _share(rows, _STEP == NS_PER_SECOND) < 0.2):
        raise InputError(
            "these bars come at uneven times, as those of so many trades, lots or points do; "
            "export bars of a fixed time, or ticks for read_ticks"
        )


def _share(rows: pl.DataFrame, condition: pl.Expr) -> float:
    return float(rows.select(condition.mean()).item() or 0)


def _is_even(steps: pl.Series) -> bool:
    """Whether most steps are the same, or all are multiples of the least and that is over a second."""
    if len(steps) < 2:
        return True
    least = steps.to_numpy().min()
    is_grid = least > NS_PER_SECOND and (steps % least == 0).all()
    return bool(is_grid or (2 * steps.unique_counts() > len(steps)).any())


def _has_days_range(rows: pl.DataFrame) -> bool:
    """A snapshot's open never changes when its price does, and its high and low seldom."""
    stays = {name: pl.col(name).fill_nan(None).diff().over("symbol") == 0 for name in ("open", "high", "low")}
    moves = rows.select(**stays, has_moved=_HAS_MOVED).filter("has_moved")
    is_seldom = min(_share(moves, pl.col("high")), _share(moves, pl.col("low"))) > 0.5
    return moves.height >= _TELLING_ROWS and is_seldom and _share(moves, pl.col("open")) > 0.95
