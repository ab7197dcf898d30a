"""Every partition of some topics, read for an event loop."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.kafka.cluster import PATIENCE_SECONDS, Cluster, from_extra, was_deleted
from streamvol_connectors.logs import RateLimitedLog

MOST_RECORDS = 1_000
"""In one `read`. The client holds up to 64 MB more, and the rest waits at the broker."""

_POLL_SECONDS = 0.2
_SEARCH_SECONDS = 30.0
_SEARCH_FOR_MISSING_SECONDS = 1.0

_Result = TypeVar("_Result")
Partition = tuple[str, int]

_log = RateLimitedLog(logging.getLogger(__name__))


class TopicReader:
    """Shares its partitions with nobody, so it joins no group and never waits for a rebalance.

    It starts at `starts`, or else where `group` has committed, or else at the beginning. With `only_new` it
    starts at the end. A topic or partition that appears later is read from its beginning.
    """

    def __init__(
        self, cluster: Cluster, topics: Iterable[str], group: str, *, only_new: bool = False
    ) -> None:
        self.connected = False
        self.reconnects = 0
        self.gaps = 0
        """How often records were deleted before they were read."""
        self.starts: dict[Partition, int] = {}
        self._cluster = cluster
        self._topics = list(topics)
        self._group = group
        self._only_new = only_new
        self._consumer: Any = None
        self._next_offsets: dict[Partition, int] = {}
        """Of each partition that is being read. It is negative while only the broker knows it."""
        self._search_at = 0.0
        self._reading: asyncio.Future[list[Any]] | None = None
        # One thread, so that closing waits for a poll.
        self._thread = ThreadPoolExecutor(1, "streamvol-kafka")

    @property
    def missing(self) -> list[str]:
        """The topics that do not exist yet."""
        return [topic for topic in self._topics if (topic, 0) not in self._next_offsets]

    async def open(self) -> None:
        """Raises `StreamvolError` if the cluster cannot be reached. Later losses are ridden out."""
        await self._run(self._open)

    async def read(self) -> list[Any]:
        """The records that have come, or none after a short wait. Cancelling this loses none."""
        self._reading = self._reading or asyncio.wrap_future(self._thread.submit(self._read))
        records, self._reading = await asyncio.shield(self._reading), None
        return records

    async def commit(self, offsets: Mapping[Partition, int]) -> None:
        """Tell the group where to go on. A failure is logged: it can only make records come again."""
        await self._run(lambda: self._commit(offsets))

    async def close(self) -> None:
        await self._run(self._close)

    async def _run(self, work: Callable[[], _Result]) -> _Result:
        return await asyncio.wrap_future(self._thread.submit(work))

    def _open(self) -> None:
        counts = self._cluster.partition_counts()
        fixed: dict[str, Any] = {"error_cb": self._hear, "auto.offset.reset": "earliest"}
        self._consumer = self._cluster.consumer(self._group, **fixed)
        try:
            self._assign(counts, at_end=self._only_new)
        except from_extra().KafkaException as error:
            self._close()
            raise StreamvolError(
                f"cannot read from {self._cluster}: {self._cluster.explain(error)}"
            ) from None
        self.connected = True

    def _assign(self, counts: Mapping[str, int], *, at_end: bool = False) -> None:
        kafka, added = from_extra(), []
        for topic in self._topics:
            for number in range(counts.get(topic, 0)):
                if (topic, number) in self._next_offsets:
                    continue
                added.append(partition := kafka.TopicPartition(topic, number))
                if at_end:  # As a number, so that whatever is written after `open` is read.
                    partition.offset = self._consumer.get_watermark_offsets(partition, PATIENCE_SECONDS)[1]
                else:
                    unknown = kafka.OFFSET_BEGINNING if self._only_new else kafka.OFFSET_STORED
                    partition.offset = self.starts.get((topic, number), unknown)
        if added:
            self._consumer.incremental_assign(added)
            self._next_offsets |= {(each.topic, each.partition): each.offset for each in added}
        self._search_at = time.monotonic() + (
            _SEARCH_FOR_MISSING_SECONDS if self.missing else _SEARCH_SECONDS
        )

    def _read(self) -> list[Any]:
        if not self.connected or time.monotonic() >= self._search_at:
            self._search()
        if (first := self._consumer.poll(_POLL_SECONDS)) is None:
            return []
        return [
            record
            for record in (first, *self._consumer.consume(MOST_RECORDS - 1, 0))
            if self._is_sound(record)
        ]

    def _search(self) -> None:
        with suppress(from_extra().KafkaException):
            topics = self._consumer.list_topics(timeout=1).topics
            self._assign({name: len(topic.partitions) for name, topic in topics.items()})
            self.reconnects += not self.connected
            self.connected = True

    def _is_sound(self, record: Any) -> bool:
        if (error := record.error()) is None:
            self._note_offset((record.topic(), record.partition()), record.offset())
            return True
        if error.fatal() or error.name().endswith("AUTHORIZATION_FAILED"):
            raise StreamvolError(f"cannot read from {self._cluster}: {self._cluster.explain(error)}")
        self._hear(error)
        return False

    def _note_offset(self, partition: Partition, offset: int) -> None:
        wanted, self._next_offsets[partition] = self._next_offsets[partition], offset + 1
        if 0 <= wanted < offset and was_deleted(self._consumer, *partition, wanted):
            self.gaps += 1
            message = "%s, partition %s: the offsets %s to %s were deleted before they were read"
            _log.warning("deleted", message, *partition, wanted, offset - 1)

    def _hear(self, error: Any) -> None:
        if error.name() == "_ALL_BROKERS_DOWN":
            self.connected = False
        _log.warning(error.name(), "%s: %s", self._cluster, self._cluster.explain(error))

    def _commit(self, offsets: Mapping[Partition, int]) -> None:
        kafka = from_extra()
        try:
            places = [kafka.TopicPartition(*partition, offset) for partition, offset in offsets.items()]
            self._consumer.commit(offsets=places, asynchronous=False)
        except kafka.KafkaException as error:
            self._hear(error.args[0])

    def _close(self) -> None:
        if self._consumer is not None:
            self._consumer.close()
        self._consumer, self.connected = None, False
        self._next_offsets.clear()
