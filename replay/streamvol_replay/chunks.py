"""Read a stream of tick frames ahead, cut it anew, and take it apart by symbol."""

import queue
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import pairwise

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamvol_connectors.source import MixedBatch, TickBatch

CHUNKS_AHEAD = 12
_PARTING_SECONDS = 2.0


@contextmanager
def read_ahead(chunks: Iterable[pl.DataFrame]) -> Iterator[Iterator[pl.DataFrame]]:
    """Start reading in a thread, up to `CHUNKS_AHEAD` ahead. Its errors are raised in their turn."""
    ready: queue.Queue[pl.DataFrame | BaseException | None] = queue.Queue(CHUNKS_AHEAD)
    leaving = threading.Event()

    def read() -> None:
        try:
            for chunk in chunks:
                ready.put(chunk)
                if leaving.is_set():
                    break
            ready.put(None)
        except BaseException as error:
            ready.put(error)

    def take() -> Iterator[pl.DataFrame]:
        while (item := ready.get()) is not None:
            if isinstance(item, BaseException):
                raise item
            yield item

    # A daemon, since Ctrl-C must not wait for a large file to be sorted.
    reader = threading.Thread(target=read, name="read ahead", daemon=True)
    reader.start()
    try:
        yield take()
    finally:
        leaving.set()
        with suppress(queue.Empty):
            for _ in range(CHUNKS_AHEAD):
                ready.get_nowait()
        reader.join(_PARTING_SECONDS)


def rechunked(
    chunks: Iterable[pl.DataFrame], rows: int, enough: Callable[[], int] | None = None
) -> Iterator[pl.DataFrame]:
    """The same ticks in frames of `rows`, or of fewer as soon as `enough()` have come.

    What is held at the end, or at an error in reading, is handed over first.
    """
    held: list[pl.DataFrame] = []
    count = 0
    try:
        for chunk in chunks:
            held.append(chunk)
            count += chunk.height
            while count and (count >= rows or (enough and count >= enough())):
                joined = _joined(held)
                count = max(count - rows, 0)
                held = [joined[rows:]] if count else []
                yield joined[:rows]
    except Exception:
        yield from [_joined(held)] if count else []
        raise
    yield from [_joined(held)] if count else []


def mixed_batch(ticks: pl.DataFrame) -> MixedBatch:
    """The ticks in their order, as the engine takes them."""
    symbols = ticks["symbol"]
    time_ns, price = ticks["time"].to_physical().to_numpy(), ticks["price"].to_numpy()
    if ticks.is_empty() or (symbols == symbols[0]).all():
        return MixedBatch(symbols.head(1).to_list(), np.zeros(len(price), np.int64), time_ns, price)
    names = symbols.unique(maintain_order=True)
    index = symbols.cast(pl.Enum(names)).to_physical().cast(pl.Int64).to_numpy()
    return MixedBatch(names.to_list(), index, time_ns, price)


def split_by_symbol(ticks: pl.DataFrame) -> Iterator[tuple[TickBatch, NDArray[np.uint32]]]:
    """Each symbol's ticks, with the rows of `ticks` that they came from. A loss starts a new batch."""
    for batch, rows in _by_symbol(ticks):
        if "lost" not in ticks:
            yield batch, rows
            continue
        lost = ticks["lost"].to_numpy()[rows]
        for start, end in pairwise([0, *np.flatnonzero(lost[1:]) + 1, len(rows)]):
            run = slice(start, end)
            yield (
                TickBatch(batch.symbol, batch.time_ns[run], batch.price[run], lost=int(lost[start])),
                rows[run],
            )


def per_symbol(rows: pl.DataFrame, *figures: pl.Expr) -> pl.DataFrame:
    """A row of `figures` for each symbol, in no order. `rows` must not be empty."""
    symbols = rows["symbol"]
    if symbols[0] == symbols[-1] and (symbols == symbols[0]).all():
        return rows.select(pl.first("symbol"), *figures)
    return rows.lazy().group_by("symbol").agg(figures).collect(engine="streaming")


def gather_by_symbol(chunks: Iterable[pl.DataFrame]) -> dict[str, TickBatch]:
    """Each symbol's ticks. Their columns grow in place, since joining parts would hold them twice."""
    columns: dict[str, tuple[bytearray, bytearray]] = defaultdict(lambda: (bytearray(), bytearray()))
    for chunk in chunks:
        for batch, _ in _by_symbol(chunk):
            times, prices = columns[batch.symbol]
            times += batch.time_ns.data
            prices += batch.price.data
    return {
        symbol: TickBatch(symbol, np.frombuffer(times, np.int64), np.frombuffer(prices))
        for symbol, (times, prices) in columns.items()
    }


def _joined(chunks: list[pl.DataFrame]) -> pl.DataFrame:
    """Of a recording's frames, only those with a loss have `lost`."""
    ticks = pl.concat(chunks, how="diagonal")
    return ticks.with_columns(pl.col("lost").fill_null(0)) if "lost" in ticks else ticks


def _by_symbol(ticks: pl.DataFrame) -> Iterator[tuple[TickBatch, NDArray[np.uint32]]]:
    if ticks.is_empty():
        return
    symbols = ticks["symbol"]
    time_ns, price = ticks["time"].to_physical().to_numpy(), ticks["price"].to_numpy()
    if (symbols == symbols[0]).all():
        yield TickBatch(symbols[0], time_ns, price), np.arange(len(price), dtype=np.uint32)
        return
    groups = symbols.to_frame().with_row_index("row").group_by("symbol", maintain_order=True).agg("row")
    rows, start = groups["row"].explode().to_numpy(), 0
    time_ns, price = time_ns[rows], price[rows]
    for symbol, end in zip(groups["symbol"], groups["row"].list.len().cum_sum(), strict=True):
        yield TickBatch(symbol, time_ns[start:end], price[start:end]), rows[start:end]
        start = end
