"""Each day's hours at an exchange, from exchange-calendars, which is slow to import and to build."""

from collections import Counter
from datetime import date, timedelta
from difflib import get_close_matches
from functools import cache
from typing import Any
from zoneinfo import ZoneInfo

from streamvol_connectors.errors import InputError

ClockSpans = tuple[tuple[timedelta, timedelta], ...]
"""Openings and closings on the local clock, from a day's midnight. The evening before is negative."""

REFERENCE_YEAR = 2026
CURRENCIES = "24/5"
"""Ours, since that of exchange-calendars runs from midnight to midnight in UTC."""


def _hours(opens: float, closes: float) -> tuple[timedelta, timedelta]:
    return timedelta(hours=opens), timedelta(hours=closes)


WIDEST_HOURS = {
    CURRENCIES: _hours(-7, 17),
    "CMES": _hours(-7, 16.25),
    "IEPA": _hours(-6, 18),
    "XCBF": _hours(-7, 16),
    "XEUR": _hours(1, 22),
    "us_futures": _hours(-6, 18),
}
"""Where products keep different hours: from the first to open until the last to close."""

_DECADES = range(1970, 2060, 10)  # a wrong stamp beyond them costs no build


def known_name(name: str) -> str:
    """The calendar's own name, for that or an alias in either case."""
    if name.upper() in (CURRENCIES, "FX"):
        return CURRENCIES
    import exchange_calendars

    names = {known.upper(): known for known in exchange_calendars.get_calendar_names()}
    if name.upper() not in names:
        alike = [names[match] for match in get_close_matches(name.upper()[:40], names, 3, 0.7)]
        examples = ", ".join(alike or ["XNYS", "XLON", "CMES", "FX"])
        raise InputError(
            f"there is no calendar {name!r:.40}; use a name in exchange-calendars, such as {examples}"
        )
    return str(exchange_calendars.resolve_alias(names[name.upper()]))


def zone_of(name: str) -> ZoneInfo:
    return ZoneInfo("America/New_York" if name == CURRENCIES else str(_calendar_type(name).tz))


def is_recorded(name: str, day: date) -> bool:
    """Whether the calendar knows if that day is a holiday."""
    return name == CURRENCIES or _recorded(name)[0] <= day <= _recorded(name)[1]


def spans_on(name: str, day: date) -> ClockSpans:
    """The hours of a trading day. Where no holidays are on record, they are those of an ordinary week."""
    if name == CURRENCIES:
        return (WIDEST_HOURS[name],) if day.isoweekday() <= 5 else ()
    first, last = _recorded(name)
    if first <= day <= last:
        return _decade(name, day.year // 10 * 10).get(day, ())
    return _ordinary_week(name, first if day < first else last - timedelta(days=363))[day.weekday()]


@cache
def _calendar_type(name: str) -> Any:
    import exchange_calendars

    return type(exchange_calendars.get_calendar(name, start="2022-03-01", end="2022-03-31"))


@cache
def _recorded(name: str) -> tuple[date, date]:
    first, last = date(_DECADES.start, 1, 1), date(_DECADES.stop - 1, 12, 31)
    earliest, latest = _calendar_type(name).bound_min(), _calendar_type(name).bound_max()
    return max(first, earliest.date()) if earliest else first, min(last, latest.date()) if latest else last


@cache
def _decade(name: str, year: int) -> dict[date, ClockSpans]:
    """Ten years take little longer to build than one."""
    first, last = _recorded(name)
    start, end = max(first, date(year, 1, 1)), min(last, date(year + 9, 12, 31))
    calendar = _calendar_type(name)(start=start.isoformat(), end=end.isoformat())
    schedule = calendar.schedule
    edges = [
        (schedule[edge].dt.tz_convert(calendar.tz).dt.tz_localize(None) - schedule.index)
        .to_numpy("timedelta64[s]")
        .tolist()
        for edge in ("open", "break_start", "break_end", "close")
    ]
    days = {day: _spans(*times) for day, *times in zip(schedule.index.date, *edges, strict=True)}
    shared = {spans: spans for spans in days.values()}
    return {day: shared[spans] for day, spans in days.items()}


def _spans(
    opens: timedelta, pauses: timedelta | None, resumes: timedelta | None, closes: timedelta
) -> ClockSpans:
    if pauses is None or resumes is None:
        return ((opens, closes),)
    # A late opening or an early close can swallow one side of the break.
    sides = (opens, min(pauses, closes)), (max(resumes, opens), closes)
    return tuple((first, end) for first, end in sides if first < end)


@cache
def _ordinary_week(name: str, start: date) -> dict[int, ClockSpans]:
    """The commonest hours of each day of the week, in the 52 weeks from `start`."""
    week = {}
    for first in (start + timedelta(days=n) for n in range(7)):
        seen = Counter(spans_on(name, first + timedelta(weeks=n)) for n in range(52))
        week[first.weekday()] = seen.most_common(1)[0][0]
    return week
