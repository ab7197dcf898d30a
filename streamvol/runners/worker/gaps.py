"""Records that the group has committed and its state lacks, as when someone has moved the offsets."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from streamvol_connectors.kafka.cluster import PATIENCE_SECONDS, from_extra


class Gap(NamedTuple):
    topic: str
    partition: int
    first: int
    last: int
    can_be_read: bool
    """Whether there is a state to go on from, and the topic still has these records."""

    def __str__(self) -> str:
        return f"the state of partition {self.partition} lacks the records {self.first} to {self.last}"


def find_gap(consumer: Any, topic: str, partition: int, wanted: int) -> Gap | None:
    """Only the commit can tell, since the markers of transactions also take up offsets."""
    place = from_extra().TopicPartition(topic, partition)
    committed = consumer.committed([place], PATIENCE_SECONDS)[0].offset
    if committed <= wanted:
        return None
    oldest = consumer.get_watermark_offsets(place, PATIENCE_SECONDS)[0]
    return Gap(topic, partition, wanted, committed - 1, wanted > 0 and oldest <= wanted)


def go_back(consumer: Any, gaps: Iterable[Gap | None]) -> None:
    """Set the group's offsets to the start of each gap that can be read."""
    readable = (gap for gap in gaps if gap and gap.can_be_read)
    offsets = [from_extra().TopicPartition(gap.topic, gap.partition, gap.first) for gap in readable]
    consumer.commit(offsets=offsets, asynchronous=False)
