"""Sending a source's ticks to a broker."""

import asyncio
import logging
from collections import Counter
from collections.abc import Awaitable, Iterator
from contextlib import aclosing

import numpy as np

from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.mqtt.broker import Broker
from streamvol_connectors.mqtt.publisher import Publisher
from streamvol_connectors.mqtt.topics import TICKS_PREFIX, check_prefix, check_symbol, topic_of
from streamvol_connectors.source import Source, TickBatch
from streamvol_connectors.wire import encode_ticks

TICKS_PER_MESSAGE = 8_000
"""The most in one message. That is under 1 MB, the default limit of several brokers and a quarter of ours."""

_log = logging.getLogger(__name__)


async def publish_ticks(
    source: Source, broker: Broker, *, prefix: str = TICKS_PREFIX, patience_seconds: float = 60
) -> None:
    """Publish every tick of `source` at QoS 1, and return when the broker has confirmed them all.

    Ticks without `seq` are numbered from 0 for each symbol, since a message may be sent twice around a
    lost connection. Raises `StreamvolError` if the broker confirms nothing for `patience_seconds`.
    """

    async def patiently(step: Awaitable[None]) -> None:
        try:
            async with asyncio.timeout(patience_seconds):
                await step
        except TimeoutError:
            raise StreamvolError(
                f"the broker at {broker} has confirmed no ticks for {patience_seconds:g} s, "
                "so some were not delivered: check that it runs, and its limit on message size"
            ) from None

    prefix = check_prefix(prefix)
    counts: Counter[str] = Counter()
    async with Publisher(broker) as publisher, aclosing(source.batches()) as batches:
        async for batch in batches:
            topic = topic_of(prefix, check_symbol(batch.symbol))
            for part in _numbered_parts(batch, counts[batch.symbol]):
                await patiently(publisher.send(topic, encode_ticks(part)))
            counts[batch.symbol] += len(batch)
        await patiently(publisher.flush())
    if publisher.unheard:
        _log.warning(
            "nobody was subscribed to %s of the messages under %s/: start `streamvol run` first",
            f"{publisher.unheard:,}",
            prefix,
        )


def _numbered_parts(batch: TickBatch, first_seq: int) -> Iterator[TickBatch]:
    seq = np.arange(first_seq, first_seq + len(batch)) if batch.seq is None else batch.seq
    for start in range(0, len(batch), TICKS_PER_MESSAGE):
        part = slice(start, start + TICKS_PER_MESSAGE)
        yield TickBatch(batch.symbol, batch.time_ns[part], batch.price[part], seq[part])
