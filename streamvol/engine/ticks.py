"""Ticks of any symbols as columns, in the types that compiled code needs."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from streamvol.core.inputs import Floats, Times
from streamvol.engine.rows import NO_SEQ, Row
from streamvol.engine.table import NONE, Ints
from streamvol_connectors.source import MixedBatch, TickBatch

Batch = TickBatch | MixedBatch


class Ticks(NamedTuple):
    """`lost` and `seq` are empty if no tick has one."""

    slots: Ints
    time_ns: Times
    price: Floats
    lost: Ints = NONE
    seq: Ints = NONE

    @classmethod
    def of_batch(cls, batch: Batch, slots: Ints) -> Self:
        lost = NONE
        if isinstance(batch, TickBatch) and batch.lost > 0 and len(slots):
            lost = np.zeros(len(slots), np.int64)
            lost[0] = min(batch.lost, 2**62)
        time_ns = np.ascontiguousarray(batch.time_ns, np.int64)
        price = np.ascontiguousarray(batch.price, np.float64)
        seq = NONE if batch.seq is None else np.ascontiguousarray(batch.seq, np.int64)
        return cls(slots, time_ns, price, lost, seq)

    @classmethod
    def of_rows(cls, slots: Sequence[int], rows: Sequence[Row]) -> Self:
        """For the estimators, which need no `seq`."""
        time_ns, price, _, lost = zip(*rows, strict=True)
        return cls(
            np.array(slots, np.int64),
            np.array(time_ns, np.int64),
            np.array(price, np.float64),
            np.array(lost, np.int64) if any(lost) else NONE,
        )

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        slots, time_ns, price, lost, seq = zip(*parts, strict=True)

        def filled(columns: Sequence[Ints], blank: int) -> Ints:
            if not any(map(len, columns)):
                return NONE
            both = zip(columns, slots, strict=True)
            return np.concatenate(
                [column if len(column) else np.full(len(own), blank) for column, own in both]
            )

        whole = np.concatenate(slots), np.concatenate(time_ns), np.concatenate(price)
        return cls(*whole, filled(lost, 0), filled(seq, NO_SEQ))

    def part(self, places: slice | Ints) -> "Ticks":
        lost = self.lost[places] if len(self.lost) else NONE
        seq = self.seq[places] if len(self.seq) else NONE
        return Ticks(self.slots[places], self.time_ns[places], self.price[places], lost, seq)

    @property
    def without_seq(self) -> tuple[Ints, Times, Floats, Ints]:
        return self[:4]

    def rows(self) -> list[Row]:
        seq = np.maximum(self.seq, NO_SEQ).tolist() if len(self.seq) else [NO_SEQ] * len(self.slots)
        lost = self.lost.tolist() if len(self.lost) else [0] * len(self.slots)
        return list(map(Row, self.time_ns.tolist(), self.price.tolist(), seq, lost))
