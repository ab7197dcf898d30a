"""One membership of the consumer group: a Quix Streams application around the engine."""

import logging
import threading
from pathlib import Path
from typing import Any

from quixstreams import Application
from quixstreams.exceptions import QuixException
from quixstreams.models.topics import TopicManager
from quixstreams.state.rocksdb import RocksDBOptions

from streamvol.runners.shared.notify.notifier import Notifier
from streamvol.runners.shared.settings import Settings
from streamvol.runners.worker.gaps import restore_offsets
from streamvol.runners.worker.holdings import Rejoin
from streamvol.runners.worker.preflight import Preflight
from streamvol.runners.worker.sink import EngineSink
from streamvol.runners.worker.stage.sinks import PositionsSink, StageSink
from streamvol.runners.worker.status import WorkerStatus, decode_statistics
from streamvol.runners.worker.topic_admin import MetadataAdmin
from streamvol.runners.worker.writer import PRODUCER_DEFAULTS, EventWriter
from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.kafka.cluster import Cluster, from_extra

_STATISTICS_MS = 500
_CONSUMER_DEFAULTS = {"session.timeout.ms": 10_000, "heartbeat.interval.ms": 1_000}
# The store is read only when a partition arrives, so it has little use for memory.
_ROCKSDB = RocksDBOptions(write_buffer_size=8 * 2**20, block_cache_size=16 * 2**20)
_LASTING_FAULTS = (
    "AUTHORIZATION_FAILED",
    "AUTHENTICATION",
    "INVALID_",
    "MSG_SIZE_TOO_LARGE",
    "INCONSISTENT_",
)
_PASSING_FAULTS = ("INVALID_MSG", "INVALID_FETCH_SESSION_EPOCH")  # which Kafka's protocol calls retriable
_PASSING_RUNTIME_ERRORS = ("Recovery stuck", "Failed to get committed offsets")  # Quix has no class for these
_REMEDIES = {
    "InvalidStoreChangelogOffset": "the state folder is ahead of its changelog: give an empty --state-dir",
    "TopicConfigurationMismatch": "the number of partitions has changed: use another --group",
}


class Membership(Application):
    """Runs until a signal sets `stopping`, or raises `Rejoin` or `StreamvolError`."""

    def __init__(
        self,
        settings: Settings,
        checked: Preflight,
        folder: Path,
        notifier: Notifier,
        status: WorkerStatus,
        stopping: threading.Event,
    ) -> None:
        self._cluster, self._stopping = checked.cluster, stopping
        consumer = self._cluster.properties(_CONSUMER_DEFAULTS)
        consumer |= {"statistics.interval.ms": _STATISTICS_MS, "stats_cb": self._on_statistics}
        if "max.poll.interval.ms" in consumer:  # Quix computes with it.
            consumer["max.poll.interval.ms"] = int(consumer["max.poll.interval.ms"])
        admin = MetadataAdmin(self._cluster, checked.topics, settings.kafka)
        topics = TopicManager(admin, checked.group)
        super().__init__(
            self._cluster.servers,
            consumer_group=checked.group,
            auto_offset_reset=consumer.get("auto.offset.reset", "earliest"),
            auto_recover_from_source_offset_out_of_range=False,  # or it would delete the state
            commit_interval=settings.kafka.commit_seconds,
            consumer_extra_config=consumer,
            producer_extra_config=self._cluster.properties(PRODUCER_DEFAULTS),
            consumer_poll_timeout=0.25,
            broker_availability_timeout=0,
            state_dir=folder,
            rocksdb_options=_ROCKSDB,
            topic_manager=topics,
            on_consumer_error=_raise_quietly,
            on_processing_error=_raise_quietly,
            on_producer_error=_raise_quietly,
            loglevel=None,
        )
        for name in ("consumer", "producer"):
            logging.getLogger(f"quixstreams.kafka.{name}").addFilter(self._cluster)
        # It would say that it is stopping, where the worker goes on.
        logging.getLogger("quixstreams.app").setLevel(logging.ERROR)
        frame = self.dataframe(self.topic(settings.tick_prefix, value_deserializer="bytes"))
        writer = EventWriter(
            self._cluster, settings.prefix, settings.tick_prefix, checked.group, status.written
        )
        self._sink = EngineSink(frame, settings, checked.news_file, checked.group, writer, notifier, status)
        frame.sink(self._sink)
        self._stage: StageSink | None = None
        self._tick_topic, self._changelogs = settings.tick_prefix, dict[str, str | None]()
        stored = [settings.tick_prefix]
        if spans := checked.spans_topic:
            admin.ensure_single(spans)
            frame = self.dataframe(self.topic(spans, value_deserializer="bytes"))
            partitions = self._cluster.partition_counts()[settings.tick_prefix]
            self._stage = StageSink(frame, settings.engine, partitions, writer, notifier, status)
            frame.sink(self._stage)
            stored.append(spans)
        if positions := checked.positions_topic:
            admin.ensure_single(positions, compacted=True)
            self.dataframe(self.topic(positions, value_deserializer="bytes")).sink(
                PositionsSink(writer, status)
            )
            self._changelogs[positions] = None
        for topic, changelog in zip(stored, topics.changelog_topics_list, strict=True):
            admin.check_changelog(changelog.name)
            self._changelogs[topic] = changelog.name
        self._status = status

    def stop(self, fail: bool = False) -> None:
        if not fail:
            self._stopping.set()
        super().stop(fail)

    def _on_assign(self, consumer: Any, topic_partitions: list[Any]) -> None:
        for topic, changelog in self._changelogs.items():
            if places := [place for place in topic_partitions if place.topic == topic]:
                # auto.offset.reset is about ticks. Positions stand, however old they are.
                restore_offsets(
                    consumer, self._cluster, places, changelog, from_oldest=topic != self._tick_topic
                )
        super()._on_assign(consumer, topic_partitions)

    def _on_statistics(self, report: str) -> None:
        """librdkafka reports from within a poll, on the thread that takes the records."""
        self._sink.on_statistics(decode_statistics(report))
        if self._stage and not self._status.unready_reason:
            self._stage.ask_for_reports()
        if self._stopping.is_set():
            self.stop()


def _raise_quietly(*details: object) -> bool:
    return False


def classify(error: Exception, cluster: Cluster) -> Exception:
    """`Rejoin` for a fault that may pass, `StreamvolError` for one that will not, or else `error` itself."""
    kafka = from_extra()
    cause: Any = error
    while cause is not None:
        if isinstance(cause, Rejoin | StreamvolError):
            return cause
        if remedy := _REMEDIES.get(type(cause).__name__):
            return StreamvolError(f"{remedy} ({cluster.explain(cause).partition('. ')[0]})")
        for fault in (getattr(cause, "error", None), *cause.args):
            if isinstance(fault, kafka.KafkaError):
                if fault.name() not in _PASSING_FAULTS and any(w in fault.name() for w in _LASTING_FAULTS):
                    return StreamvolError(f"{cluster} refuses this worker: {cluster.explain(fault)}")
                return Rejoin(cluster.explain(fault))
        cause = cause.__cause__
    may_pass = isinstance(error, QuixException) or str(error).startswith(_PASSING_RUNTIME_ERRORS)
    return Rejoin(cluster.explain(error)) if may_pass else error
