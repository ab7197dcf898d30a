"""Quix Streams' view of the topics, from their metadata alone."""

from quixstreams.models.topics import Topic, TopicAdmin, TopicConfig

from streamvol_connectors.kafka.cluster import Cluster

# Whoever takes a partition over reads all that is not yet compacted, and the newest segment never is.
_CHANGELOG = {"cleanup.policy": "compact", "segment.bytes": str(128 * 2**20)}


class MetadataAdmin(TopicAdmin):
    """Quix reads a topic's configuration only to give its retention to the changelog, which is compacted.

    Doing without spares workers the right DescribeConfigs, which not every broker even serves.
    """

    def __init__(self, cluster: Cluster, replicas: int) -> None:
        super().__init__(cluster.servers)
        self._cluster, self._replicas = cluster, replicas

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
