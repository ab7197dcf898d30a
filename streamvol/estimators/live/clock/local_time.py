"""A time zone as a table, so that kernels can tell the time of day without asking Python."""

from bisect import bisect_left
from datetime import datetime
from functools import lru_cache
from typing import Annotated, Any, cast
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from streamvol.core.compiling import step
from streamvol.core.records import Array, Record

MINUTES_PER_DAY = 1_440

# Bounds: the years that the table covers, with two changes in each, at least a week apart.
_CHANGES = 256
_FIRST_MINUTE, _LAST_MINUTE = 3_652 * MINUTES_PER_DAY, 47_482 * MINUTES_PER_DAY  # 1980 and 2100
_PROBE_MINUTES = 7 * MINUTES_PER_DAY


class Zone(Record):
    """The offset from UTC that holds from each minute since the epoch. The first and last hold for ever."""

    from_minute: Annotated[Array[int], _CHANGES, np.dtype("<i4")]
    offset_minutes: Annotated[Array[int], _CHANGES, np.dtype("<i2")]


@lru_cache(maxsize=64)
def zone_table(zone: ZoneInfo) -> NDArray[np.void]:
    """The rows of one `Zone`."""

    def offset(minute: int) -> int:
        ahead = datetime.fromtimestamp(60 * minute, zone).utcoffset()
        return round(ahead.total_seconds() / 60) if ahead else 0

    changes = [(_FIRST_MINUTE, offset(_FIRST_MINUTE))]
    for end in range(_FIRST_MINUTE, _LAST_MINUTE, _PROBE_MINUTES):
        if offset(end) != changes[-1][1]:
            week = range(end - _PROBE_MINUTES, end + 1)
            minute = week[bisect_left(week, True, key=lambda minute: offset(minute) != changes[-1][1])]
            changes.append((minute, offset(minute)))
    table = np.zeros(1, Zone.dtype)
    table["from_minute"], table["offset_minutes"] = np.transpose(
        (changes + changes[-1:] * _CHANGES)[:_CHANGES]
    )
    return table


@step
def local_minute(zone: Zone, minute: int) -> int:
    """The minutes since the epoch that the local clock shows."""
    at, stride = 0, _CHANGES // 2
    while stride:
        if zone.from_minute[at + stride] <= minute:
            at += stride
        stride //= 2
    return minute + zone.offset_minutes[at]


def offset_minutes(zone: Zone, minute: int) -> int:
    """For Python: how far the local clock is ahead of UTC."""
    return int(cast(Any, local_minute).py_func(zone, np.int64(minute))) - minute
