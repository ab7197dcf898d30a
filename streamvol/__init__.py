"""Live spot volatility and jump flags from tick data."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamvol.live.estimator import SpotVolatility
    from streamvol.live.updates import Updates
    from streamvol.records import Covolatility, Estimate, Jump
    from streamvol_connectors.errors import InputError, StreamvolError

__version__ = "0.1.0"

__all__ = ["Covolatility", "Estimate", "InputError", "Jump", "SpotVolatility", "StreamvolError", "Updates"]

# Each name loads on first use, so that `streamvol --help` and a subscriber never wait for numba.
_HOMES = {
    "Comovement": "streamvol.pairs.result",
    "EventStudy": "streamvol.analysis.event_study",
    "Signature": "streamvol.analysis.signature",
    "Covolatility": "streamvol.records",
    "Estimate": "streamvol.records",
    "Fit": "streamvol.hindsight.fit",
    "InputError": "streamvol_connectors.errors",
    "Jump": "streamvol.records",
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
