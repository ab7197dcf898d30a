"""Turn a frame of bars into rows that kernels can take."""

from datetime import tzinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamvol.core.inputs import as_prices, require_each, table_column
from streamvol.core.times import TimeReader
from streamvol_connectors.errors import InputError

BAR = np.dtype(
    [("start_ns", "<i8"), ("end_ns", "<i8"), *((name, "<f8") for name in ("open", "high", "low", "close"))]
)
"""With closes alone, the other prices are NaN."""

SHORTEST_BAR_NS, LONGEST_BAR_NS = 10**9, 3_600 * 10**9


def is_bars(frame: Any) -> bool:
    """Whether a frame holds bars, and not ticks."""
    return table_column(frame, "close") is not None and table_column(frame, "price") is None


def as_bars(frame: Any, zone: tzinfo) -> NDArray[np.void]:
    """A `BAR` for each row of a frame such as `read_bars` gives. Times without a zone are in `zone`."""
    start, end, close = (table_column(frame, name) for name in ("start", "end", "close"))
    if start is None or end is None or close is None:
        raise InputError("bars need the columns start, end and close; read_bars makes them from a frame too")
    bars = np.empty(len(close), BAR)
    bars["start_ns"], bars["end_ns"] = TimeReader(zone).read(start), TimeReader(zone).read(end)
    for name in ("open", "high", "low", "close"):
        bars[name] = np.nan if (prices := table_column(frame, name)) is None else as_prices(prices)
    length_ns = bars["end_ns"] - bars["start_ns"]
    if not (usable := (length_ns > 0) & (length_ns <= LONGEST_BAR_NS)).all():
        remedy = "a bar lasts up to an hour, since daily bars hold no intraday volatility"
        require_each(usable, length_ns / 1e9, "length in seconds", remedy, of="bar")
    return bars
