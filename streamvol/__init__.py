"""Live spot volatility and jump flags from tick data."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from streamvol.core import moved_modules
from streamvol.core.version import VERSION

if TYPE_CHECKING:
    from streamvol.core.events import Covolatility, Estimate, Jump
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
    from streamvol.runners.daemon.service import serve
    from streamvol.studies.event_study import EventStudy, event_study
    from streamvol.studies.signature import Signature, signature
    from streamvol.studies.simulation import simulate
    from streamvol_connectors.errors import InputError, StreamvolError
    from streamvol_replay.reading import read_ticks

__version__ = VERSION
moved_modules.install()

__all__ = [
    "Comovement",
    "Covolatility",
    "Estimate",
    "EventStudy",
    "Fit",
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
    "event_study",
    "read_ticks",
    "sample_on_grid",
    "serve",
    "signature",
    "simulate",
    "subscribe",
    "trading_intensity",
]

# Each name loads on first use, so that `streamvol --help` and a subscriber never wait for numba.
_HOMES = {
    "Comovement": "streamvol.estimators.pairs.comovement",
    "Covolatility": "streamvol.core.events",
    "Estimate": "streamvol.core.events",
    "EventStudy": "streamvol.studies.event_study",
    "Fit": "streamvol.estimators.hindsight.fit",
    "InputError": "streamvol_connectors.errors",
    "Jump": "streamvol.core.events",
    "Signature": "streamvol.studies.signature",
    "SpotCovolatility": "streamvol.estimators.pairs.live",
    "SpotVolatility": "streamvol.estimators.live.estimator",
    "StreamvolError": "streamvol_connectors.errors",
    "Updates": "streamvol.estimators.live.updates",
    "asymptotic_mse": "streamvol.estimators.asve.lemma",
    "covolatility": "streamvol.estimators.pairs.hindsight",
    "estimate": "streamvol.estimators.hindsight.estimate",
    "event_study": "streamvol.studies.event_study",
    "read_ticks": "streamvol_replay.reading",
    "sample_on_grid": "streamvol.estimators.hindsight.time_schemes",
    "serve": "streamvol.runners.daemon.service",
    "signature": "streamvol.studies.signature",
    "simulate": "streamvol.studies.simulation",
    "subscribe": "streamvol.protocol.subscriber",
    "trading_intensity": "streamvol.estimators.hindsight.time_schemes",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'streamvol' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
