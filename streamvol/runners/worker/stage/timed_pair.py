"""A pair whose every value is scaled by the estimates of its own time, whichever leg is ahead."""

from collections import deque
from typing import Self

import msgspec
import numpy as np

from streamvol.core.events import Covolatility
from streamvol.engine.ordering import Change
from streamvol.engine.pairs import Pair
from streamvol.runners.shared.journal import unpack_columns
from streamvol.runners.worker.stage.reports import LegChange, LegTicks

MOST_WAITING_ESTIMATES = 8_192

_decode = msgspec.msgpack.Decoder(tuple[bytes, dict[str, list[tuple[int, float]]]]).decode


class TimedPair:
    def __init__(self, pair: Pair) -> None:
        self.pair = pair
        self._waiting = {s: deque[tuple[int, float]](maxlen=MOST_WAITING_ESTIMATES) for s in pair.symbols}
        """Each leg's `LegTicks.variances` from after the pair's newest value."""

    @classmethod
    def restore(cls, saved: bytes) -> Self:
        pair, waiting = _decode(saved)
        new = cls(Pair.restore(pair))
        for symbol, variances in waiting.items():
            new._waiting[symbol] += variances
        return new

    def save(self) -> bytes:
        return msgspec.msgpack.encode((self.pair.save(), {s: list(own) for s, own in self._waiting.items()}))

    def take(self, ticks: LegTicks) -> list[Covolatility]:
        waiting = self._waiting[ticks.symbol]
        for estimate in ticks.variances:
            while waiting and waiting[-1][0] > estimate[0]:  # That stamp was wrong.
                waiting.pop()
            waiting.append(estimate)
        time_ns, price, _ = unpack_columns(ticks.times, ticks.prices, None)
        named_rolls = np.array(ticks.named_rolls, np.int64)
        values = self.pair.take_leg(ticks.symbol, time_ns, price, ticks.roll_at, named_rolls)
        return list(map(self._scaled, values))

    def follow(self, news: LegChange) -> None:
        self.pair.follow(news.symbol, change := Change[news.change])
        if change in (Change.REWOUND, Change.RESUMED):
            self._waiting[news.symbol].clear()

    def _scaled(self, value: Covolatility) -> Covolatility:
        for symbol, waiting in self._waiting.items():
            while waiting and waiting[0][0] <= value.time_ns:
                self.pair.note_variance(symbol, waiting.popleft()[1])
        return self.pair.scaled(value)
