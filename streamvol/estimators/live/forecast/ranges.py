"""How many standard deviations the moves reach: learned for each instrument by checking its own forecasts.

A range that was exceeded grows, and one that held shrinks a little, so that it settles where it is exceeded
as often as it says (Robbins and Monro's rule). It starts from what is usual in real markets.
"""

import math
from typing import Annotated

from streamvol.core.compiling import hot_step, step
from streamvol.core.records import Array, Record, clear
from streamvol.estimators.live.clock import Bars, History
from streamvol.estimators.live.forecast.expected_variance import MINUTE_US, outlook_at, variance_between
from streamvol.estimators.live.params import FITTED

# The grid of the saved state.
_HORIZON_MINUTES = (1, 5, 30)
_HORIZONS = len(_HORIZON_MINUTES)
_CHANCES = (0.05, 0.01)
_CHECK_MINUTES = 7  # shares no factor with the hour, so checks begin at every minute of it

_TAIL_SLOPES = (2.8, 3.6)  # -d log(chance) / d log(range), about as for Student's t with 4 degrees of freedom

# Bounds: on the memory, and on the ranges.
_MOST_CHECKS = 3_000.0
_NARROWEST_SDS = 0.5
_LEAST_SPACING = 1.1


class Horizon(Record):
    """Its two ranges in standard deviations, and the forecast that waits to be checked at `end_minute`."""

    end_minute: int
    log_price: float
    sd: float
    checks: float
    sds: Annotated[Array[float], len(_CHANCES)]


class Ranges(Record):
    minutes: int
    horizon: Annotated[Array[Horizon], _HORIZONS]


def start(ranges: Ranges, history: History) -> None:
    """What was learned is kept if the daily profile is."""
    if not history.profile.days:
        clear(ranges)
        ranges.rows["horizon"]["sds"] = FITTED.ranges.prior_sds
    ranges.minutes = 0


@hot_step
def unlearn(ranges: Ranges) -> None:
    for i in range(_HORIZONS):
        horizon, prior = ranges.horizon[i], FITTED.ranges.prior_sds
        horizon.checks, horizon.sds[0], horizon.sds[1] = 0.0, prior[i, 0], prior[i, 1]


@hot_step
def cancel_checks(ranges: Ranges) -> None:
    """No forecast is checked across a gap."""
    for i in range(_HORIZONS):
        ranges.horizon[i].end_minute = 0


@step
def check(ranges: Ranges, history: History, bars: Bars, log_price: float) -> None:
    """As a minute begins at this price, check the forecasts that end there. Now and then make new ones."""
    minute = history.minute
    for i in range(_HORIZONS):
        if ranges.horizon[i].end_minute == minute and minute:
            _learn(ranges.horizon[i], log_price)
    ranges.minutes += 1
    if ranges.minutes % _CHECK_MINUTES or not history.levels.spot:
        return
    outlook = outlook_at(60 * minute, history.levels, bars)
    for i in range(_HORIZONS):
        horizon, end = ranges.horizon[i], minute + _HORIZON_MINUTES[i]
        if horizon.end_minute <= minute:
            variance = variance_between(history, outlook, minute * MINUTE_US, end * MINUTE_US)
            horizon.end_minute, horizon.log_price, horizon.sd = end, log_price, math.sqrt(variance)


@step
def _learn(horizon: Horizon, log_price: float) -> None:
    move = abs(log_price - horizon.log_price)
    horizon.checks = min(horizon.checks + 1, _MOST_CHECKS)
    least = _NARROWEST_SDS
    for i in range(len(_CHANCES)):
        surprise = (move > horizon.sds[i] * horizon.sd) / _CHANCES[i] - 1
        growth = surprise / (_TAIL_SLOPES[i] * (horizon.checks + FITTED.ranges.prior_checks[i]))
        horizon.sds[i] = max(horizon.sds[i] * (1 + growth), least)
        least = _LEAST_SPACING * horizon.sds[i]


@step
def sds_over(ranges: Ranges, minutes: float) -> tuple[float, float]:
    """Both ranges at any horizon: on a line in its logarithm, and level beyond the ends."""
    i = int(minutes > _HORIZON_MINUTES[1])
    along = math.log(minutes / _HORIZON_MINUTES[i]) / math.log(_HORIZON_MINUTES[i + 1] / _HORIZON_MINUTES[i])
    along, below, above = min(max(along, 0.0), 1.0), ranges.horizon[i], ranges.horizon[i + 1]
    return (
        below.sds[0] + along * (above.sds[0] - below.sds[0]),
        below.sds[1] + along * (above.sds[1] - below.sds[1]),
    )
