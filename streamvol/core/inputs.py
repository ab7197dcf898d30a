"""Turn what users hold (numpy, pandas, polars, lists) into int64 times and float64 prices.

Neither pandas nor polars is imported: their objects are known by their attributes. `times` builds on this
for a stream's zone and unit.
"""

from datetime import UTC, datetime, timedelta, tzinfo
from os import PathLike
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from streamvol_connectors.errors import InputError

Times = NDArray[np.int64]
Floats = NDArray[np.float64]

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LIMIT_NS = 2**63 - 1
OUT_OF_RANGE = "times must lie between the years 1678 and 2261, the range of 64-bit nanoseconds"
_EXPECTED = "times must be datetimes or numbers since the epoch"
_TEXT = f"{_EXPECTED}, not text; convert them first, as with pandas.to_datetime"
_TABLES = "a pandas Series with a DatetimeIndex, or a frame with the columns time and price"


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
    elif isinstance(time, str):
        raise InputError(_TEXT)
    elif isinstance(time, bool) or not isinstance(time, int | np.integer):
        raise InputError(f"{_EXPECTED}, not {time!r:.40}")
    if abs(int(time)) > _LIMIT_NS:
        raise InputError(OUT_OF_RANGE)
    return int(time)


def as_times(times: Any) -> Times:
    """A column of times as nanoseconds since the epoch, by the rules of `as_time_ns`."""
    if hasattr(getattr(times, "dtype", None), "tz"):
        # numpy would box each time of a zone-aware pandas column as an object.
        times = getattr(times, "dt", times).tz_convert(None)
    values = as_column(times, "times")
    kind = values.dtype.kind
    if kind == "M":
        values = _from_datetime64(values)
    elif kind == "O":
        if len({time.tzinfo is None for time in values if isinstance(time, datetime) and time == time}) > 1:
            raise InputError("some times have a zone and others have none; give all of them one")
        values = np.array([as_time_ns(time) for time in values], np.int64)
    elif kind in "uf":
        require_each(np.isfinite(values), values, "time", "drop the ticks that have no time")
        require_each(
            values == np.floor(values),
            values,
            "time",
            "a clock that starts near zero counts whole nanoseconds",
        )
        if len(values) and np.abs(values).max() >= _LIMIT_NS:
            raise InputError(OUT_OF_RANGE)
    elif kind != "i":
        raise InputError(_TEXT if kind in "SUT" else f"{_EXPECTED}, not {values.dtype}; convert them first")
    return _for_kernels(values, np.int64)


def as_prices(prices: Any) -> Floats:
    """A column of prices as floats. A missing price becomes NaN."""
    values = as_column(prices, "prices")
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


def is_table(ticks: Any) -> bool:
    """Whether `ticks` is a frame, or a pandas Series of numbers by time."""
    _require_loaded(ticks)
    return hasattr(ticks, "columns") or (has_time_index(ticks) and not _holds_times(ticks))


def has_time_index(ticks: Any) -> bool:
    return _holds_times(getattr(ticks, "index", None))


def table_column(ticks: Any, name: str) -> Any:
    """A frame's column of that name, in upper or lower case, or None."""
    _require_loaded(ticks)
    labels = [label for label in getattr(ticks, "columns", ()) if str(label).lower() == name]
    return ticks[name if name in labels else labels[0]] if labels else None


def table_times(ticks: Any) -> Any:
    """The times of a Series or a frame, as it holds them."""
    if not is_table(ticks):
        raise InputError(f"give times and prices, or {_TABLES}; not one {type(ticks).__name__} without times")
    if has_time_index(ticks) and not _holds_times(table_column(ticks, "time")):
        return ticks.index
    if (times := table_column(ticks, "time")) is None:
        raise InputError(f"the frame has no time among {_listed(ticks.columns)}; give its times and prices")
    return times


def table_prices(ticks: Any) -> Any:
    """The prices of a Series, or of a frame of one symbol."""
    require_one_symbol(ticks)
    return prices_in(ticks)


def prices_in(ticks: Any) -> Any:
    """The prices of a Series, or of a frame of any symbols. Those of quotes are their mids."""
    if not hasattr(ticks, "columns"):
        return ticks
    for name in ("adjusted_price", "price"):  # `read_ticks` adds the first if the symbol rolls.
        if (prices := table_column(ticks, name)) is not None:
            return prices
    if has_time_index(ticks) and len(ticks.columns) == 1:
        return ticks[ticks.columns[0]]
    if (bid := table_column(ticks, "bid")) is not None and (ask := table_column(ticks, "ask")) is not None:
        bid, ask = as_prices(bid), as_prices(ask)
        return np.where((bid > 0) & (ask > 0), (bid + ask) / 2, np.nan)  # an empty side is often written as 0
    raise InputError(f"the frame has no price among {_listed(ticks.columns)}; choose the column of prices")


def zone_of(ticks: Any) -> tzinfo | None:
    """The zone in which a column of times or a table shows them: UTC for numbers, and None if naive."""
    times = table_times(ticks) if is_table(ticks) else ticks
    kind = getattr(times, "dtype", None)
    if name := getattr(kind, "time_zone", None):
        return ZoneInfo(name)
    if _holds_times(times) or hasattr(kind, "time_zone"):
        return getattr(kind, "tz", None)
    is_boxed = isinstance(times, list | tuple) or getattr(kind, "kind", None) == "O"
    first = next(iter(times), None) if is_boxed else None
    if isinstance(first, datetime | np.datetime64):
        return getattr(first, "tzinfo", None)
    return UTC


def _holds_times(values: Any) -> bool:
    return getattr(getattr(values, "dtype", None), "kind", None) == "M"


def _require_loaded(ticks: Any) -> None:
    if isinstance(ticks, str | PathLike):
        raise InputError("give ticks, not text or a file's name; read_ticks reads a file")
    if hasattr(type(ticks), "collect"):
        raise InputError(f"a {type(ticks).__name__} holds no ticks yet; call its .collect() first")


def require_one_symbol(ticks: Any) -> None:
    symbols = table_column(ticks, "symbol")
    if symbols is not None and len(distinct := symbols.unique()) > 1:
        names = sorted(map(str, distinct))
        choice = f"filter(symbol={names[0]!r})" if hasattr(ticks, "schema") else f"groupby({symbols.name!r})"
        raise InputError(
            f"the frame holds {len(names):,} symbols ({_listed(names)}); pass one at a time, as by .{choice}"
        )


def _listed(names: Any) -> str:
    shown = [f"{name!r:.40}" for name in list(names)[:6]]
    return ", ".join(shown) + (", ..." if len(names) > len(shown) else "")


def as_column(values: Any, name: str) -> NDArray[Any]:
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
    require_each(~np.isnat(values), values, "time", "drop the ticks that have no time")
    if len(values) and values.dtype != "datetime64[ns]":
        # numpy wraps around silently when a coarser unit overflows.
        years = np.array([values.min(), values.max()]).astype("datetime64[Y]").astype(np.int64) + 1970
        if years[0] < 1678 or years[1] > 2261:
            raise InputError(OUT_OF_RANGE)
    return values.astype("datetime64[ns]", copy=False).view(np.int64)


def require_each(
    good: NDArray[np.bool_], values: NDArray[Any], name: str, remedy: str, of: str = "tick"
) -> None:
    if not good.all():
        tick = int(good.argmin())
        raise InputError(f"the {name} of {of} {tick} is {values[tick]}; {remedy}")
