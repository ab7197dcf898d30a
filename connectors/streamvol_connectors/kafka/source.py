"""Ticks from a Kafka topic, for one reader that takes all of it."""

import logging
import time
from collections.abc import AsyncGenerator, Mapping
from dataclasses import dataclass
from typing import Any, Self

from streamvol_connectors.kafka.cluster import Cluster, check_name, from_extra
from streamvol_connectors.kafka.reader import Partition, TopicReader
from streamvol_connectors.kafka.records import TICKS_TOPIC, decode_record
from streamvol_connectors.source import MixedBatch, Source, TickBatch
from streamvol_connectors.wire import decode_mixed

_COMMIT_SECONDS = 1.0

_log = logging.getLogger(__name__)


@dataclass(slots=True, eq=False)
class KafkaBatch(TickBatch):
    """Ticks of one record."""

    bookmarks: Mapping[str, int] | None = None
    """For each partition, the offset at which to go on once this batch and all before it are stored."""


@dataclass(slots=True, eq=False)
class MixedKafkaBatch(MixedBatch):
    """The ticks of a record without a key."""

    bookmarks: Mapping[str, int] | None = None


class KafkaSource(Source):
    """The ticks of `topic`, from where `group` left off or else from the beginning.

    An offset is committed only after `acknowledge`, so a crash loses nothing but may bring records again. To
    avoid that, store each batch's `bookmarks` together with its ticks, and `remember` them before `batches`.
    """

    def __init__(self, cluster: Cluster, topic: str = TICKS_TOPIC, group: str = "streamvol-main") -> None:
        super().__init__("kafka")
        from_extra()
        self.health.connected = False
        self._cluster = cluster
        self._topic = check_name(topic)
        self._reader = TopicReader(cluster, [topic], check_name(group, "group"))
        self._prefix = f"{cluster}/{topic}/"
        self._acknowledged: Mapping[str, int] = {}
        self._committed: Mapping[str, int] = {}

    @classmethod
    def from_url(
        cls,
        url: str,
        options: Mapping[str, object] | None = None,
        name: str = "main",
        trusted_network: bool | None = None,
    ) -> Self:
        """Read `kafka://HOST:PORT[/TOPIC]`. The group is the option `group.id`, or is called after `name`."""
        scheme, slashes, rest = url.strip().partition("://")
        servers, _, topic = rest.partition("/")
        cluster = Cluster.from_url(scheme + slashes + servers, options, trusted_network)
        return cls(cluster, topic or TICKS_TOPIC, cluster.options.get("group.id", f"streamvol-{name}"))

    def remember(self, bookmarks: Mapping[str, int]) -> None:
        """Take the bookmarks that an earlier process stored. Those of other sources are ignored."""
        self._reader.starts = self._offsets(bookmarks)

    async def batches(self) -> AsyncGenerator[KafkaBatch | MixedKafkaBatch, None]:
        reader, commit_at = self._reader, 0.0
        bookmarks: dict[str, int] = {}
        await reader.open()
        try:
            if reader.missing:
                _log.warning("%s has no topic %s: waiting for it", self._cluster, self._topic)
            while True:
                self.health.connected, self.health.reconnects = reader.connected, reader.reconnects
                records = await reader.read()
                self.health.gaps = reader.gaps
                for record in records:
                    if ticks := self._decode(record):
                        bookmarks = bookmarks | {f"{self._prefix}{record.partition()}": record.offset() + 1}
                        ticks.bookmarks = bookmarks
                        yield ticks
                if time.monotonic() >= commit_at:
                    commit_at = time.monotonic() + _COMMIT_SECONDS
                    await self._commit()
        finally:
            await self._commit()
            await reader.close()
            self.health.connected = False

    def acknowledge(self, batch: TickBatch | MixedBatch) -> None:
        assert isinstance(batch, KafkaBatch | MixedKafkaBatch), "pass back the very batch that was yielded"
        self._acknowledged = batch.bookmarks or {}

    def _decode(self, record: Any) -> KafkaBatch | MixedKafkaBatch | None:
        if record.key():
            ticks = decode_record(record.key(), record.value(), self.health.drops)
            return KafkaBatch(ticks.symbol, ticks.time_ns, ticks.price, ticks.seq) if ticks else None
        if mixed := decode_mixed(record.value() or b"", self.health.drops, self.name):
            return MixedKafkaBatch.like(mixed)
        return None

    async def _commit(self) -> None:
        if self._reader.connected and self._acknowledged != self._committed:
            self._committed = self._acknowledged
            await self._reader.commit(self._offsets(self._committed))

    def _offsets(self, bookmarks: Mapping[str, int]) -> dict[Partition, int]:
        ours = (name for name in bookmarks if name.startswith(self._prefix))
        return {(self._topic, int(name.removeprefix(self._prefix))): bookmarks[name] for name in ours}
