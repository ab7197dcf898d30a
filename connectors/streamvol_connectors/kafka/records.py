"""Ticks in Kafka records: the key is the symbol, and the value is the JSON of `wire`."""

import struct
from collections import Counter
from functools import lru_cache
from typing import Annotated, Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamvol_connectors.drops import count_drop
from streamvol_connectors.limits import MAX_SYMBOL_LENGTH, valid_symbol
from streamvol_connectors.source import TickBatch
from streamvol_connectors.times import MAX_TIME_NS, epoch_unit_ns
from streamvol_connectors.wire import decode_ticks

TICKS_TOPIC = "ticks"
CLOCK_VALUE = b"[]"
"""A record with no key and no ticks says only that time has come to its timestamp."""

_PLAIN_BYTES = range(200, 256 * 1024)  # several ticks, and too few to break a limit


class _PlainTick(msgspec.Struct, gc=False, forbid_unknown_fields=True):
    time: int
    price: float
    seq: Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)] | None = None


_decode_plain = msgspec.json.Decoder(Annotated[list[_PlainTick], msgspec.Meta(min_length=1)]).decode


def decode_record(key: bytes | None, value: bytes | None, drops: Counter[str]) -> TickBatch | None:
    """The ticks of one record, or None if it has none. Never raises: drops are counted and logged."""
    if key and len(key) <= 4 * MAX_SYMBOL_LENGTH and (symbol := _symbol(key)):
        plain = _plain_ticks(symbol, value) if value and len(value) in _PLAIN_BYTES else None
        return decode_ticks(symbol, value or b"", drops) if plain is None else plain
    count_drop(drops, "bad_symbol", "the key of a Kafka record", key or value or b"")
    return None


def _plain_ticks(symbol: str, value: bytes) -> TickBatch | None:
    """What `decode_ticks` gives, in half the time, for an array of epochs and prices with nothing amiss."""
    try:
        ticks = _decode_plain(value)
    except ValueError:
        return None
    times = [tick.time for tick in ticks]
    ordered = sorted(times)  # which takes one pass if they are
    unit_ns = epoch_unit_ns(ordered[0])
    if ordered[0] < 0 or unit_ns != epoch_unit_ns(ordered[-1]) or ordered[-1] * unit_ns > MAX_TIME_NS:
        return None
    try:
        seq = None if ticks[0].seq is None else _column("n", [tick.seq for tick in ticks])
    except struct.error:
        return None
    time_ns, price = _column("n", times), _column("d", [tick.price for tick in ticks])
    return TickBatch(symbol, time_ns if unit_ns == 1 else time_ns * unit_ns, price, seq)


def _column(code: str, values: list[Any]) -> NDArray[Any]:
    column = np.empty(len(values), np.int64 if code == "n" else np.float64)
    struct.pack_into(f"{len(values)}{code}", column, 0, *values)  # type: ignore[arg-type]
    return column


@lru_cache(maxsize=100_000)
def _symbol(key: bytes) -> str | None:
    symbol = key.decode(errors="surrogateescape")
    return symbol if valid_symbol(symbol) else None
