"""Read users' times: those without a zone are on the market's clock, and epochs can be in any unit."""

from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamvol.core.datetimes import DATETIME64_NS, OUT_OF_RANGE, datetime_ns, extremes
from streamvol.core.inputs import (
    Floats,
    Table,
    Times,
    as_column,
    as_prices,
    as_time_ns,
    as_times,
    column_zone,
    is_table,
    of_one_length,
    require_each,
    tick_columns,
)
from streamvol.core.plain_tables import plain_ticks
from streamvol_connectors.errors import InputError
from streamvol_connectors.times import MAX_TIME_NS, epoch_unit_ns

_SECOND_NS = 10**9
_QUARTER_HOUR_NS = 900 * _SECOND_NS
_DAY_NS = 86_400 * _SECOND_NS
FIRST_EPOCH_NS, _LAST_EPOCH_NS = 10**17, 47_482 * _DAY_NS  # 1973 and 2100
_LONGEST_FIRST_WAIT_NS = 30 * _DAY_NS


def unit_ns_of(first: float, second: float | None = None) -> int:
    """The nanoseconds in one unit of a clock that shows these two distinct times.

    The first one's size tells s, ms, µs and ns apart. A clock that starts near zero counts nanoseconds: in
    another unit, it would start outside the years 1973 to 2100, or wait over a month for its second time.
    """
    unit_ns = epoch_unit_ns(int(first))
    is_date = FIRST_EPOCH_NS <= first * unit_ns < _LAST_EPOCH_NS
    goes_on = second is None or not (second - first) * unit_ns > _LONGEST_FIRST_WAIT_NS
    return unit_ns if is_date and goes_on else 1


@dataclass
class TimeReader:
    """Turns the times of one stream of ticks into nanoseconds since the epoch."""

    zone: tzinfo
    """That of times which name none."""
    unit_ns: int = 0
    """That of numbers. Zero until the first has come."""

    def read(self, times: Any, newest_ns: int | None = None) -> Times:
        """A column of times. `newest_ns` is the stream's latest so far."""
        if column_zone(times) is None:
            return from_wall_clock(as_times(times), self.zone, newest_ns)
        if self.unit_ns == 1 or hasattr(getattr(times, "dtype", None), "tz"):
            return as_times(times)
        values = as_column(times, "times")
        if values.dtype.kind not in "iuf" or not len(values):
            return as_times(values)
        if values.dtype.kind == "f":
            require_each(np.isfinite(values), values, "time", "drop the ticks that have no time")
        unit_ns = self.unit_ns or _unit_ns_in(values, newest_ns)
        time_ns = _in_nanoseconds(values, unit_ns)
        self.unit_ns = unit_ns
        return time_ns

    def read_one(self, time: Any, newest_ns: int | None = None) -> int:
        """As `read`, for one time."""
        if (time_ns := self.read_plain(time)) is not None:
            return time_ns
        if not isinstance(time, Real | datetime | np.datetime64) or isinstance(time, bool):
            return as_time_ns(time)  # refuses it
        return int(self.read([time], newest_ns)[0])

    def read_plain(self, time: Any) -> int | None:
        """One time of a common kind. None if it is of another, or if the stream's past has to decide."""
        if isinstance(time, datetime):
            return datetime_ns(time) if time.tzinfo else self._unambiguous(datetime_ns(time))
        kind, unit_ns = type(time), self.unit_ns
        if kind is int or kind is np.int64:
            time_ns = int(time) * unit_ns
            return time_ns if unit_ns and abs(time_ns) < MAX_TIME_NS else None
        if isinstance(time, float) and unit_ns and abs(time) < MAX_TIME_NS // unit_ns:
            whole = int(time)
            return (
                whole * unit_ns + round(float(time - whole) * unit_ns)
                if unit_ns > 1 or time == whole
                else None
            )
        if kind is np.datetime64:
            wall = time.item()
            if isinstance(wall, datetime):
                return self.read_plain(wall)
            if wall is not None and time.dtype == DATETIME64_NS:
                return self._unambiguous(wall)
        return None

    def _unambiguous(self, wall_ns: int) -> int | None:
        first, second = _offsets_ns(wall_ns // _QUARTER_HOUR_NS, self.zone)
        return wall_ns - first if first == second else None

    def read_ticks(
        self, times: Any, prices: Any = None, newest_ns: int | None = None
    ) -> tuple[Times, Floats, tzinfo | None]:
        """Two columns; or without `prices`, a pandas Series with a DatetimeIndex, or one symbol's frame.

        The zone is that in which they show their times, as from `column_zone`.
        """
        if prices is None and (plain := plain_ticks(times)):
            time_ns, price, zone = plain
            return plain if zone else (from_wall_clock(time_ns, self.zone, newest_ns), price, None)
        times, prices = tick_columns(times, prices)
        price = as_prices(prices)
        return *of_one_length(self.read(times, newest_ns), price), column_zone(times)


def read_time(time: Any, zone: tzinfo, newest_ns: int | None = None) -> int:
    """One time by itself, such as that of a forecast. A number's unit is told by its own size."""
    if type(time) is int and FIRST_EPOCH_NS <= time <= MAX_TIME_NS:
        return time
    return TimeReader(zone).read_one(time, newest_ns)


def as_ordered_times(times: Any, zone: tzinfo) -> Times:
    """A whole series' times, from a column or one symbol's table. Refuses times that go backwards."""
    (table := Table(times)).require_one_symbol()
    time_ns = TimeReader(zone).read(table.times() if is_table(times) else times)
    _require_order(time_ns)
    return time_ns


def as_clean_ticks(times: Any, prices: Any, zone: tzinfo, *, fewest: int = 1) -> tuple[Times, Floats]:
    """A whole series: enough ticks, in time order, at positive prices."""
    time_ns, price, _ = TimeReader(zone).read_ticks(times, prices)
    if len(price) < fewest:
        raise InputError(f"too few ticks: {len(price):,}, where at least {fewest:,} are needed")
    _require_order(time_ns)
    if len(price) and not (price.min() > 0 and price.max() < np.inf):
        remedy = "prices must be positive and finite (not logs or returns), so drop such ticks"
        require_each((price > 0) & (price < np.inf), price, "price", remedy)
    return time_ns, price


def from_wall_clock(wall_ns: Times, zone: tzinfo, newest_ns: int | None = None) -> Times:
    """The instants at which the clocks of `zone` showed these times.

    In the hour that comes twice, a time is the second if the first lies half an hour or more in the past.
    """
    if not len(wall_ns):
        return wall_ns
    low, high = extremes(wall_ns)
    if high - low < _QUARTER_HOUR_NS:  # a small chunk
        ends = {*_offsets_ns(low // _QUARTER_HOUR_NS, zone), *_offsets_ns(high // _QUARTER_HOUR_NS, zone)}
        if len(ends) == 1:
            return wall_ns - ends.pop()
    quarters = wall_ns // _QUARTER_HOUR_NS
    starts = np.flatnonzero(np.diff(quarters, prepend=quarters[0] - 1))
    distinct, which = np.unique(quarters[starts], return_inverse=True)
    offsets = np.array([_offsets_ns(quarter, zone) for quarter in distinct.tolist()])[which]
    first, second = np.repeat(offsets, np.diff(starts, append=len(wall_ns)), axis=0).T
    time_ns: Times = wall_ns - first
    if (first == second).all():
        return time_ns
    remedy = f"the clocks of {zone} skipped it, so give the times their zone, as with .tz_localize('UTC')"
    require_each(first >= second, wall_ns.view("datetime64[ns]"), "time", remedy)
    for i in np.flatnonzero(first > second).tolist():
        before_ns = time_ns[i - 1] if i else newest_ns
        if before_ns is not None and 2 * (before_ns - time_ns[i]) >= first[i] - second[i]:
            time_ns[i] = wall_ns[i] - second[i]
    return time_ns


@lru_cache(maxsize=64)
def _offsets_ns(quarter: int, zone: tzinfo) -> list[int]:
    """From UTC, in a quarter hour of the wall clock: before any change of the clocks in it, and after."""
    wall = datetime(1970, 1, 1) + timedelta(minutes=15 * quarter)
    offsets = (zone.utcoffset(wall.replace(fold=fold)) or timedelta() for fold in (0, 1))
    return [offset // timedelta(seconds=1) * _SECOND_NS for offset in offsets]


def _unit_ns_in(values: NDArray[Any], newest_ns: int | None) -> int:
    if newest_ns is not None and newest_ns < FIRST_EPOCH_NS:
        return 1
    second = values[np.argmax(values != values[0])]
    return unit_ns_of(values[0].item(), second.item())


def _in_nanoseconds(values: NDArray[Any], unit_ns: int) -> Times:
    if unit_ns == 1:
        return as_times(values)
    if max(map(abs, extremes(values))) >= MAX_TIME_NS // unit_ns:
        unit = {10**9: "seconds", 10**6: "milliseconds", 10**3: "microseconds"}[unit_ns]
        raise InputError(f"{OUT_OF_RANGE}; the first time was in {unit}, so all must be")
    whole = values.astype(np.int64)
    time_ns: Times = whole * unit_ns
    if values.dtype.kind == "f":
        time_ns += np.rint((values - whole) * unit_ns).astype(np.int64)
    return time_ns


def _require_order(time_ns: Times) -> None:
    backwards = time_ns[1:] < time_ns[:-1]
    if backwards.any():
        tick = int(backwards.argmax()) + 1
        raise InputError(f"tick {tick} is earlier than the one before it; sort the ticks by time")
