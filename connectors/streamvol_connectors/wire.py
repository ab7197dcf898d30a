"""The wire format of ticks: `{"time": ..., "price": ..., "seq": ...}`, or an array of them.

A price that is a number but zero, negative or not finite is passed on. The estimator drops and counts it,
so it keeps its place in `seq` and in the numbering of ticks.
"""

import json
import math
from collections import Counter
from typing import Annotated, Any

import msgspec
import numpy as np

from streamvol_connectors.drops import count_drop
from streamvol_connectors.errors import InputError
from streamvol_connectors.limits import MAX_MESSAGE_BYTES, MAX_MESSAGE_TICKS, too_deep
from streamvol_connectors.source import TickBatch
from streamvol_connectors.times import epoch_unit_ns, format_rfc3339, parse_time, parse_times

# A tick's time in nanoseconds, its price, and its number if it has one.
Row = tuple[int, float, int | None]


class WireTick(msgspec.Struct, gc=False, omit_defaults=True):
    """One tick as it is written. A decimal `time` is kept as text, since a float would round it."""

    time: Any = None
    price: float | None = None
    seq: Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)] | None = None
    bid: float | None = None
    ask: float | None = None
    symbol: Any = None


_decode = msgspec.json.Decoder(WireTick | list[WireTick], strict=False, float_hook=str).decode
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
    prices = [_mid(tick) if tick.price is None else tick.price for tick in ticks]
    try:
        if all(prices):
            return _batch(symbol, parse_times([tick.time for tick in ticks]), prices, [t.seq for t in ticks])
    except InputError:
        pass
    rows = [row for tick in ticks if (row := tick_row(tick, payload, drops, symbol))]
    return batch_of_rows(symbol, rows) if rows else None


def encode_ticks(batch: TickBatch) -> bytes:
    """A JSON array that `decode_ticks` turns back into the same batch, bit for bit."""
    times, prices = batch.time_ns.tolist(), batch.price.tolist()
    if times and epoch_unit_ns(min(times)) != 1:  # As an epoch, it would be taken for a coarser unit.
        times = [format_rfc3339(time_ns) for time_ns in times]
    if not np.isfinite(batch.price).all():  # JSON has no such numbers, so they travel as text.
        prices = [price if math.isfinite(price) else str(price) for price in prices]
    columns = (times, prices) if batch.seq is None else (times, prices, batch.seq.tolist())
    return _encode(list(map(WireTick, *columns)))


def parse_message(payload: bytes, drops: Counter[str], origin: str) -> list[WireTick]:
    """The well-formed ticks of a JSON message. `origin` names the sender in the log."""
    if len(payload) > MAX_MESSAGE_BYTES:
        count_drop(drops, "too_large", origin, payload)
        return []
    try:
        parsed = _decode(payload)
    except (msgspec.DecodeError, ValueError, RecursionError):
        return _salvage(payload, drops, origin)
    ticks = [parsed] if isinstance(parsed, WireTick) else parsed
    if (too_many := len(ticks) > MAX_MESSAGE_TICKS) or too_deep(payload, len(ticks)):
        count_drop(drops, "too_large" if too_many else "too_deep", origin, payload)
        return []
    return ticks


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
    return _batch(symbol, *zip(*rows, strict=True))


def _batch(symbol: str, times_ns: Any, prices: Any, seqs: Any) -> TickBatch:
    try:
        numbers = np.array(seqs, np.int64)
    except TypeError:  # Numbers mean something only if every tick has one.
        numbers = None
    return TickBatch(symbol, np.asarray(times_ns, np.int64), np.array(prices, np.float64), numbers)


def _mid(tick: WireTick) -> float | None:
    if tick.bid is None or tick.ask is None:
        return None
    # With one side empty, the mean would be a plausible price at half the true one.
    return (tick.bid + tick.ask) / 2 if tick.bid > 0 and tick.ask > 0 else math.nan


def _salvage(payload: bytes, drops: Counter[str], origin: str) -> list[WireTick]:
    """Read tick by tick, with a parser that also knows the bare NaN and Infinity that Python writes."""
    if too_deep(payload):
        count_drop(drops, "too_deep", origin, payload)
        return []
    try:
        parsed = json.loads(payload.decode("utf-8-sig"), parse_float=_decimal)
    except ValueError:
        parsed = None
    if not isinstance(parsed, dict | list):
        count_drop(drops, "malformed", origin, payload)
        return []
    if len(parsed) > MAX_MESSAGE_TICKS:
        count_drop(drops, "too_large", origin, payload)
        return []
    ticks = []
    for item in parsed if isinstance(parsed, list) else [parsed]:
        try:
            ticks.append(msgspec.convert(item, WireTick, strict=False))
        except (msgspec.ValidationError, ValueError):
            count_drop(drops, "bad_tick", origin, payload)
    return ticks


def _decimal(text: str) -> str | float:
    """Text, to keep a time's digits, unless the number overflows: msgspec would refuse that as text."""
    return text if math.isfinite(number := float(text)) else number
