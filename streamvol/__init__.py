"""Live spot volatility and jump flags from tick data."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from streamvol.core import moved_modules
from streamvol.core.version import VERSION

if TYPE_CHECKING:
    from streamvol.core.events import Alert, Covolatility, Estimate, Forecast, Jump
    from streamvol.estimators.asve.lemma import asymptotic_mse
    from streamvol.estimators.hindsight.estimate import estimate
    from streamvol.estimators.hindsight.fit import Fit
    from streamvol.estimators.hindsight.time_schemes import sample_on_grid, trading_intensity
    from streamvol.estimators.live.estimator import SpotVolatility
    from streamvol.estimators.live.updates import Updates
    from streamvol.estimators.pairs.comovement import Comovement
    from streamvol.estimators.pairs.hindsight import covolatility
    from streamvol.estimators.pairs.live import SpotCovolatility
    from streamvol.protocol.subscriber import subscribe
    from streamvol.runners.daemon.process import serve
    from streamvol.studies.evaluation import Evaluation, evaluate
    from streamvol.studies.event_study import EventStudy, event_study
    from streamvol.studies.signature import Signature, signature
    from streamvol.studies.simulation import simulate
    from streamvol_connectors.errors import InputError, StreamvolError
    from streamvol_replay.bars.reading import read_bars
    from streamvol_replay.reading import read_ticks

__version__ = VERSION
moved_modules.install()

__all__ = [
    "Alert",
    "Comovement",
    "Covolatility",
    "Estimate",
    "Evaluation",
    "EventStudy",
    "Fit",
    "Forecast",
    "InputError",
    "Jump",
    "Signature",
    "SpotCovolatility",
    "SpotVolatility",
    "StreamvolError",
    "Updates",
    "asymptotic_mse",
    "covolatility",
    "estimate",
    "evaluate",
    "event_study",
    "read_bars",
    "read_ticks",
    "sample_on_grid",
    "serve",
    "signature",
    "simulate",
    "subscribe",
    "trading_intensity",
]

# Each name loads on first use, so that `streamvol --help` and a subscriber never wait for numba.
_NAMES = {
    "streamvol.core.events": "Alert Covolatility Estimate Forecast Jump",
    "streamvol.estimators.asve.lemma": "asymptotic_mse",
    "streamvol.estimators.hindsight.estimate": "estimate",
    "streamvol.estimators.hindsight.fit": "Fit",
    "streamvol.estimators.hindsight.time_schemes": "sample_on_grid trading_intensity",
    "streamvol.estimators.live.estimator": "SpotVolatility",
    "streamvol.estimators.live.updates": "Updates",
    "streamvol.estimators.pairs.comovement": "Comovement",
    "streamvol.estimators.pairs.hindsight": "covolatility",
    "streamvol.estimators.pairs.live": "SpotCovolatility",
    "streamvol.protocol.subscriber": "subscribe",
    "streamvol.runners.daemon.process": "serve",
    "streamvol.studies.evaluation": "Evaluation evaluate",
    "streamvol.studies.event_study": "EventStudy event_study",
    "streamvol.studies.signature": "Signature signature",
    "streamvol.studies.simulation": "simulate",
    "streamvol_connectors.errors": "InputError StreamvolError",
    "streamvol_replay.bars.reading": "read_bars",
    "streamvol_replay.reading": "read_ticks",
}
_HOMES = {name: home for home, names in _NAMES.items() for name in names.split()}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'streamvol' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
