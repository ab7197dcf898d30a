"""What a replay takes from its flags, and from a daemon's settings file."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from streamvol.core.horizons import Horizon
from streamvol.engine.settings import EngineSettings
from streamvol.estimators.live.settings import EstimatorSettings


@dataclass(frozen=True)
class Setup:
    engine: EngineSettings
    symbols: tuple[str, ...] = ()
    """The only ones that the daemon would hear; none stands for all."""


def load_setup(config: Path | None, flags: Mapping[str, Any], horizons: tuple[Horizon, ...]) -> Setup:
    """`flags`, keywords of the estimator, overrule the file for every symbol.

    The file's own horizons do not count: a replay writes forecasts only when it is asked to.
    """
    if config is None:
        return Setup(EngineSettings(EstimatorSettings(**flags), forecast_horizons=horizons))
    from streamvol.runners.settings import load_settings

    daemon = load_settings(config)
    overruled = set(flags)
    if "calendar" in flags or "trading_hours" in flags:
        overruled |= {"calendar", "trading_hours"}
    if "calendar" in flags:
        overruled.add("tz")
    engine = replace(
        daemon.engine,
        estimator=EngineSettings(daemon.estimator, {"*": flags}).estimator_for(""),
        overrides={
            pattern: {name: value for name, value in changes.items() if name not in overruled}
            for pattern, changes in daemon.engine.overrides.items()
        },
        forecast_horizons=horizons,
    )
    # `symbols` limits only what comes from the broker.
    return Setup(engine, () if daemon.feeds else daemon.symbols)
