"""Where compiled code finds each symbol."""

import numpy as np

from streamvol.engine.name_index import NameIndex
from streamvol.engine.settings import EngineSettings
from streamvol.engine.table import Ints, SymbolRow, with_room
from streamvol.engine.window import SavedWindow, Windows
from streamvol.estimators.live.estimator import SpotVolatility
from streamvol.estimators.live.many import Estimators
from streamvol_connectors.source import MixedBatch, TickBatch


class Slots:
    """What compiled code knows of all symbols. A symbol has the same slot in each of these."""

    def __init__(self, settings: EngineSettings) -> None:
        self.settings = settings
        self.symbols: list[str] = []
        self.slot_of: dict[str, int] = {}
        self.table = np.zeros(0, SymbolRow.dtype)
        self.estimators = Estimators()
        self.windows = Windows()
        self._free: list[int] = []
        self._index: NameIndex | None = None

    def find(self, batch: TickBatch | MixedBatch) -> Ints | None:
        """The slot of each tick, unless the batch names an unknown symbol."""
        slot_of = self.slot_of
        try:
            if isinstance(batch, TickBatch):
                slots = np.empty(len(batch.price), np.int64)
                slots.fill(slot_of[batch.symbol])
                return slots
            if batch.names:
                self._index = self._index or NameIndex(slot_of)
                return self._index.find(batch.names, len(batch))
            slots = np.fromiter(map(slot_of.__getitem__, batch.symbols), np.int64, len(batch.symbols))
            return slots[batch.symbol_index]
        except KeyError:
            return None

    def claim(self, estimator: SpotVolatility) -> int:
        slot = self._free.pop() if self._free else len(self.symbols)
        self.symbols[slot : slot + 1] = [estimator.symbol]
        self.slot_of[estimator.symbol], self._index = slot, None
        self.table = with_room(self.table, slot)
        self._clear(slot)
        self.put(slot, estimator)
        return slot

    def put(self, slot: int, estimator: SpotVolatility) -> None:
        self.estimators.put(slot, self.settings.brief(estimator))

    def free(self, slot: int) -> None:
        del self.slot_of[self.symbols[slot]]
        self._index = None
        self._clear(slot)
        self.estimators.remove(slot)
        self.windows.restore(slot, SavedWindow())
        self._free.append(slot)

    def note_edit(self, slot: int) -> None:
        """Call it when anything about a slot changes, its symbol included."""
        self.table["edits"][slot] += 1

    def _clear(self, slot: int) -> None:
        edits = self.table["edits"][slot]
        self.table[slot] = 0
        self.table["edits"][slot] = edits + 1
