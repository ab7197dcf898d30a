"""How many standard deviations the moves reach: learned for each instrument by checking its own forecasts.

A range that was exceeded grows, and one that held shrinks a little, so that it settles where it is exceeded
as often as it says (Robbins and Monro's rule). It starts from what is usual in real markets. Days, opens and
releases come too seldom for that, and keep the usual ranges.
"""

import math
from typing import Annotated

from streamvol.core.compiling import hot_step, shared_step, step
from streamvol.core.records import Array, Record, clear
from streamvol.estimators.live.clock import Bars, History
from streamvol.estimators.live.forecast.expected_variance import outlook_at
from streamvol.estimators.live.forecast.schedule import MINUTE_US, Ahead, sum_ahead
from streamvol.estimators.live.params import FITTED

# The grid of the saved state: the short horizons are checked on the ticks, and the others on the minutes.
_HORIZON_SECONDS = (1, 10, 60, 300, 1_800, 86_400)
_SHORT, _HORIZONS = 2, 3
_CHANCES = (0.05, 0.01)
_CHECK_MINUTES = 7  # shares no factor with the hour, so checks begin at every minute of it
_SHORT_CHECK_NS = 97_370_000_000  # likewise with the minute and the second
_NEVER_NS = 2**63 - 1
ALWAYS_OPEN_SPANS = ((-_NEVER_NS, _NEVER_NS),)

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
    """The `short` checks began at `short_from_ns`. At `next_ns` they begin, or one more of them ends."""

    minutes: int
    next_ns: int
    short_from_ns: int
    short_stage: int
    short: Annotated[Array[Horizon], _SHORT]
    horizon: Annotated[Array[Horizon], _HORIZONS]


def start(ranges: Ranges, history: History) -> None:
    """What was learned is kept if the daily profile is."""
    if not history.profile.days:
        clear(ranges)
        ranges.rows["short"]["sds"], ranges.rows["horizon"]["sds"] = (
            FITTED.schedule.short_sds,
            FITTED.ranges.prior_sds,
        )
    ranges.minutes = 0


@hot_step
def unlearn(ranges: Ranges) -> None:
    for i in range(_SHORT + _HORIZONS):
        horizon = _horizon(ranges, i)
        for k in range(len(_CHANCES)):
            prior = FITTED.schedule.short_sds[i, k] if i < _SHORT else FITTED.ranges.prior_sds[i - _SHORT, k]
            horizon.checks, horizon.sds[k] = 0.0, prior


@hot_step
def cancel_checks(ranges: Ranges) -> None:
    """No forecast is checked across a gap."""
    ranges.short_stage, ranges.next_ns = 0, -_NEVER_NS
    for i in range(_HORIZONS):
        ranges.horizon[i].end_minute = 0


@step
def check_short(ranges: Ranges, spot: float, time_ns: int, log_price: float) -> None:
    """A tick has come after `next_ns`, and this price held until then."""
    if not ranges.short_stage and time_ns - _SHORT_CHECK_NS > ranges.next_ns:
        ranges.next_ns = _later(time_ns, _SHORT_CHECK_NS - time_ns % _SHORT_CHECK_NS)  # after a gap or a lull
    while ranges.next_ns < time_ns:
        stage = ranges.short_stage
        if not stage:
            ranges.short_from_ns = ranges.next_ns
            for i in range(_SHORT):
                ranges.short[i].log_price, ranges.short[i].sd = (
                    log_price,
                    math.sqrt(spot * _HORIZON_SECONDS[i]),
                )
        elif ranges.short[stage - 1].sd:
            _learn(ranges.short[stage - 1], log_price)
        wait_ns = _HORIZON_SECONDS[stage] * 10**9 if stage < _SHORT else _SHORT_CHECK_NS
        ranges.short_stage = (stage + 1) % (_SHORT + 1)
        ranges.next_ns = _later(ranges.short_from_ns, wait_ns)


@hot_step
def _later(time_ns: int, wait_ns: int) -> int:
    return time_ns + min(wait_ns, _NEVER_NS - max(time_ns, 0))


@shared_step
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
        horizon, end = ranges.horizon[i], minute + _HORIZON_SECONDS[_SHORT + i] // 60
        if horizon.end_minute <= minute:
            ahead = sum_ahead(history, outlook, ALWAYS_OPEN_SPANS, minute * MINUTE_US, end * MINUTE_US)
            horizon.end_minute, horizon.log_price, horizon.sd = end, log_price, math.sqrt(ahead.variance)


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
def move_and_touch(ranges: Ranges, ahead: Ahead, k: int) -> tuple[float, float]:
    """For the 95% or the 99% range: what the end price exceeds on either side, and the path on one.

    For a continuous path the two are equal, by reflection. A lump has no path, and so is touched less.
    """
    if not ahead.variance:
        return 0.0, 0.0
    fitted, sd = FITTED.schedule, math.sqrt(ahead.variance)
    at_opens, at_releases = ahead.at_opens / ahead.variance, ahead.at_releases / ahead.variance
    continuous = (1 - at_opens - at_releases) * _sds_over(ranges, ahead.open_seconds, k)
    lumps = at_opens * fitted.open_sds[k] + at_releases * fitted.release_sds[k]
    return sd * (continuous + lumps), sd * (continuous * fitted.touch[k] + lumps * fitted.lump_touch)


@hot_step
def _sds_over(ranges: Ranges, seconds: float, k: int) -> float:
    """On a line in the horizon's logarithm, and level beyond the ends."""
    i = 0
    while i < _SHORT + _HORIZONS - 1 and seconds > _HORIZON_SECONDS[i + 1]:
        i += 1
    along = math.log(seconds / _HORIZON_SECONDS[i]) / math.log(_HORIZON_SECONDS[i + 1] / _HORIZON_SECONDS[i])
    below = _horizon(ranges, i).sds[k]
    above = _horizon(ranges, i + 1).sds[k] if i + 1 < _SHORT + _HORIZONS else FITTED.schedule.day_sds[k]
    return below + min(max(along, 0.0), 1.0) * (above - below)


@hot_step
def _horizon(ranges: Ranges, i: int) -> Horizon:
    return ranges.short[i] if i < _SHORT else ranges.horizon[i - _SHORT]
