"""Bars, and their wire format: `{"start", "end", "open", "high", "low", "close"}`, or an array of them.

As with ticks, a price that is a number but impossible is passed on, for the estimator to drop and count.
"""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Annotated

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamvol_connectors.drops import count_drop
from streamvol_connectors.errors import InputError
from streamvol_connectors.tick_parser import elements_of
from streamvol_connectors.times import format_rfc3339, parse_time

BAR = np.dtype(
    [("start_ns", "<i8"), ("end_ns", "<i8"), *((name, "<f8") for name in ("open", "high", "low", "close"))]
)
"""With closes alone, the other prices are NaN."""

LONGEST_BAR_NS = 3_600 * 10**9


@dataclass(slots=True, eq=False)
class BarBatch:
    """Rows of `BAR` of one symbol, oldest first. `seq` is the publisher's number for the last, or -1."""

    symbol: str
    bars: NDArray[np.void]
    seq: int = -1

    def __len__(self) -> int:
        return len(self.bars)


class _WireBar(msgspec.Struct, gc=False, omit_defaults=True):
    start: int | float | str | None = None
    end: int | float | str | None = None
    open: float | None = None
    high: float | None = None
    low: float | None = None
    close: float | None = None
    seq: Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)] | None = None


_decode = msgspec.json.Decoder(_WireBar, strict=False).decode


def decode_bars(symbol: str, payload: bytes, drops: Counter[str]) -> BarBatch | None:
    """The bars of one message, or None if it has none. Never raises: drops are counted and logged."""
    if isinstance(elements := elements_of(payload), str):
        count_drop(drops, elements, symbol, payload)
        return None
    rows, seq = [], None
    for element in elements:
        try:
            bar = _decode(element)
            start_ns, end_ns = (parse_time(str(t) if type(t) is float else t) for t in (bar.start, bar.end))
        except (InputError, ValueError, msgspec.DecodeError):
            bar = None
        if bar is None or bar.close is None:
            count_drop(drops, "bad_bar", symbol, bytes(memoryview(element)[:200]))
        elif not 0 < end_ns - start_ns <= LONGEST_BAR_NS:
            count_drop(drops, "bad_length", symbol, bytes(memoryview(element)[:200]))
        else:
            prices = (math.nan if price is None else price for price in (bar.open, bar.high, bar.low))
            rows.append((start_ns, end_ns, *prices, bar.close))
            seq = bar.seq
    if not rows:
        return None
    bars = np.array(rows, BAR)  # Some vendors list the newest first.
    return BarBatch(symbol, bars[bars["end_ns"].argsort(kind="stable")], -1 if seq is None else seq)


def encode_bars(batch: BarBatch) -> bytes:
    """A JSON array that `decode_bars` turns back into the same batch, bit for bit."""
    bars = [_WireBar(format_rfc3339(row[0]), format_rfc3339(row[1]), *row[2:]) for row in batch.bars.tolist()]
    if batch.seq >= 0:
        bars[-1].seq = batch.seq
    return msgspec.json.encode(bars)
