"""Keep the group's offsets and its state in step, when Kafka has deleted or someone has moved them."""

import logging
from collections.abc import Iterable
from contextlib import closing
from typing import Any, NamedTuple

from streamvol.runners.worker.stored import item_of
from streamvol_connectors.kafka.cluster import PATIENCE_SECONDS, Cluster, Unreachable, from_extra

_log = logging.getLogger(__name__)


class Gap(NamedTuple):
    """Offsets that the group has passed and its state lacks."""

    topic: str
    partition: int
    first: int
    last: int
    can_be_read: bool
    """Whether there is a state to go on from, and the topic still has these records."""

    def __str__(self) -> str:
        return f"the state of partition {self.partition} lacks the offsets {self.first} to {self.last}"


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


def restore_offsets(
    consumer: Any, cluster: Cluster, places: Iterable[Any], changelog: str | None, *, from_oldest: bool
) -> None:
    """Commit an offset for each of these partitions whose own has expired, or points at deleted records.

    Without one, Quix passes over the whole changelog. With one that is too old, it refuses the partition.
    A partition that has no state either is left to auto.offset.reset, unless it is read `from_oldest`.
    """
    for place in consumer.committed(list(places), PATIENCE_SECONDS):
        if place.error:
            raise from_extra().KafkaException(place.error)
        oldest = consumer.get_watermark_offsets(place, PATIENCE_SECONDS)[0]
        if place.offset >= oldest:
            continue
        if place.offset < 0:
            saved = _saved_offset(consumer, cluster, changelog, place.partition) if changelog else None
            if saved is not None:
                _log.warning("partition %s has no committed offset: going on from its state", place.partition)
                place.offset = saved + 1
            elif not from_oldest:
                continue
        place.offset = max(place.offset, oldest)
        consumer.commit(offsets=[place], asynchronous=False)


def _saved_offset(consumer: Any, cluster: Cluster, changelog: str, partition: int) -> int | None:
    """That of the newest manifest in the changelog, if there is any."""
    kafka = from_extra()
    start, end = consumer.get_watermark_offsets(kafka.TopicPartition(changelog, partition), PATIENCE_SECONDS)
    if start >= end:
        return None
    offsets = []
    with closing(cluster.consumer("streamvol-recovery")) as reader:  # a group that is never joined
        reader.assign([kafka.TopicPartition(changelog, partition, kafka.OFFSET_BEGINNING)])
        while start < end:
            if (record := reader.poll(PATIENCE_SECONDS)) is None:
                raise Unreachable(f"cannot read {changelog} at {cluster}")
            if record.error():
                raise kafka.KafkaException(record.error())
            if record.value() is not None and (item := item_of(record.key())).kind == "manifest":
                offsets.append(item.offset)
            start = record.offset() + 1
    return max(offsets, default=None)
