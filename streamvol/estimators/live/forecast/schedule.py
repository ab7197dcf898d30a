"""What lies ahead, summed: the level times the factors of the clock, and lumps at opens and releases."""

import math
from typing import Any, NamedTuple

from streamvol.core.compiling import hot_step, step
from streamvol.estimators.live.clock import (
    BIN_MINUTES,
    MINUTES_PER_DAY,
    History,
    bin_of,
    has_nights,
    history,
    local_minute,
    nights,
    releases,
    reversals,
    weekdays,
)
from streamvol.estimators.live.forecast.expected_variance import Outlook, rate

MINUTE_US = 60 * 10**6

# Bounds: trading outside the usual hours has lasted so long, and is over after so long a silence.
_OVERTIME_MINUTES, _STILL_TRADING_MINUTES = 5, 10
_LONGEST_WAIT_MINUTES = 5 * MINUTES_PER_DAY


class Ahead(NamedTuple):
    """The variance of a stretch, the parts of it that come in lumps, and its seconds of trading.

    `repeated_bounce` is what the squares of its five-minute returns would add up to beyond that.
    """

    variance: float
    at_opens: float
    at_releases: float
    open_seconds: float
    repeated_bounce: float


class _Hours(NamedTuple):
    """What closes a market whose hours nobody gave. It is on overtime until the minute `usual_from`."""

    has_nights: bool
    weekend: tuple[int, int]
    usual_from: int


@step
def sum_ahead(past: History, outlook: Outlook, open_spans: Any, from_us: int, end_us: int) -> Ahead:
    """`open_spans` has the first and the end nanosecond of each stretch that is not known to be closed."""
    hours, usual = _learned_hours(past, outlook.now_minute, from_us), history.lasting_variance(past)
    continuous = closed_seconds = lump_minutes = aftermath_minutes = 0.0
    open_us, last_us = 0, int(outlook.now_minute * MINUTE_US)
    # The last price may be from before the night.
    is_shut = from_us - last_us >= nights.SHORTEST_NIGHT_SECONDS * 1e6 and (
        past.has_hours or hours.has_nights
    )
    for span in range(len(open_spans)):
        at_us, until_us = (
            max(open_spans[span][0] // 1_000, from_us),
            min(open_spans[span][1] // 1_000, end_us),
        )
        is_shut |= at_us > from_us
        while at_us < until_us:
            stop_us, variance = _trade_from(past, outlook, hours, at_us, until_us)
            if stop_us > at_us:
                if is_shut and at_us - last_us >= nights.SHORTEST_BREAK_SECONDS * 1e6:
                    closed_seconds += nights.trading_seconds(past.nights, (at_us - last_us) * 1e-6)
                lumps, aftermaths = releases.added_minutes(past.releases, at_us * 1e-6, stop_us * 1e-6)
                lump_minutes, aftermath_minutes = lump_minutes + lumps, aftermath_minutes + aftermaths
                continuous, open_us, last_us = continuous + variance, open_us + stop_us - at_us, stop_us
            at_us, is_shut = _next_open(past, hours, stop_us, until_us), True
    at_opens, news_minute = usual * closed_seconds, 60 * history.news_variance(past)
    # Only the two prices at its ends bounce, however long a return is.
    returns = max(open_us * (1e-6 / reversals.RETURN_SECONDS), 1.0)
    repeated = continuous * past.bounce_share * (1 - 1 / returns)
    variance = continuous - repeated + at_opens + news_minute * (lump_minutes + aftermath_minutes)
    return Ahead(variance, at_opens, news_minute * lump_minutes, open_us * 1e-6, repeated)


@step
def learned_close_ns(past: History, time_ns: int) -> int:
    """The next close before a night or a weekend. Without nights, local midnight ends a day too."""
    hours, minute = _learned_hours(past, float(past.minute), time_ns // 1_000), time_ns // 1_000 // MINUTE_US
    close, shortest = 0, _shortest_close_minutes(past)
    for later in range(minute, minute + _LONGEST_WAIT_MINUTES):
        if not _is_closed(past, hours, later, local_minute(past.zone, later)):
            close = later + 1
            if not (hours.has_nights or local_minute(past.zone, close) % MINUTES_PER_DAY):
                break
        elif close and later - close >= shortest:
            break
    return (close or minute + MINUTES_PER_DAY) * MINUTE_US * 1_000


@step
def _shortest_close_minutes(past: History) -> int:
    """A day ends with its longest closure, and so not at lunch. Any night will do."""
    longest = run = 0
    for minute in range(0, 2 * MINUTES_PER_DAY, BIN_MINUTES):
        run = 0 if past.profile.known[bin_of(minute)] else run + BIN_MINUTES
        longest = max(longest, run)
    return min(max(longest - BIN_MINUTES, 0), int(nights.SHORTEST_NIGHT_SECONDS) // 60)


@step
def _trade_from(
    past: History, outlook: Outlook, hours: _Hours, at_us: int, until_us: int
) -> tuple[int, float]:
    """When trading stops, at `until_us` at the latest, and its variance until then without news."""
    variance, offset, offset_until = 0.0, 0, at_us // MINUTE_US
    while at_us < until_us:
        minute = at_us // MINUTE_US
        if minute >= offset_until:  # clocks change on the half hour
            offset, offset_until = local_minute(past.zone, minute) - minute, minute - minute % 30 + 30
        local = minute + offset
        if _is_closed(past, hours, minute, local):
            break
        next_minute, now = minute + BIN_MINUTES - local % BIN_MINUTES, outlook.now_minute
        ahead = max((max(next_minute - BIN_MINUTES, now) + next_minute) / 2 - now, 0.0)
        factor = past.profile.factor[bin_of(local)] * weekdays.factor(past.weekdays, local // MINUTES_PER_DAY)
        stop_us = min(next_minute * MINUTE_US, until_us)
        variance, at_us = variance + rate(outlook, ahead, factor) * (stop_us - at_us) * 1e-6, stop_us
    return at_us, variance


@step
def _next_open(past: History, hours: _Hours, at_us: int, until_us: int) -> int:
    while at_us < until_us:
        minute = at_us // MINUTE_US
        if not _is_closed(past, hours, minute, local_minute(past.zone, minute)):
            break
        at_us = (minute + 1) * MINUTE_US
    return at_us


@hot_step
def _is_closed(past: History, hours: _Hours, minute: int, local: int) -> bool:
    i = bin_of(local)
    is_night = hours.has_nights and not (past.profile.known[i] or past.profile.today_minutes[i])
    return minute >= hours.usual_from and (is_night or nights.is_within(hours.weekend, local))


@step
def _learned_hours(past: History, now_minute: float, from_us: int) -> _Hours:
    """A market that trades well outside its usual hours is taken to go on until they begin, or for a day."""
    usual_from = math.ceil(now_minute)
    if past.has_hours:
        return _Hours(False, (0, 0), usual_from)
    hours = _Hours(history.knows_nights(past), nights.weekend(past.nights, has_nights(past.year)), usual_from)
    if from_us / MINUTE_US < now_minute + _STILL_TRADING_MINUTES:
        offset = local_minute(past.zone, usual_from) - usual_from
        if _is_unusual(past, hours, usual_from - _OVERTIME_MINUTES + offset):
            while usual_from < now_minute + MINUTES_PER_DAY and _is_unusual(past, hours, usual_from + offset):
                usual_from += 1
    return _Hours(hours.has_nights, hours.weekend, usual_from)


@hot_step
def _is_unusual(past: History, hours: _Hours, local: int) -> bool:
    return (hours.has_nights and not past.profile.known[bin_of(local)]) or nights.is_within(
        hours.weekend, local
    )
