"""The ticks of one MQTT message, with what it takes to acknowledge it."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from streamvol_connectors.source import MixedBatch, TickBatch


@dataclass(slots=True, eq=False)
class Delivery(TickBatch):
    """The ticks of a message of one symbol."""

    receipt: int = 0
    """Identifies a QoS 1 message: its packet id and a checksum, in 48 bits. 0 at QoS 0."""
    number: int = 0
    """Counts the source's deliveries."""


@dataclass(slots=True, eq=False)
class MixedDelivery(MixedBatch):
    """The ticks of a message of many symbols. `receipt` and `number` are as in `Delivery`."""

    receipt: int = 0
    number: int = 0


def mixed_delivery(batch: MixedBatch, symbols: frozenset[str]) -> MixedDelivery | None:
    """The ticks of those `symbols`, or of all if none is listed. None if no tick is left."""
    if not symbols or symbols.issuperset(batch.symbols):
        return MixedDelivery(batch.symbols, batch.symbol_index, batch.time_ns, batch.price, batch.seq)
    is_listed = np.fromiter(map(symbols.__contains__, batch.symbols), bool)
    if not (rows := is_listed[batch.symbol_index]).any():
        return None
    return MixedDelivery(
        list(compress(batch.symbols, is_listed.tolist())),
        (is_listed.cumsum() - 1)[batch.symbol_index[rows]],
        batch.time_ns[rows],
        batch.price[rows],
        None if batch.seq is None else batch.seq[rows],
    )
