"""The daily profile: how the variance at each time of the local day compares with the day's mean.

Each midnight the day is divided by its own level, capped, and averaged with earlier days. That mean is rough,
so the profile is built up from a typical day's, coarse to fine: each detail is kept as far as days show it.
"""

import math
from typing import Annotated

import numpy as np

from streamvol.core.compiling import array_step, hot_step, step
from streamvol.core.records import Array, Record
from streamvol.estimators.live.clock import typical_day
from streamvol.estimators.live.clock.local_time import MINUTES_PER_DAY
from streamvol.estimators.live.clock.typical_day import TypicalDay
from streamvol.estimators.live.params import FITTED, PROFILE_STAGES

BIN_MINUTES = 2  # the grid of the saved state
BINS = MINUTES_PER_DAY // BIN_MINUTES

# Bounds: how long a changed habit lingers, the shortest day that teaches, and the longest mere pause.
_FORGOTTEN_PER_DAY = 0.05
_FEWEST_MINUTES = 30.0
_LONGEST_HOLE_BINS = 5

Bins = Annotated[Array[float], BINS, np.dtype("<f4")]


class Profile(Record):
    """`day` is being collected, and `learned_day` is the latest of the `days` that have been learned.

    `today` sums variances per second over minutes, and `smooth_variance` is the day's total without jumps.
    `weight` counts the days that each `mean` rests on. `level` times `factor` is the usual variance a second.
    """

    day: int
    days: int
    learned_day: int
    smooth_variance: float
    level: float
    level_minutes: float
    typical: TypicalDay
    today: Bins
    today_minutes: Bins
    mean: Bins
    weight: Bins
    factor: Bins
    known: Annotated[Array[int], BINS, np.dtype("u1")]


def start(profile: Profile) -> None:
    """Forget the day that is being collected."""
    profile.today[:] = profile.today_minutes[:] = profile.smooth_variance = 0.0
    if not profile.days:
        profile.factor[:] = 1.0


def turn(profile: Profile, bins: int) -> None:
    """Move everything so many bins later in the day."""
    if bins:
        for name in ("today", "today_minutes", "mean", "weight", "factor", "known"):
            profile.rows[name] = np.roll(profile.rows[name], bins)


@hot_step
def unlearn(profile: Profile) -> None:
    profile.days = profile.learned_day = 0
    profile.level = profile.level_minutes = 0.0
    for i in range(BINS):
        profile.mean[i], profile.weight[i], profile.factor[i], profile.known[i] = 0.0, 0.0, 1.0, 0


@step
def assume_typical(profile: Profile) -> None:
    """Until a day has been learned. No time of day becomes `known` by this."""
    for i in range(BINS):
        profile.factor[i] = typical_day.factor(profile.typical, BIN_MINUTES * (i + 0.5))


@hot_step
def add(profile: Profile, i: int, variance: float, smooth_variance: float, minutes: float) -> None:
    """Add minutes to today's bin `i`, at these variances per second: with jumps, and without."""
    profile.today[i] += variance * minutes
    profile.today_minutes[i] += minutes
    profile.smooth_variance += smooth_variance * 60 * minutes


@hot_step
def bin_of(local_minute: int) -> int:
    return local_minute % MINUTES_PER_DAY // BIN_MINUTES


@step
def end_day(profile: Profile) -> float:
    """Learn from the day, if it says enough, and clear it. Returns its level over the usual one, or zero."""
    today, minutes, mean, weight = profile.today, profile.today_minutes, profile.mean, profile.weight
    level, surprise = _day_level(profile), 0.0
    if level > 0:
        for i in range(BINS):
            share = minutes[i] / BIN_MINUTES
            if share:
                ratio = min(today[i] / (level * minutes[i]), FITTED.profile.largest_ratio * profile.factor[i])
                weight[i] = weight[i] * max(1 - _FORGOTTEN_PER_DAY * share, 0.0) + share
                mean[i] += (ratio - mean[i]) * share / weight[i]
        _smooth(profile)
        surprise = _learn_level(profile)
        profile.learned_day = max(profile.learned_day, profile.day) if profile.days else profile.day
        profile.days += 1
    profile.smooth_variance = 0.0
    for i in range(BINS):
        today[i] = minutes[i] = 0.0
    return surprise


@step
def _day_level(profile: Profile) -> float:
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
        cap = FITTED.profile.largest_ratio * total / usual
    return cap / FITTED.profile.largest_ratio


@step
def _learn_level(profile: Profile) -> float:
    """A geometric mean, so that one wild day does not become the usual. Returns what `end_day` does."""
    if not profile.smooth_variance > 0:
        return 0.0
    minutes = usual = 0.0
    for i in range(BINS):
        minutes += profile.today_minutes[i]
        usual += 60.0 * profile.today_minutes[i] * profile.factor[i]
    today, earlier = profile.smooth_variance / usual, profile.level
    profile.level_minutes = profile.level_minutes * FITTED.profile.level_kept_per_day + minutes
    profile.level = earlier * (today / earlier) ** (minutes / profile.level_minutes) if earlier else today
    return today / earlier if earlier else 0.0


@array_step
def _smooth(profile: Profile) -> None:
    """The day is a circle, so each running sum goes round twice: the first lap only gathers speed."""
    mean, weight, factor, known = profile.mean, profile.weight, profile.factor, profile.known
    trust, ratios, weights = np.empty(BINS), np.empty(BINS), np.empty(BINS)
    # An open is known to be sharp, so the doubt is smaller in the minutes after one.
    fitted, opening, hole = FITTED.profile, 0.0, BINS
    opening_kept = fitted.opening_minutes / (fitted.opening_minutes + BIN_MINUTES)
    for lap in range(2 * BINS):
        i = lap % BINS
        opening, hole = opening * opening_kept, hole + 1
        if weight[i]:
            for back in range(hole if hole <= _LONGEST_HOLE_BINS + 1 else 1):
                known[(i - back) % BINS] = 1
            hole = 0
        else:
            opening = 1.0
        trust[i] = 1 + fitted.opening_trust * opening
    assume_typical(profile)
    for stage in range(PROFILE_STAGES):
        kept = fitted.smoothing_minutes[stage] / (fitted.smoothing_minutes[stage] + BIN_MINUTES)
        for direction in (1, -1):
            ratio = total = 0.0
            for lap in range(2 * BINS):
                i = direction * lap % BINS
                ratio, total, own = ratio * kept, total * kept, mean[i] / factor[i] * weight[i]
                if direction == 1:
                    ratios[i], weights[i] = ratio + own, total + weight[i]
                elif lap >= BINS:
                    doubt = fitted.doubt[stage] / trust[i]
                    factor[i] *= (ratios[i] + ratio + doubt) / (weights[i] + total + doubt)
                ratio, total = ratio + own, total + weight[i]
    ratio = total = 0.0
    for i in range(BINS):
        ratio, total = ratio + factor[i] * weight[i], total + weight[i]
    for i in range(BINS):
        factor[i] *= total / ratio
