"""Feeds, and the ticks of MQTT brokers, carried into the workers' topic."""

import asyncio
import logging
from collections import Counter
from collections.abc import AsyncGenerator
from contextlib import AsyncExitStack, aclosing

import numpy as np

from streamvol.runners.shared.setting_types import Feed
from streamvol.runners.shared.settings import Settings
from streamvol_connectors.errors import InputError
from streamvol_connectors.feeds import open_feed
from streamvol_connectors.kafka.cluster import Cluster, check_name, is_kafka
from streamvol_connectors.kafka.publisher import TickPublisher
from streamvol_connectors.mqtt import MqttSource
from streamvol_connectors.source import MixedBatch, Source, TickBatch

_log = logging.getLogger(__name__)


class _Numbered(Source):
    """An exchange's ticks with a `seq` that skips the lost ones, lest a worker take the hole for a jump."""

    def __init__(self, feed: Source) -> None:
        super().__init__(feed.name)
        self.health, self._feed = feed.health, feed

    async def batches(self) -> AsyncGenerator[TickBatch, None]:
        numbers: Counter[str] = Counter()
        async with aclosing(self._feed.batches()) as batches:
            async for batch in batches:
                for ticks in batch.split() if isinstance(batch, MixedBatch) else [batch]:
                    first = numbers[ticks.symbol] + ticks.lost
                    numbers[ticks.symbol] = end = first + len(ticks)
                    yield TickBatch(ticks.symbol, ticks.time_ns, ticks.price, np.arange(first, end))


class Forwarder:
    """Keeps no state. An MQTT message is acknowledged once Kafka has its ticks, so none is lost."""

    def __init__(self, settings: Settings, topic: str | None = None) -> None:
        if not is_kafka(settings.broker or ""):
            raise InputError("name the cluster to forward to: --broker kafka://HOST:PORT")
        if not settings.feeds:
            raise InputError(
                "name what to forward, such as --feed binance:BTCUSDT or --feed mqtt://HOST:PORT"
            )
        self._settings = settings
        self._cluster = Cluster.from_url(
            settings.broker or "", settings.kafka.options, settings.trusted_network
        )
        self._topic = check_name(topic or settings.tick_prefix)
        self._sources = [self._open(feed) for feed in settings.feeds]
        claims: Counter[str] = Counter()
        for feed, source in zip(settings.feeds, self._sources, strict=True):
            claims.update(getattr(source, "symbols", [feed.spec.rpartition("@")[2]]))  # without a password
        if twice := [name for name, count in claims.items() if count > 1]:
            raise InputError(f"{twice[0]} is in two feeds, which would spoil its ticks: name it once")

    async def run(self) -> None:
        """Return when every feed has ended."""
        kafka, publisher = self._settings.kafka, TickPublisher(self._cluster, self._topic)
        await asyncio.to_thread(
            self._cluster.ensure_topics, [self._topic], kafka.partitions, kafka.replicas or -1
        )
        async with AsyncExitStack() as stack:
            for source in self._sources:
                if isinstance(source, MqttSource):  # which stays connected for the last acknowledgements
                    await stack.enter_async_context(source)
            _log.info("ready: forwarding to the topic %s at %s", self._topic, self._cluster)
            stack.callback(self._summarise, publisher.ticks)
            await publisher.publish(*(_Numbered(s) if hasattr(s, "symbols") else s for s in self._sources))

    def _summarise(self, ticks: Counter[str]) -> None:
        drops = sum((source.health.drops for source in self._sources), Counter[str]())
        dropped = ", ".join(f"{reason} {count:,}" for reason, count in drops.most_common()) or "none"
        _log.info("ticks forwarded: %s; symbols: %s; dropped: %s", f"{ticks.total():,}", len(ticks), dropped)

    def _open(self, feed: Feed) -> Source:
        if not feed.spec.lower().startswith(("mqtt:", "mqtts:")):
            return open_feed(**feed.model_dump(), trusted_network=self._settings.trusted_network)
        settings = self._settings
        broker = settings.mqtt_broker(feed.spec)
        client_id = f"streamvol-{settings.name}.forward"
        return MqttSource(broker, client_id=client_id, prefix=settings.tick_prefix, symbols=settings.symbols)
