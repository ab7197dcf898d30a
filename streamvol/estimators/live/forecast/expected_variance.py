"""The variance to expect of a stretch of time: a blend of eight volatilities, carried along the profile.

The fast ones count for less the further ahead a minute lies, so a long forecast returns to the usual level.
"""

import math

from streamvol.core.compiling import step
from streamvol.estimators.live.clock import memories
from streamvol.estimators.live.clock.clock_cells import CELLS_PER_MINUTE
from streamvol.estimators.live.clock.daily_profile import BIN_MINUTES, bin_of
from streamvol.estimators.live.clock.local_time import local_minute
from streamvol.estimators.live.clock.memories import ADJUSTED, LONG_VARIANCE, MOVES, PROFILE, TICKS, VARIANCE
from streamvol.estimators.live.state import State

MINUTE_US = 60 * 10**6

# In the order of `blend`: the weight now, and the minutes ahead over which it fades.
_WEIGHTS = (0.098, 0.060, 0.057, 0.050, 0.137, 0.139, 0.278, 0.127)
_FADING_MINUTES = (10.0, 5.0, 5.0, 17.0, 10.0, 25.0, 200.0, 2_000.0)
_FADING = tuple(1 / minutes for minutes in _FADING_MINUTES)
_PLAIN_TERMS, _FAST_TERMS = 3, 6
_GAIN = 1.03  # a mean of volatilities falls short of the root of the mean variance

_FEWEST_DAYS_TO_KNOW_HOURS = 2
_STILL_TRADING_MINUTES = 10


@step
def blend(recent: State) -> tuple[float, ...]:
    """The volatilities per root second: three as they are, and five that are adjusted for the time of day."""
    past, spot = recent.memories, recent.spot
    adjusted_spot = spot / memories.seen(past, PROFILE, 1)
    activity = (memories.seen(past, TICKS, 0) + 1e-9) / (memories.seen(past, TICKS, 2) + 1e-9)
    return (
        math.sqrt(spot * activity),
        math.sqrt(memories.level(past, VARIANCE, 0, spot)),
        math.sqrt(memories.level(past, LONG_VARIANCE, 0, spot)),
        math.sqrt(adjusted_spot),
        math.sqrt(memories.level(past, ADJUSTED, 1, adjusted_spot)),
        math.sqrt(memories.level(past, ADJUSTED, 2, adjusted_spot)),
        math.sqrt(memories.level(past, ADJUSTED, 3, adjusted_spot)),
        math.sqrt(memories.level(past, ADJUSTED, 4, adjusted_spot)),
    )


@step
def variance_between(
    history: State, recent: State, volatilities: tuple[float, ...], first_us: int, end_us: int
) -> float:
    """For a stretch in which the market is not known to be closed. `recent` has just closed a cell."""
    profile, now_minute = history.profile, recent.clock.cell / CELLS_PER_MINUTE
    # Where the price seldom moves, the fast volatilities are mostly chance.
    moves = memories.seen(recent.memories, MOVES, memories.SLOWEST)
    fast_share = moves / (moves + 1)
    learns_hours = not history.has_hours and profile.days >= _FEWEST_DAYS_TO_KNOW_HOURS
    # A market that trades when it usually does not is taken to go on until its usual hours begin.
    overtime = not profile.known[history.bin] and first_us / MINUTE_US < now_minute + _STILL_TRADING_MINUTES
    variance = 0.0
    while first_us < end_us:
        minute = first_us // MINUTE_US
        local = local_minute(history.zone, minute)
        i, next_minute = bin_of(local), minute + BIN_MINUTES - local % BIN_MINUTES
        overtime &= not profile.known[i]
        if learns_hours and not (
            profile.known[i] or profile.today_minutes[i] or overtime or i == history.bin
        ):
            rate = history.gap_square / max(history.gap_seconds, 1.0)
        else:
            ahead = max((max(next_minute - BIN_MINUTES, now_minute) + next_minute) / 2 - now_minute, 0.0)
            root_factor, total, weights = math.sqrt(float(profile.factor[i])), 0.0, 0.0
            for k in range(len(_WEIGHTS)):
                x = ahead * _FADING[k]
                weight = _WEIGHTS[k] * (fast_share if k < _FAST_TERMS else 1.0) / (1 + x + x * x / 2)
                total += weight * volatilities[k] * (1.0 if k < _PLAIN_TERMS else root_factor)
                weights += weight
            rate = _GAIN * (total / weights) ** 2
        until_us = min(next_minute * MINUTE_US, end_us)
        variance, first_us = variance + rate * (until_us - first_us) * 1e-6, until_us
    return variance
