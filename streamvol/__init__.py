"""Live spot volatility and jump flags from tick data."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamvol.analysis.event_study import EventStudy, event_study
    from streamvol.analysis.signature import Signature, signature
    from streamvol.analysis.simulation import simulate
    from streamvol.analysis.time_schemes import sample_on_grid, trading_intensity
    from streamvol.daemon.service import serve
    from streamvol.hindsight.estimate import estimate
    from streamvol.hindsight.fit import Fit
    from streamvol.live.estimator import SpotVolatility
    from streamvol.live.updates import Updates
    from streamvol.messaging.subscriber import subscribe
    from streamvol.pairs.hindsight import covolatility
    from streamvol.pairs.live import SpotCovolatility
    from streamvol.pairs.result import Comovement
    from streamvol.paper.lemma import asymptotic_mse
    from streamvol.records import Covolatility, Estimate, Jump
    from streamvol_connectors.errors import InputError, StreamvolError
    from streamvol_replay.reading import read_ticks

__version__ = "0.1.0"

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
    "Comovement": "streamvol.pairs.result",
    "Covolatility": "streamvol.records",
    "Estimate": "streamvol.records",
    "EventStudy": "streamvol.analysis.event_study",
    "Fit": "streamvol.hindsight.fit",
    "InputError": "streamvol_connectors.errors",
    "Jump": "streamvol.records",
    "Signature": "streamvol.analysis.signature",
    "SpotCovolatility": "streamvol.pairs.live",
    "SpotVolatility": "streamvol.live.estimator",
    "StreamvolError": "streamvol_connectors.errors",
    "Updates": "streamvol.live.updates",
    "asymptotic_mse": "streamvol.paper.lemma",
    "covolatility": "streamvol.pairs.hindsight",
    "estimate": "streamvol.hindsight.estimate",
    "event_study": "streamvol.analysis.event_study",
    "read_ticks": "streamvol_replay.reading",
    "sample_on_grid": "streamvol.analysis.time_schemes",
    "serve": "streamvol.daemon.service",
    "signature": "streamvol.analysis.signature",
    "simulate": "streamvol.analysis.simulation",
    "subscribe": "streamvol.messaging.subscriber",
    "trading_intensity": "streamvol.analysis.time_schemes",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'streamvol' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
