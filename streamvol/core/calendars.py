"""When a market is open, by daily trading hours or by an exchange's calendar."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from streamvol.core import exchange_schedules
from streamvol.core.datetimes import extremes
from streamvol.core.exchange_schedules import ClockSpans
from streamvol_connectors.errors import InputError

CLOSED = -1
"""In place of a session's number. Those below it are of sessions that are not on the calendar."""
SESSIONS_PER_YEAR = 252
NEVER_CLOSED = "24/7"
SESSION = np.dtype([(name, "<i8") for name in ("first_ns", "end_ns", "number", "trading", "ends_day")])
"""A row of a schedule, for kernels."""

_DAY = timedelta(days=1)
_SHORTEST_NIGHT = timedelta(hours=3)
_DAY_NS = 86_400 * 10**9
_LAST_DAY = 2**63 // _DAY_NS
_EPOCH = date(1970, 1, 1)
_SATURDAY = 5
_SLICE_TIMES = 2**15  # At a time, so that the working arrays stay small.
_SPAN = re.compile(r"\s*([01]?\d|2[0-3]):([0-5]\d)\s*-\s*([01]?\d|2[0-3]|24(?=:00)):([0-5]\d)\s*", re.ASCII)


def zone_named(name: str) -> ZoneInfo:
    """The IANA time zone of that name."""
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError, TypeError) as error:
        raise InputError(f"{name!r} is not a time zone; use a name such as America/New_York") from error


def market_hours(trading_hours: str | None, tz: str | None, calendar: str | None) -> "MarketHours | None":
    """What these three settings describe. None if they close the market at no time."""
    if tz is not None:
        zone_named(tz)
    if calendar is not None and trading_hours is not None:
        raise InputError(
            f"the calendar {calendar} has its own hours; give calendar or trading_hours, not both"
        )
    if trading_hours is not None:
        hours = TradingHours.parse(str(trading_hours), tz or "UTC")
        if tz is None:
            raise InputError(
                f"the trading hours {trading_hours} are in no zone; give tz (in a command, --trading-tz), "
                "such as America/New_York or UTC"
            )
        return hours
    if calendar is None or calendar == NEVER_CLOSED:
        return None
    exchange = ExchangeCalendar.named(str(calendar))
    if tz not in (None, "UTC", exchange.zone.key):
        raise InputError(f"the calendar {calendar} is in {exchange.zone.key}, not {tz}; leave its zone unset")
    return exchange


class Trading(IntEnum):
    """How sure it is that the market trades in a session."""

    CERTAIN = 0
    LIKELY = 1
    """A weekday beyond the recorded holidays."""
    POSSIBLE = 2
    """Only a tick can show that the market did open."""


class _Session(NamedTuple):
    first_second: int
    end_second: int
    number: int
    trading: Trading
    ends_day: bool
    """False before a break, such as lunch."""


class MarketHours(ABC):
    """The sessions of a market. Each holds its opening time and not its closing time."""

    zone: ZoneInfo

    @property
    @abstractmethod
    def year_seconds(self) -> float:
        """The seconds of trading in a year."""

    @property
    def binds_every_product(self) -> bool:
        """False for an exchange of futures, where a product may keep only a part of these hours."""
        return True

    @abstractmethod
    def _sessions_on(self, day: date) -> Iterator[_Session]: ...

    def session(self, time_ns: int) -> int:
        """A number that the times of one session share, or `CLOSED`. A break starts a new session."""
        second = time_ns // 10**9
        for first_second, end_second, number, _, _ in _sessions_near(self, time_ns // _DAY_NS):
            if first_second <= second < end_second:
                return number
        return CLOSED

    def sessions(self, time_ns: NDArray[np.int64]) -> NDArray[np.int64]:
        """`session` of each time."""
        if len(time_ns) > _SLICE_TIMES:
            starts = range(0, len(time_ns), _SLICE_TIMES)
            return np.concatenate([self.sessions(time_ns[start : start + _SLICE_TIMES]) for start in starts])
        low_ns, high_ns = extremes(time_ns)
        near_first = _sessions_near(self, low_ns // _DAY_NS) if len(time_ns) else ()
        for first_second, end_second, number, _, _ in near_first:
            if first_second * 10**9 <= low_ns and high_ns < end_second * 10**9:  # as for most small chunks
                return np.full(len(time_ns), number, np.int64)
        days = time_ns // _DAY_NS
        distinct_days = {*days[:1].tolist(), *days[1:][days[1:] != days[:-1]].tolist()}
        near = {session for day in distinct_days for session in _sessions_near(self, day)}
        if not near:
            return np.full(len(time_ns), CLOSED, np.int64)
        first_seconds, end_seconds, numbers, *_ = np.array(sorted(near)).T
        seconds = time_ns // 10**9
        at = np.searchsorted(first_seconds, seconds, "right") - 1
        return np.where((at >= 0) & (seconds < end_seconds[at]), numbers[at], CLOSED)

    def schedule(self, utc_days: Iterable[int]) -> NDArray[np.void]:
        """A `SESSION` for each session that touches one of these days since the epoch, in order."""
        days = {day for day in utc_days if abs(day) < _LAST_DAY - 3}
        near = sorted({session for day in days for session in _sessions_near(self, day)})
        return np.array([(first * 10**9, end * 10**9, *rest) for first, end, *rest in near], SESSION)

    def open_spans(
        self, start_ns: int, end_ns: int, last_tick_ns: int | None = None, *, ahead: bool = False
    ) -> list[tuple[int, int]]:
        """The parts of an interval in which trading is expected, in order, as (start_ns, end_ns).

        A session that may not take place counts if `last_tick_ns` lies in it. Looking `ahead`, so does
        one that has yet to open on a weekday whose holidays are not on record.
        """
        days = range(max(start_ns // _DAY_NS, -_LAST_DAY), min(end_ns // _DAY_NS, _LAST_DAY) + 1)
        traded = CLOSED if last_tick_ns is None else self.session(last_tick_ns)
        spans: list[tuple[int, int]] = []
        for session in sorted({session for day in days for session in _sessions_near(self, day)}):
            first, end = max(session.first_second * 10**9, start_ns), min(session.end_second * 10**9, end_ns)
            least_sure = Trading.LIKELY if ahead and first > start_ns else Trading.CERTAIN
            if first < end and (session.trading <= least_sure or session.number == traded):
                spans.append((spans.pop()[0] if spans and spans[-1][1] == first else first, end))
        return spans

    def open_since(self, time_ns: int, last_tick_ns: int | None = None) -> int | None:
        """When the market opened, looking back a day at most, or None if it is closed. See `open_spans`."""
        spans = self.open_spans(time_ns - _DAY_NS, time_ns + 1, last_tick_ns)
        return spans[-1][0] if spans and spans[-1][1] > time_ns else None

    def _session(
        self, day: date, opens: timedelta, closes: timedelta, number: int, trading: Trading, ends_day: bool
    ) -> _Session:
        midnight = datetime.combine(day, time(), self.zone)
        first_second, end_second = (int((midnight + edge).timestamp()) for edge in (opens, closes))
        return _Session(first_second, end_second, number, trading, ends_day)


@dataclass(frozen=True, eq=False)
class TradingHours(MarketHours):
    """The same spans of the local clock on every day. One that ends on a weekend may not take place."""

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
            spans.append((opens, closes if closes > opens else closes + _DAY))
        spans.sort()
        next_opens = [*(opens for opens, _ in spans[1:]), spans[0][0] + _DAY]
        if any(closes > opens for (_, closes), opens in zip(spans, next_opens, strict=True)):
            raise InputError(f"the spans of trading_hours overlap: {text!r}")
        return cls(tuple(spans), zone_named(tz))

    @property
    def seconds_per_day(self) -> float:
        return sum((closes - opens).total_seconds() for opens, closes in self.spans)

    @property
    def year_seconds(self) -> float:
        return SESSIONS_PER_YEAR * self.seconds_per_day

    def _sessions_on(self, day: date) -> Iterator[_Session]:
        next_opens = [*(opens for opens, _ in self.spans[1:]), self.spans[0][0] + _DAY]
        closures = [opens - closes for (_, closes), opens in zip(self.spans, next_opens, strict=True)]
        for index, (opens, closes) in enumerate(self.spans):
            last_day = datetime.combine(day, time()) + closes - timedelta(seconds=1)
            trading = Trading.CERTAIN if last_day.weekday() < _SATURDAY else Trading.POSSIBLE
            ends_day = closures[index] >= min(max(closures), _SHORTEST_NIGHT)
            number = day.toordinal() * len(self.spans) + index
            yield self._session(day, opens, closes, number, trading, ends_day)

    def __str__(self) -> str:
        spans = ("-".join(f"{datetime.min + edge:%H:%M}" for edge in span) for span in self.spans)
        return f"the trading hours {','.join(spans)} in {self.zone.key}"


@dataclass(frozen=True, eq=False)
class ExchangeCalendar(MarketHours):
    """An exchange's hours, breaks, holidays and early closes.

    Calendars lack special sessions, so a closed day gets one that is not on the calendar. So does the time
    from the close of an exchange of futures to the latest close of its products.
    """

    name: str
    zone: ZoneInfo

    @classmethod
    @lru_cache(maxsize=256)
    def named(cls, name: str) -> Self:
        """By a name that exchange-calendars knows, such as XNYS or NYSE, in either case; or FX."""
        name = exchange_schedules.known_name(name)
        return cls(name, exchange_schedules.zone_of(name))

    @property
    def year_seconds(self) -> float:
        return _reference_year_seconds(self)

    @property
    def binds_every_product(self) -> bool:
        return self.name not in exchange_schedules.WIDEST_HOURS or self.name == exchange_schedules.CURRENCIES

    @staticmethod
    def trading_days(sessions: NDArray[np.int64]) -> NDArray[np.int64]:
        """The date that each of these sessions counts to, in days since the epoch."""
        return np.asarray(np.abs(sessions) // 2 - _EPOCH.toordinal())

    def _sessions_on(self, day: date) -> Iterator[_Session]:
        spans, number = exchange_schedules.spans_on(self.name, day), day.toordinal() * 2
        widest = exchange_schedules.WIDEST_HOURS.get(self.name)
        if not spans:
            yield self._session(day, *widest or (timedelta(), _DAY), -number, Trading.POSSIBLE, True)
            return
        trading = Trading.CERTAIN if exchange_schedules.is_recorded(self.name, day) else Trading.LIKELY
        if widest and widest[0] < spans[0][0]:
            yield self._session(day, widest[0], spans[0][0], number, Trading.POSSIBLE, False)
        for index, (opens, closes) in enumerate(spans):
            yield self._session(day, opens, closes, number + index, trading, index == len(spans) - 1)
        if widest and spans[-1][1] < widest[1]:
            yield self._session(day, spans[-1][1], widest[1], -number, Trading.POSSIBLE, True)

    def __str__(self) -> str:
        return f"the hours of the calendar {self.name}"


@lru_cache(maxsize=256)
def _reference_year_seconds(calendar: ExchangeCalendar) -> float:
    """One fixed year serves all, so that the same variance is the same volatility on any date."""
    first = date(exchange_schedules.REFERENCE_YEAR, 1, 1)
    sessions = (session for n in range(365) for session in calendar._sessions_on(first + n * _DAY))
    return float(sum(each.end_second - each.first_second for each in sessions if each.number > CLOSED))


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
