"""The tick types, and the one interface that every feed implements."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import AsyncGenerator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

ROLL = 2**40
"""In place of a number of lost ticks: another contract's prices begin here, so the step is no return."""


@dataclass(slots=True, eq=False)
class TickBatch:
    """Consecutive ticks of one symbol, as columns of equal length.

    `time_ns` is the exchange's time in nanoseconds since the epoch, UTC. `seq`, if the publisher
    numbers its ticks, rises by one per tick of this symbol and so exposes duplicates and gaps.
    `lost` is the number of ticks known to be lost just before this batch, for a feed that has no `seq`;
    or `ROLL`.
    """

    symbol: str
    time_ns: NDArray[np.int64]
    price: NDArray[np.float64]
    seq: NDArray[np.int64] | None = None
    lost: int = 0

    @classmethod
    def single(cls, symbol: str, time_ns: int, price: float) -> Self:
        """A batch of one tick."""
        return cls(symbol, np.array([time_ns], np.int64), np.array([price], np.float64))

    def __len__(self) -> int:
        return len(self.price)


@dataclass(slots=True, eq=False)
class MixedBatch:
    """Ticks of many symbols in the order of their message, as columns of equal length.

    `symbols` are distinct and in order of first appearance, and tick `i` is of `symbols[symbol_index[i]]`.
    `seq` is -1 for a tick without a number, or None if no tick has one.
    """

    symbols: list[str]
    symbol_index: NDArray[np.int64]
    time_ns: NDArray[np.int64]
    price: NDArray[np.float64]
    seq: NDArray[np.int64] | None = None
    names: bytes = field(default=b"", init=False, repr=False)
    """Each tick's symbol on a line of its own, if the batch is `packed`."""

    @classmethod
    def packed(
        cls,
        names: bytes,
        time_ns: NDArray[np.int64],
        price: NDArray[np.float64],
        seq: NDArray[np.int64] | None,
    ) -> Self:
        """A batch that works out `symbols` and `symbol_index` only if they are asked for."""
        batch = cls([], time_ns, time_ns, price, seq)
        batch.names = names
        del batch.symbols, batch.symbol_index
        return batch

    @classmethod
    def like(cls, other: "MixedBatch") -> Self:
        """The same ticks in this class."""
        if other.names:
            return cls.packed(other.names, other.time_ns, other.price, other.seq)
        return cls(other.symbols, other.symbol_index, other.time_ns, other.price, other.seq)

    if not TYPE_CHECKING:  # It would let every misspelt attribute pass.

        def __getattr__(self, name: str) -> object:
            if name not in ("symbols", "symbol_index"):
                raise AttributeError(name)
            self.symbols, self.symbol_index = index_of(self.names.decode().split("\n")[:-1])
            return getattr(self, name)

    def __len__(self) -> int:
        return len(self.price)

    def only(self, is_wanted: Sequence[bool]) -> "MixedBatch":
        """The ticks of some symbols. `is_wanted` has a value for each of `symbols`."""
        wanted = np.array(is_wanted, bool)
        rows = wanted[self.symbol_index]
        index, seq = (
            (wanted.cumsum() - 1)[self.symbol_index[rows]],
            None if self.seq is None else self.seq[rows],
        )
        return MixedBatch(
            list(compress(self.symbols, is_wanted)), index, self.time_ns[rows], self.price[rows], seq
        )

    def split(self) -> list[TickBatch]:
        """One batch for each of `symbols`. It has `seq` only if every tick of that symbol has a number."""
        order = np.argsort(self.symbol_index, kind="stable")
        time_ns, price = self.time_ns[order], self.price[order]
        ends = np.bincount(self.symbol_index, minlength=len(self.symbols)).cumsum().tolist()
        runs = list(map(slice, [0, *ends], ends))
        batches = [TickBatch(s, time_ns[run], price[run]) for s, run in zip(self.symbols, runs, strict=False)]
        if self.seq is not None:
            seq, unnumbered = self.seq[order], set(self.symbol_index[self.seq < 0].tolist())
            for index, batch in enumerate(batches):
                if index not in unnumbered:
                    batch.seq = seq[runs[index]]
        return batches


def index_of(names: Sequence[str]) -> tuple[list[str], NDArray[np.int64]]:
    """The distinct names in order of first appearance, and the place among them of each name."""
    places: dict[str, int] = {}
    # Each name's first row, which takes one pass and no Python loop.
    first_rows = np.fromiter(map(places.setdefault, names, range(len(names))), np.int64, len(names))
    return list(places), (first_rows == np.arange(len(names))).cumsum()[first_rows] - 1


class Position(NamedTuple):
    """How far a symbol has come: its newest stamp, and how many ticks were taken with that very stamp."""

    time_ns: int
    ticks: int


@dataclass(slots=True)
class SourceHealth:
    """What a source has to report besides ticks. Reasons come from a fixed set, never from the feed."""

    connected: bool = True
    reconnects: int = 0
    gaps: int = 0
    drops: Counter[str] = field(default_factory=Counter)
    lost_ticks: int = 0
    """The ticks missing in those `gaps` whose length is known."""
    refused_symbols: set[str] = field(default_factory=set)
    """The subscribed symbols that the feed refuses to serve at present."""


class Source(ABC):
    """A stream of ticks: a broker, an exchange, a socket or a replayed file."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.health = SourceHealth()

    @abstractmethod
    def batches(self) -> AsyncGenerator[TickBatch | MixedBatch, None]:
        """Yield ticks until the feed ends, each symbol's in order.

        Count a bad message in `health.drops` and go on. Ride out passing faults. Raise
        `StreamvolError` for a fault that trying again cannot mend.
        """

    def resume(self, positions: Mapping[str, Position]) -> None:  # noqa: B027
        """Hear, before `batches`, where each stored symbol stands. Most feeds cannot go back there."""

    def acknowledge(self, batch: Any) -> None:  # noqa: B027
        """Hear that a `batch` that was yielded, and all before it, are stored. Most feeds need not care."""
