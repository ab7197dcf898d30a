"""`streamvol compile`: all the machine code ahead of time, for an image build or a service."""

import time
from collections.abc import Callable


def compile() -> None:  # noqa: A001 (a command is named after its function)
    """Compile everything now, so that no later run waits for it.

    The code is kept in NUMBA_CACHE_DIR if that is set, else beside the package, else in ~/.cache/streamvol.
    It serves this version on this kind of processor.
    """
    from streamvol.core.compiling import cache_home
    from streamvol_connectors.errors import StreamvolError

    if (home := cache_home()) is None:
        raise StreamvolError("no cache folder can be written to: set NUMBA_CACHE_DIR to one that can")
    parts: dict[str, Callable[[], None]] = {
        "engine, alerts and forecasts": _engine,
        "live estimators": _live,
        "hindsight and simulation": _hindsight,
    }
    for name, run in parts.items():
        start = time.perf_counter()
        run()
        print(f"{name}: {time.perf_counter() - start:.1f} s", flush=True)
    print(f"kept in {home}")


def _engine() -> None:
    from streamvol.engine.engine import compile_kernels
    from streamvol.engine.rules import AlertRule
    from streamvol.engine.settings import EngineSettings

    rule = AlertRule(name="any", when="volatility", above=0.01)
    compile_kernels(EngineSettings(forecast_horizons=(60.0,), alerts=(rule,)), pairs=True)


def _live() -> None:
    import streamvol as sv

    day = sv.simulate(5_000)
    sv.SpotVolatility().update(0, 1.0)
    for method in ("adaptive", "asve"):
        sv.SpotVolatility(method=method).update_many(day["time"], day["price"])


def _hindsight() -> None:
    import streamvol as sv

    day, pair = sv.simulate(5_000, jumps_at=[(0.5, 0.01)]), sv.simulate(5_000, symbols=["A", "B"])
    for method in ("adaptive", "asve"):
        sv.estimate(day["time"], day["price"], method=method)
        sv.covolatility(pair, method=method)
