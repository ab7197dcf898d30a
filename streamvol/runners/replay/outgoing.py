"""A playback's ticks as a publisher sends them, so that a daemon makes of a recording what the first did."""

import asyncio
from collections.abc import AsyncGenerator, Iterator

import numpy as np
import polars as pl

from streamvol.runners.replay.playback import Playback
from streamvol_connectors.source import MixedBatch
from streamvol_connectors.times import MAX_TIME_NS
from streamvol_replay.chunks import mixed_batch
from streamvol_replay.clock import MarketClock, market_time_ns

_LONGEST_SKIP = 2**32  # Any longer loss has the same effect, and `seq` must not overflow.


class Numbering:
    """Numbers each symbol's ticks from 0. A recorded loss becomes a skip in `seq`."""

    def __init__(self) -> None:
        self._next: dict[str, int] = {}
        self._timed: set[str] = set()
        """The symbols of a recording that have had a usable tick."""

    def batch(self, ticks: pl.DataFrame) -> MixedBatch:
        batch = mixed_batch(ticks)
        steps = np.ones(len(batch), np.int64)
        if "lost" in ticks:
            steps += ticks["lost"].clip(0, _LONGEST_SKIP).to_numpy()
        order, counts = batch.symbol_index.argsort(kind="stable"), np.bincount(batch.symbol_index)
        running = steps[order].cumsum()
        ends = running[counts.cumsum() - 1]
        offsets = np.array([self._next.get(symbol, 0) for symbol in batch.symbols]) - np.r_[0, ends[:-1]]
        batch.seq = np.empty_like(running)
        batch.seq[order] = running + offsets.repeat(counts) - 1
        self._next.update(zip(batch.symbols, (ends + offsets).tolist(), strict=True))
        if "clock" in ticks:
            self._restamp(batch)
        return batch

    def _restamp(self, batch: MixedBatch) -> None:
        """No message can hold a stamp that was struck out. The latest that it can is struck out again.

        But a daemon believes a symbol's first stamp, so until then such a tick goes without its price.
        """
        struck = batch.time_ns == np.iinfo(np.int64).min
        usable = np.flatnonzero(~struck & (batch.price > 0) & (batch.price < np.inf))
        first = np.array([-1 if symbol in self._timed else len(batch) for symbol in batch.symbols])
        np.minimum.at(first, batch.symbol_index[usable], usable)
        self._timed.update(batch.symbols[each] for each in np.flatnonzero(first < len(batch)).tolist())
        leading = struck & (np.arange(len(batch)) < first[batch.symbol_index])
        batch.time_ns = np.where(struck, MAX_TIME_NS, batch.time_ns)
        batch.price = np.where(leading, np.nan, batch.price)


async def outgoing(playback: Playback, chunks: Iterator[pl.DataFrame]) -> AsyncGenerator[pl.DataFrame, None]:
    """The rows of `chunks`, as they fall due."""
    clock, sent = MarketClock(playback.speed, playback.max_gap_seconds), 0
    while (chunk := await asyncio.to_thread(next, chunks, None)) is not None:
        for pause_seconds, ticks in clock.play(chunk):
            await asyncio.sleep(pause_seconds)
            yield ticks
            sent += ticks.height
            playback.played(sent, market_time_ns(ticks)[-1])
