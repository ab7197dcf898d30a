"""The commonest tables of ticks, taken apart in few calls, which on a small chunk are most of the cost.

A plain table has datetimes and float prices; a frame has them as `time` and `price`, and all its names in
lower case. `inputs.Table` reads any other, and explains what is wrong with one.
"""

from collections.abc import Callable
from datetime import tzinfo
from functools import cache, lru_cache
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from streamvol.core.datetimes import from_datetime64, is_numpy_times
from streamvol.core.inputs import Floats, Times, require_one_symbol

_Columns = tuple[NDArray[Any], NDArray[Any], tzinfo | None]
_FLOAT = np.dtype(np.float64)
_MOST_COLUMNS = 3  # pandas makes a Series of each, so a wider frame is quicker to read by name


def plain_ticks(table: Any) -> tuple[Times, Floats, tzinfo | None] | None:
    """Times, prices and the times' zone; without one they are as the clock showed them. None if not plain."""
    kind: Any = type(table)
    if not ((split := _splitter(kind)) and (columns := split(table))):
        return None
    stamps, price, zone = columns
    if price.dtype != _FLOAT:
        return None
    # Both libraries lend their columns read-only, and kernels are compiled for writable ones.
    return from_datetime64(stamps).copy(), price.copy(), zone


@cache
def _splitter(kind: type) -> Callable[[Any], _Columns | None] | None:
    splitters = {
        "pandas.Series": _pandas_series,
        "pandas.DataFrame": _pandas_frame,
        "polars.DataFrame": _polars_frame,
    }
    return splitters.get(f"{kind.__module__.partition('.')[0]}.{kind.__name__}")


def _pandas_series(prices: Any) -> _Columns | None:
    return _pandas_columns(prices.index, prices)


def _pandas_frame(frame: Any) -> _Columns | None:
    if frame.shape[1] > _MOST_COLUMNS:
        return None
    columns = dict(items := list(frame.items()))
    if not _are_plain(*(label for label, _ in items)):
        return None
    require_one_symbol(columns.get("symbol"))
    return _pandas_columns(columns["time"], columns["price"])


def _pandas_columns(times: Any, prices: Any) -> _Columns | None:
    dtype = times.dtype
    if not is_numpy_times(dtype):
        return None
    return np.asarray(times.array, dtype.base), prices.to_numpy(), getattr(dtype, "tz", None)


def _polars_frame(frame: Any) -> _Columns | None:
    if not _are_plain(*(labels := frame.columns)):
        return None
    if "symbol" in labels:
        require_one_symbol(frame.get_column("symbol"))
    times = frame.get_column("time")
    if (zone := getattr(times.dtype, "time_zone", "")) == "":
        return None
    return times.to_numpy(), frame.get_column("price").to_numpy(), ZoneInfo(zone) if zone else None


@lru_cache(maxsize=64)
def _are_plain(*labels: Any) -> bool:
    names = {str(label).lower() for label in labels}
    return (
        sorted(names) == sorted(map(str, labels))
        and {"time", "price"} <= names
        and names.isdisjoint(("adjusted_price", "ticker"))
    )
