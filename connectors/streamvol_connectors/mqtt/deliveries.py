"""The ticks of one MQTT message, with what it takes to acknowledge it."""

from dataclasses import dataclass

from streamvol_connectors.bars import BarBatch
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


@dataclass(slots=True, eq=False)
class BarDelivery(BarBatch):
    """The bars of a message. `receipt` and `number` are as in `Delivery`."""

    receipt: int = 0
    number: int = 0


@dataclass(slots=True, eq=False)
class PositionsDelivery:
    """A message on a book's topic, unread. `receipt` and `number` are as in `Delivery`."""

    book: str
    payload: bytes
    receipt: int = 0
    number: int = 0


AnyDelivery = Delivery | MixedDelivery | BarDelivery | PositionsDelivery


def mixed_delivery(batch: MixedBatch, symbols: frozenset[str]) -> MixedDelivery | None:
    """The ticks of those `symbols`, or of all if none is listed. None if no tick is left."""
    if symbols and not symbols.issuperset(batch.symbols):
        batch = batch.only(list(map(symbols.__contains__, batch.symbols)))
    return MixedDelivery.like(batch) if len(batch) else None
