"""The library beside its peers, in this process."""

import math
import tracemalloc
from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

import streamvol as sv
from benchmarks.speed import real_data
from benchmarks.speed.measuring import (
    Row,
    compare,
    market,
    median_seconds,
    papers_market,
    require_estimates,
    slow_market,
    under,
)

SPAN = 500


def batch(quick: bool) -> Iterator[Row]:
    """`update_many` is a fresh estimator given all the ticks in one call. It runs on one core."""
    ticks, unit = 500_000 if quick else 5_000_000, "M ticks/s"
    ours, pandas, polars, cumsum = _batch_rates(*market(ticks))
    name = "`update_many` beside pandas' log, diff and `ewm().var()`"
    yield compare(name, ours, pandas, unit, at_least=0.4)
    yield compare("`update_many` beside the same in polars", ours, polars, unit)
    yield compare("`update_many` beside `numpy.cumsum`", ours, cumsum, unit)
    ours, pandas, *_ = _batch_rates(*papers_market(ticks))
    yield compare("`update_many` beside pandas, on the paper's ticks", ours, pandas, unit, at_least=0.25)
    ours, pandas, *_ = _batch_rates(*slow_market(ticks))
    name = "`update_many` beside pandas, on a slow feed without noise"
    yield compare(name, ours, pandas, unit, at_least=0.25)
    if real_data.is_present():
        silver = real_data.ticks("xagusd_dukascopy_2018-04")
        ours, pandas, *_ = _batch_rates(silver["time"].dt.epoch("ns").to_numpy(), silver["price"].to_numpy())
        yield compare("`update_many` beside pandas, on real silver quotes", ours, pandas, unit, at_least=0.25)


def _batch_rates(time_ns: NDArray[np.int64], price: NDArray[np.float64]) -> list[float]:
    import pandas as pd
    import polars as pl

    in_pandas, in_polars = pd.Series(price), pl.Series(price)
    work = (
        lambda: require_estimates(sv.SpotVolatility().update_many(time_ns, price)),
        lambda: np.log(in_pandas).diff().ewm(span=SPAN).var(),
        lambda: in_polars.log().diff().ewm_var(span=SPAN),
        lambda: np.cumsum(price),
    )
    return [len(price) / seconds / 1e6 for seconds in median_seconds(work, 7)]


class BareEwma:
    """The least that Python can do with a tick: an EWMA of squared log returns."""

    __slots__ = ("last", "variance", "weight")

    def __init__(self) -> None:
        self.last: float | None = None
        self.variance, self.weight = 0.0, 2 / (SPAN + 1)

    def update(self, time_ns: int, price: float) -> None:
        log_price = math.log(price)
        if self.last is not None:
            move = log_price - self.last
            self.variance += self.weight * (move * move - self.variance)
        self.last = log_price


def loop(quick: bool) -> Iterator[Row]:
    """`update` is called on Python ints and floats, and builds its events. river is given log returns."""
    ticks, unit = 50_000 if quick else 500_000, "M ticks/s"
    ours, bare, river = _loop_rates(*market(ticks))
    yield compare("`update` in a loop beside a bare EWMA class", ours, bare, unit, at_least=0.4)
    yield compare("`update` in a loop beside river's `EWVar`", ours, river, unit)
    ours, bare, _ = _loop_rates(*papers_market(ticks))
    yield compare("`update` beside the bare class, on the paper's ticks", ours, bare, unit, at_least=0.4)


def _loop_rates(times_ns: NDArray[np.int64], prices: NDArray[np.float64]) -> list[float]:
    from river.stats import EWVar

    ticks = list(zip(times_ns.tolist(), prices.tolist(), strict=True))

    def feed(kind: type[sv.SpotVolatility | BareEwma]) -> None:
        update = kind().update
        for time_ns, price in ticks:
            update(time_ns, price)

    def feed_river() -> None:
        update, last = EWVar(2 / (SPAN + 1)).update, math.log(ticks[0][1])
        for _, price in ticks:
            log_price = math.log(price)
            update(log_price - last)
            last = log_price

    work = partial(feed, sv.SpotVolatility), partial(feed, BareEwma), feed_river
    return [len(ticks) / seconds / 1e6 for seconds in median_seconds(work, 7)]


def exponential_smoother(
    price: NDArray[np.float64], half_block: int = 29, span: int = 700
) -> NDArray[np.float64]:
    """The variance per tick: overlapping pre-averages less their noise bias, smoothed both ways."""
    from scipy.signal import lfilter

    log_price = np.log(price / price[0])
    weights = np.sin(np.pi * np.arange(2 * half_block + 1) / half_block)
    squared_moves = np.diff(log_price, prepend=0.0) ** 2
    values = np.correlate(log_price, weights) ** 2 - np.correlate(squared_moves, weights**2 / 2)
    values /= np.sum(np.cumsum(weights) ** 2) - weights @ weights / 2

    def both_ways(series: NDArray[np.float64]) -> NDArray[np.float64]:
        forward, backward = lfilter([1.0], [1.0, 1 / span - 1], [series, series[::-1]])
        return forward + backward[::-1] - series

    return np.pad(both_ways(values) / both_ways(np.ones(len(values))), half_block, mode="edge")


def hindsight(quick: bool) -> Iterator[Row]:
    """The paper's day is 15,000 Heston ticks. The smoother is told its block length and its span."""
    days = [sv.simulate(seed=seed) for seed in range(5 if quick else 20)]
    columns = [(day["time"].to_physical().to_numpy(), day["price"].to_numpy()) for day in days]
    work = (
        lambda: [sv.estimate(time_ns, price).variance_per_second for time_ns, price in columns],
        lambda: [exponential_smoother(price) for _, price in columns],
    )
    ours, peer = (seconds / len(days) * 1e3 for seconds in median_seconds(work, 9))
    name = "`sv.estimate` of the paper's day beside a numpy pre-averaged exponential smoother"
    yield compare(name, ours, peer, "ms", at_most=2)


def scaling(quick: bool) -> Iterator[Row]:
    """Symbols take turns, 100 ticks at a time. Memory is all that Python and numpy hold for a busy symbol."""
    time_ns, price = market(1_000_000 if quick else 10_000_000)

    def stream(ticks: int, symbols: int, step: int) -> list[sv.SpotVolatility]:
        estimators = [sv.SpotVolatility(f"S{number}") for number in range(symbols)]
        for start in range(0, ticks, step):
            for estimator in estimators:
                updates = estimator.update_many(time_ns[start : start + step], price[start : start + step])
        require_estimates(updates)
        return estimators

    ticks = len(price)
    work = [partial(stream, count, 1, 50_000) for count in (ticks, ticks // 10)]
    yield compare(f"{ticks:,} ticks beside a tenth of them", *median_seconds(work, 9), "s", at_most=11)
    for symbols in (100,) if quick else (100, 1_000):
        work = [partial(stream, 5_000, count, 100) for count in (symbols, symbols // 10)]
        name = f"{symbols:,} symbols beside a tenth of them"
        yield compare(name, *median_seconds(work, 9), "s", at_most=11)

    tracemalloc.start()
    held = stream(1_000_000, 10, 50_000)
    held_bytes, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    yield under("Memory of a symbol after 1,000,000 ticks", held_bytes / len(held) / 1e3, 256, "KB")
