"""Turn what users hold (numpy, pandas, polars, lists) into int64 times and float64 prices.

Neither pandas nor polars is imported: their objects are known by their attributes.
"""

from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamvol_connectors.errors import InputError

Times = NDArray[np.int64]
Floats = NDArray[np.float64]

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LIMIT_NS = 2**63 - 1
_OUT_OF_RANGE = "times must lie between the years 1678 and 2261, the range of 64-bit nanoseconds"
_EXPECTED = "times must be datetimes or whole nanoseconds since the epoch"


def as_time_ns(time: Any) -> int:
    """One time as nanoseconds since the epoch. An integer is taken as it is; a naive datetime is UTC."""
    if isinstance(time, datetime):
        if time != time:
            raise InputError("a time is missing (NaT); drop that tick")
        aware = time if time.tzinfo else time.replace(tzinfo=UTC)
        # A pandas Timestamp is a datetime that keeps its last three digits apart.
        time = (aware - _EPOCH) // timedelta(microseconds=1) * 1000 + getattr(time, "nanosecond", 0)
    elif isinstance(time, np.datetime64 | float | np.floating):
        return int(as_times([time])[0])
    elif isinstance(time, bool) or not isinstance(time, int | np.integer):
        raise InputError(f"{_EXPECTED}, not {time!r:.40}")
    if abs(int(time)) > _LIMIT_NS:
        raise InputError(_OUT_OF_RANGE)
    return int(time)


def as_times(times: Any) -> Times:
    """A column of times as nanoseconds since the epoch, by the rules of `as_time_ns`."""
    if hasattr(getattr(times, "dtype", None), "tz"):
        # numpy would box each time of a zone-aware pandas column as an object.
        times = getattr(times, "dt", times).tz_convert(None)
    values = _column(times, "times")
    kind = values.dtype.kind
    if kind == "M":
        values = _from_datetime64(values)
    elif kind == "O":
        values = np.array([as_time_ns(time) for time in values], np.int64)
    elif kind in "uf":
        _require(np.isfinite(values), values, "time", "drop the ticks that have no time")
        _require(values == np.floor(values), values, "time", f"{_EXPECTED}; multiply seconds by 10**9")
        if len(values) and np.abs(values).max() >= _LIMIT_NS:
            raise InputError(_OUT_OF_RANGE)
    elif kind != "i":
        raise InputError(f"{_EXPECTED}, not {'text' if kind in 'SUT' else values.dtype}; convert them first")
    return _for_kernels(values, np.int64)


def as_prices(prices: Any) -> Floats:
    """A column of prices as floats. A missing price becomes NaN."""
    values = _column(prices, "prices")
    if values.dtype.kind not in "fiuO":
        kind = "text" if values.dtype.kind in "SUT" else values.dtype
        raise InputError(f"prices must be numbers, not {kind}; times come first, then prices")
    try:
        return _for_kernels(values, np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"prices must be numbers: {error}") from error


def as_ticks(times: Any, prices: Any) -> tuple[Times, Floats]:
    """Both columns, of one length. They are contiguous and writable, so that kernels compile only once."""
    time_ns, price = as_times(times), as_prices(prices)
    if len(time_ns) != len(price):
        raise InputError(
            f"there are {len(time_ns):,} times but {len(price):,} prices; pass one of each per tick"
        )
    return time_ns, price


def as_ordered_times(times: Any) -> Times:
    """As `as_times`, refusing times that go backwards."""
    time_ns = as_times(times)
    _require_order(time_ns)
    return time_ns


def as_clean_ticks(times: Any, prices: Any, *, fewest: int = 1) -> tuple[Times, Floats]:
    """As `as_ticks`, for work on a whole series: enough ticks, in time order, at positive prices."""
    time_ns, price = as_ticks(times, prices)
    if len(price) < fewest:
        raise InputError(f"too few ticks: {len(price):,}, where at least {fewest:,} are needed")
    _require_order(time_ns)
    if len(price) and not (price.min() > 0 and price.max() < np.inf):
        remedy = "prices must be positive and finite (not logs or returns), so drop such ticks"
        _require((price > 0) & (price < np.inf), price, "price", remedy)
    return time_ns, price


def _column(values: Any, name: str) -> NDArray[Any]:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} must be one column, with one value per tick") from error
    if array.ndim != 1:
        raise InputError(f"{name} must be one column, not an array of shape {array.shape}")
    return array


def _for_kernels(values: NDArray[Any], kind: type) -> NDArray[Any]:
    values = values.astype(kind, copy=False)
    return values if values.flags.carray else values.copy()


def _from_datetime64(values: NDArray[Any]) -> Times:
    _require(~np.isnat(values), values, "time", "drop the ticks that have no time")
    if len(values) and values.dtype != "datetime64[ns]":
        # numpy wraps around silently when a coarser unit overflows.
        years = np.array([values.min(), values.max()]).astype("datetime64[Y]").astype(np.int64) + 1970
        if years[0] < 1678 or years[1] > 2261:
            raise InputError(_OUT_OF_RANGE)
    return values.astype("datetime64[ns]", copy=False).view(np.int64)


def _require_order(time_ns: Times) -> None:
    backwards = time_ns[1:] < time_ns[:-1]
    if backwards.any():
        tick = int(backwards.argmax()) + 1
        raise InputError(f"tick {tick} is earlier than the one before it; sort the ticks by time")


def _require(good: NDArray[np.bool_], values: NDArray[Any], name: str, remedy: str) -> None:
    if not good.all():
        tick = int(good.argmin())
        raise InputError(f"the {name} of tick {tick} is {values[tick]}; {remedy}")
