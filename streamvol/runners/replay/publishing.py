"""A replay into a broker, never so far ahead of a daemon that the broker would drop ticks."""

from collections import Counter
from collections.abc import AsyncGenerator, Iterator
from contextlib import aclosing, contextmanager
from datetime import UTC

import msgspec
import numpy as np
import polars as pl

from streamvol.core.bars import as_bars
from streamvol.core.inputs import Floats, Times
from streamvol.core.symbols import places_of, symbols_in
from streamvol.protocol.topics import Topics
from streamvol.runners.replay.audience import Audience
from streamvol.runners.replay.daemon_backlog import Backlog, Load
from streamvol.runners.replay.outgoing import Numbering, outgoing
from streamvol.runners.replay.playback import Playback, once_ready
from streamvol_connectors.bars import BarBatch
from streamvol_connectors.limits import MAX_MESSAGE_BYTES
from streamvol_connectors.mqtt import TICKS_PER_MESSAGE, Broker
from streamvol_connectors.mqtt.publisher import Publisher
from streamvol_connectors.mqtt.tick_publisher import send_ticks, ticks_per_message
from streamvol_connectors.source import MixedBatch, TickBatch
from streamvol_replay.chunks import rechunked

MOST_AHEAD = Load(messages=900, ticks=3_000_000)
"""At max speed. By default mosquitto queues 1,000 messages for a client."""
MOST_AHEAD_PACED = Load(messages=9_000, ticks=3_000_000)
"""A paced replay sends many small messages, and relies on the 10,000 that a daemon lets be in flight."""
_GATHERED_TICKS = 1_000_000
_TOPIC_BYTES = 512
_BAR_EXTRA_BYTES = 160  # what a bar may take beyond a tick

Message = TickBatch | MixedBatch | BarBatch


class BrokerReplay:
    """A playback's ticks or bars, a batch for each message, held back while a daemon is too far behind.

    A message has one symbol, or if `mixed` whichever come next. `no_daemon` is as in `Audience`.
    """

    def __init__(
        self,
        playback: Playback,
        broker: Broker,
        topics: Topics,
        *,
        mixed: bool = False,
        no_daemon: bool = False,
    ) -> None:
        self.ticks: Counter[str] = Counter()
        self.messages = 0
        self._mixed, self._numbering = mixed, Numbering()
        self._playback = playback
        self._publisher = Publisher(broker)
        self._backlog = Backlog(MOST_AHEAD if playback.speed is None else MOST_AHEAD_PACED, self.ticks)
        self._audience = Audience(broker, topics, self._backlog, playback.warn, no_daemon=no_daemon)
        self._chunks: Iterator[pl.DataFrame] = iter(())

    @contextmanager
    def opened(self) -> Iterator[None]:
        """Read ahead in the files. Inside, `publish` may be called."""
        with self._playback.reading() as chunks, self._playback.progress.shown():
            gathers = self._playback.speed is None and not self._mixed
            self._chunks = once_ready(_full_messages(chunks) if gathers else chunks)
            yield

    async def publish(self, prefix: str) -> None:
        """Send all the ticks. Raises `StreamvolError` if they would be lost, or have been."""
        async with self._publisher as publisher, self._audience.following():
            await send_ticks(self, publisher, prefix=prefix)
            await self._audience.confirm(self.messages, publisher.unheard)
            if self._playback.zoneless_file:
                await self._audience.settle()
                self._check_zone()
        if publisher.unheard:
            self._playback.warn(
                f"nobody was subscribed to {publisher.unheard:,} of {self.messages:,} messages"
            )

    async def batches(self) -> AsyncGenerator[Message, None]:
        payload_bytes = MAX_MESSAGE_BYTES
        async with aclosing(outgoing(self._playback, self._chunks)) as due:
            async for rows in due:
                # The backlog is counted in messages, so none may be split further on.
                if packet_bytes := self._audience.max_packet_bytes:
                    payload_bytes = packet_bytes - _TOPIC_BYTES
                for message in self._messages(rows, payload_bytes):
                    await self._audience.room(self._publisher.unheard)
                    self._check_zone()
                    self._note(message)
                    yield message

    def _messages(self, rows: pl.DataFrame, payload_bytes: int) -> Iterator[Message]:
        if self._playback.unit == "tick":
            yield from (_mixed if self._mixed else _by_symbol)(self._numbering.batch(rows), payload_bytes)
            return
        (symbols, index), bars = symbols_in(rows), as_bars(rows, UTC)
        size = ticks_per_message(payload_bytes, _BAR_EXTRA_BYTES)
        for symbol, places in zip(symbols, places_of(index, len(symbols)), strict=True):
            for part in np.split(bars[places], range(size, len(places), size)):
                yield BarBatch(symbol, part, self.ticks[symbol] + len(part) - 1)

    def _check_zone(self) -> None:
        if self._backlog.is_outside_hours:
            self._playback.refuse_guessed_zone(
                "read as UTC they fall outside the hours of the daemon's market"
            )

    def _note(self, message: Message) -> None:
        """A daemon that has taken a message shows the `seq` of its last tick, until it takes another."""
        if not isinstance(message, MixedBatch):
            last = message.symbol
            self.ticks[last] += len(message)
        else:
            last = message.symbols[message.symbol_index[-1]]
            counts = np.bincount(message.symbol_index).tolist()
            self.ticks.update(dict(zip(message.symbols, counts, strict=True)))
        assert message.seq is not None
        seq = message.seq if isinstance(message, BarBatch) else message.seq.item(-1)
        self._backlog.sent(last, seq, len(message))
        self.messages += 1


def _full_messages(chunks: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Runs in which the busiest symbol about fills a message: few messages, yet symbols stay abreast."""
    for gathered in rechunked(chunks, _GATHERED_TICKS):
        busiest = int(gathered["symbol"].unique_counts().to_numpy().max())
        yield from gathered.iter_slices(int(0.9 * TICKS_PER_MESSAGE * gathered.height / busiest))


def _by_symbol(batch: MixedBatch, payload_bytes: int) -> Iterator[TickBatch]:
    size = ticks_per_message(payload_bytes)
    for own in batch.split():
        for start in range(0, len(own), size):
            yield TickBatch(own.symbol, *_columns(own, slice(start, start + size)))


def _mixed(batch: MixedBatch, payload_bytes: int) -> Iterator[MixedBatch]:
    longest = max(map(len, map(msgspec.json.encode, batch.symbols)))
    size = ticks_per_message(payload_bytes, len(',"symbol":') + longest)
    for start in range(0, len(batch), size):
        rows = slice(start, start + size)
        places = batch.symbol_index[rows]
        present = pl.Series(places).unique(maintain_order=True).to_numpy()
        renumbered = np.empty(len(batch.symbols), np.int64)
        renumbered[present] = np.arange(len(present))
        symbols = [batch.symbols[place] for place in present.tolist()]
        yield MixedBatch(symbols, renumbered[places], *_columns(batch, rows))


def _columns(batch: TickBatch | MixedBatch, rows: slice) -> tuple[Times, Floats, Times | None]:
    return batch.time_ns[rows], batch.price[rows], None if batch.seq is None else batch.seq[rows]
