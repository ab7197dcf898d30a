"""A replay into a broker, never so far ahead of a daemon that the broker would drop ticks."""

import asyncio
import secrets
from collections import Counter
from collections.abc import AsyncGenerator, Iterator
from contextlib import aclosing, contextmanager, suppress

import msgspec
import polars as pl

from streamvol.protocol.status import Status
from streamvol.protocol.topics import Topics
from streamvol.runners.replay.daemon_backlog import Backlog, Load
from streamvol.runners.replay.playback import Playback, once_ready
from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.mqtt import TICKS_PER_MESSAGE, Broker
from streamvol_connectors.mqtt.inbox import Inbox
from streamvol_connectors.mqtt.tick_publisher import ticks_per_message
from streamvol_connectors.source import Source, TickBatch
from streamvol_replay.chunks import rechunked
from streamvol_replay.source import ReplaySource

MOST_AHEAD = Load(messages=900, ticks=3_000_000)
"""At max speed. By default mosquitto queues 1,000 messages for a client."""
MOST_AHEAD_PACED = Load(messages=9_000, ticks=3_000_000)
"""A paced replay sends many small messages, and relies on the 10,000 that a daemon lets be in flight."""
PATIENCE_SECONDS = 30.0
_GATHERED_TICKS = 1_000_000
_TOPIC_BYTES = 512


class BrokerReplay(Source):
    """A playback's ticks, a batch for each message, held back while a daemon is too far behind."""

    def __init__(self, playback: Playback, broker: Broker, topics: Topics) -> None:
        super().__init__("replay")
        self._playback = playback
        self._broker = broker
        self._status_filter = f"{topics.prefix}/status/#"
        self._backlog = Backlog(MOST_AHEAD if playback.speed is None else MOST_AHEAD_PACED)
        self._chunks: Iterator[pl.DataFrame] = iter(())
        self.ticks: Counter[str] = Counter()

    @contextmanager
    def opened(self) -> Iterator[None]:
        """Read ahead in the files. Inside, `batches` may be published."""
        with self._playback.reading() as chunks, self._playback.progress.shown():
            self._chunks = once_ready(_full_messages(chunks) if self._playback.speed is None else chunks)
            yield

    async def batches(self) -> AsyncGenerator[TickBatch, None]:
        playback, sent, size = self._playback, 0, TICKS_PER_MESSAGE
        source = ReplaySource(self._chunks, playback.speed, max_gap_seconds=playback.max_gap_seconds)
        inbox = Inbox(
            self._broker, f"replay-{secrets.token_hex(6)}", [(self._status_filter, 0)], keep_seconds=0
        )
        try:
            await inbox.link.open()
        except StreamvolError as error:
            playback.warn(f"cannot follow the daemons' status, so a slow one may lose ticks: {error}")
        try:
            async with aclosing(source.batches()) as batches:
                async for batch in batches:
                    first_seq = self.ticks[batch.symbol]
                    # The backlog is counted in messages, so none may be split further on.
                    if connection := inbox.link.connection:
                        size = ticks_per_message(connection.max_packet_bytes - _TOPIC_BYTES)
                    for start in range(0, len(batch), size):
                        await self._room(inbox)
                        rows = slice(start, start + size)
                        part = TickBatch(batch.symbol, batch.time_ns[rows], batch.price[rows])
                        self._backlog.sent(part.symbol, first_seq + start + len(part) - 1, len(part))
                        yield part
                        self.ticks[part.symbol] += len(part)
                        sent += len(part)
                    playback.played(sent, source.time_ns or 0)
        finally:
            await inbox.link.close()

    async def _room(self, inbox: Inbox) -> None:
        await asyncio.sleep(0)
        self._read_statuses(inbox)
        while laggards := self._backlog.laggards():
            try:
                async with asyncio.timeout(PATIENCE_SECONDS):
                    while self._backlog.laggards() == laggards:
                        await inbox.wait()
                        self._read_statuses(inbox)
            except TimeoutError:
                for name in laggards:
                    self._backlog.give_up_on(name)
                    self._playback.warn(
                        f"the daemon {name} has taken none of these ticks for {PATIENCE_SECONDS:g} s; "
                        "going on without it, so it may lose some"
                    )

    def _read_statuses(self, inbox: Inbox) -> None:
        while len(inbox):
            _, message = inbox.take()
            with suppress(msgspec.DecodeError, ValueError):
                self._backlog.hear(
                    msgspec.json.decode(message.payload, type=Status), retained=message.retained
                )


def _full_messages(chunks: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Runs in which the busiest symbol about fills a message: few messages, yet symbols stay abreast."""
    for gathered in rechunked(chunks, _GATHERED_TICKS):
        busiest = int(gathered["symbol"].unique_counts().to_numpy().max())
        yield from gathered.iter_slices(int(0.9 * TICKS_PER_MESSAGE * gathered.height / busiest))
