"""How many seconds a year an instrument trades, learned from the gaps between its ticks.

Time is cut into periods of 24 hours, and each period's gaps are added up. What recurs is a closure; what
one period alone shows is an outage. Whole days within a gap are left out, so a weekend counts as a night.
"""

from typing import Annotated, Any, cast

import numpy as np
from numpy.typing import NDArray

from streamvol.core.calendars import SESSIONS_PER_YEAR
from streamvol.core.compiling import kernel, step
from streamvol.core.records import Array, Record
from streamvol.estimators.live.settings import SECONDS_PER_DAY, EstimatorSettings

_NOTHING, _BREAKS, _ALL_HOURS = range(3)

# Bounds, which hold for every market that we know.
_REMEMBERED_DAYS = 15
_SHORTEST_CLOSURE_SECONDS = 600.0
_SHORTEST_NIGHT_SECONDS = 7 * 3_600.0  # a day's closures, if they are to count before they have recurred
_LONGEST_NIGHT_SECONDS = 21.5 * 3_600.0  # longer is a short recording, or a weekend of just under two days
_LONGEST_WEEKEND_SECONDS = 4.5 * SECONDS_PER_DAY
_LONGEST_MAINTENANCE_SECONDS = 40 * 60.0  # a market that pauses for longer each day has weekends too
_REOPENING_GRID_SECONDS, _REOPENING_SLACK_SECONDS = 900.0, 90.0
_MOST_SATURDAYS = 2

_WEEK_SECONDS = 7 * SECONDS_PER_DAY
_SATURDAY_NOON_S = 2.5 * SECONDS_PER_DAY  # in UTC it lies in every weekend; the epoch was a Thursday
_WEEKDAYS_PER_YEAR = 52 * 5


class Year(Record):
    """`seconds` is the year. Of the current period `elapsed_seconds` have passed, and `days` came before it.

    `open_saturdays` counts those with trading, less those without.
    """

    learns: int
    days: int
    open_saturdays: int
    seconds: float
    most_seconds: float
    daily_closed_seconds: float
    now_s: float
    elapsed_seconds: float
    closed_seconds: float
    past_closed_seconds: Annotated[Array[float], _REMEMBERED_DAYS, np.dtype("<f4")]


def start(year: Year, settings: EstimatorSettings) -> None:
    """Take the settings' year, and learn what they leave open."""
    hours = settings.hours()
    if settings.seconds_per_year or (settings.calendar and not hours):
        year.learns = _NOTHING
    else:
        year.learns = _BREAKS if hours and hours.binds_every_product else _ALL_HOURS
    year.most_seconds = settings.year_seconds
    if not year.days:
        year.seconds = year.most_seconds


@step
def forget(year: Year) -> None:
    year.days = year.open_saturdays = 0
    year.daily_closed_seconds = 0.0
    year.seconds, year.elapsed_seconds, year.closed_seconds = year.most_seconds, 0.0, 0.0


@step
def trade_until(year: Year, past: Array[float], time_s: float) -> None:
    """The market was open from the last time given until `time_s`. `past` holds the periods' closures."""
    if time_s > year.now_s:
        if _saturdays_until(time_s) > _saturdays_until(year.now_s):
            year.open_saturdays = min(year.open_saturdays + 1, _MOST_SATURDAYS)
        _pass(year, past, time_s - year.now_s, False)
    year.now_s = time_s


@step
def pause_until(year: Year, past: Array[float], time_s: float, in_session: bool) -> None:
    """No tick came from the last time given until `time_s`."""
    seconds = max(time_s - year.now_s, 0.0)
    is_weekend = _saturdays_until(time_s) > _saturdays_until(year.now_s)
    if is_weekend and SECONDS_PER_DAY <= seconds <= _LONGEST_WEEKEND_SECONDS:
        year.open_saturdays = max(year.open_saturdays - 1, -_MOST_SATURDAYS)
    night_seconds = seconds % SECONDS_PER_DAY
    closed = _SHORTEST_CLOSURE_SECONDS <= night_seconds <= _LONGEST_NIGHT_SECONDS
    if year.learns == _BREAKS:
        # The hours are known but for a break, which ends on the quarter hour as a lull seldom does.
        off_grid = (time_s + _REOPENING_SLACK_SECONDS) % _REOPENING_GRID_SECONDS
        closed &= in_session and off_grid <= 2 * _REOPENING_SLACK_SECONDS
    _pass(year, past, night_seconds, closed)
    year.now_s = time_s


@step
def refresh(year: Year, past: Array[float]) -> None:
    """Work out `seconds` from what has been seen."""
    # To the minute, so that the year does not waver with each day's first and last tick.
    _set_closed(year, 60.0 * min(round(_usual_closed_seconds(year, past) / 60), 1_439))


def recall(year: Year, closed_seconds: float) -> None:
    """Begin as if two days had been closed for so long."""
    if closed_seconds <= _LONGEST_NIGHT_SECONDS:
        year.days, year.past_closed_seconds[:2] = 2, closed_seconds
        cast(Any, _set_closed).py_func(year, closed_seconds)


@step
def _set_closed(year: Year, closed: float) -> None:
    year.daily_closed_seconds = closed
    if year.learns == _NOTHING:
        year.seconds = year.most_seconds
    elif year.learns == _BREAKS:
        year.seconds = max(year.most_seconds - SESSIONS_PER_YEAR * closed, year.most_seconds / 2)
    else:
        days = 365
        if closed >= _SHORTEST_NIGHT_SECONDS:
            days = SESSIONS_PER_YEAR
        elif year.open_saturdays < 0 or (not year.open_saturdays and closed > _LONGEST_MAINTENANCE_SECONDS):
            days = _WEEKDAYS_PER_YEAR
        year.seconds = min(days * (SECONDS_PER_DAY - closed), year.most_seconds)


@step
def has_nights(year: Year) -> bool:
    return year.daily_closed_seconds >= _SHORTEST_NIGHT_SECONDS


@step
def _usual_closed_seconds(year: Year, past: Array[float]) -> float:
    """The lower tercile of the periods: outages and half days only ever add to a closure."""
    count = min(year.days, len(past))
    if count < 2:
        first = past[0] if count else year.closed_seconds
        return float(first if first >= _SHORTEST_NIGHT_SECONDS else count * min(first, year.closed_seconds))
    usual = 0.0
    for i in range(count):
        shorter = 0
        for j in range(count):
            shorter += past[j] < past[i]
        if shorter <= (count - 1) // 3:
            usual = max(usual, past[i])
    return usual


@step
def _pass(year: Year, past: Array[float], seconds: float, closed: bool) -> None:
    while year.elapsed_seconds + seconds >= SECONDS_PER_DAY:
        rest = SECONDS_PER_DAY - year.elapsed_seconds
        past[year.days % len(past)] = year.closed_seconds + rest * closed
        year.days, year.elapsed_seconds, year.closed_seconds = year.days + 1, 0.0, 0.0
        seconds -= rest
    year.elapsed_seconds += seconds
    year.closed_seconds += seconds * closed


@step
def _saturdays_until(time_s: float) -> float:
    return (time_s - _SATURDAY_NOON_S) // _WEEK_SECONDS


def year_seconds_of(clean: NDArray[np.void], settings: EstimatorSettings) -> float:
    """The year of a whole series of clean ticks, in hindsight."""
    year = Year()
    start(year, settings)
    firsts = np.flatnonzero(clean["after_gap"])
    first_s, last_s = clean["time_ns"][firsts] / 1e9, clean["time_ns"][np.r_[firsts[1:], 0] - 1] / 1e9
    past = np.zeros(len(firsts) + int((last_s - first_s).sum() / SECONDS_PER_DAY) + 1, "<f4")
    _learn_stretches(year.rows, past, first_s, last_s, clean["after_halt"][firsts] != 0)
    return year.seconds


@kernel
def _learn_stretches(
    years: Array[Year], past: Array[float], first_s: Any, last_s: Any, in_session: Any
) -> None:
    year = years[0]
    year.now_s = first_s[0]
    for i in range(len(first_s)):
        pause_until(year, past, first_s[i], in_session[i])
        trade_until(year, past, last_s[i])
    refresh(year, past)
