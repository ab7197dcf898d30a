"""The tick type, and the one interface that every feed implements."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import AsyncGenerator
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import NDArray


@dataclass(slots=True, eq=False)
class TickBatch:
    """Consecutive ticks of one symbol, as columns of equal length.

    `time_ns` is the exchange's time in nanoseconds since the epoch, UTC. `seq`, if the publisher
    numbers its ticks, rises by one per tick of this symbol and so exposes duplicates and gaps.
    """

    symbol: str
    time_ns: NDArray[np.int64]
    price: NDArray[np.float64]
    seq: NDArray[np.int64] | None = None

    @classmethod
    def single(cls, symbol: str, time_ns: int, price: float) -> Self:
        """A batch of one tick."""
        return cls(symbol, np.array([time_ns], np.int64), np.array([price], np.float64))

    def __len__(self) -> int:
        return len(self.price)


@dataclass(slots=True)
class SourceHealth:
    """What a source has to report besides ticks. Reasons come from a fixed set, never from the feed."""

    connected: bool = True
    reconnects: int = 0
    gaps: int = 0
    drops: Counter[str] = field(default_factory=Counter)


class Source(ABC):
    """A stream of ticks: a broker, an exchange, a socket or a replayed file."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.health = SourceHealth()

    @abstractmethod
    def batches(self) -> AsyncGenerator[TickBatch, None]:
        """Yield ticks until the feed ends, each symbol's in order.

        Count a bad message in `health.drops` and go on. Ride out passing faults. Raise
        `StreamvolError` for a fault that trying again cannot mend.
        """

    def acknowledge(self, batch: TickBatch) -> None:  # noqa: B027
        """Hear that `batch`, and every batch before it, is safely stored. Most feeds need not care."""
