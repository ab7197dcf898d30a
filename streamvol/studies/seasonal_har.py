"""The rival that knows the time of day: a HAR model of the variance with the daily profile taken out.

Corsi (2009), "A simple approximate long-memory model of realized volatility", gives the model.
"""

import numpy as np

from streamvol.core.inputs import Floats
from streamvol.studies.qlike import best_weights
from streamvol.studies.realised import Realised, Steps

_HALF_LIVES_SECONDS = (300, 1_800, 10_800, 86_400, 432_000)
_BIN_SECONDS = 600
_BINS = 86_400 // _BIN_SECONDS
_LARGEST_RATIO = 10.0  # of one bin to its day, so that one jump does not make a season
_MOST_FITTED = 20_000


class SeasonalHar:
    """The profile and the levels are causal. Their weights are fitted in hindsight, which favours it."""

    def __init__(self, market: Realised, zone: str) -> None:
        usual = daily_profile(market, zone)
        self._usual_so_far = np.cumsum(usual)
        self._levels = np.stack([market.moving_average(each, usual) for each in _HALF_LIVES_SECONDS], axis=1)

    def forecast(self, starts: Steps, steps: int | Steps, realised: Floats) -> Floats:
        """The variance per second after each start. It has the least loss against `realised`."""
        usual = (self._usual_so_far[starts + steps] - self._usual_so_far[starts]) / steps
        sds = np.sqrt(self._levels[starts] * usual[:, None])
        some = slice(None, None, 1 + len(starts) // _MOST_FITTED)
        return np.asarray((sds @ best_weights(sds[some].copy(), realised[some].copy())) ** 2)


def daily_profile(market: Realised, zone: str) -> Floats:
    """At each step, the mean over earlier days of that time's variance over its day's. It starts at one."""
    days, seconds = np.divmod(market.local_seconds(zone), 86_400)
    day = np.cumsum(np.diff(np.maximum.accumulate(days), prepend=days[0]) > 0)
    cell, squares = day * _BINS + seconds // _BIN_SECONDS, market.squares(market.lag)
    known, size = ~np.isnan(squares), (day.max() + 1) * _BINS
    sums, counts = (
        np.bincount(cell[known], each, size).reshape(-1, _BINS) for each in (squares[known], None)
    )
    expected = counts * (sums.sum(axis=1) / counts.sum(axis=1).clip(1))[:, None]
    seen = expected > 0
    ratios = np.divide(sums, expected, out=np.zeros(sums.shape), where=seen).clip(max=_LARGEST_RATIO)
    profile = (1 + ratios.cumsum(axis=0) - ratios) / (1 + seen.cumsum(axis=0) - seen)
    return np.asarray(profile.ravel()[cell])
