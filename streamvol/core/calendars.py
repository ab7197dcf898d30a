"""Trading hours: which session a time lies in."""

import re
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from streamvol_connectors.errors import InputError

CLOSED = -1

_DAY_NS = 86_400 * 10**9
_EPOCH = date(1970, 1, 1)
_SPAN = re.compile(r"\s*([01]?\d|2[0-3]):([0-5]\d)\s*-\s*([01]?\d|2[0-3]|24(?=:00)):([0-5]\d)\s*", re.ASCII)


def zone_named(name: str) -> ZoneInfo:
    """The IANA time zone of that name."""
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError, TypeError) as error:
        raise InputError(f"{name!r} is not a time zone; use a name such as America/New_York") from error


@dataclass(frozen=True, slots=True)
class TradingHours:
    """Daily spans of the local clock. Each holds its opening time and not its closing time."""

    spans: tuple[tuple[timedelta, timedelta], ...]
    zone: ZoneInfo

    @classmethod
    @lru_cache(maxsize=64)
    def parse(cls, text: str, tz: str) -> Self:
        """Read "09:30-16:00", "09:00-11:30,12:30-15:00" or, across midnight, "18:00-17:00"."""
        spans = []
        for part in str(text).split(","):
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
        return sum((closes - opens).total_seconds() for opens, closes in self.spans)

    def session(self, time_ns: int) -> int:
        """A number that the times of one session share, or `CLOSED`."""
        for number, first_second, end_second in _sessions_near(self, time_ns // _DAY_NS):
            if first_second <= time_ns // 10**9 < end_second:
                return number
        return CLOSED

    def sessions(self, time_ns: NDArray[np.int64]) -> NDArray[np.int64]:
        """`session` of each time."""
        if not len(time_ns):
            return np.empty(0, np.int64)
        days = time_ns // _DAY_NS
        distinct_days = {days[0].item(), *days[1:][days[1:] != days[:-1]].tolist()}
        near = {session for day in distinct_days for session in _sessions_near(self, day)}
        numbers, first_seconds, end_seconds = np.array(sorted(near)).T
        seconds = time_ns // 10**9
        at = np.searchsorted(first_seconds, seconds, "right") - 1
        return np.where((at >= 0) & (seconds < end_seconds[at]), numbers[at], CLOSED)


@lru_cache(maxsize=1024)
def _sessions_near(hours: TradingHours, utc_day: int) -> tuple[tuple[int, int, int], ...]:
    """The number, first second and end of each session that can touch that day."""
    sessions = []
    for offset in range(-2, 2):
        day = _EPOCH + timedelta(days=utc_day + offset)
        midnight = datetime.combine(day, time(), hours.zone)
        for index, (opens, closes) in enumerate(hours.spans):
            first, end = (int((midnight + edge).timestamp()) for edge in (opens, closes))
            sessions.append((day.toordinal() * len(hours.spans) + index, first, end))
    return tuple(sessions)
