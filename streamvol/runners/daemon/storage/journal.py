"""The journal's entry: all that one commit took in. Its fields are a stored format."""

from typing import Any

import msgspec
import numpy as np

from streamvol_connectors.source import TickBatch

# A symbol, and its times, prices and numbers as little-endian columns.
Message = tuple[str, bytes, bytes, bytes | None]


class Entry(msgspec.Struct, omit_defaults=True):
    """Replaying entries in order, over the checkpoints, rebuilds the engine."""

    arrival_ns: int
    messages: list[Message] = []
    receipts: list[int] = []
    drops: dict[str, int] = {}
    """What was refused before it reached a symbol."""
    settings: dict[str, dict[str, Any]] = {}
    """The estimator settings of each symbol that starts here."""


encode_entry = msgspec.msgpack.Encoder().encode
decode_entry = msgspec.msgpack.Decoder(Entry).decode


def pack(batch: TickBatch) -> Message:
    seq = None if batch.seq is None else batch.seq.tobytes()
    return batch.symbol, batch.time_ns.tobytes(), batch.price.tobytes(), seq


def unpack(message: Message) -> TickBatch:
    symbol, time_ns, price, seq = message
    numbers = None if seq is None else np.frombuffer(seq, "<i8")
    # Copies are writable, as live batches are; numba would compile again for read-only arrays.
    return TickBatch(
        symbol, np.frombuffer(time_ns, "<i8").copy(), np.frombuffer(price, "<f8").copy(), numbers
    )
