"""Notice prices that leap between levels, as those of several instruments do when they are read as one."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from streamvol_connectors.logs import excerpt
from streamvol_replay.report import Report

_LEAST_LEAP = 0.001
_PLAIN_LEAP = 0.2  # No spread and no tick size is so wide.
_WINDOW_TICKS = 128
_WATCHED_TICKS, _WATCHED_SYMBOLS = 1024, 4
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
    if not candidates or (across > _LEAST_LEAP).sum() < 5:
        return None
    chosen: list[str] = []
    best, within = 1.0, across
    while len(chosen) < _MAX_PARTING_COLUMNS:
        trials = []
        for name in (name for name in candidates if name not in chosen):
            each = moves(rows, ["symbol", *chosen, name])
            if 3 * each.count() >= 2 * across.count() and (total := across.filter(each.is_not_null()).sum()):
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
    if len(leaps) < 5 or np.mean((leaps > 3 * steps) & (leaps > _LEAST_LEAP)) < 0.6:
        return None
    leap = float(np.median(leaps))
    # Trades bounce across the spread by their side, and a column may be worked out from the price.
    if leap < _PLAIN_LEAP and (leap < 4 * _tick(rows["price"]) or not (within > 0).any()):
        return None
    largest = rows.group_by("symbol", *chosen).len().group_by("symbol").agg(pl.col("len").max())["len"].sum()
    return Parting(chosen, leap, 1 - float(largest) / rows.height)


def moves(rows: pl.DataFrame, keys: list[str]) -> pl.Series:
    """The log distance from the last row with the same `keys`. Both sides of a quote must make it."""
    sides = [pl.col(side).log().diff().over(keys).abs() for side in ("price", "ask") if side in rows.columns]
    return rows.select(pl.min_horizontal(sides)).to_series()


def watched(frames: Iterable[pl.DataFrame], report: Report) -> Iterator[pl.DataFrame]:
    """Finished ticks, with a warning if those at the start or the end of a frame leap between levels."""
    is_quiet = True
    for ticks in frames:
        if is_quiet and (note := _leaping(ticks)):
            is_quiet = False
            report.assume(note)
        yield ticks


def _leaping(ticks: pl.DataFrame) -> str | None:
    ends = (
        ticks
        if ticks.height <= 2 * _WATCHED_TICKS
        else ticks[:_WATCHED_TICKS].vstack(ticks[-_WATCHED_TICKS:])
    )
    for symbol in ends["symbol"].unique(maintain_order=True)[:_WATCHED_SYMBOLS]:
        prices = ends["price"].filter(ends["symbol"] == symbol).to_numpy()
        for window in np.array_split(np.log(prices), len(prices) // _WINDOW_TICKS + 1):
            if np.count_nonzero(np.abs(np.diff(window)) > _LEAST_LEAP) < max(8, len(window) / 8):
                continue
            levels = np.unique(window)
            gaps = np.diff(levels)
            low, high = levels[gaps.argmax() :][:2]
            crossings = np.count_nonzero(np.diff(window > low))
            is_void = high - low > 2 * _PLAIN_LEAP or high - low > max(3 * _LEAST_LEAP, 10 * np.median(gaps))
            if is_void and crossings >= max(8, len(window) / 8):
                return (
                    f"the prices of {excerpt(symbol)} leap between levels, such as {np.exp(low):.6g} and "
                    f"{np.exp(high):.6g}: bad prints, or instruments that --symbol-column must part"
                )
    return None


def _tick(prices: pl.Series) -> float:
    gaps = np.diff(np.log(np.unique(prices.drop_nulls().to_numpy())))
    return float(np.quantile(gaps, 0.25)) if len(gaps) else 0.0
