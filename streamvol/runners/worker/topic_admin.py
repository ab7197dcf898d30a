"""The workers' topics: creating and checking them, and describing them to Quix Streams."""

import logging
from collections.abc import Sequence

from quixstreams.models.topics import Topic, TopicAdmin, TopicConfig

from streamvol.runners.shared.kafka_settings import KafkaSettings
from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.kafka.cluster import Cluster

# Whoever takes a partition over reads all that is not yet compacted, and the newest segment never is.
_CHANGELOG = {"cleanup.policy": "compact", "segment.bytes": str(128 * 2**20)}

_log = logging.getLogger(__name__)


class MetadataAdmin(TopicAdmin):
    """Quix reads a topic's configuration only to give its retention to the changelog, which is compacted.

    Doing without spares workers the right DescribeConfigs, which not every broker even serves.
    """

    def __init__(self, cluster: Cluster, topics: Sequence[str], settings: KafkaSettings) -> None:
        """Create the missing `topics`, by default with as many replicas as the first, that of the ticks."""
        super().__init__(cluster.servers)
        cluster.ensure_topics(topics[:1], settings.partitions, settings.replicas or -1)
        self._cluster, self._replicas = cluster, settings.replicas or cluster.replicas_of(topics[0])
        cluster.ensure_topics(topics[1:], settings.partitions, self._replicas)

    def ensure_single(self, topic: str, *, compacted: bool = False) -> None:
        """Create a topic of one partition, if it is missing."""
        self._cluster.ensure_topics(
            [topic], 1, self._replicas, {"cleanup.policy": "compact"} if compacted else None
        )

    def inspect_topics(self, topic_names: list[str], timeout: float = 30) -> dict[str, TopicConfig | None]:
        counts = self._cluster.partition_counts()
        return {
            name: TopicConfig(counts[name], self._replicas, {"retention.ms": "-1"})
            if name in counts
            else None
            for name in topic_names
        }

    def create_topics(self, topics: list[Topic], timeout: float = 30, finalize_timeout: float = 60) -> None:
        for topic in topics:
            partitions = (topic.create_config and topic.create_config.num_partitions) or 1
            config = _CHANGELOG if topic.is_changelog else None
            self._cluster.ensure_topics([topic.name], partitions, self._replicas, config)

    def check_changelog(self, topic: str) -> None:
        """Raises `StreamvolError` if Kafka would delete old records, such as a quiet symbol's state."""
        config = self._cluster.config_of(topic)
        never_expires = config.get("retention.ms") == config.get("retention.bytes") == "-1"
        if "cleanup.policy" not in config:
            _log.warning("cannot read the configuration of %s: be sure of its cleanup.policy=compact", topic)
        elif "delete" in config["cleanup.policy"] and not never_expires:
            raise StreamvolError(
                f"Kafka would delete the workers' state from {topic}: set its cleanup.policy=compact"
            )
        if (replicas := self._cluster.replicas_of(topic)) < self._replicas:
            _log.warning("the state in %s has %s replicas, not %s: add more", topic, replicas, self._replicas)
