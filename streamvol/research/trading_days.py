"""Which trading day a price belongs to: by an exchange's calendar, or by the hours in which it has traded."""

from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from streamvol.core.calendars import SESSIONS_PER_YEAR, ExchangeCalendar
from streamvol.core.exchange_schedules import CURRENCIES
from streamvol.core.inputs import Times
from streamvol.engine.table import Ints

_BIN_NS = 300 * 10**9
_BINS = 288
_DAY_NS = _BINS * _BIN_NS
_SUNDAY, _SATURDAY = 3, 2  # days since the epoch, modulo 7

_SHORTEST_CLOSURE_BINS = 6
_STRAY_SHARE = 0.1
"""Of the busiest time of day. Trading on fewer days than that leaves a time closed."""
_WEEKEND_SHARE = 0.25
"""Of the busiest day. Sunday's evening is an eighth of one."""


class TradingDay(NamedTuple):
    """A day that turns when the clocks of `zone` show `turn_ns` past midnight. Its date is its middle's."""

    zone: ZoneInfo
    turn_ns: int
    per_year: int

    def of(self, time_ns: Times) -> Ints:
        """The date of each time's trading day, in days since the epoch."""
        began = (_wall_clock(time_ns, self.zone) - self.turn_ns) // _DAY_NS
        days = began + (self.turn_ns >= _DAY_NS // 2)
        return _on_weekdays(days) if self == _CURRENCY_DAY else days


_CURRENCY_DAY = TradingDay(ZoneInfo("America/New_York"), 17 * 3_600 * 10**9, SESSIONS_PER_YEAR)


def days_on(calendar: ExchangeCalendar, sessions: Ints) -> Ints:
    """As `TradingDay.of`, for sessions of an exchange."""
    days = calendar.trading_days(sessions)
    return _on_weekdays(days) if calendar.name == CURRENCIES else days


def _on_weekdays(days: Ints) -> Ints:
    """Dealers quote a little after Friday's close and before Sunday's open. That makes no day of its own."""
    return np.asarray(days - (days % 7 == _SATURDAY) + (days % 7 == _SUNDAY))


class TradedTimes:
    """Counts the periods of five minutes in which one symbol traded, by time of day and by weekday."""

    def __init__(self, zone: ZoneInfo) -> None:
        self.zone = zone
        self._by_clock, self._by_weekday = np.zeros(_BINS, np.int64), np.zeros(7, np.int64)
        self._first_bin: int | None = None
        self._last_bin = -(2**63)

    def add(self, time_ns: Times, length_ns: int = 1) -> None:
        """Times in order, each the last nanosecond of `length_ns` of trading."""
        bins = time_ns // _BIN_NS
        bins = bins[np.diff(bins, prepend=bins[:1] - 1) > 0]
        bins = np.unique(np.subtract.outer(bins, np.arange(-(-length_ns // _BIN_NS))))
        if len(bins := bins[bins > self._last_bin]):
            self._first_bin, self._last_bin = self._first_bin or bins[0], bins[-1]
            clock = _wall_clock(bins * _BIN_NS, self.zone) // _BIN_NS % _BINS
            self._by_clock += np.bincount(clock, minlength=_BINS)
            self._by_weekday += np.bincount(bins // _BINS % 7, minlength=7)

    def trading_day(self) -> TradingDay:
        """It turns amid the longest daily closure, or else at midnight.

        What trades round the clock from Sunday evening to Friday is a currency, a metal or a future, whose
        day turns at five in New York.
        """
        traded = np.flatnonzero(self._by_clock >= _STRAY_SHARE * self._by_clock.max())
        waits = np.diff(traded, append=traded[0] + _BINS)
        busy = self._by_weekday > _WEEKEND_SHARE * self._by_weekday.max()
        if waits.max() > _SHORTEST_CLOSURE_BINS:
            turn = (traded[waits.argmax()] + (waits.max() + 1) // 2) % _BINS
            return TradingDay(self.zone, int(turn) * _BIN_NS, 365 if busy.all() else SESSIONS_PER_YEAR)
        weeks = (np.array([(self._first_bin or 0) - _BINS, self._last_bin]) // _BINS - _SUNDAY) // 7
        if weeks[0] == weeks[1] or busy[_SATURDAY] or busy[_SUNDAY]:  # no Sunday has passed, or it traded
            return TradingDay(self.zone, 0, 365)
        return _CURRENCY_DAY if self._by_weekday[_SUNDAY] else TradingDay(self.zone, 0, SESSIONS_PER_YEAR)


def _wall_clock(time_ns: Times, zone: ZoneInfo) -> Times:
    local = pl.Series(time_ns).cast(pl.Datetime("ns", "UTC")).dt.convert_time_zone(zone.key)
    return local.dt.replace_time_zone(None).to_physical().to_numpy()
