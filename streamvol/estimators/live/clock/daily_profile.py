"""The daily profile: how the variance at each time of the local day compares with the day's mean.

Each midnight the day is divided by its own level, capped, and averaged with earlier days. That mean is rough,
so the profile is built up from coarse to fine, and each finer detail is kept as far as enough days show it.
"""

import math

import numpy as np

from streamvol.core.compiling import array_step, hot_step, step
from streamvol.estimators.live.clock.local_time import MINUTES_PER_DAY
from streamvol.estimators.live.state import State, layout

BIN_MINUTES = 2
BINS = MINUTES_PER_DAY // BIN_MINUTES

_BINS = ("<f4", BINS)
PROFILE = layout(
    ints="day days learned_day",
    floats="smooth_variance level level_minutes",
    today=_BINS,
    today_minutes=_BINS,
    mean=_BINS,
    weight=_BINS,
    factor=_BINS,
    known=("u1", BINS),
)
"""`day` is being collected, and `learned_day` is the latest of the `days` that have been learned.

`today` sums variances per second over minutes, and `smooth_variance` is the day's total without jumps.
`weight` counts the days that each `mean` rests on. `level` times `factor` is the usual variance per second.
"""

_FEWEST_MINUTES = 30.0
_WILDEST_BIN = 12.0
_FORGOTTEN_PER_DAY = 0.05
_LEVEL_KEPT_PER_DAY = 0.9
_LONGEST_HOLE_BINS = 5

# From coarse to fine: the smoothing's span, and the weight that it takes to keep half of a detail.
_SPAN_MINUTES = (70.0, 25.0, 4.0, 0.0)
_DOUBT = (50.0, 50.0, 80.0, 80.0)
_HALF_HOUR_BINS = 30 // BIN_MINUTES
_HALF_HOUR_DOUBT = 150.0
_HALF_HOUR_STAGE = 2
# An open is known to be sharp, so the doubt is smaller in the minutes after one.
_OPENING_TRUST = 20.0
_OPENING_KEPT = 10 / (10 + BIN_MINUTES)


@hot_step
def bin_of(local_minute: int) -> int:
    return local_minute % MINUTES_PER_DAY // BIN_MINUTES


@step
def end_day(profile: State) -> None:
    """Learn from the day, if it says enough, and clear it."""
    today, minutes, mean, weight, factor = (
        profile.today,
        profile.today_minutes,
        profile.mean,
        profile.weight,
        profile.factor,
    )
    level = _day_level(profile)
    if level > 0:
        for i in range(BINS):
            share = minutes[i] / BIN_MINUTES
            if share:
                ratio = min(today[i] / (level * minutes[i]), _WILDEST_BIN * factor[i])
                weight[i] = weight[i] * max(1 - _FORGOTTEN_PER_DAY * share, 0.0) + share
                mean[i] += (ratio - mean[i]) * share / weight[i]
        _smooth(profile)
        _learn_level(profile)
        profile.learned_day = max(profile.learned_day, profile.day) if profile.days else profile.day
        profile.days += 1
    profile.smooth_variance = 0.0
    for i in range(BINS):
        today[i] = minutes[i] = 0.0


@step
def _day_level(profile: State) -> float:
    """The capped day over the profile, so that a half day is not misjudged. Zero for too short a day."""
    today, minutes, factor, known = profile.today, profile.today_minutes, profile.factor, profile.known
    all_minutes = known_minutes = 0.0
    for i in range(BINS):
        all_minutes, known_minutes = all_minutes + minutes[i], known_minutes + minutes[i] * known[i]
    if all_minutes < _FEWEST_MINUTES:
        return 0.0
    cap = math.inf
    for _ in range(3):
        total = usual = 0.0
        for i in range(BINS):
            if minutes[i] and (known[i] or known_minutes < _FEWEST_MINUTES):
                total += min(today[i], cap * minutes[i] * factor[i])
                usual += minutes[i] * factor[i]
        cap = _WILDEST_BIN * total / usual
    return cap / _WILDEST_BIN


@step
def _learn_level(profile: State) -> None:
    """A geometric mean, so that one wild day does not become the usual."""
    if profile.smooth_variance > 0:
        minutes = usual = 0.0
        for i in range(BINS):
            minutes += profile.today_minutes[i]
            usual += 60.0 * profile.today_minutes[i] * profile.factor[i]
        today = profile.smooth_variance / usual
        profile.level_minutes = profile.level_minutes * _LEVEL_KEPT_PER_DAY + minutes
        earlier = profile.level or today
        profile.level = earlier * (today / earlier) ** (minutes / profile.level_minutes)


@array_step
def _smooth(profile: State) -> None:
    """The day is a circle, so each running sum goes round twice: the first lap only gathers speed."""
    mean, weight, factor, known = profile.mean, profile.weight, profile.factor, profile.known
    trust, ratios, weights = np.empty(BINS), np.empty(BINS), np.empty(BINS)
    opening, hole = 0.0, BINS
    for lap in range(2 * BINS):
        i = lap % BINS
        opening, hole = opening * _OPENING_KEPT, hole + 1
        if weight[i]:
            for back in range(hole if hole <= _LONGEST_HOLE_BINS + 1 else 1):
                known[(i - back) % BINS] = 1
            hole = 0
        else:
            opening = 1.0
        factor[i], trust[i] = 1.0, 1 + _OPENING_TRUST * opening
    for stage in range(len(_DOUBT)):
        if stage == _HALF_HOUR_STAGE:  # news and fixings come on the hour and the half hour
            for first in range(_HALF_HOUR_BINS):
                ratio = total = _HALF_HOUR_DOUBT
                for i in range(first, BINS, _HALF_HOUR_BINS):
                    ratio, total = ratio + mean[i] / factor[i] * weight[i], total + weight[i]
                for i in range(first, BINS, _HALF_HOUR_BINS):
                    factor[i] *= ratio / total
        kept = _SPAN_MINUTES[stage] / (_SPAN_MINUTES[stage] + BIN_MINUTES)
        for direction in (1, -1):
            ratio = total = 0.0
            for lap in range(2 * BINS):
                i = direction * lap % BINS
                ratio, total, own = ratio * kept, total * kept, mean[i] / factor[i] * weight[i]
                if direction == 1:
                    ratios[i], weights[i] = ratio + own, total + weight[i]
                elif lap >= BINS:
                    doubt = _DOUBT[stage] / trust[i]
                    factor[i] *= (ratios[i] + ratio + doubt) / (weights[i] + total + doubt)
                ratio, total = ratio + own, total + weight[i]
    ratio = total = 0.0
    for i in range(BINS):
        ratio, total = ratio + factor[i] * weight[i], total + weight[i]
    for i in range(BINS):
        factor[i] *= total / ratio
