"""The live estimator of a pair of instruments."""

import json
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from streamvol.inputs import as_ticks
from streamvol.pairs.refresh import REFRESH_STATE, synchronise
from streamvol.pairs.scales import SCALES_STATE
from streamvol.pairs.tracker import TRACKER_STATE, track
from streamvol.records import Covolatility
from streamvol_connectors.errors import InputError

MOST_WAITING_TICKS = 65_536


class SpotCovolatility:
    def __init__(self, symbol_a: str, symbol_b: str) -> None:
        self.symbol_a, self.symbol_b = symbol_a, symbol_b
        self._seq = 0
        self.drops: dict[str, int] = {}
        self.restart()

    def restart(self) -> None:
        self._states = [np.zeros(1, kind) for kind in (REFRESH_STATE, SCALES_STATE, TRACKER_STATE)]
        self._waiting = [[np.empty(0, np.int64), np.empty(0)] for _ in range(2)]
        self.latest: Covolatility | None = None

    def update(self, symbol: str, time_ns: int, price: float) -> list[Covolatility]:
        return self.update_many(symbol, [time_ns], [price])

    def update_many(self, symbol: str, time_ns: ArrayLike, price: ArrayLike) -> list[Covolatility]:
        times, prices = as_ticks(time_ns, price)
        good = (prices > 0) & (prices < np.inf)
        leg = self._waiting[(self.symbol_a, self.symbol_b).index(symbol)]
        leg[:] = np.r_[leg[0], times[good]], np.r_[leg[1], np.log(prices[good])]
        steps, *taken = synchronise(self._states[0], *self._waiting[0], *self._waiting[1], MOST_WAITING_TICKS)
        self._waiting = [[column[n:] for column in leg] for leg, n in zip(self._waiting, taken, strict=True)]
        rows = track(self._states[1], self._states[2], steps, 1800.0).tolist()
        events = [Covolatility(self.symbol_a, self.symbol_b, self._seq + i, *r) for i, r in enumerate(rows)]
        self._seq += len(events)
        self.latest = events[-1] if events else self.latest
        return events

    def save(self) -> bytes:
        waiting = [[column.tolist() for column in leg] for leg in self._waiting]
        states = [state.tobytes().hex() for state in self._states]
        return json.dumps([self.symbol_a, self.symbol_b, self._seq, states, waiting]).encode()

    @classmethod
    def restore(cls, saved: bytes) -> Self:
        try:
            a, b, seq, states, waiting = json.loads(saved)
        except ValueError as error:
            raise InputError("the saved pair is damaged") from error
        pair = cls(a, b)
        pair._seq = seq
        pair._states = [
            np.frombuffer(bytearray.fromhex(s), old.dtype)
            for s, old in zip(states, pair._states, strict=True)
        ]
        pair._waiting = [[np.array(t, np.int64), np.array(y, float)] for t, y in waiting]
        return pair
