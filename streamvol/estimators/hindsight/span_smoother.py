"""The variance of each span of bars, from its time of day on other days and from the spans on both sides.

How far each of the two is trusted is chosen by cross-validation: a span is predicted without itself.
The ranges give the detail, and the five-minute returns of the days around give the scale.
"""

from collections.abc import Iterable

import numpy as np
import polars as pl

from streamvol.core.compiling import kernel
from streamvol.core.inputs import Floats, Times
from streamvol.estimators.hindsight.two_sided import sum_both_ways
from streamvol.estimators.live.emitter import band_factor
from streamvol.estimators.live.params import FITTED

_MEMORIES_SPANS = 2.0 ** np.arange(1, 13)
_PRIORS_DAYS = (0.5, 2.0, 8.0, 32.0, 1e9)
_BIN_NS, _DAY_NS = 300 * 10**9, 86_400 * 10**9
_LONG_RETURN_SECONDS = 300.0

# Bounds: on one span's say in the profile and the band, and on how low a still spell reads.
_LARGEST_RATIO = 30.0
_LOWEST_SHARE = 1e-4

# Bounds: what a range may add to its span's squared return, in the mean squares of so many spans around,
# and the least share of long returns that is no bounce.
_LARGEST_WICK, _WICK_SPANS = 3.0, 10.0
_LEAST_SIGNAL = 0.3


def smooth_spans(
    middle_ns: Times, seconds: Floats, returns: Floats, mixed: Floats, zone: str
) -> tuple[Floats, Floats]:
    """Each span's variance per second, and the factor of its 90% band. `mixed` is from `bar_meter.mixed`."""
    squares, kept = returns**2, np.exp(-1 / _WICK_SPANS)
    # One order that sweeps a thin book leaves a wick far beyond any price that lasts.
    nearby = np.maximum(_around(squares, kept) / _around(seconds, kept), squares.sum() / seconds.sum())
    mixed = np.minimum(mixed, squares + _LARGEST_WICK * nearby * seconds)
    smooth, error = _smooth(middle_ns, seconds, mixed / seconds, zone)
    scale, scale_error = _scale(seconds, returns, mixed, smooth * seconds)
    return scale * smooth, _band_factors(error + scale_error)


def _scale(seconds: Floats, returns: Floats, mixed: Floats, smooth: Floats) -> tuple[Floats, Floats]:
    """What brings `smooth` to the level of five-minute returns without bounce, and its squared error."""
    spans = max(round(_LONG_RETURN_SECONDS / np.median(seconds)), 1)
    lasting = np.convolve(returns, np.ones(spans), "same") ** 2 / spans + _LOWEST_SHARE * smooth.mean()
    if spans > 2:  # Bounce adds the same to a return of any length, so two lengths tell it.
        lasting *= np.clip(1 - (returns @ returns / lasting.sum() - 1) / (spans - 1), _LEAST_SIGNAL, 1.0)
    kept = np.exp(-1 / FITTED.bars.signature_spans)
    total = _around(lasting, kept)
    misses = lasting - mixed * total / _around(mixed, kept)
    overlap = (2 * spans**2 + 1) / (3 * spans)  # so many overlapping squares are worth one on its own
    return total / _around(smooth, kept), overlap * _around(misses**2, kept**2) / total**2


def _smooth(middle_ns: Times, seconds: Floats, variance: Floats, zone: str) -> tuple[Floats, Floats]:
    """The spans' `variance` per second without its scatter, and the variance of its relative error."""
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
    return level * profile, scatter * (1 / level_spans + 1 / profile_spans)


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
