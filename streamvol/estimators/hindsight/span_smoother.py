"""The variance of each span of bars, from its time of day on other days and from the spans on both sides.

How far each of the two is trusted is chosen by cross-validation: a span is predicted without itself.
"""

from collections.abc import Iterable

import numpy as np
import polars as pl

from streamvol.core.compiling import kernel
from streamvol.core.inputs import Floats, Times
from streamvol.estimators.hindsight.two_sided import sum_both_ways
from streamvol.estimators.live.emitter import band_factor

_MEMORIES_SPANS = 2.0 ** np.arange(1, 13)
_PRIORS_DAYS = (0.5, 2.0, 8.0, 32.0, 1e9)
_BIN_NS, _DAY_NS = 300 * 10**9, 86_400 * 10**9

# Bounds: on one span's say in the profile and the band, and on how low a still spell reads.
_LARGEST_RATIO = 30.0
_LOWEST_SHARE = 1e-4


def smooth_spans(middle_ns: Times, seconds: Floats, variance: Floats, zone: str) -> tuple[Floats, Floats]:
    """Each span's variance per second, and the factor of its 90% band."""
    floor = _LOWEST_SHARE * variance.mean()

    def means(values: Floats, kept: float) -> tuple[Floats, Floats]:
        """Around each span: with it, and without."""
        totals, weights = (_around(each, kept) for each in (seconds * values, seconds))
        return totals / weights + floor, (totals - seconds * values) / (weights - seconds) + floor

    daily_level, _ = means(variance, np.exp(-np.median(seconds) / 86_400))
    profile, profile_spans = _profile(middle_ns, np.minimum(variance / daily_level, _LARGEST_RATIO), zone)
    adjusted, choices = variance / profile, np.exp(-1 / _MEMORIES_SPANS)
    kept = choices[_best(adjusted, (means(adjusted, each)[1] for each in choices))]
    level, predicted = means(adjusted, kept)
    scatter = np.mean((np.minimum(adjusted / predicted, _LARGEST_RATIO) - 1) ** 2)
    # At the best memory, a Kalman smoother's lag adds as much error as its sampling does.
    level_spans = _around(seconds, kept) ** 2 / _around(seconds**2, kept**2) / 2
    return level * profile, _band_factors(scatter * (1 / level_spans + 1 / profile_spans))


def _profile(middle_ns: Times, ratio: Floats, zone: str) -> tuple[Floats, Floats]:
    """The mean `ratio` at each span's time on the other days, shrunk towards 1; and its worth in spans."""
    local = pl.Series(middle_ns).cast(pl.Datetime("ns", "UTC")).dt.convert_time_zone(zone)
    local_ns = local.dt.replace_time_zone(None).to_physical().to_numpy()
    _, cell = np.unique(local_ns // _BIN_NS, return_inverse=True)
    time_of_day, day_share = local_ns % _DAY_NS // _BIN_NS, 1 / np.bincount(cell)[cell]
    total, days = (
        np.bincount(time_of_day, each)[time_of_day] - np.bincount(cell, each)[cell]
        for each in (ratio / ratio.mean() * day_share, day_share)
    )
    profiles = [(total + prior) / (days + prior) for prior in _PRIORS_DAYS]
    best = _best(ratio / ratio.mean(), profiles)
    return profiles[best], (days + _PRIORS_DAYS[best]) / day_share


def _best(measured: Floats, predictions: Iterable[Floats]) -> int:
    """The place of the one with the least QLIKE loss."""
    return int(np.argmin([np.mean(measured / each + np.log(each)) for each in predictions]))


@kernel
def _around(values: Floats, kept: float) -> Floats:
    return sum_both_ways(np.ones(len(values)), values, np.full(len(values), kept))


@kernel
def _band_factors(relative_error: Floats) -> Floats:
    factors = np.empty(len(relative_error))
    for i in range(len(factors)):
        factors[i] = band_factor(1.0, relative_error[i])
    return factors
