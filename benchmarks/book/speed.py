"""What the correlations cost, in CPU time and in memory."""

import time
import tracemalloc
from unittest.mock import patch

import numpy as np
import polars as pl

import streamvol as sv
from streamvol.core.derived import MARKET
from streamvol.engine.engine import Engine
from streamvol.engine.frames import Prices
from streamvol.engine.settings import EngineSettings
from streamvol_connectors.source import MixedBatch

START_NS = 1_700_006_400 * 10**9


def ticks_of(symbols, seconds, wait_s, correlation=0.4):
    """Each symbol trades in some of the seconds, at random."""
    rng = np.random.default_rng(0)
    steps = correlation**0.5 * rng.standard_normal((seconds, 1), np.float32)
    steps = steps + (1 - correlation) ** 0.5 * rng.standard_normal((seconds, symbols), np.float32)
    second, column = np.nonzero(rng.random(steps.shape, np.float32) < 1 / wait_s)
    price = 100 * np.exp(1e-4 * (steps.cumsum(axis=0)[second, column] + rng.standard_normal(len(second))))
    names = pl.Series([f"S{number:04}" for number in range(symbols)]).gather(column)
    return pl.DataFrame(
        {
            "symbol": names,
            "time": pl.Series(START_NS + second * 10**9).cast(pl.Datetime("ns", "UTC")),
            "price": price,
        }
    )


def cpu_seconds(work, *arguments):
    start = time.process_time()
    work(*arguments)
    return time.process_time() - start


def plain_market():
    with patch.object(sv.Market, "_new_books", return_value=None):
        return sv.Market()


def in_parts(ticks, every):
    return ticks.with_columns(part=pl.col("time").dt.truncate(every)).partition_by("part", include_key=False)


def compare(name, count, unit, pairs):
    """`pairs` has the seconds with and without, part by part. The first third warms up."""
    ours, plain = np.sum(pairs[len(pairs) // 3 :], axis=0)
    count *= 1 - len(pairs) // 3 / len(pairs)
    print(f"{name}: {count / ours / 1e6:.2f} million {unit} a second, {plain / ours:.2f} of the rate without")


def report():
    ticks = ticks_of(500, 5_400, 2)
    book = dict(
        zip(ticks["symbol"].unique().sort(), np.random.default_rng(1).normal(size=500).tolist(), strict=True)
    )
    market, plain, parts = sv.Market(), plain_market(), in_parts(ticks, "1m")
    pairs, questions = [], []
    for part in parts:
        pairs.append([cpu_seconds(each.update_many, part) for each in (market, plain)])
        first = cpu_seconds(lambda: market.covariance(1_800).matrix)
        matrix = market.covariance(1_800).matrix
        again = cpu_seconds(lambda: market.covariance(1_800).matrix), cpu_seconds(market.risk, book, 1_800)
        matrix.copy()
        questions.append((first, *again, cpu_seconds(matrix.copy)))
    compare("Market, 500 symbols by the minute", len(ticks), "ticks", pairs)
    first, again, risk, copy = 1e3 * np.transpose(questions[40:])
    print(f"a copy of the matrix: {np.median(copy):.3f} ms; risk: {np.median(risk):.2f} ms")
    print(f"covariance: {np.median(again):.2f} ms; first after a minute's ticks: {np.median(first):.2f} ms")
    print(f"  and {first.mean():.2f} ms on average, at most {first.max():.1f} ms")
    _engine(ticks, book, "1m")
    _engine(ticks.head(len(ticks) // 2), book, "1s")
    _bars(500, 960)
    _bars(3_000, 96)


def _engine(ticks, book, every):
    """As a daemon drives it, with the risk of the whole book each minute."""
    settings = EngineSettings(forecast_horizons=(300.0, 1_800.0), derived=(MARKET,))
    engines, pairs = (Engine(settings), Engine(settings)), []
    engines[0].derived.start_missing(settings)
    engines[0].derived.market.books.hold("all", book)
    for part in in_parts(ticks, every):
        prices = Prices.of_ticks(part, settings)
        batch = MixedBatch(prices.symbols, prices.symbol_index, prices.time_ns, prices.price)
        pairs.append([cpu_seconds(engine.take, [batch], prices.time_ns.item(-1)) for engine in engines])
    compare(f"Engine, a book of 500, messages of {every}", len(ticks), "ticks", pairs)
    print(f"  saved: {len(engines[0].derived[MARKET].save()) / 1e6:.1f} MB")


def _bars(symbols, minutes):
    ticks = ticks_of(symbols, minutes, 1)
    end = (START_NS + (pl.col("time").cast(pl.Int64) - START_NS) * 60).cast(pl.Datetime("ns", "UTC"))
    bars = ticks.select("symbol", end=end, close="price").with_columns(
        start=pl.col("end").dt.offset_by("-1m")
    )
    market, plain, parts = sv.Market(), plain_market(), list(bars.iter_slices(16 * symbols))
    pairs = [[cpu_seconds(each.update_bars, part) for each in (market, plain)] for part in parts]
    compare(f"Market, {symbols:,} symbols", len(bars), "bars", pairs)
    first, again = (cpu_seconds(lambda: market.covariance(1_800).matrix) for _ in range(2))
    copy = cpu_seconds(market.covariance(1_800).matrix.copy)
    print(f"  covariance: {1e3 * first:.1f} ms, then {1e3 * again:.1f} ms; a copy: {1e3 * copy:.2f} ms")
    tracemalloc.start()
    plain = plain_market()
    plain.update_bars(parts[0])
    without = tracemalloc.get_traced_memory()[0]
    market = sv.Market()
    for part in parts[:4]:
        market.update_bars(part)
    _ = market.covariance(1_800).matrix
    print(f"  at most {(tracemalloc.get_traced_memory()[1] - 2 * without) / 1e6:,.0f} MB more, with a matrix")
    tracemalloc.stop()
