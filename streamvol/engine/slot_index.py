"""From symbols to their slots, a thousand at a time."""

from collections.abc import Sequence

import numpy as np

from streamvol.engine.table import Ints

_EMPTY = -1
_CACHED_FROM_SYMBOLS = 256
_CELLS_PER_SYMBOL = 8


class SlotIndex:
    """A dict, with a cache of its hashes in front.

    A large dict's keys lie all over the heap, and each lookup would wait for memory several times. The cache
    is one array, and takes equal hashes for equal symbols: they have 64 bits, and a random key.
    """

    def __init__(self) -> None:
        self.slot_of: dict[str, int] = {}
        """Change it through `add` and `remove`."""
        self._cells = np.full((1, 2), _EMPTY)
        """A hash and its slot. No hash is -1."""

    def add(self, symbol: str, slot: int) -> None:
        self.slot_of[symbol] = slot

    def remove(self, symbol: str) -> int:
        self._cells[hash(symbol) & (len(self._cells) - 1)] = _EMPTY
        return self.slot_of.pop(symbol)

    def find(self, symbols: Sequence[str]) -> Ints:
        """Raises `KeyError` for an unknown symbol."""
        if len(symbols) < _CACHED_FROM_SYMBOLS:
            return np.fromiter(map(self.slot_of.__getitem__, symbols), np.int64, len(symbols))
        if len(self._cells) < (wanted := _CELLS_PER_SYMBOL * len(self.slot_of)):
            self._cells = np.full((1 << wanted.bit_length(), 2), _EMPTY)
        hashes = np.fromiter(map(hash, symbols), np.int64, len(symbols))
        places = hashes & (len(self._cells) - 1)
        cells = self._cells.take(places, axis=0)
        missed = np.flatnonzero(cells[:, 0] != hashes)
        cells[missed, 0] = hashes[missed]
        cells[missed, 1] = [self.slot_of[symbols[place]] for place in missed.tolist()]
        self._cells[places[missed]] = cells[missed]
        return cells[:, 1]
