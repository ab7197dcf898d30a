"""`streamvol compile`: all the machine code ahead of time. The package's build runs it too."""

import os
import time
from collections.abc import Callable


def compile() -> None:  # noqa: A001 (a command is named after its function)
    """Compile whatever the installation did not bring along, so that no later run waits for it.

    The code is kept in NUMBA_CACHE_DIR if that is set, else beside the package, else in ~/.cache/streamvol.
    It serves this version on this kind of processor.
    """
    from multiprocessing import get_context

    from streamvol.core.machine_code import SHIPPED, cache_home, is_shipped
    from streamvol_connectors.errors import StreamvolError

    if (home := SHIPPED if is_shipped() else cache_home()) is None:
        raise StreamvolError("no cache folder can be written to: set NUMBA_CACHE_DIR to one that can")
    helper = get_context("spawn").Process(target=_compile_backwards, daemon=True)
    if (os.cpu_count() or 1) > 1:
        helper.start()
    for name, run in PARTS.items():
        start = time.perf_counter()
        run()
        print(f"{name}: {time.perf_counter() - start:.1f} s", flush=True)
    if helper.pid:
        helper.join()
    print(f"kept in {home}")


def _compile_backwards() -> None:
    """On a second core. The two processes meet in the middle, and from there load each other's code."""
    import logging
    from contextlib import suppress

    logging.disable()
    with suppress(KeyboardInterrupt):
        for run in reversed(PARTS.values()):
            run()


def _engine() -> None:
    from streamvol.core.derived import DerivedKey
    from streamvol.engine.engine import compile_kernels
    from streamvol.engine.rules import AlertRule
    from streamvol.engine.settings import EngineSettings

    rule = AlertRule(name="any", when="volatility", above=0.01)
    pair = DerivedKey("pair", ("a", "b"))
    compile_kernels(EngineSettings(forecast_horizons=(60.0,), alerts=(rule,), derived=(pair,)))


def _live() -> None:
    from streamvol.estimators.live import jumps
    from streamvol.estimators.live.estimator import SpotVolatility
    from streamvol.estimators.pairs.live import SpotCovolatility
    from streamvol.studies.simulation import simulate

    day = simulate(5_000)
    SpotCovolatility("A", "B").update("A", 0, 1.0)
    jumps.catch_up(jumps.Scan().rows)  # for states saved by 0.1.0
    for method in ("adaptive", "asve"):
        SpotVolatility(method=method).update(0, 1.0)
        SpotVolatility(method=method).update_many(day["time"], day["price"])


def _bars() -> None:
    import polars as pl

    from streamvol.engine.market import Market
    from streamvol.estimators.hindsight.estimate import estimate
    from streamvol.estimators.live.estimator import SpotVolatility
    from streamvol.studies.simulation import simulate

    closes = simulate(390).rename({"time": "end", "price": "close"})
    bars = closes.with_columns(start=pl.col("end") - pl.duration(minutes=1))
    Market().update_bars(bars)
    estimate(bars)
    live = SpotVolatility(news=pl.DataFrame({"time": bars["end"][:1], "name": "any"}))
    live.update_bars(bars)
    live.release_variance(0)
    live.forecast("close")


def _books() -> None:
    from streamvol.engine.market import Market
    from streamvol.studies.simulation import simulate

    market = Market()
    market.update_many(simulate(5_000, symbols=["A", "B"], times="poisson"))
    _ = market.covariance(300).matrix
    market.risk({"A": 1.0}, 300)


def _hindsight() -> None:
    from streamvol.estimators.hindsight.estimate import estimate
    from streamvol.estimators.pairs.hindsight import covolatility
    from streamvol.studies.simulation import simulate

    day, pair = simulate(5_000, jumps_at=[(0.5, 0.01)]), simulate(5_000, symbols=["A", "B"])
    for method in ("adaptive", "asve"):
        estimate(day["time"], day["price"], method=method)
        covolatility(pair, method=method)


def _studies() -> None:
    from streamvol.estimators.hindsight.estimate import estimate
    from streamvol.studies.evaluation import evaluate
    from streamvol.studies.event_study import event_study
    from streamvol.studies.signature import signature
    from streamvol.studies.simulation import simulate

    day = simulate(5_000)
    evaluate(day)
    event_study(estimate(day), day["time"][:1])
    signature(day)


PARTS: dict[str, Callable[[], None]] = {
    "bars and news": _bars,
    "live estimators": _live,
    "correlations and risk": _books,
    "engine, alerts and forecasts": _engine,
    "studies": _studies,
    "hindsight and simulation": _hindsight,
}
"""Together they call every kernel. The first and the last are slow and have few steps in common."""
