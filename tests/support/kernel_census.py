"""Prints, as JSON, what `streamvol compile` imports and what it leaves out. It needs a process of its own."""

import json
import os
import sys
from contextlib import redirect_stdout
from importlib import import_module
from importlib.metadata import packages_distributions
from pathlib import Path

import polars as pl
from numba.extending import is_jitted
from packaging.utils import canonicalize_name

import streamvol as sv
from streamvol.cli.commands.compile import PARTS
from streamvol.core.machine_code import KernelCache


def kernels():
    package, found = Path(sv.__file__).parent, {}
    for path in package.rglob("*.py"):
        if "core.compiling import" in path.read_text():
            module = import_module(".".join(path.relative_to(package.parent).with_suffix("").parts))
            for each in filter(is_jitted, vars(module).values()):
                if isinstance(each._cache, KernelCache):
                    found[f"{each.__module__}.{each.__name__}"] = set(each.signatures)
    return found


def use_the_library(pair, ticks, bars):
    time_ns, price = ticks["time"].dt.epoch("ns").to_numpy(), ticks["price"].to_numpy()  # both read-only
    lists, strided = (time_ns.tolist(), price.tolist()), (time_ns[::2], price[::2].astype("float32"))
    for columns in (time_ns, price), lists, strided, (ticks,), (ticks.to_pandas(),):
        for method in "adaptive", "asve":
            live = sv.SpotVolatility(method=method)
            live.update_many(*columns)
            live.update(int(time_ns[-1]) + 10**9, round(price[-1]))
            sv.SpotVolatility.restore(live.save()).forecasts([300, "close"])
            sv.event_study(sv.estimate(*columns, method=method), [ticks["time"][1_000]])
        sv.signature(*columns)
        sv.sample_on_grid(*columns, seconds=10)
        (both := sv.SpotCovolatility("A", "B")).update_many("A", *columns)
        both.update_many("B", *columns)
        both.update("A", int(time_ns[-1]) + 10**9, round(price[-1]))
    sv.trading_intensity(time_ns)
    for frame in pair, pair.to_pandas(), bars, bars.to_pandas():
        sv.features(frame, at=ticks["time"][::500], horizons=[300, "close"])
        sv.daily(frame)
    sv.SpotVolatility().update_bars(bars)
    for frame in pair, pair.to_pandas():
        sv.covolatility(frame)
        (market := sv.Market()).update_many(frame)
        market.risk({"A": 1, "B": -1}, 300)
        market.hedge({"A": 1}, ["B"], 300)


def use_the_commands(pair, ticks, bars):
    from tests.support.cli import streamvol_here

    for name, frame in ("pair", pair), ("ticks", ticks), ("bars", bars):
        frame.write_parquet(f"{name}.parquet")
    Path("book.csv").write_text("symbol,amount\nA,1000\nB,-1000\n")
    for_both = (
        "replay --speed max --forecast 5m,close",
        "estimate",
        "evaluate",
        "features --every 5m",
        "daily",
    )
    for command in (
        *(f"{command} {name}.parquet" for command in for_both for name in ("ticks", "bars")),
        "replay pair.parquet --speed max --method asve",
        "estimate ticks.parquet --method asve --grid 10s",
        "estimate ticks.parquet --method asve --wavelet db2 --thresholding hard",
        f"events ticks.parquet --event {ticks['time'][1_000]:%FT%TZ}",
        "signature ticks.parquet",
        "covolatility pair.parquet",
        "risk pair.parquet --positions book.csv",
        "backfill pair.parquet --output filled --workers 1",
    ):
        result = streamvol_here(*command.split())
        assert result.returncode == 0, (command, result.stderr)


if __name__ == "__main__":
    for run in PARTS.values():
        run()
    owners = packages_distributions()
    imported = {canonicalize_name(owner) for module in list(sys.modules) for owner in owners.get(module, ())}
    ahead = kernels()

    os.chdir(sys.argv[1])
    pair = sv.simulate(3_000, days=3, symbols=["A", "B"], times="poisson", jumps_per_day=1)
    ticks = pair.filter(symbol="A").drop("symbol")
    price = pl.col("price")
    bars = ticks.group_by_dynamic("time", every="1m").agg(
        open=price.first(), high=price.max(), low=price.min(), close=price.last()
    )
    bars = bars.rename({"time": "start"}).with_columns(end=pl.col("start") + pl.duration(minutes=1))
    with redirect_stdout(sys.stderr):
        use_the_library(pair, ticks, bars)
        use_the_commands(pair, ticks, bars)
    late = {name: str(kinds - ahead[name])[:2000] for name, kinds in kernels().items() if kinds - ahead[name]}
    ready = {name: bool(kinds) for name, kinds in ahead.items()}
    print(json.dumps({"imported": sorted(imported), "ready": ready, "late": late}))
