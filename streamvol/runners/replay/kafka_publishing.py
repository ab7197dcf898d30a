"""A replay into a Kafka topic. The topic keeps what workers have yet to read, so nothing is held back."""

from collections.abc import AsyncGenerator, Iterator
from contextlib import aclosing, contextmanager

import polars as pl

from streamvol.runners.replay.outgoing import Numbering, outgoing
from streamvol.runners.replay.playback import Playback, once_ready
from streamvol_connectors.source import Source, TickBatch


class KafkaReplay(Source):
    """A playback's ticks, each symbol's numbered from 0."""

    def __init__(self, playback: Playback) -> None:
        super().__init__("replay")
        self._playback = playback
        self._chunks: Iterator[pl.DataFrame] = iter(())

    @contextmanager
    def opened(self) -> Iterator[None]:
        """Read ahead in the files. Inside, `batches` may be published."""
        with self._playback.reading() as chunks, self._playback.progress.shown():
            self._chunks = once_ready(chunks)
            yield

    async def batches(self) -> AsyncGenerator[TickBatch, None]:
        numbering = Numbering()
        async with aclosing(outgoing(self._playback, self._chunks)) as due:
            async for ticks in due:
                for own in numbering.batch(ticks).split():
                    yield own
