"""The variance to expect at a time ahead: after ticks, a blend of volatilities that follows the profile.

The fast ones count for less the further ahead a minute lies, so a long forecast returns to the usual level.
"""

import math
from typing import NamedTuple

from streamvol.core.compiling import hot_step, step
from streamvol.estimators.live.clock import (
    Bars,
    Levels,
    bar_levels,
    levels,
)
from streamvol.estimators.live.forecast import bar_outlook
from streamvol.estimators.live.params import FITTED, FORECAST_TERMS

_PLAIN_TERMS, _FAST_TERMS = 2, 4  # how many of `volatilities`, from the first, are so
_NO_VOLATILITIES, _NO_BAR_TERMS = (0.0,) * FORECAST_TERMS, (0.0,) * bar_outlook.OUTPUTS


@step
def volatilities(recent: Levels) -> tuple[float, ...]:
    """What is blended, per root second: two as they are, and four that are adjusted for the time of day."""
    spot = recent.spot
    adjusted_spot = spot / levels.seen(recent, levels.PROFILE, levels.FIVE_MINUTES)
    ticks_now = levels.seen(recent, levels.TICKS, levels.MINUTE) + 1e-9
    activity = ticks_now / (levels.seen(recent, levels.TICKS, levels.QUARTER_HOUR) + 1e-9)
    return (
        math.sqrt(spot * activity),
        math.sqrt(levels.level(recent, levels.LONG_VARIANCE, levels.MINUTE, spot)),
        math.sqrt(levels.level(recent, levels.ADJUSTED, levels.FIVE_MINUTES, adjusted_spot)),
        math.sqrt(levels.level(recent, levels.ADJUSTED, levels.QUARTER_HOUR, adjusted_spot)),
        math.sqrt(levels.level(recent, levels.ADJUSTED, levels.HOUR, adjusted_spot)),
        math.sqrt(levels.level(recent, levels.ADJUSTED, levels.DAYS, adjusted_spot)),
    )


class Outlook(NamedTuple):
    """The levels at `now_minute`: the ticks' `volatilities`, or else the `bar_terms` of `bar_outlook`."""

    now_minute: float
    from_bars: bool
    fast_share: float
    volatilities: tuple[float, ...]
    bar_terms: tuple[float, ...]


@step
def outlook_at(now_s: int, recent: Levels, bars: Bars) -> Outlook:
    if bar_levels.is_warm(bars):
        (a, b, c, d), scale = bar_outlook.outlook(recent, bars), 1 + bars.network_bias
        return bar_outlook_at(now_s, (a * scale, b * scale, c * scale, d * scale))
    # Where the price seldom moves, the fast volatilities are mostly chance.
    moves = levels.seen(recent, levels.MOVES, levels.DAYS)
    fast_share = moves / (moves + FITTED.forecast.half_trust_moves)
    return Outlook(now_s / 60, False, fast_share, volatilities(recent), _NO_BAR_TERMS)


@hot_step
def bar_outlook_at(now_s: int, terms: tuple[float, ...]) -> Outlook:
    return Outlook(now_s / 60, True, 0.0, _NO_VOLATILITIES, terms)


@hot_step
def rate(outlook: Outlook, ahead_minutes: float, factor: float) -> float:
    """The variance per second that far ahead, where the profile has that `factor`."""
    if outlook.from_bars:
        return bar_outlook.rate(outlook.bar_terms, ahead_minutes, factor)
    fitted, root_factor, total, weights = FITTED.forecast, math.sqrt(factor), 0.0, 0.0
    for k in range(FORECAST_TERMS):
        x = ahead_minutes * (1 / fitted.reach_minutes[k])
        weight = fitted.weights[k] * (outlook.fast_share if k < _FAST_TERMS else 1.0) / (1 + x + x * x / 2)
        total += weight * outlook.volatilities[k] * (1.0 if k < _PLAIN_TERMS else root_factor)
        weights += weight
    return (total / weights) ** 2
