"""Turn a frame of bars into rows that kernels can take."""

from datetime import tzinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamvol.core.inputs import Table, as_prices, require_each, table_column
from streamvol.core.times import TimeReader
from streamvol_connectors.bars import BAR as BAR
from streamvol_connectors.bars import LONGEST_BAR_NS
from streamvol_connectors.errors import InputError


def is_bars(frame: Any) -> bool:
    """Whether a frame holds bars, and not ticks. A lone column beside an index of times is prices."""
    has_close = table_column(frame, "close") is not None and len(frame.columns) > 1
    return has_close and table_column(frame, "price") is None


def as_bars(frame: Any, zone: tzinfo) -> NDArray[np.void]:
    """A `BAR` for each row of a frame such as `read_bars` gives. Times without a zone are in `zone`."""
    column = Table(frame).column
    start, end, close = map(column, ("start", "end", "close"))
    if start is None or end is None or close is None:
        raise InputError("bars need the columns start, end and close; read_bars makes them from a frame too")
    bars = np.empty(len(close), BAR)
    bars["start_ns"], bars["end_ns"] = TimeReader(zone).read(start), TimeReader(zone).read(end)
    bars["close"] = as_prices(close)
    for name in ("open", "high", "low"):
        bars[name] = np.nan if (prices := column(name)) is None else as_prices(prices)
    length_ns = bars["end_ns"] - bars["start_ns"]
    if not (usable := (length_ns > 0) & (length_ns <= LONGEST_BAR_NS)).all():
        remedy = "a bar lasts up to an hour, since daily bars hold no intraday volatility"
        require_each(usable, length_ns / 1e9, "length in seconds", remedy, of="bar")
    return bars


def as_ordered_bars(frame: Any, zone: tzinfo) -> NDArray[np.void]:
    """The same for a whole series of one symbol. Refuses ends that go backwards."""
    Table(frame).require_one_symbol()
    bars = as_bars(frame, zone)
    if (bars["end_ns"][1:] < bars["end_ns"][:-1]).any():
        raise InputError("the bars are not in time order; sort them by their end")
    return bars
