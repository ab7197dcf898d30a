"""Group a message's ticks by symbol, with one look-up a tick."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamvol_connectors.limits import valid_symbol

_MOST_NAMES = 100_000  # Then it starts afresh.


class SymbolNames:
    """The symbols that a feed has named. Each is checked once, and is the same object in every batch.

    That makes later look-ups quick, and lets the message's own strings go while they are still in the cache.
    """

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}
        self._names = np.empty(0, object)
        self._first_rows = np.empty(0, np.int64)

    def index(self, names: Sequence[Any]) -> tuple[list[str], NDArray[np.int64]]:
        """The distinct names in order of first appearance, and the place among them of each name.

        Raises `TypeError` unless all are valid symbols.
        """
        try:
            numbers = np.fromiter(map(self._numbers.__getitem__, names), np.int64, len(names))
        except KeyError:
            self._learn(names)
            return self.index(names)
        rows = np.arange(len(names))
        self._first_rows[numbers] = len(names)
        np.minimum.at(self._first_rows, numbers, rows)
        first_rows = self._first_rows[numbers]
        is_first = first_rows == rows
        return self._names[numbers[is_first]].tolist(), is_first.cumsum()[first_rows] - 1

    def _learn(self, names: Sequence[Any]) -> None:
        if len(self._numbers) >= _MOST_NAMES:
            self._numbers.clear()
        new = list(set(names).difference(self._numbers))
        if not all(isinstance(name, str) and valid_symbol(name) for name in new):
            raise TypeError("a symbol must be printable text")
        first, end = len(self._numbers), len(self._numbers) + len(new)
        if end > len(self._names):
            self._names, self._first_rows = np.resize(self._names, 2 * end), np.empty(2 * end, np.int64)
        self._names[first:end] = new
        self._numbers.update(zip(new, range(first, end), strict=True))
