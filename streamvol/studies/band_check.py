"""How often the live 90% band held, against a reference that shares no ticks with it.

Every second tick goes to a live estimator, and the others to a hindsight fit. Both halves follow one path of
the price, so the live estimate has the fit's error too, and their difference lacks it. So its square is
taken off the band's. Adding it, as for independent errors, would pass a band of a quarter of the right width.
"""

from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from streamvol.core.inputs import Floats, Times
from streamvol.estimators.hindsight.estimate import estimate
from streamvol.estimators.live.estimator import SpotVolatility
from streamvol.estimators.live.settings import EstimatorSettings

_LEAST_REACH = 0.5  # a bound on what is left of the live band


class Band(NamedTuple):
    """At some times: the log of a volatility per root second, and how far its 90% band reaches either way."""

    centre: Floats
    reach: Floats

    @classmethod
    def of(cls, variance_per_second: Floats, band_factor: Floats) -> "Band":
        return cls(np.log(variance_per_second) / 2, np.log(band_factor))


def reference(time_ns: Times, price: Floats, at_ns: Times, settings: EstimatorSettings) -> Band:
    """The hindsight fit of the odd ticks."""
    fit = estimate(time_ns[1::2], price[1::2], **asdict(settings))
    assert fit.band_factor is not None
    after = fit.time_ns.searchsorted(at_ns, "right")
    near = np.unique(np.r_[after - 1, after].clip(0, len(fit) - 1))
    at_ticks = Band.of(fit.variance_per_second[near], fit.band_factor[near])
    return Band(*(np.interp(at_ns, fit.time_ns[near], path) for path in at_ticks))


def misses(live: Band, other: Band) -> tuple[Floats, Floats]:
    """After warm-up: how far apart the two are, and how far they may be nine times in ten."""
    known = np.isfinite(live.centre)
    allowed = np.sqrt(np.maximum(live.reach**2 - other.reach**2, (_LEAST_REACH * live.reach) ** 2))
    return np.abs(live.centre - other.centre)[known], allowed[known]


def band_held(
    time_ns: Times,
    price: Floats,
    at_ns: Times,
    settings: EstimatorSettings,
    symbol: str = "",
    news: Any = None,
) -> float:
    """The share of the times `at_ns` at which it held. NaN if half the ticks are too few for an estimate."""
    estimator = SpotVolatility(symbol, news=news, **asdict(settings))
    live = estimator.take_ticks(time_ns[::2].copy(), price[::2].copy()).estimates
    if not len(live) or live["time_ns"][0] > at_ns[-1]:
        return np.nan
    newest = np.searchsorted(live["time_ns"], at_ns, "right")
    paths = live["variance_per_second"], live["volatility_high"] / live["volatility"]
    held = Band.of(*(np.r_[np.nan, path][newest] for path in paths))
    miss, allowed = misses(held, reference(time_ns, price, at_ns, settings))
    return float(np.mean(miss <= allowed))
