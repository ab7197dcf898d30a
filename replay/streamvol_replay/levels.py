"""Notice prices that leap between levels, as those of several instruments do when they are read as one."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamvol_connectors.errors import InputError
from streamvol_connectors.logs import excerpt
from streamvol_replay.ordering import OutOfOrderError
from streamvol_replay.report import Report
from streamvol_replay.splits import LONG_PAUSE_NS, LeapFinder, RollsFor

WIDEST_SPREAD = 0.03

_SIDES = ("bid", "ask")
_LEAST_LEAP = 0.001
_PLAIN_LEAP = 0.2  # No spread and no tick size is so wide.
_LEAST_SWITCH, _FEWEST_SWITCHES, _WATCHED_SYMBOLS = 0.004, 10, 4
_MAX_PARTING_COLUMNS = 4


@dataclass(frozen=True)
class Parting:
    """`columns` part leaping prices into calm series. `leap` is the usual log distance between them.

    `minority` is the share of rows outside the largest series.
    """

    columns: list[str]
    leap: float
    minority: float


def find_parting(rows: pl.DataFrame, candidates: Sequence[str]) -> Parting | None:
    """The columns at whose changes each symbol's price leaps, while it is calm for any one of their values.

    `rows` are in time order. Within one instrument the tick before is the nearest in price, whatever a
    column says; among several, the nearest is the last one with the same value.
    """
    across = moves(rows, ["symbol"])
    if not candidates or (across > _LEAST_LEAP).sum() < 2:
        return None
    chosen: list[str] = []
    best, within = 1.0, across
    while len(chosen) < _MAX_PARTING_COLUMNS:
        trials = []
        for name in (name for name in candidates if name not in chosen):
            each = moves(rows, ["symbol", *chosen, name])
            if 4 * each.count() >= across.count() and (total := across.filter(each.is_not_null()).sum()):
                trials.append((float(each.sum()) / float(total), name, each))
        least = min((share for share, _, _ in trials), default=1.0)
        if least > 0.8 * best or not best:
            break
        # Of columns that do equally well, the caller's first.
        best, name, within = next(trial for trial in trials if trial[0] <= 1.1 * least)
        chosen.append(name)
    if best > 0.3:
        return None
    key = pl.struct(chosen)
    is_switch = rows.select(key.ne_missing(key.shift().over("symbol"))).to_series() & within.is_not_null()
    leaps, steps = across.filter(is_switch).to_numpy(), within.filter(is_switch).to_numpy()
    if len(leaps) < 2 or np.mean((leaps > 3 * steps) & (leaps > _LEAST_LEAP)) < 0.6:
        return None
    if (leap := float(np.median(leaps))) < _PLAIN_LEAP and len(leaps) < 5:
        return None
    # Trades bounce across the spread by their side, and a column may be worked out from the price.
    if leap < _PLAIN_LEAP and (leap < 6 * _tick(rows["price"]) or not (within > 0).any()):
        return None
    if any(_follows_price(rows, name, leap) for name in chosen):
        return None
    largest = rows.group_by("symbol", *chosen).len().group_by("symbol").agg(pl.col("len").max())["len"].sum()
    return Parting(chosen, leap, 1 - float(largest) / rows.height)


def moves(rows: pl.DataFrame, keys: list[str]) -> pl.Series:
    """The log distance from the last row with the same `keys`. Both sides of a quote must make it."""
    sides = [pl.col(side).log().diff().over(keys).abs() for side in ("price", "ask") if side in rows.columns]
    return rows.select(pl.min_horizontal(sides)).to_series()


def watched(
    frames: Iterable[pl.DataFrame], report: Report, rolls_for: RollsFor | None = None
) -> Iterator[pl.DataFrame]:
    """Finished ticks, less their `bid` and `ask` if they are quotes.

    Unless a column has been blamed, plain leaps between levels are refused, and others noted.
    """
    finder, frames = LeapFinder(rolls_for), iter(frames)
    for priced in frames:
        ticks, refusal = priced.drop(_SIDES, strict=False), None
        lasting = finder.find(ticks)
        if not report.has_blamed_a_column and (leap := _to_and_fro(ticks)):
            if leap.is_plain:
                refusal = f"{leap.words}; {_remedy(priced)}"
            elif not report.has_noted_leaps:
                report.assume(f"{leap.words}; they were taken as one instrument's true prices")
                report.has_noted_leaps = True
        if lasting and (lasting.is_overnight or not report.has_blamed_a_column):
            refusal = refusal or lasting.refusal()
        if refusal:
            had_blamed = report.has_blamed_a_column
            deque(frames, maxlen=0)  # The rest of the file may show which column is behind it.
            if report.has_blamed_a_column != had_blamed:
                raise OutOfOrderError("its last rows explain the first; drop assume_ordered")
            raise InputError(refusal)
        yield ticks


def _remedy(ticks: pl.DataFrame) -> str:
    for side in _SIDES:
        if side in ticks.columns and not _to_and_fro(ticks.with_columns(price=side)):
            return f"only the {side} is calm, so name its column with --price-column, or give --leaps keep"
    return (
        "give each instrument a file or a symbol of its own, "
        "or give --leaps keep if these are one instrument's true prices"
    )


class _Leap(NamedTuple):
    words: str
    is_plain: bool


def _to_and_fro(ticks: pl.DataFrame) -> _Leap | None:
    """Leaps between levels in the prices of a frame's first few symbols."""
    if (
        np.count_nonzero(np.abs(np.diff(np.log(ticks["price"].to_numpy()))) > _LEAST_SWITCH)
        < _FEWEST_SWITCHES
    ):
        return None
    for symbol in ticks["symbol"].head(1000).unique(maintain_order=True)[:_WATCHED_SYMBOLS]:
        own = ticks.filter(symbol=symbol)
        log_prices = np.log(own["price"].to_numpy())
        rows = _switches(log_prices, own["time"].to_physical().to_numpy())
        if len(rows):
            low, high = sorted(own["price"][int(rows[0]) :][:2])
            # A thin market's spread is wide before the open, but not for long.
            is_plain = high / low > 1 + WIDEST_SPREAD or 4 * (rows[-1] - rows[0]) > own.height
        elif _is_scattered(log_prices):
            low, high, is_plain = np.exp(log_prices.min()), np.exp(log_prices.max()), True
        else:
            continue
        words = f"the prices of {excerpt(symbol)} leap between levels, such as {low:.6g} and {high:.6g}"
        return _Leap(words, bool(is_plain))
    return None


def _switches(log_prices: NDArray[np.float64], time_ns: NDArray[np.int64]) -> NDArray[np.int64]:
    """The rows from which the price leaps back to a level that it had left, if its largest steps mostly do.

    Jumps and bad prints leap to new levels. Bad prints that share one level count only if they are common.
    """
    nothing = np.empty(0, np.int64)
    steps = np.abs(np.diff(log_prices)) * (np.diff(time_ns) < LONG_PAUSE_NS)
    if len(steps) < _FEWEST_SWITCHES:
        return nothing
    is_leap = steps > max(_LEAST_SWITCH, np.partition(steps, -_FEWEST_SWITCHES)[-_FEWEST_SWITCHES] / 5)
    rows, calm = np.flatnonzero(is_leap), steps[~is_leap & (steps > 0)]
    if len(rows) < _FEWEST_SWITCHES:
        return nothing
    # Without smaller steps the leaps are the market's own ticks, which are at most a doubling.
    if np.median(steps[rows]) < (15 * calm.mean() if len(calm) else 0.7):
        return nothing
    left, reached = log_prices[rows], log_prices[rows + 1]
    misses = np.min([np.abs(reached - np.roll(left, back)) for back in range(1, 7)], axis=0)
    is_return = misses < 0.15 * steps[rows]
    is_notable = 20 * len(rows) > rows[-1] - rows[0] or np.quantile(np.diff(rows), 0.25) > 3
    return rows[is_return] if is_return.mean() > 0.7 and is_notable else nothing


def _is_scattered(log_prices: NDArray[np.float64]) -> bool:
    """Whether prices have no path, as those of a whole market have not: a step is much of their range."""
    if len(np.unique(log_prices[:1000])) <= 16:
        return False
    return bool(np.median(np.abs(np.diff(log_prices))) > max(_PLAIN_LEAP / 4, np.ptp(log_prices) / 10))


def _follows_price(rows: pl.DataFrame, name: str, leap: float) -> bool:
    """Whether a column's numbers merely grade a price that wanders ever further, as a rounded change does."""
    numbers = rows[name].cast(pl.Float64, strict=False)
    if numbers.n_unique() < 3 or numbers.has_nulls():
        return False
    correlation = pl.select(pl.corr(numbers, rows["price"], method="spearman")).item()
    far = rows.select(
        pl.col("price").log().diff(min(50, rows.height // 3)).over("symbol").abs().median()
    ).item()
    return bool(abs(correlation) > 0.8 and (far or 0) > 1.3 * leap)


def _tick(prices: pl.Series) -> float:
    gaps = np.diff(np.log(np.unique(prices.drop_nulls().to_numpy())))
    return float(np.quantile(gaps, 0.25)) if len(gaps) else 0.0
