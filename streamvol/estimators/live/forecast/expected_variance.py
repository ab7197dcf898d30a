"""The variance to expect of a stretch of time: a blend of volatilities, carried along the profile.

The fast ones count for less the further ahead a minute lies, so a long forecast returns to the usual level.
"""

import math

from streamvol.core.compiling import step
from streamvol.estimators.live.clock import BIN_MINUTES, History, Levels, bin_of, levels, local_minute
from streamvol.estimators.live.params import FITTED, FORECAST_TERMS

MINUTE_US = 60 * 10**6
_PLAIN_TERMS, _FAST_TERMS = 3, 6  # how many of `volatilities`, from the first, are so

# Bounds on what is taken for closed without trading hours.
_FEWEST_DAYS_TO_KNOW_HOURS = 2
_STILL_TRADING_MINUTES = 10


@step
def volatilities(recent: Levels) -> tuple[float, ...]:
    """What is blended, per root second: three as they are, and five that are adjusted for the time of day."""
    spot = recent.spot
    adjusted_spot = spot / levels.seen(recent, levels.PROFILE, levels.FIVE_MINUTES)
    ticks_now = levels.seen(recent, levels.TICKS, levels.MINUTE) + 1e-9
    activity = ticks_now / (levels.seen(recent, levels.TICKS, levels.QUARTER_HOUR) + 1e-9)
    return (
        math.sqrt(spot * activity),
        math.sqrt(levels.level(recent, levels.VARIANCE, levels.MINUTE, spot)),
        math.sqrt(levels.level(recent, levels.LONG_VARIANCE, levels.MINUTE, spot)),
        math.sqrt(adjusted_spot),
        math.sqrt(levels.level(recent, levels.ADJUSTED, levels.FIVE_MINUTES, adjusted_spot)),
        math.sqrt(levels.level(recent, levels.ADJUSTED, levels.QUARTER_HOUR, adjusted_spot)),
        math.sqrt(levels.level(recent, levels.ADJUSTED, levels.HOUR, adjusted_spot)),
        math.sqrt(levels.level(recent, levels.ADJUSTED, levels.DAYS, adjusted_spot)),
    )


@step
def variance_between(history: History, recent: Levels, now_s: int, first_us: int, end_us: int) -> float:
    """For a stretch in which the market is not known to be closed. `recent` has the levels at `now_s`."""
    fitted, profile, now_minute, terms = FITTED.forecast, history.profile, now_s / 60, volatilities(recent)
    # Where the price seldom moves, the fast volatilities are mostly chance.
    moves = levels.seen(recent, levels.MOVES, levels.DAYS)
    fast_share = moves / (moves + fitted.half_trust_moves)
    learns_hours = not history.has_hours and profile.days >= _FEWEST_DAYS_TO_KNOW_HOURS
    # A market that trades when it usually does not is taken to go on until its usual hours begin.
    overtime = not profile.known[history.bin] and first_us / MINUTE_US < now_minute + _STILL_TRADING_MINUTES
    variance = 0.0
    while first_us < end_us:
        minute = first_us // MINUTE_US
        local = local_minute(history.zone, minute)
        i, next_minute = bin_of(local), minute + BIN_MINUTES - local % BIN_MINUTES
        overtime &= not profile.known[i]
        is_usual = profile.known[i] or profile.today_minutes[i] or overtime or i == history.bin
        if learns_hours and not is_usual:
            rate = history.gap_square / max(history.gap_seconds, 1.0)
        else:
            ahead = max((max(next_minute - BIN_MINUTES, now_minute) + next_minute) / 2 - now_minute, 0.0)
            root_factor, total, weights = math.sqrt(float(profile.factor[i])), 0.0, 0.0
            for k in range(FORECAST_TERMS):
                x = ahead * (1 / fitted.reach_minutes[k])
                weight = fitted.weights[k] * (fast_share if k < _FAST_TERMS else 1.0) / (1 + x + x * x / 2)
                total += weight * terms[k] * (1.0 if k < _PLAIN_TERMS else root_factor)
                weights += weight
            # A mean of volatilities falls short of the root of the mean variance.
            rate = fitted.gain * (total / weights) ** 2
        until_us = min(next_minute * MINUTE_US, end_us)
        variance, first_us = variance + rate * (until_us - first_us) * 1e-6, until_us
    return variance
