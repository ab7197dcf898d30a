"""Put the ticks of many files into one stream in time order, and take a stream apart by symbol."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamvol_connectors.source import TickBatch


def split_by_symbol(ticks: pl.DataFrame) -> Iterator[tuple[TickBatch, NDArray[np.uint32]]]:
    """Each symbol's ticks, with the rows of `ticks` that they came from."""
    if ticks.is_empty():
        return
    symbols, time_ns, price = (
        ticks["symbol"],
        ticks["time"].to_physical().to_numpy(),
        ticks["price"].to_numpy(),
    )
    if (symbols == symbols[0]).all():
        yield TickBatch(symbols[0], time_ns, price), np.arange(len(price), dtype=np.uint32)
        return
    groups = symbols.to_frame().with_row_index("row").group_by("symbol", maintain_order=True).agg("row")
    for symbol, members in zip(groups["symbol"], groups["row"], strict=True):
        rows = members.to_numpy()
        yield TickBatch(symbol, time_ns[rows], price[rows]), rows
