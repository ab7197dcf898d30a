"""Turn what users hold (numpy, pandas, polars, lists) into int64 times and float64 prices.

Neither pandas nor polars is imported: their objects are known by their attributes. `times` builds on this
for a stream's zone and unit.
"""

from datetime import UTC, datetime, tzinfo
from os import PathLike
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from streamvol.core.datetimes import LIMIT_NS, OUT_OF_RANGE, datetime_ns, from_datetime64, is_numpy_times
from streamvol_connectors.errors import InputError

Times = NDArray[np.int64]
Floats = NDArray[np.float64]

PRICE_TYPES = frozenset((float, int, np.float64, np.float32, np.int64, np.int32))
"""Those that a kernel takes as they are."""
_SEQUENCES, _DATETIMES, _PATHS = (list, tuple), (datetime, np.datetime64), (str, PathLike)
FEW_ROWS = 1_024
_EXPECTED = "times must be datetimes or numbers since the epoch"
_TEXT = f"{_EXPECTED}, not text; convert them first, as with pandas.to_datetime"
_TABLES = "a pandas Series with a DatetimeIndex, or a frame with the columns time and price"


def as_time_ns(time: Any) -> int:
    """One time as nanoseconds since the epoch. An integer is taken as it is; a naive datetime is UTC."""
    if isinstance(time, datetime):
        return datetime_ns(time)
    if isinstance(time, np.datetime64 | float | np.floating):
        return int(as_times([time])[0])
    if isinstance(time, str):
        raise InputError(_TEXT)
    if isinstance(time, bool) or not isinstance(time, int | np.integer):
        raise InputError(f"{_EXPECTED}, not {time!r:.40}")
    if abs(int(time)) > LIMIT_NS:
        raise InputError(OUT_OF_RANGE)
    return int(time)


def as_times(times: Any) -> Times:
    """A column of times as nanoseconds since the epoch, by the rules of `as_time_ns`."""
    dtype: Any = getattr(times, "dtype", None)
    if is_numpy_times(dtype):
        # Unless it is told the type, numpy boxes each time of a zone-aware pandas column as an object.
        times = np.asarray(getattr(times, "array", times), dtype.base)
    values = as_column(times, "times")
    kind = values.dtype.kind
    if kind == "M":
        values = from_datetime64(values)
    elif kind == "O":
        boxed = values.tolist()
        values = np.array([as_time_ns(time) for time in boxed], np.int64)
        if len({time.tzinfo is None for time in boxed if isinstance(time, datetime)}) > 1:
            raise InputError("some times have a zone and others have none; give all of them one")
    elif kind in "uf":
        require_each(np.isfinite(values), values, "time", "drop the ticks that have no time")
        require_each(
            values == np.floor(values),
            values,
            "time",
            "a clock that starts near zero counts whole nanoseconds",
        )
        if len(values) and np.abs(values).max() >= LIMIT_NS:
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
    return of_one_length(as_times(times), as_prices(prices))


def of_one_length(time_ns: Times, price: Floats) -> tuple[Times, Floats]:
    if len(time_ns) != len(price):
        raise InputError(
            f"there are {len(time_ns):,} times but {len(price):,} prices; pass one of each per tick"
        )
    return time_ns, price


class Table:
    """A pandas Series of prices by time, or a frame, whose columns are named in upper or lower case.

    `ticker` stands in for `symbol`, and `timestamp` for `time`.
    """

    __slots__ = ("_labels", "_table")

    def __init__(self, table: Any) -> None:
        _require_loaded(table)
        self._table = table
        self._labels: dict[str, Any] = {}
        for label in table.columns if _is_frame(table) else ():
            name = str(label).lower()
            if name == label or name not in self._labels:
                self._labels[name] = label
        if "ticker" in self._labels:
            self._labels.setdefault("symbol", self._labels["ticker"])
        if "timestamp" in self._labels and not has_time_index(table):
            self._labels.setdefault("time", self._labels["timestamp"])

    def column(self, name: str) -> Any:
        """None if there is no such column."""
        return self._table[self._labels[name]] if name in self._labels else None

    def times(self) -> Any:
        """As the table holds them."""
        table, times = self._table, self.column("time")
        is_indexed = has_time_index(table) and not _holds_times(times)
        if not (_is_frame(table) or (is_indexed and not _holds_times(table))):
            raise InputError(
                f"give times and prices, or {_TABLES}; not one {type(table).__name__} without times"
            )
        if is_indexed:
            return table.index
        if times is None:
            raise InputError(
                f"the frame has no time among {_listed(table.columns)}; give its times and prices"
            )
        return times

    def prices(self) -> Any:
        """Of any symbols. Those of quotes are their mids."""
        table = self._table
        if not _is_frame(table):
            return table
        for name in ("adjusted_price", "price"):  # `read_ticks` adds the first if the symbol rolls.
            if (prices := self.column(name)) is not None:
                return prices
        if has_time_index(table) and len(table.columns) == 1:
            return table[table.columns[0]]
        if (bid := self.column("bid")) is not None and (ask := self.column("ask")) is not None:
            bid, ask = as_prices(bid), as_prices(ask)
            return np.where((bid > 0) & (ask > 0), (bid + ask) / 2, np.nan)  # an empty side is often 0
        raise InputError(
            f"the frame has no price among {_listed(table.columns)}; choose the column of prices"
        )

    def require_one_symbol(self) -> None:
        require_one_symbol(self.column("symbol"))


def require_one_symbol(symbols: Any) -> None:
    """Of a frame's column of symbols, or None."""
    # For a few rows, a set is many times quicker than `unique`.
    if symbols is None or (len(symbols) <= FEW_ROWS and len(set(symbols.to_list())) == 1):
        return
    if len(distinct := symbols.unique()) > 1:
        names = sorted(map(str, distinct))
        choice = (
            f"groupby({symbols.name!r})"
            if hasattr(symbols, "iloc")
            else f"filter({symbols.name}={names[0]!r})"
        )
        raise InputError(
            f"the frame holds {len(names):,} symbols ({_listed(names)}); pass one at a time, as by .{choice}"
        )


def tick_columns(times: Any, prices: Any) -> tuple[Any, Any]:
    """Both as they are; or without `prices`, those of the Series or the frame of one symbol in `times`."""
    if prices is not None:
        return times, prices
    table = Table(times)
    times = table.times()
    table.require_one_symbol()
    return times, table.prices()


def is_table(ticks: Any) -> bool:
    """Whether `ticks` is a frame, or a pandas Series of numbers by time."""
    _require_loaded(ticks)
    return _is_frame(ticks) or (has_time_index(ticks) and not _holds_times(ticks))


def has_time_index(ticks: Any) -> bool:
    return hasattr(type(ticks), "index") and _holds_times(ticks.index)


def table_column(ticks: Any, name: str) -> Any:
    return Table(ticks).column(name)


def table_times(ticks: Any) -> Any:
    return Table(ticks).times()


def zone_of(ticks: Any) -> tzinfo | None:
    """`column_zone`, of a table's times too."""
    return column_zone(table_times(ticks) if is_table(ticks) else ticks)


def column_zone(times: Any) -> tzinfo | None:
    """The zone in which a column shows its times: UTC for numbers, and None if they are naive."""
    dtype: Any = getattr(times, "dtype", None)
    if hasattr(dtype, "time_zone"):
        return ZoneInfo(dtype.time_zone) if dtype.time_zone else None
    if is_numpy_times(dtype):
        return getattr(dtype, "tz", None)
    if getattr(dtype, "kind", None) in ("O", "M") or isinstance(times, _SEQUENCES):
        first = next(iter(times), None)
        if isinstance(first, _DATETIMES):
            return getattr(first, "tzinfo", None)
    return UTC


def _is_frame(table: Any) -> bool:
    return hasattr(type(table), "columns")  # a Series would search its index for the name


def _holds_times(values: Any) -> bool:
    return getattr(getattr(values, "dtype", None), "kind", None) == "M"


def _require_loaded(ticks: Any) -> None:
    if isinstance(ticks, _PATHS):
        raise InputError("give ticks, not text or a file's name; read_ticks reads a file")
    if hasattr(type(ticks), "collect"):
        raise InputError(f"a {type(ticks).__name__} holds no ticks yet; call its .collect() first")


def _listed(names: Any) -> str:
    shown = [f"{name!r:.40}" for name in list(names)[:6]]
    return ", ".join(shown) + (", ..." if len(names) > len(shown) else "")


def as_column(values: Any, name: str) -> NDArray[Any]:
    try:
        array = values if type(values) is np.ndarray else _as_array(values)
    except ValueError as error:
        raise InputError(f"{name} must be one column, with one value per tick") from error
    if array.ndim != 1:
        raise InputError(f"{name} must be one column, not an array of shape {array.shape}")
    return array


def _as_array(values: Any) -> NDArray[Any]:
    # The columns of pandas and polars convert their numbers ten times as fast as numpy does.
    is_series = hasattr(type(values), "to_numpy") and hasattr(type(values), "dtype")
    return np.asarray(own if is_series and (own := values.to_numpy()).dtype.kind != "O" else values)


def _for_kernels(values: NDArray[Any], kind: type) -> NDArray[Any]:
    return values if values.flags.carray and values.dtype == kind else values.astype(kind, order="C")


def require_each(
    good: NDArray[np.bool_], values: NDArray[Any], name: str, remedy: str, of: str = "tick"
) -> None:
    if not good.all():
        tick = int(good.argmin())
        raise InputError(f"the {name} of {of} {tick} is {values[tick]}; {remedy}")
