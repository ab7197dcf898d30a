"""The datetimes of Python, pandas and numpy as nanoseconds since the epoch. A naive one is taken for UTC."""

from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamvol_connectors.errors import InputError

LIMIT_NS = 2**63 - 1
OUT_OF_RANGE = "times must lie between the years 1678 and 2261, the range of 64-bit nanoseconds"
DATETIME64_NS = np.dtype("M8[ns]")

_EPOCH, _NAIVE_EPOCH = datetime(1970, 1, 1, tzinfo=UTC), datetime(1970, 1, 1)
_MICROSECOND = timedelta(microseconds=1)
_NOT_A_TIME = -(2**63)
_YEAR_1678_NS, _YEAR_2262_NS = -9_214_560_000 * 10**9, 9_214_646_400 * 10**9
_UNIT_NS = {
    unit: np.ones((), f"m8[{unit}]").astype("m8[ns]").item()
    for unit in ["W", "D", "h", "m", "s", "ms", "us", "ns"]
}


def datetime_ns(time: datetime) -> int:
    """A pandas Timestamp is a datetime that has the answer as its `value`."""
    try:
        time_ns: int | None = getattr(time, "value", None)
    except OverflowError:
        raise InputError(OUT_OF_RANGE) from None
    if time_ns is None:
        time_ns = (time - (_EPOCH if time.tzinfo else _NAIVE_EPOCH)) // _MICROSECOND * 1000
    if not -LIMIT_NS <= time_ns <= LIMIT_NS:
        raise InputError(
            "a time is missing (NaT); drop that tick" if time_ns == _NOT_A_TIME else OUT_OF_RANGE
        )
    return time_ns


def is_numpy_times(dtype: Any) -> bool:
    """datetime64, with or without the zone that pandas adds; not the timestamps of Arrow."""
    return getattr(dtype, "kind", None) == "M" and hasattr(dtype, "base")


def from_datetime64(values: NDArray[Any]) -> NDArray[np.int64]:
    counts = values.view(np.int64)
    if len(counts) and counts.item(tick := counts.argmin()) == _NOT_A_TIME:
        raise InputError(f"the time of tick {tick} is NaT; drop the ticks that have no time")
    unit, steps = np.datetime_data(values.dtype)
    if unit == "ns" and steps == 1:
        return counts
    if unit not in _UNIT_NS:  # months and years, which differ in length, or less than a nanosecond
        return from_datetime64(values.astype("M8[D]" if unit in ("M", "Y") else DATETIME64_NS))
    (low, high), unit_ns = extremes(counts), steps * _UNIT_NS[unit]
    if low * unit_ns < _YEAR_1678_NS or high * unit_ns >= _YEAR_2262_NS:
        raise InputError(OUT_OF_RANGE)
    return np.asarray(counts * unit_ns)


def extremes(values: NDArray[Any]) -> tuple[Any, Any]:
    """The least and the greatest, or zeros if there are none. On a few values, `min` is far slower."""
    return (values.item(values.argmin()), values.item(values.argmax())) if len(values) else (0, 0)
