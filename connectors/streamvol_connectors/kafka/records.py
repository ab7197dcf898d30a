"""Ticks in Kafka records: the key is the symbol, and the value is the JSON of `wire`."""

from collections import Counter
from functools import lru_cache

from streamvol_connectors.drops import count_drop
from streamvol_connectors.limits import MAX_SYMBOL_LENGTH, valid_symbol
from streamvol_connectors.source import TickBatch
from streamvol_connectors.wire import decode_ticks

TICKS_TOPIC = "ticks"
CLOCK_VALUE = b"[]"
"""A record with no key and no ticks says only that time has come to its timestamp."""


def decode_record(key: bytes | None, value: bytes | None, drops: Counter[str]) -> TickBatch | None:
    """The ticks of one record, or None if it has none. Never raises: drops are counted and logged."""
    if key and len(key) <= 4 * MAX_SYMBOL_LENGTH and (symbol := _symbol(key)):
        return decode_ticks(symbol, value or b"", drops)
    count_drop(drops, "bad_symbol", "the key of a Kafka record", key or value or b"")
    return None


@lru_cache(maxsize=100_000)
def _symbol(key: bytes) -> str | None:
    symbol = key.decode(errors="surrogateescape")
    return symbol if valid_symbol(symbol) else None
