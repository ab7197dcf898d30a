"""The wire format of ticks: `{"time": ..., "price": ..., "seq": ...}`, or an array of them.

In a message of many symbols, each tick also has its `symbol`.

A price that is a number but zero, negative or not finite is passed on. The estimator drops and counts it,
so it keeps its place in `seq` and in the numbering of ticks.
"""

import math
import struct
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import repeat
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamvol_connectors.drops import count_drop
from streamvol_connectors.errors import InputError
from streamvol_connectors.limits import packed_symbols, valid_symbol
from streamvol_connectors.source import MixedBatch, TickBatch, index_of
from streamvol_connectors.tick_parser import WireTick, parse_message
from streamvol_connectors.times import epoch_unit_ns, format_rfc3339, parse_time, parse_times

# A tick's time in nanoseconds, its price, and its number if it has one.
Row = tuple[int, float, int | None]

_encode = msgspec.json.Encoder().encode


def decode_ticks(symbol: str, payload: bytes, drops: Counter[str]) -> TickBatch | None:
    """The ticks of one message, or None if it has none. Never raises: drops are counted and logged."""
    ticks = parse_message(payload, drops, symbol)
    if len(ticks) == 1:
        if (row := tick_row(ticks[0], payload, drops, symbol)) is None:
            return None
        time_ns, price, seq = row
        numbers = None if seq is None else np.array([seq], np.int64)
        return TickBatch(symbol, np.array([time_ns], np.int64), np.array([price]), numbers)
    if not ticks:
        return None
    with suppress(InputError, struct.error):
        return _batch(symbol, parse_times([t.time for t in ticks]), _prices(ticks), [t.seq for t in ticks])
    rows = [row for tick in ticks if (row := tick_row(tick, payload, drops, symbol))]
    return batch_of_rows(symbol, rows) if rows else None


def encode_ticks(batch: TickBatch) -> bytes:
    """A JSON array that `decode_ticks` turns back into the same batch, bit for bit."""
    times, prices = _times_and_prices(batch)
    columns = (times, prices) if batch.seq is None else (times, prices, batch.seq.tolist())
    return _encode(list(map(WireTick, *columns)))


def decode_mixed(payload: bytes, drops: Counter[str], origin: str = "ticks") -> MixedBatch | None:
    """Like `decode_ticks`, for a message in which each tick names its symbol."""
    ticks = parse_message(payload, drops, origin)
    if ticks and (batch := _mixed_if_sound(ticks)):
        return batch
    sound = []
    for tick in ticks:
        if not isinstance(tick.symbol, str) or not valid_symbol(tick.symbol):
            count_drop(drops, "bad_symbol", origin, payload)
        elif row := tick_row(tick, payload, drops, origin):
            sound.append((tick.symbol, *row))
    return mixed_of_rows(sound) if sound else None


def encode_mixed(batch: MixedBatch) -> bytes:
    """A JSON array that `decode_mixed` turns back into the same batch, bit for bit."""
    names = map(batch.symbols.__getitem__, batch.symbol_index.tolist())
    seqs = repeat(None) if batch.seq is None else (None if seq < 0 else seq for seq in batch.seq.tolist())
    return _encode(list(map(WireTick, *_times_and_prices(batch), seqs, repeat(None), repeat(None), names)))


def tick_row(tick: WireTick, payload: bytes, drops: Counter[str], origin: str) -> Row | None:
    """The values of one tick, or None once it is counted as dropped."""
    try:
        time_ns = parse_time(tick.time)
    except InputError:
        count_drop(drops, "bad_time", origin, payload)
        return None
    price = _mid(tick) if tick.price is None else tick.price
    if price is None:
        count_drop(drops, "no_price", origin, payload)
        return None
    return time_ns, price, tick.seq


def batch_of_rows(symbol: str, rows: list[Row]) -> TickBatch:
    """One or more rows as columns."""
    times_ns, prices, seqs = zip(*rows, strict=True)
    return _batch(symbol, _integers(times_ns), _floats(prices), seqs)


def mixed_of_rows(rows: Sequence[tuple[str, int, float, int | None]]) -> MixedBatch:
    """One or more rows, each with its symbol in front, as columns."""
    names, times_ns, prices, seqs = zip(*rows, strict=True)
    return MixedBatch(*index_of(names), _integers(times_ns), _floats(prices), _numbers(seqs))


def _batch(symbol: str, time_ns: NDArray[np.int64], price: NDArray[np.float64], seqs: Any) -> TickBatch:
    try:
        return TickBatch(symbol, time_ns, price, _integers(seqs))
    except struct.error:  # Numbers mean something only if every tick has one.
        return TickBatch(symbol, time_ns, price)


def _mid(tick: WireTick) -> float | None:
    if tick.bid is None or tick.ask is None:
        return None
    # With one side empty, the mean would be a plausible price at half the true one.
    return (tick.bid + tick.ask) / 2 if tick.bid > 0 and tick.ask > 0 else math.nan


def _times_and_prices(batch: TickBatch | MixedBatch) -> tuple[list[Any], list[Any]]:
    times, prices = batch.time_ns.tolist(), batch.price.tolist()
    if times and epoch_unit_ns(min(times)) != 1:  # As an epoch, it would be taken for a coarser unit.
        times = [format_rfc3339(time_ns) for time_ns in times]
    if not np.isfinite(batch.price).all():  # JSON has no such numbers, so they travel as text.
        prices = [price if math.isfinite(price) else str(price) for price in prices]
    return times, prices


def _mixed_if_sound(ticks: list[WireTick]) -> MixedBatch | None:
    """Work column by column, and give up at the first sign of a tick that must be dropped."""
    try:
        if not (names := packed_symbols([tick.symbol for tick in ticks])):
            return None
        time_ns = parse_times([tick.time for tick in ticks])
        price = _prices(ticks)
    except (TypeError, InputError, struct.error):
        return None
    return MixedBatch.packed(names, time_ns, price, _numbers([tick.seq for tick in ticks]))


def _prices(ticks: list[WireTick]) -> NDArray[np.float64]:
    """Raises `struct.error` if a tick has none."""
    return _floats([_mid(tick) if tick.price is None else tick.price for tick in ticks])


def _numbers(seqs: Sequence[int | None]) -> NDArray[np.int64] | None:
    try:
        return _integers(seqs)
    except struct.error:
        return None if seqs.count(None) == len(seqs) else _integers([-1 if s is None else s for s in seqs])


def _integers(values: Sequence[Any]) -> NDArray[np.int64]:
    """`struct` is faster at this than `np.array`, and refuses None. Of its 64-bit codes, `n` is fastest."""
    return np.frombuffer(bytearray(struct.pack(f"{len(values)}n", *values)), np.int64)


def _floats(values: Sequence[Any]) -> NDArray[np.float64]:
    return np.frombuffer(bytearray(struct.pack(f"{len(values)}d", *values)), np.float64)
