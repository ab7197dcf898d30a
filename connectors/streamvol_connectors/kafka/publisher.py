"""Sending a source's ticks to a Kafka topic."""

import asyncio
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import aclosing
from dataclasses import dataclass
from typing import Any

from streamvol_connectors.drops import count_drop
from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.kafka.cluster import Cluster, check_name, from_extra
from streamvol_connectors.kafka.records import TICKS_TOPIC
from streamvol_connectors.limits import valid_symbol
from streamvol_connectors.source import MixedBatch, Source, TickBatch
from streamvol_connectors.wire import encode_ticks

TICKS_PER_RECORD = 5_000
"""The most in one record. That is half of the 1 MB that Kafka takes by default."""

_QUEUE = {"queue.buffering.max.kbytes": 65_536, "queue.buffering.max.messages": 100_000}
_CONFIRM_SECONDS = 0.02
_LAST_FLUSH_SECONDS = 10.0


@dataclass(slots=True)
class _Sent:
    source: Source
    batch: Any
    parts: list[TickBatch]
    unconfirmed: int
    error: Any = None

    def confirm(self, error: Any, record: Any) -> None:
        self.unconfirmed -= 1
        self.error = self.error or error


class TickPublisher:
    """Writes each symbol's ticks to `topic` in order, and acknowledges them once Kafka has confirmed them.

    Up to 64 MB wait for an absent cluster; then the sources are held back. A record that is refused, or is
    not confirmed within `message.timeout.ms`, raises `StreamvolError`.
    """

    def __init__(self, cluster: Cluster, topic: str = TICKS_TOPIC) -> None:
        self.ticks: Counter[str] = Counter()
        """How many of each symbol Kafka has confirmed."""
        self._cluster = cluster
        self._topic = check_name(topic)
        self._sent: deque[_Sent] = deque()
        self._producer: Any = None

    async def publish(self, *sources: Source) -> None:
        """Create the topic if it is missing, and return when all sources have ended and all is confirmed."""
        await asyncio.to_thread(self._cluster.ensure_topics, [self._topic])
        self._producer = self._cluster.producer(_QUEUE)
        pumps = {asyncio.create_task(self._pump(source)) for source in sources}
        try:
            while pumps:
                ended, pumps = await asyncio.wait(pumps, timeout=_CONFIRM_SECONDS)
                for pump in ended:
                    pump.result()
                self._settle()
        finally:
            for pump in pumps:
                pump.cancel()
            await asyncio.gather(*pumps, return_exceptions=True)

    async def _pump(self, source: Source) -> None:
        async with aclosing(source.batches()) as batches:
            try:
                async for batch in batches:
                    await self._send(source, batch)
            finally:
                await asyncio.to_thread(self._producer.flush, _LAST_FLUSH_SECONDS)
                self._settle()
            while any(sent.source is source for sent in self._sent):  # noqa: ASYNC110
                await asyncio.sleep(_CONFIRM_SECONDS)

    async def _send(self, source: Source, batch: TickBatch | MixedBatch) -> None:
        parts: list[TickBatch] = []
        for ticks in batch.split() if isinstance(batch, MixedBatch) else [batch]:
            if valid_symbol(ticks.symbol):
                parts += _cut(ticks)
            else:
                count_drop(source.health.drops, "bad_symbol", source.name, ticks.symbol)
        self._sent.append(sent := _Sent(source, batch, parts, len(parts)))
        for part in parts:
            value = encode_ticks(part)
            while not self._offer(part.symbol, value, sent):  # noqa: ASYNC110
                await asyncio.sleep(_CONFIRM_SECONDS)

    def _offer(self, symbol: str, value: bytes, sent: _Sent) -> bool:
        try:
            self._producer.produce(self._topic, value, symbol.encode(), on_delivery=sent.confirm)
        except BufferError:
            return False
        except from_extra().KafkaException as error:
            raise self._failure(error) from None
        return True

    def _settle(self) -> None:
        """Acknowledge in the order of reading, though partitions confirm in any."""
        self._producer.poll(0)
        while self._sent and not (sent := self._sent[0]).unconfirmed:
            if sent.error:
                raise self._failure(sent.error)
            self._sent.popleft()
            for part in sent.parts:
                self.ticks[part.symbol] += len(part)
            sent.source.acknowledge(sent.batch)

    def _failure(self, error: object) -> StreamvolError:
        return StreamvolError(
            f"{self._cluster} did not take ticks for the topic {self._topic}: {self._cluster.explain(error)}"
        )


def _cut(batch: TickBatch) -> Iterator[TickBatch]:
    for start in range(0, len(batch), TICKS_PER_RECORD):
        rows = slice(start, start + TICKS_PER_RECORD)
        seq = None if batch.seq is None else batch.seq[rows]
        yield TickBatch(batch.symbol, batch.time_ns[rows], batch.price[rows], seq)
