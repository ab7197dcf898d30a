"""Keep the symbols of a wide file out of the engine until they have ticks enough to give an event.

An estimator takes 60 kB, and most contracts of an option chain trade a few times a day.
"""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from streamvol.engine.engine import Engine
from streamvol.engine.table import NONE, Ints
from streamvol_connectors.errors import InputError
from streamvol_connectors.source import MixedBatch

EVENTLESS_TICKS = 10
"""Fewer than any estimator needs to warm up, even on closes, so taking them late changes no event."""
_EAGER_SYMBOLS = 1_000  # Up to so many, a live table shows each symbol from its first tick.
_TICK = np.dtype([("time_ns", np.int64), ("price", np.float64), ("lost", np.int64)])


class ThinSymbols:
    """The first ticks of symbols that `engine` does not have yet. It gets at most `max_symbols`."""

    def __init__(self, engine: Engine, max_symbols: int) -> None:
        self._engine, self._max_symbols = engine, max_symbols
        self._held: dict[str, bytes] = {}

    def ticks(self) -> Counter[str]:
        """How many are held of each symbol."""
        return Counter({symbol: len(held) // _TICK.itemsize for symbol, held in self._held.items()})

    def sift(self, batch: MixedBatch, lost: Ints) -> tuple[MixedBatch, Ints]:
        """Hold the ticks of thin symbols, and return the rest, once the engine has had their earlier ticks.

        `lost` is a recording's column, or empty.
        """
        known = self._engine.instruments
        new = [place for place, symbol in enumerate(batch.symbols) if symbol not in known]
        if not new or (not self._held and len(known) + len(new) <= min(_EAGER_SYMBOLS, self._max_symbols)):
            return batch, lost
        ticks = np.zeros(len(batch), _TICK)
        ticks["time_ns"], ticks["price"], ticks["lost"] = batch.time_ns, batch.price, lost if len(lost) else 0
        by_symbol = ticks[batch.symbol_index.argsort(kind="stable")].tobytes()
        edges = (np.r_[0, np.bincount(batch.symbol_index).cumsum()] * _TICK.itemsize).tolist()
        is_wanted, starting = [True] * len(batch.symbols), {}
        for place in new:
            earlier = self._held.pop(symbol := batch.symbols[place], b"")
            if (
                len(held := earlier + by_symbol[edges[place] : edges[place + 1]])
                > EVENTLESS_TICKS * _TICK.itemsize
            ):
                starting[symbol] = earlier
            else:
                self._held[symbol], is_wanted[place] = held, False
        self.check_room(starting)
        self._catch_up({symbol: earlier for symbol, earlier in starting.items() if earlier})
        return batch.only(is_wanted), lost[np.array(is_wanted)[batch.symbol_index]] if len(lost) else NONE

    def check_room(self, symbols: Iterable[str]) -> None:
        """Raise `InputError` if the engine cannot have these too."""
        known = self._engine.instruments
        if len(known) + sum(symbol not in known for symbol in symbols) > self._max_symbols:
            raise InputError(
                f"over {self._max_symbols:,} symbols have enough ticks for an estimator, which takes 60 kB; "
                "raise --max-symbols, or use streamvol backfill, which takes one symbol at a time"
            )

    def _catch_up(self, held: dict[str, bytes]) -> None:
        if held:
            ticks = np.frombuffer(b"".join(held.values()), _TICK)
            index = np.arange(len(held)).repeat([len(own) // _TICK.itemsize for own in held.values()])
            batch = MixedBatch(list(held), index, ticks["time_ns"].copy(), ticks["price"].copy())
            self._engine.take_ordered(batch, ticks["lost"])
