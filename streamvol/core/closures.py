"""Tell from the times of ticks alone whether their market closes."""

from collections.abc import Iterable

import numpy as np

from streamvol.core.inputs import Times

_SLOT_NS = 1_800 * 10**9
_DAY, _WEEK = 48, 7 * 48
_SATURDAY_NOON = 2 * _DAY + _DAY // 2  # the epoch was a Thursday
_MOST_SLOTS = 10 * _DAY
_TICKS_PER_SLOT = 10  # with fewer, silence can be chance
_SHORTEST_NIGHT, _SHORTEST_DAY = 4, 6
_SHORTEST_WEEKEND, _LONGEST_WEEKEND = 72, 4 * _DAY


class ClosureWatch:
    """Notes which half hours have ticks, until it has seen ten days' worth."""

    def __init__(self, columns: Iterable[Times] = ()) -> None:
        self._slots: set[int] = set()
        self._ticks = 0
        for time_ns in columns:
            self.add(time_ns)
            if len(self._slots) >= _MOST_SLOTS:
                break

    def add(self, time_ns: Times) -> None:
        """Take more times, of any symbol and in any order."""
        if len(time_ns) and len(self._slots) < _MOST_SLOTS:
            slots = time_ns // _SLOT_NS
            self._slots.update(slots[:1].tolist(), slots[1:][slots[1:] != slots[:-1]].tolist())
            self._ticks += len(time_ns)

    @property
    def closes(self) -> bool:
        """Whether trading plainly stops every night, or for a weekend. One day cannot show either."""
        if self._ticks < _TICKS_PER_SLOT * max(len(self._slots), 1):
            return False
        slots = np.array(sorted(self._slots))
        return _has_nights(slots) or _has_weekend(slots)


def _has_nights(slots: Times) -> bool:
    clock, days = np.unique(slots % _DAY, return_counts=True)
    silences = np.diff(clock, append=clock[0] + _DAY) - 1
    return bool(np.count_nonzero(days > 1) >= _SHORTEST_DAY and silences.max() >= _SHORTEST_NIGHT)


def _has_weekend(slots: Times) -> bool:
    silences, over_saturday = np.diff(slots) - 1, np.diff((slots - _SATURDAY_NOON) // _WEEK) > 0
    weekends = over_saturday & (silences >= _SHORTEST_WEEKEND) & (silences <= _LONGEST_WEEKEND)
    return len(slots) >= 2 * _SHORTEST_DAY and bool(weekends.any())
