"""The symbols for which some work waits, noted without a step of Python for each tick."""

from collections import OrderedDict

import numpy as np

from streamvol.engine.table import Ints


class SlotQueue:
    """Slots of the engine, each at most once, the longest waiting first."""

    def __init__(self) -> None:
        self._slots: OrderedDict[int, None] = OrderedDict()
        self._is_absent = np.ones(0, bool)

    def __len__(self) -> int:
        return len(self._slots)

    def __contains__(self, slot: int) -> bool:
        return slot in self._slots

    def add(self, slots: Ints) -> list[int]:
        """Returns those that were not waiting."""
        try:
            absent = slots[self._is_absent[slots]]
        except IndexError:
            self._is_absent = np.r_[self._is_absent, np.ones(slots.max() + 1, bool)]
            return self.add(slots)
        if not len(absent):
            return []
        self._is_absent[absent] = False
        self._slots.update(new := dict.fromkeys(absent.tolist()))
        return list(new)

    def take(self, most: int) -> list[int]:
        slots = [self._slots.popitem(last=False)[0] for _ in range(min(most, len(self._slots)))]
        for slot in slots:
            self._is_absent[slot] = True
        return slots

    def discard(self, slot: int) -> None:
        if slot in self._slots:
            del self._slots[slot]
            self._is_absent[slot] = True
