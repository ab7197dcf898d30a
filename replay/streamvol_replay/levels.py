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

OTHER_INSTRUMENT_RATIO = 2.5  # Beyond any crash in one tick.

_SIDES = ("bid", "ask")
_LEAST_LEAP = 0.001
_PLAIN_LEAP = 0.2  # No spread and no tick size is so wide.
_WINDOW_TICKS = 128
_WATCHED_TICKS, _WATCHED_SYMBOLS = 1024, 4
_MAX_PARTING_COLUMNS = 4
_SPLIT_RATIO, _LASTING_TICKS = 1.8, 20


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


def watched(frames: Iterable[pl.DataFrame], report: Report) -> Iterator[pl.DataFrame]:
    """Finished ticks, less their `bid` and `ask` if they are quotes.

    Unless a column has been blamed, plain leaps between levels are refused, and others noted.
    """
    before, frames = None, iter(frames)
    for priced in frames:
        ticks = priced.drop(_SIDES, strict=False)
        leap = _to_and_fro(ticks) or _once(ticks if before is None else before.vstack(ticks))
        before = ticks.tail(_LASTING_TICKS)
        if leap and not report.has_blamed_a_column:
            if leap.is_plain and not _is_one_sided(priced):
                deque(frames, maxlen=0)  # The rest of the file may show which column is behind it.
                if report.has_blamed_a_column:
                    raise OutOfOrderError("its last rows explain the first; drop assume_ordered")
                raise InputError(
                    f"{leap.words}; give each instrument a file or a symbol of its own, "
                    "or give --leaps keep if these are one instrument's true prices"
                )
            if not report.has_noted_leaps:
                report.assume(f"{leap.words}; they were taken as one instrument's true prices")
                report.has_noted_leaps = True
        yield ticks


def _is_one_sided(ticks: pl.DataFrame) -> bool:
    """Whether one side of the quotes stays calm, as it does opposite a stub."""
    sides = (ticks.with_columns(price=side) for side in _SIDES if side in ticks.columns)
    return any(not (_to_and_fro(side) or _once(side)) for side in sides)


class _Leap(NamedTuple):
    words: str
    is_plain: bool


def _to_and_fro(ticks: pl.DataFrame) -> _Leap | None:
    """Looks at the start and the end of a frame only, since such leaps go on.

    They are plain if they are wider than a spread, or outlast a thin market's wide one before the open.
    """
    if ticks.height > 2 * _WATCHED_TICKS:
        ticks = ticks[:_WATCHED_TICKS].vstack(ticks[-_WATCHED_TICKS:])
    if np.count_nonzero(np.abs(np.diff(np.log(ticks["price"].to_numpy()))) > _LEAST_LEAP) < 5:
        return None
    for symbol in ticks["symbol"].unique(maintain_order=True)[:_WATCHED_SYMBOLS]:
        log_prices = np.log(ticks["price"].filter(ticks["symbol"] == symbol).to_numpy())
        windows = np.array_split(log_prices, len(log_prices) // _WINDOW_TICKS + 1)
        if found := list(filter(None, map(_levels, windows))):
            low, high = max(found, key=lambda levels: levels[1] / levels[0])
            is_plain = np.log(high / low) > _PLAIN_LEAP or 3 * len(found) > 2 * len(windows)
            words = f"the prices of {excerpt(symbol)} leap between levels, such as {low:.6g} and {high:.6g}"
            return _Leap(words, is_plain)
    return None


def _levels(log_prices: NDArray[np.float64]) -> tuple[float, float] | None:
    """The prices on either side of a void that is often crossed, or the ends of a wild scatter."""
    often, steps = max(5, len(log_prices) / 8), np.abs(np.diff(log_prices))
    if np.count_nonzero(steps > _LEAST_LEAP) < often:
        return None
    levels = np.unique(log_prices)
    gaps = np.diff(levels)
    low, high = levels[gaps.argmax() :][:2]
    is_void = high - low > min(2 * _PLAIN_LEAP, max(3 * _LEAST_LEAP, 10 * np.median(gaps)))
    # A price of one or two ticks bounces by half of itself.
    is_void &= not np.isclose(np.exp(high - low), (1.5, 2)).any()
    if is_void and np.count_nonzero(np.diff(log_prices > low)) >= often:
        return np.exp(low), np.exp(high)
    # Without a path: a step is a large part of the whole range.
    is_wild = len(levels) > 16 and np.median(steps) > max(_PLAIN_LEAP / 4, np.ptp(log_prices) / 10)
    return (np.exp(levels[0]), np.exp(levels[-1])) if is_wild else None


def _once(ticks: pl.DataFrame) -> _Leap | None:
    """A lone symbol's price that nearly doubles or halves in one tick, and stays there."""
    prices, symbols = ticks["price"].to_numpy(), ticks["symbol"]
    if (
        prices.max() < _SPLIT_RATIO * prices.min()
        or symbols[0] != symbols[-1]
        or (symbols != symbols[0]).any()
    ):
        return None
    for row in np.flatnonzero(np.abs(np.diff(np.log(prices))) > np.log(_SPLIT_RATIO))[:100] + 1:
        old, new = prices[max(row - _LASTING_TICKS, 0) : row], prices[row : row + _LASTING_TICKS]
        ratio = max(old.min() / new.max(), new.min() / old.max())
        if ratio > _SPLIT_RATIO and min(len(old), len(new)) >= _LASTING_TICKS / 2:
            words = (
                f"the prices of {excerpt(symbols[0])} leap from {old[-1]:.6g} to {new[0]:.6g} "
                "and stay there, as at a split, in another unit or of another instrument"
            )
            return _Leap(words, ratio > OTHER_INSTRUMENT_RATIO)
    return None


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
