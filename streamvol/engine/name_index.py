"""Find the slots of a wide message's symbols in compiled code.

A dict of thousands of names lies all over the memory, so each look-up in it costs as much as estimating a
tick. This table stays in the processor's cache.
"""

import secrets
from collections.abc import Mapping
from typing import Any

import numpy as np

from streamvol.core.compiling import brief_kernel, step
from streamvol.core.records import Array, Record
from streamvol.engine.table import Ints

_END = ord("\n")
_SEED = secrets.randbits(63)  # so that no feed can choose names that collide


class _Cell(Record):
    start: int
    """Of its name in the text, or -1 if it is empty."""
    slot: int


class NameIndex:
    """A copy of `slot_of` as it is now."""

    def __init__(self, slot_of: Mapping[str, int]) -> None:
        plain = {name: slot for name, slot in slot_of.items() if "\n" not in name}
        self._text = np.frombuffer("\n".join([*plain, ""]).encode(errors="surrogatepass"), np.uint8)
        self._cells = np.full(2 << len(plain).bit_length(), np.array((-1, -1), _Cell.dtype))
        _fill(self._cells, self._text, np.fromiter(plain.values(), np.int64, len(plain)), _SEED)

    def find(self, names: bytes, count: int) -> Ints | None:
        """The slots of so many names, each of which ends its line. None if one is unknown."""
        slots = np.empty(count, np.int64)
        return slots if _find(self._cells, self._text, np.frombuffer(names, np.uint8), slots, _SEED) else None


@brief_kernel
def _fill(cells: Array[_Cell], text: Any, slots: Any, seed: int) -> None:
    start = 0
    for slot in slots:
        cell, end = _cell_of(cells, text, text, start, seed)
        cells[cell].start, cells[cell].slot, start = start, slot, end + 1


@brief_kernel
def _find(cells: Array[_Cell], text: Any, names: Any, slots: Any, seed: int) -> bool:
    start = 0
    for i in range(len(slots)):
        cell, end = _cell_of(cells, text, names, start, seed)
        slots[i], start = cells[cell].slot, end + 1
        if slots[i] < 0:
            return False
    return True


@step
def _cell_of(cells: Array[_Cell], text: Any, names: Any, start: int, seed: int) -> tuple[int, int]:
    """The cell that has the name at `start`, or the empty one where it belongs; and where the name ends."""
    mixed, end = seed, start
    while names[end] != _END:
        mixed = (mixed ^ names[end]) * 0x2545F4914F6CDD1D
        mixed ^= mixed >> 32
        end += 1
    cell = mixed & (len(cells) - 1)
    while cells[cell].start >= 0:
        other, same = cells[cell].start, 0
        while start + same <= end and text[other + same] == names[start + same]:
            same += 1
        if start + same > end:
            break
        cell = (cell + 1) & (len(cells) - 1)
    return cell, end
