"""When a market is open, by daily trading hours or by an exchange's calendar."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from streamvol.core import exchange_schedules
from streamvol.core.exchange_schedules import ClockSpans
from streamvol_connectors.errors import InputError

CLOSED = -1
SESSIONS_PER_YEAR = 252

_DAY_NS = 86_400 * 10**9
_LAST_DAY = 2**63 // _DAY_NS
_EPOCH = date(1970, 1, 1)
_SATURDAY = 5
_SPAN = re.compile(r"\s*([01]?\d|2[0-3]):([0-5]\d)\s*-\s*([01]?\d|2[0-3]|24(?=:00)):([0-5]\d)\s*", re.ASCII)


def zone_named(name: str) -> ZoneInfo:
    """The IANA time zone of that name."""
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError, TypeError) as error:
        raise InputError(f"{name!r} is not a time zone; use a name such as America/New_York") from error


def market_hours(trading_hours: str | None, tz: str, calendar: str | None) -> "MarketHours | None":
    """What these three settings describe. None stands for a market that never closes."""
    zone_named(tz)
    if calendar is None:
        return None if trading_hours is None else TradingHours.parse(str(trading_hours), tz)
    if trading_hours is not None:
        raise InputError(
            f"the calendar {calendar} has its own hours; give calendar or trading_hours, not both"
        )
    exchange = ExchangeCalendar.named(str(calendar))
    if tz not in ("UTC", exchange.zone.key):
        raise InputError(f"the calendar {calendar} is in {exchange.zone.key}, not {tz}; leave its zone unset")
    return exchange


class _Session(NamedTuple):
    number: int
    first_second: int
    end_second: int
    expected: bool
    """False if only a tick can show that the market did open."""


class MarketHours(ABC):
    """The sessions of a market. Each holds its opening time and not its closing time."""

    zone: ZoneInfo

    @property
    @abstractmethod
    def year_seconds(self) -> float:
        """The seconds of trading in a year."""

    @abstractmethod
    def _sessions_on(self, day: date) -> Iterator[_Session]: ...

    def session(self, time_ns: int) -> int:
        """A number that the times of one session share, or `CLOSED`. A break starts a new session."""
        second = time_ns // 10**9
        for number, first_second, end_second, _ in _sessions_near(self, time_ns // _DAY_NS):
            if first_second <= second < end_second:
                return number
        return CLOSED

    def sessions(self, time_ns: NDArray[np.int64]) -> NDArray[np.int64]:
        """`session` of each time."""
        days = time_ns // _DAY_NS
        distinct_days = {*days[:1].tolist(), *days[1:][days[1:] != days[:-1]].tolist()}
        near = {session for day in distinct_days for session in _sessions_near(self, day)}
        if not near:
            return np.full(len(time_ns), CLOSED, np.int64)
        numbers, first_seconds, end_seconds, _ = np.array(sorted(near)).T
        seconds = time_ns // 10**9
        at = np.searchsorted(first_seconds, seconds, "right") - 1
        return np.where((at >= 0) & (seconds < end_seconds[at]), numbers[at], CLOSED)

    def open_spans(
        self, start_ns: int, end_ns: int, last_tick_ns: int | None = None
    ) -> list[tuple[int, int]]:
        """The parts of an interval in which trading is expected, in order, as (start_ns, end_ns).

        Daily hours know no days of the week. A session of theirs that ends on a Saturday or Sunday is
        taken to be closed, unless `last_tick_ns` lies in it.
        """
        days = range(max(start_ns // _DAY_NS, -_LAST_DAY), min(end_ns // _DAY_NS, _LAST_DAY) + 1)
        trading = CLOSED if last_tick_ns is None else self.session(last_tick_ns)
        spans: list[tuple[int, int]] = []
        for session in sorted({session for day in days for session in _sessions_near(self, day)}):
            first, end = max(session.first_second * 10**9, start_ns), min(session.end_second * 10**9, end_ns)
            if first < end and (session.expected or session.number == trading):
                spans.append((spans.pop()[0] if spans and spans[-1][1] == first else first, end))
        return spans

    def open_since(self, time_ns: int, last_tick_ns: int | None = None) -> int | None:
        """When the market opened, looking back a day at most, or None if it is closed. See `open_spans`."""
        spans = self.open_spans(time_ns - _DAY_NS, time_ns + 1, last_tick_ns)
        return spans[-1][0] if spans and spans[-1][1] > time_ns else None


@dataclass(frozen=True, eq=False)
class TradingHours(MarketHours):
    """The same spans of the local clock on every day."""

    spans: ClockSpans
    zone: ZoneInfo

    @classmethod
    @lru_cache(maxsize=256)
    def parse(cls, text: str, tz: str) -> Self:
        """Read "09:30-16:00", "09:00-11:30,12:30-15:00" or, across midnight, "18:00-17:00"."""
        spans = []
        for part in text.split(","):
            if not (match := _SPAN.fullmatch(part)):
                raise InputError(f"trading_hours must look like 09:30-16:00, not {text!r}")
            opens, closes = (timedelta(hours=int(match[i]), minutes=int(match[i + 1])) for i in (1, 3))
            spans.append((opens, closes if closes > opens else closes + timedelta(days=1)))
        spans.sort()
        next_opens = [*(opens for opens, _ in spans[1:]), spans[0][0] + timedelta(days=1)]
        if any(closes > opens for (_, closes), opens in zip(spans, next_opens, strict=True)):
            raise InputError(f"the spans of trading_hours overlap: {text!r}")
        return cls(tuple(spans), zone_named(tz))

    @property
    def seconds_per_day(self) -> float:
        return _seconds_in(self.spans)

    @property
    def year_seconds(self) -> float:
        return SESSIONS_PER_YEAR * self.seconds_per_day

    def _sessions_on(self, day: date) -> Iterator[_Session]:
        midnight = datetime.combine(day, time(), self.zone)
        for index, (opens, closes) in enumerate(self.spans):
            on_weekday = (midnight + closes - timedelta(seconds=1)).weekday() < _SATURDAY
            yield _session(day.toordinal() * len(self.spans) + index, midnight, opens, closes, on_weekday)

    def __str__(self) -> str:
        spans = ("-".join(f"{datetime.min + edge:%H:%M}" for edge in span) for span in self.spans)
        return f"the trading hours {','.join(spans)} in {self.zone.key}"


@dataclass(frozen=True, eq=False)
class ExchangeCalendar(MarketHours):
    """An exchange's hours, breaks, holidays and early closes."""

    name: str
    zone: ZoneInfo

    @classmethod
    @lru_cache(maxsize=256)
    def named(cls, name: str) -> Self:
        """By a name that exchange-calendars knows, such as XNYS or NYSE, in either case."""
        name = exchange_schedules.known_name(name)
        return cls(name, exchange_schedules.zone_of(name))

    @property
    def year_seconds(self) -> float:
        return _reference_year_seconds(self.name)

    def _sessions_on(self, day: date) -> Iterator[_Session]:
        midnight = datetime.combine(day, time(), self.zone)
        for index, (opens, closes) in enumerate(exchange_schedules.spans_on(self.name, day)):
            yield _session(day.toordinal() * 2 + index, midnight, opens, closes, True)

    def __str__(self) -> str:
        return f"the hours of the calendar {self.name}"


def _session(
    number: int, midnight: datetime, opens: timedelta, closes: timedelta, expected: bool
) -> _Session:
    return _Session(
        number, int((midnight + opens).timestamp()), int((midnight + closes).timestamp()), expected
    )


def _seconds_in(spans: ClockSpans) -> float:
    return sum((closes - opens).total_seconds() for opens, closes in spans)


@lru_cache(maxsize=256)
def _reference_year_seconds(name: str) -> float:
    """One fixed year serves all, so that the same variance is the same volatility on any date."""
    first = date(exchange_schedules.REFERENCE_YEAR, 1, 1)
    return sum(_seconds_in(exchange_schedules.spans_on(name, first + timedelta(n))) for n in range(365))


@lru_cache(maxsize=4096)
def _sessions_near(hours: MarketHours, utc_day: int) -> tuple[_Session, ...]:
    """The sessions that touch that day."""
    days = (_EPOCH + timedelta(days=utc_day + offset) for offset in range(-2, 3))
    return tuple(
        session
        for day in days
        for session in hours._sessions_on(day)
        if session.first_second < (utc_day + 1) * 86_400 and session.end_second > utc_day * 86_400
    )
