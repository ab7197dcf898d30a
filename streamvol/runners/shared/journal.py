"""Ticks as the journals of the daemon and of the workers store them."""

import numpy as np
from numpy.typing import NDArray

from streamvol.core.inputs import Floats, Times
from streamvol_connectors.source import MixedBatch, TickBatch

PackedTicks = tuple[str, bytes, bytes, bytes | None]
"""A symbol, and its times, prices and numbers as little-endian columns."""

_INTEGER, _FLOAT = np.dtype("<i8"), np.dtype("<f8")


def pack_columns(batch: TickBatch | MixedBatch) -> tuple[bytes, bytes, bytes | None]:
    return batch.time_ns.tobytes(), batch.price.tobytes(), None if batch.seq is None else batch.seq.tobytes()


def unpack_columns(
    time_ns: bytes, price: bytes, seq: bytes | None
) -> tuple[Times, Floats, NDArray[np.int64] | None]:
    """The arrays are writable, as those of live batches are, or numba would compile again for them."""
    numbers = None if seq is None else np.frombuffer(bytearray(seq), _INTEGER)
    return np.frombuffer(bytearray(time_ns), _INTEGER), np.frombuffer(bytearray(price), _FLOAT), numbers


def pack_ticks(batch: TickBatch) -> PackedTicks:
    return batch.symbol, *pack_columns(batch)


def unpack_ticks(packed: PackedTicks, lost: int = 0) -> TickBatch:
    return TickBatch(packed[0], *unpack_columns(*packed[1:]), lost)
