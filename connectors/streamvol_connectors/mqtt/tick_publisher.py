"""Sending a source's ticks to a broker."""

import asyncio
import logging
from collections import Counter
from collections.abc import AsyncGenerator, Awaitable, Iterator
from contextlib import aclosing
from typing import Protocol

import numpy as np

from streamvol_connectors.bars import BarBatch, encode_bars
from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.mqtt.broker import Broker
from streamvol_connectors.mqtt.publisher import Publisher
from streamvol_connectors.mqtt.topics import TICKS_PREFIX, check_prefix, check_symbol, topic_of
from streamvol_connectors.source import MixedBatch, TickBatch
from streamvol_connectors.wire import encode_mixed, encode_ticks

TICKS_PER_MESSAGE = 8_000
"""The most in one message. That is under 1 MB, the default limit of several brokers and a quarter of ours."""

_LONGEST_TICK_BYTES = 102  # with a time in RFC 3339, a price of 17 digits and a `seq` of 19

_log = logging.getLogger(__name__)


class Publishable(Protocol):
    """A `Source`, or the like of one that also yields batches of many symbols."""

    def batches(self) -> AsyncGenerator[TickBatch | MixedBatch | BarBatch, None]: ...


def ticks_per_message(max_payload_bytes: int, symbol_bytes: int = 0) -> int:
    """As many as are sure to fit, from 1 to `TICKS_PER_MESSAGE`, if each spends so much on its symbol."""
    room = min(max_payload_bytes, TICKS_PER_MESSAGE * _LONGEST_TICK_BYTES)
    return max(1, room // (_LONGEST_TICK_BYTES + symbol_bytes))


async def publish_ticks(
    source: Publishable, broker: Broker, *, prefix: str = TICKS_PREFIX, patience_seconds: float = 60
) -> None:
    """Publish every tick of `source` at QoS 1, and return when the broker has confirmed them all.

    Ticks without `seq` are numbered from 0 for each symbol, since a message may be sent twice around a
    lost connection. Raises `StreamvolError` if the broker confirms nothing for `patience_seconds`.
    A `MixedBatch` goes to the topic `prefix` as it is, in one message, so its maker numbers and sizes it.
    A `BarBatch` is one message too, for which `prefix` must be that of bars.
    """
    async with Publisher(broker) as publisher:
        await send_ticks(source, publisher, prefix=prefix, patience_seconds=patience_seconds)
    if publisher.unheard:
        _log.warning(
            "nobody was subscribed to %s of the messages under %s/: start `streamvol run` first",
            f"{publisher.unheard:,}",
            prefix,
        )


async def send_ticks(
    source: Publishable, publisher: Publisher, *, prefix: str, patience_seconds: float = 60
) -> None:
    """`publish_ticks` on an open `publisher`, for a caller that watches what becomes of the messages."""
    broker = publisher.broker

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
    async with aclosing(source.batches()) as batches:
        async for batch in batches:
            if isinstance(batch, MixedBatch):
                for symbol in batch.symbols:
                    check_symbol(symbol)
                await patiently(publisher.send(prefix, encode_mixed(batch)))
                continue
            topic = topic_of(prefix, check_symbol(batch.symbol))
            if isinstance(batch, BarBatch):
                await patiently(publisher.send(topic, encode_bars(batch)))
                continue
            size = ticks_per_message(publisher.max_payload_bytes(topic))
            for part in _numbered_parts(batch, counts[batch.symbol], size):
                await patiently(publisher.send(topic, encode_ticks(part)))
            counts[batch.symbol] += len(batch)
        await patiently(publisher.flush())
    if publisher.too_large:
        raise StreamvolError(
            f"{publisher.too_large:,} messages of ticks were not delivered, since the broker at {broker} "
            "takes no packet so large: raise its max_packet_size"
        )
    if publisher.overtaken:
        raise StreamvolError(
            f"the broker took {publisher.overtaken:,} messages only after later ones, too late for a daemon: "
            "raise its quota"
        )


def _numbered_parts(batch: TickBatch, first_seq: int, size: int) -> Iterator[TickBatch]:
    seq = np.arange(first_seq, first_seq + len(batch)) if batch.seq is None else batch.seq
    for start in range(0, len(batch), size):
        part = slice(start, start + size)
        yield TickBatch(batch.symbol, batch.time_ns[part], batch.price[part], seq[part])
