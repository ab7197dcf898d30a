"""Point-in-time features and the daily table, beside the estimator alone and a HAR model in pandas."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import polars as pl

import streamvol as sv
from benchmarks.speed.measuring import PROGRAM, Row, compare, median_costs, median_seconds, run_cost
from benchmarks.speed.study_peers import seasonal_har

_SESSION_NS = 23_400 * 10**9


def features(quick: bool) -> Iterator[Row]:
    """Shares in New York's hours, in time order. `update_many` gets each one's ticks already sorted out."""
    rounds, scale = (1, 10) if quick else (3, 1)
    ticks = _shares(100, 5, 20_000 // scale)
    at, parts = ticks.select("symbol", "time").gather_every(10), ticks.partition_by("symbol")
    work = [
        lambda: [sv.SpotVolatility().update_many(part["time"], part["price"]) for part in parts],
        lambda: sv.features(ticks, at),
        lambda: sv.features(ticks, at, calendar="XNYS"),
    ]
    alone, plain, with_calendar = median_seconds(work, rounds)
    title = f"{len(at):,} rows of `features` from {len(ticks):,} ticks of 100 symbols, beside `update_many`"
    yield compare(title, plain, alone, "s", at_most=5)
    yield compare("The same with a calendar", with_calendar, alone, "s", at_most=5)

    bars = _bars(_shares(50, 60 // scale, 2_000)).to_pandas()
    fives = bars.loc[bars["end"].dt.minute % 5 == 0, ["symbol", "end"]].rename(columns={"end": "time"})
    ours, har = median_seconds([lambda: sv.features(bars, fives), lambda: seasonal_har(bars)], rounds)
    yield compare(f"`features` on {len(bars):,} bars, beside a seasonal HAR in pandas", ours, har, "s")
    yield from _commands(scale, rounds)


def _commands(scale: int, rounds: int) -> Iterator[Row]:
    with TemporaryDirectory() as name:
        wide, short, long, output = (
            Path(name, f"{stem}.parquet") for stem in ("wide", "short", "long", "out")
        )
        _shares(500, 1, 4_000 // scale).write_parquet(wide)
        play = *PROGRAM, "replay", wide, "--speed", "max"
        ahead, plain = median_costs([(*play, "--forecast", "5m,30m"), play], rounds)
        yield compare("`replay --forecast` of 500 symbols, beside none", ahead.seconds, plain.seconds, "s")
        _shares(20, 20, 10_000 // scale).write_parquet(short)
        _shares(20, 80, 10_000 // scale).write_parquet(long)
        for command in (("features", "--every", "5min"), ("daily",)):
            more, less = (run_cost((*PROGRAM, *command, path, "--output", output)) for path in (long, short))
            title = f"Peak memory of `{' '.join(command)}` on 80 days of ticks, beside 20"
            yield compare(title, more.peak_mb, less.peak_mb, "MB", at_most=1.25)


def _shares(symbols: int, days: int, ticks_a_day: int) -> pl.DataFrame:
    rng = np.random.default_rng(0)
    opens = pd.bdate_range("2024-04-01 09:30", periods=days, tz="America/New_York", normalize=False)

    def share(number: int) -> pl.DataFrame:
        time_ns = (
            np.sort(rng.integers(0, _SESSION_NS, (days, ticks_a_day))) + opens.as_unit("ns").asi8[:, None]
        )
        steps, noise = rng.standard_normal((2, time_ns.size))
        price = 100 * np.exp(steps.cumsum() * 0.01 / np.sqrt(ticks_a_day) + 5e-5 * noise)
        return pl.DataFrame({"symbol": f"S{number}", "time": time_ns.ravel(), "price": price})

    return (
        pl.concat(map(share, range(symbols))).cast({"time": pl.Datetime("ns", "UTC")}).sort("time").rechunk()
    )


def _bars(ticks: pl.DataFrame) -> pl.DataFrame:
    price = pl.col("price")
    minutes = ticks.group_by("symbol", start=pl.col("time").dt.truncate("1m"))
    bars = minutes.agg(open=price.first(), high=price.max(), low=price.min(), close=price.last())
    return bars.with_columns(end=pl.col("start").dt.offset_by("1m")).sort("end", "symbol")
