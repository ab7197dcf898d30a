"""Ticks in Kafka records: the key is the symbol, and the value is the JSON of `wire`."""

import struct
from collections import Counter
from functools import lru_cache
from typing import Annotated

import msgspec
import numpy as np

from streamvol_connectors.drops import count_drop
from streamvol_connectors.limits import MAX_SYMBOL_LENGTH, valid_symbol
from streamvol_connectors.source import TickBatch
from streamvol_connectors.times import MAX_TIME_NS, epoch_unit_ns
from streamvol_connectors.wire import decode_ticks

TICKS_TOPIC = "ticks"
CLOCK_VALUE = b"[]"
"""A record with no key and no ticks says only that time has come to its timestamp."""

_PLAIN_BYTES = range(200, 256 * 1024)  # several ticks, and too few to break a limit
_Whole = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]


class _PlainTick(msgspec.Struct, gc=False, forbid_unknown_fields=True):
    time: _Whole
    price: float
    seq: _Whole | None = None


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
    count, times = len(ticks), [tick.time for tick in ticks]
    ordered = sorted(times)  # which takes one pass if they are
    unit_ns = epoch_unit_ns(ordered[0])
    if unit_ns != epoch_unit_ns(ordered[-1]) or ordered[-1] * unit_ns > MAX_TIME_NS:
        return None
    time_ns, price, seq = np.empty(count, np.int64), np.empty(count), None
    struct.pack_into(f"{count}q", time_ns, 0, *times)  # type: ignore[arg-type]
    struct.pack_into(f"{count}d", price, 0, *[tick.price for tick in ticks])  # type: ignore[arg-type]
    if ticks[0].seq is not None:
        try:
            struct.pack_into(f"{count}q", seq := np.empty(count, np.int64), 0, *[tick.seq for tick in ticks])  # type: ignore[arg-type]
        except struct.error:
            return None
    return TickBatch(symbol, time_ns if unit_ns == 1 else time_ns * unit_ns, price, seq)


@lru_cache(maxsize=100_000)
def _symbol(key: bytes) -> str | None:
    symbol = key.decode(errors="surrogateescape")
    return symbol if valid_symbol(symbol) else None
