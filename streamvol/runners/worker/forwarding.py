"""Feeds, and the ticks of MQTT brokers, carried into the workers' topic."""

import asyncio
import logging
from collections import Counter
from contextlib import AsyncExitStack

from streamvol.runners.setting_types import Feed
from streamvol.runners.settings import Settings
from streamvol_connectors.errors import InputError
from streamvol_connectors.feeds import open_feed
from streamvol_connectors.kafka.cluster import Cluster, check_name, is_kafka
from streamvol_connectors.kafka.publisher import TickPublisher
from streamvol_connectors.mqtt import Broker, MqttSource
from streamvol_connectors.source import Source

_log = logging.getLogger(__name__)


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
        self._cluster = Cluster.from_url(settings.broker or "", settings.kafka.options)
        self._topic = check_name(topic or settings.tick_prefix)
        self._sources = [self._open(feed) for feed in settings.feeds]
        claims = Counter(symbol for source in self._sources for symbol in getattr(source, "symbols", ()))
        claims.update({feed.spec.rpartition("@")[2]: settings.feeds.count(feed) for feed in settings.feeds})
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
            await publisher.publish(*self._sources)

    def _summarise(self, ticks: Counter[str]) -> None:
        drops = sum((source.health.drops for source in self._sources), Counter[str]())
        dropped = ", ".join(f"{reason} {count:,}" for reason, count in drops.most_common()) or "none"
        _log.info("ticks forwarded: %s; symbols: %s; dropped: %s", f"{ticks.total():,}", len(ticks), dropped)

    def _open(self, feed: Feed) -> Source:
        if not feed.spec.lower().startswith(("mqtt:", "mqtts:")):
            return open_feed(**feed.model_dump())
        settings = self._settings
        broker = Broker.from_url(
            feed.spec,
            username=settings.broker_username,
            password_file=settings.broker_password_file,
            ca_file=settings.broker_ca_file,
            cert_file=settings.broker_cert_file,
            key_file=settings.broker_key_file,
            keepalive_seconds=settings.keepalive_seconds,
        )
        client_id = f"streamvol-{settings.name}.forward"
        return MqttSource(broker, client_id=client_id, prefix=settings.tick_prefix, symbols=settings.symbols)
