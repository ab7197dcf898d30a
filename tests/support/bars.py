"""Bars of a random walk whose volatility is known."""

import numpy as np
import polars as pl

from streamvol.core.bars import as_bars

SHARE_YEAR_SECONDS = 252 * 23_400
STEP_S = 2
_DAY_NS = 86_400 * 10**9


def u_shape(share_of_day):
    """A factor on the variance with a mean of 1: 2.2 at the open and the close, and 0.4 at noon."""
    return 0.4 + 7.2 * (share_of_day - 0.5) ** 2


def share_ticks(days, *, seed=0, first="2024-01-08", shape=np.ones_like, symbol="A"):
    """A tick every two seconds from 14:30 to 21:00 UTC on weekdays, at 20% a year, with its `variance`."""
    dates = np.busday_offset(first, np.arange(days), "forward").astype("M8[ns]").astype(np.int64)
    seconds = np.arange(0, 23_400 + STEP_S, STEP_S)
    time_ns = np.add.outer(dates, (52_200 + seconds) * 10**9).ravel()
    variance = np.tile(0.2**2 / SHARE_YEAR_SECONDS * shape(seconds / 23_400), days)
    steps = np.random.default_rng(seed).normal(size=len(time_ns)) * np.sqrt(variance * STEP_S)
    time = pl.Series(time_ns).cast(pl.Datetime("ns", "UTC"))
    columns = {"symbol": symbol, "time": time, "price": 100 * np.exp(steps.cumsum()), "variance": variance}
    return pl.DataFrame(columns)


def bars_of(ticks, seconds, *, closes_alone=False):
    """As `read_bars` gives them, with the mean true `variance`. The last of a day may be shorter."""
    since_open = pl.col("time").to_physical() % _DAY_NS // 10**9 - 52_200
    steps = ticks.with_columns(before=pl.col("price").shift(), number=(since_open - 1) // seconds)
    bars = (
        steps.filter(since_open > 0)
        .group_by("symbol", pl.col("time").dt.date().alias("date"), "number", maintain_order=True)
        .agg(
            start=pl.first("time") - pl.duration(seconds=STEP_S, time_unit="ns"),
            end=pl.last("time"),
            open=pl.first("before"),
            high=pl.max_horizontal("price", "before").max(),
            low=pl.min_horizontal("price", "before").min(),
            close=pl.last("price"),
            variance=pl.mean("variance"),
        )
        .drop("date", "number")
    )
    unknown = (pl.lit(None, pl.Float64).alias(name) for name in ("open", "high", "low"))
    return bars.with_columns(unknown) if closes_alone else bars


def with_jump(ticks, at, size):
    return ticks.with_columns(pl.col("price") * np.exp(size * (np.arange(len(ticks)) >= at)))


def rows_of(bars):
    return as_bars(bars, None)


def saved(bars, path):
    bars.drop("variance").write_csv(path)
    return path
