"""Every feature of the library, through each interface that users call, on real ticks and bars."""

import math
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import polars as pl

import streamvol as sv
from benchmarks.speed import real_data
from benchmarks.speed.measuring import Race, Row

_GOLD, _EURO = "gc_trades_2013-10", "eurusd_oanda_2014-05"
_PAIR = "ibm_trades_2013-10", "bac_trades_2013-10"
_CALLS = 200


def interfaces(quick: bool) -> Iterator[Row]:
    """CPU time on real data. The peers keep a plain EWMA: they clean nothing, and find no jumps."""
    groups = single_ticks, columns, small_chunks, questions, hindsight, pairs, markets
    return real_data.rows_of(lambda: chain.from_iterable(group() for group in groups), quick)


def single_ticks() -> Iterator[Race]:
    from benchmarks.speed.peers import river_variance

    ticks = real_data.ticks(_GOLD, 30_000)
    stamps, prices = ticks["time"], ticks["price"].to_list()
    time_ns, index = stamps.to_physical(), ticks.to_pandas().set_index("time").index
    forms: dict[str, tuple[Iterable[Any], Iterable[Any]]] = {
        "ints and floats": (time_ns, prices),
        "integer prices": (time_ns, [round(10 * price) for price in prices]),
        "numpy scalars": (time_ns.to_numpy(), np.array(prices)),
        "float32 prices": (time_ns, np.array(prices, np.float32)),
        "milliseconds": (time_ns // 10**6, prices),
        "seconds as floats": (time_ns / 1e9, prices),
        "Timestamps": (index, prices),
        "naive Timestamps": (index.tz_localize(None), prices),
        "datetimes": (stamps, prices),
        "datetime64": (stamps.to_numpy(), prices),
    }
    peer = partial(river_variance, prices)
    for name, form in forms.items():
        ours = partial(_feed, sv.SpotVolatility, "update", list(zip(*form, strict=True)))
        yield Race(f"`update` with {name}", ours, "river", peer, len(prices), "tick")
    plain = list(zip(time_ns, prices, strict=True))
    for name, value in ("trading_hours", "00:00-23:00"), ("method", "asve"):
        ours = partial(_feed, partial(sv.SpotVolatility, tz="UTC", **{name: value}), "update", plain)
        yield Race(f'`update` with `{name}="{value}"`', ours, "river", peer, len(prices), "tick")


def columns() -> Iterator[Race]:
    from benchmarks.speed.peers import pandas_variance

    ticks = real_data.ticks(_EURO, 100_000)
    peer = partial(pandas_variance, ticks["price"].to_numpy())
    for name, arguments in _forms(ticks).items():
        ours = partial(_feed, sv.SpotVolatility, "update_many", [arguments])
        yield Race(f"`update_many` on {name}", ours, "pandas", peer, len(ticks), "tick")
    for name in _GOLD, _EURO:
        ticks = real_data.ticks(name, 30_000)
        ours = partial(_feed, partial(sv.SpotVolatility, method="asve"), "update_many", [(ticks,)])
        peer = partial(pandas_variance, ticks["price"].to_numpy())
        yield Race(f'`update_many` with `method="asve"`, on {name}', ours, "pandas", peer, len(ticks), "tick")


def small_chunks() -> Iterator[Race]:
    from benchmarks.speed.peers import river_variance

    for size in 10, 100:
        ticks = real_data.ticks(_EURO, size * _CALLS)
        chunks = [_forms(part) for part in ticks.iter_slices(size)]
        peer = partial(river_variance, ticks["price"].to_list())
        for name in chunks[0]:
            ours = partial(_feed, sv.SpotVolatility, "update_many", [chunk[name] for chunk in chunks])
            yield Race(f"`update_many` on {name}, {size} ticks a call", ours, "river", peer, _CALLS)
        new = partial(sv.SpotVolatility, trading_hours="00:00-23:00", tz="UTC")
        ours = partial(_feed, new, "update_many", [chunk["arrays"] for chunk in chunks])
        yield Race(f"`update_many` with trading hours, {size} ticks a call", ours, "river", peer, _CALLS)


def questions() -> Iterator[Race]:
    import pandas as pd

    from benchmarks.speed.peers import river_variance

    ticks, estimator = real_data.ticks(_GOLD, 50_000), sv.SpotVolatility()
    updates, river = estimator.update_many(ticks), river_variance(ticks["price"])
    saved, pickled = estimator.save(), pickle.dumps(river)

    def scaled() -> float:
        return math.sqrt(300 * river.get())

    yield _repeated("`forecast`", partial(estimator.forecast, 300), "river", scaled, 2_000)
    yield _repeated('`forecast("5m")`', partial(estimator.forecast, "5m"), "river", scaled, 2_000)
    yield _repeated("`latest`", lambda: estimator.latest, "river", scaled, 2_000)
    yield _repeated("A new estimator", sv.SpotVolatility, "river", partial(river_variance, ()))
    yield _repeated("`save`", estimator.save, "pickling river", partial(pickle.dumps, river), 20)
    restore = partial(sv.SpotVolatility.restore, saved)
    yield _repeated("`restore`", restore, "unpickling river", partial(pickle.loads, pickled), 20)
    for each in updates, sv.SpotVolatility().update_many(ticks[:1_000]):
        rows = each.estimates
        for name, convert, library, peer in (
            ("to_polars", each.to_polars, "polars", pl.DataFrame),
            ("to_pandas", each.to_pandas, "pandas", pd.DataFrame),
        ):
            yield _repeated(f"`{name}` of {len(rows):,} estimates", convert, library, partial(peer, rows), 20)


def hindsight() -> Iterator[Race]:
    from benchmarks.speed.peers import pandas_variance

    for rows, method in (2_000, "adaptive"), (200_000, "adaptive"), (200_000, "asve"):
        ticks = real_data.ticks(_EURO, rows)
        ours, peer = partial(sv.estimate, ticks, method=method), partial(pandas_variance, ticks["price"])
        yield Race(f'`estimate` of {rows:,} ticks, `method="{method}"`', ours, "pandas", peer, rows, "tick")


def pairs() -> Iterator[Race]:
    from benchmarks.speed.peers import pandas_covariances, river_covariance

    ticks, new = real_data.ticks_of_symbols(*_PAIR), partial(sv.SpotCovolatility, *_PAIR)
    rows = ticks[:20_000].with_columns(pl.col("time").to_physical()).rows()
    ours, peer = partial(_feed, new, "update", rows), partial(river_covariance, rows)
    yield Race("A pair's `update`", ours, "river", peer, len(rows), "tick")
    frame = ticks.to_pandas()
    legs = [(name, leg) for part in ticks.iter_slices(20_000) for (name,), leg in part.group_by("symbol")]
    peer = partial(pandas_covariances, frame)
    ours = partial(_feed, new, "update_many", legs)
    yield Race("A pair's `update_many`", ours, "pandas", peer, len(ticks), "tick")
    for name, table in ("pandas", frame), ("polars", ticks):
        ours = partial(sv.covolatility, table)
        yield Race(f"`covolatility` of a {name} frame", ours, "pandas", peer, len(ticks), "tick")
    closes = real_data.bars("crypto_2021", 20, 60_000).select("symbol", time="end", price="close").to_pandas()
    ours, peer = partial(sv.covolatility, closes), partial(pandas_covariances, closes)
    yield Race("`covolatility` of 20 coins' closes", ours, "pandas", peer, len(closes), "tick")
    day = sv.simulate(15_000, symbols=[f"S{i}" for i in range(20)], times="poisson", seed=1).to_pandas()
    ours, peer = partial(sv.covolatility, day), partial(pandas_covariances, day)
    yield Race("`covolatility` of 20 simulated symbols", ours, "pandas", peer, len(day), "tick")


def markets() -> Iterator[Race]:
    from benchmarks.speed.peers import polars_variance

    ticks, bars = real_data.ticks_of_symbols(*_PAIR), real_data.bars("us_tech_2025", 99, 99 * 390 * 3)
    one = real_data.bars("fx_2018", 1, 50_000)
    for name, new, method, table, size in (
        ("`update_bars`", sv.SpotVolatility, "update_bars", one, len(one)),
        ("`update_bars`", sv.SpotVolatility, "update_bars", one[:_CALLS], 1),
        ("`Market.update_many`", sv.Market, "update_many", ticks, len(ticks)),
        ("`Market.update_many`", sv.Market, "update_many", ticks[: 100 * _CALLS], 100),
        ("`Market.update_bars` of 99 symbols", sv.Market, "update_bars", bars, len(bars)),
        ("`Market.update_bars` of 99 symbols", sv.Market, "update_bars", bars[: 99 * _CALLS], 99),
    ):
        parts = list(table.iter_slices(size))
        peer = partial(_each, partial(polars_variance, price="price" if "price" in table else "close"), parts)
        for library, given in ("polars", parts), ("pandas", [part.to_pandas() for part in parts]):
            ours = partial(_feed, new, method, [(part,) for part in given])
            yield Race(f"{name} on {library} frames of length {size:,}", ours, "polars", peer, len(parts))

    market = sv.Market()
    market.update_bars(bars)
    matrix, book = market.covariance(300).matrix, dict.fromkeys(market.symbols, 1e6)
    money, saved = np.full(len(matrix), 1e6), market.save()
    returns = bars.pivot("symbol", index="end", values="close").drop("end").to_pandas().pct_change().tail(390)
    forecast = partial(market.forecast, market.symbols[0], 300)
    yield _repeated("`Market.forecast`", forecast, "a copy of the matrix", matrix.copy)
    name = "`Market.covariance` of 99 symbols"
    yield _repeated(name, lambda: market.covariance(300).matrix, "a copy of the matrix", matrix.copy)
    risk = partial(market.risk, book, 300)
    yield _repeated(
        "`Market.risk`", risk, "pandas' `cov` of a day", lambda: money @ returns.cov() @ money, 20
    )
    yield _repeated("`Market.save`", market.save, "pickling the bars", partial(pickle.dumps, bars), 1)
    peer = partial(pickle.loads, pickle.dumps(bars))
    yield _repeated("`Market.restore`", partial(sv.Market.restore, saved), "unpickling the bars", peer, 1)


def _forms(ticks: pl.DataFrame) -> dict[str, tuple[Any, ...]]:
    """The arguments of `update_many`, for each way in which users hold the same ticks."""
    time_ns, price, frame = ticks["time"].to_physical(), ticks["price"], ticks.to_pandas()
    series = frame.set_index("time")["price"]
    return {
        "arrays": (time_ns.to_numpy(writable=True), price.to_numpy(writable=True)),
        "lists": (time_ns.to_list(), price.to_list()),
        "a list of Timestamps": (list(series.index), price.to_list()),
        "a list of datetimes": (ticks["time"].to_list(), price.to_list()),
        "a pandas Series": (series,),
        "a naive pandas Series": (series.tz_localize(None),),
        "a pandas frame": (frame,),
        "polars columns": (ticks["time"], price),
        "a polars frame": (ticks,),
        "a polars frame with its symbol": (ticks.with_columns(symbol=pl.lit("EURUSD")),),
    }


def _feed(new: Callable[[], Any], method: str, calls: Iterable[Sequence[Any]]) -> None:
    take = getattr(new(), method)
    for arguments in calls:
        take(*arguments)


def _each(function: Callable[[Any], object], parts: Iterable[Any]) -> None:
    for part in parts:
        function(part)


def _repeated(
    name: str, ours: Callable[[], object], peer_name: str, peer: Callable[[], object], calls: int = _CALLS
) -> Race:
    def often(function: Callable[[], object]) -> None:
        for _ in range(calls):
            function()

    return Race(name, partial(often, ours), peer_name, partial(often, peer), calls)
