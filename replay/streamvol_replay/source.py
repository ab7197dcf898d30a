"""A replay as one more source of ticks."""

import asyncio
from collections import Counter
from collections.abc import AsyncGenerator, Iterable

import numpy as np
import polars as pl

from streamvol_connectors.source import Source, TickBatch
from streamvol_replay.chunks import split_by_symbol
from streamvol_replay.clock import MAX_GAP_SECONDS, MarketClock, market_time_ns


class ReplaySource(Source):
    """Plays `chunks` (symbol, time, price; in time order) at `speed` times market speed; None is max.

    Each symbol's ticks are numbered from 0 in `seq`. A silence of more than `max_gap_seconds` is cut short.
    """

    def __init__(
        self, chunks: Iterable[pl.DataFrame], speed: float | None, *, max_gap_seconds: float = MAX_GAP_SECONDS
    ) -> None:
        super().__init__("replay")
        self._chunks = iter(chunks)
        self._clock = MarketClock(speed, max_gap_seconds)
        self.ticks: Counter[str] = Counter()
        """How many ticks of each symbol were played so far."""
        self.time_ns: int | None = None
        """The market's time so far."""

    async def batches(self) -> AsyncGenerator[TickBatch, None]:
        while (chunk := await asyncio.to_thread(next, self._chunks, None)) is not None:
            for pause_seconds, ticks in self._clock.play(chunk):
                await asyncio.sleep(pause_seconds)
                self.time_ns = market_time_ns(ticks)[-1]
                for batch, _ in split_by_symbol(ticks):
                    first = self.ticks[batch.symbol]
                    batch.seq = np.arange(first, first + len(batch), dtype=np.int64)
                    self.ticks[batch.symbol] += len(batch)
                    yield batch
