"""Each day's hours at an exchange, from exchange-calendars, which is slow to import and to build."""

import sys
from collections import Counter
from datetime import date, timedelta
from difflib import get_close_matches
from functools import cache, partial
from typing import Any
from zoneinfo import ZoneInfo

from streamvol.core.calendar_cache import LIBRARY, remembered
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
    aliases = remembered("names", _ask_names)
    names = {known.upper(): known for known in aliases}
    if name.upper() not in names:
        alike = [names[match] for match in get_close_matches(name.upper()[:40], names, 3, 0.7)]
        examples = ", ".join(alike or ["XNYS", "XLON", "CMES", "FX"])
        raise InputError(
            f"there is no calendar {name!r:.40}; use a name in exchange-calendars, such as {examples}"
        )
    return str(aliases[names[name.upper()]])


def zone_of(name: str) -> ZoneInfo:
    return ZoneInfo("America/New_York" if name == CURRENCIES else _outline(name)[0])


def is_recorded(name: str, day: date) -> bool:
    """Whether the calendar knows if that day is a holiday."""
    return name == CURRENCIES or _outline(name)[1] <= day <= _outline(name)[2]


def spans_on(name: str, day: date) -> ClockSpans:
    """The hours of a trading day. Where no holidays are on record, they are those of an ordinary week."""
    if name == CURRENCIES:
        return (WIDEST_HOURS[name],) if day.isoweekday() <= 5 else ()
    _, first, last = _outline(name)
    if first <= day <= last:
        return _decade(name, day.year // 10 * 10).get(day.toordinal(), ())
    return _ordinary_week(name, first if day < first else last - timedelta(days=363))[day.weekday()]


@cache
def _outline(name: str) -> tuple[str, date, date]:
    """The calendar's zone, and the first and the last day whose holidays it knows."""
    zone, first, last = remembered(name, partial(_ask_outline, name))
    return zone, date.fromordinal(first), date.fromordinal(last)


@cache
def _decade(name: str, year: int) -> dict[int, ClockSpans]:
    """By the ordinal of each trading day. Ten years take little longer to build than one."""
    days: dict[int, ClockSpans] = {}
    for edges_s, ordinals in remembered(f"{name} {year}", partial(_ask_decade, name, year)):
        edges: list[Any] = [None if seconds is None else timedelta(seconds=seconds) for seconds in edges_s]
        days |= dict.fromkeys(ordinals, _spans(*edges))
    return days


def _ask_names() -> tuple[dict[str, str], bool]:
    is_untouched = LIBRARY not in sys.modules
    import exchange_calendars

    names = exchange_calendars.get_calendar_names()
    return {name: exchange_calendars.resolve_alias(name) for name in names}, is_untouched


def _ask_outline(name: str) -> tuple[tuple[str, int, int], bool]:
    first, last = date(_DECADES.start, 1, 1), date(_DECADES.stop - 1, 12, 31)
    kind, is_own = _calendar_type(name)
    earliest, latest = kind.bound_min() or first, kind.bound_max() or last
    ordinals = max(first.toordinal(), earliest.toordinal()), min(last.toordinal(), latest.toordinal())
    return (str(kind.tz), *ordinals), is_own


def _ask_decade(name: str, year: int) -> tuple[list[Any], bool]:
    """Each set of hours, as its four edges in seconds from midnight, with the days that keep it."""
    (_, first, last), (kind, is_own) = _outline(name), _calendar_type(name)
    start, end = max(first, date(year, 1, 1)), min(last, date(year + 9, 12, 31))
    schedule = kind(start=start.isoformat(), end=end.isoformat()).schedule
    edges = [
        (schedule[edge].dt.tz_convert(kind.tz).dt.tz_localize(None) - schedule.index)
        .to_numpy("timedelta64[s]")
        .tolist()
        for edge in ("open", "break_start", "break_end", "close")
    ]
    days: dict[tuple[float | None, ...], list[int]] = {}
    for day, *times in zip(schedule.index.date, *edges, strict=True):
        edges_s = tuple(None if time is None else time.total_seconds() for time in times)
        days.setdefault(edges_s, []).append(day.toordinal())
    return list(days.items()), is_own


@cache
def _calendar_type(name: str) -> tuple[Any, bool]:
    """Its class, and whether that is the one which the library itself has under this name."""
    import exchange_calendars

    kind = type(exchange_calendars.get_calendar(name, start="2022-03-01", end="2022-03-31"))
    return kind, kind.__module__.startswith(f"{LIBRARY}.") and kind.name == name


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
