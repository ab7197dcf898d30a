"""The states of those partitions of a topic that a worker holds, kept in step with Quix Streams' stores."""

import logging
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

from quixstreams.dataframe import StreamingDataFrame

from streamvol.runners.worker.gaps import Gap, find_gap, go_back
from streamvol.runners.worker.status import WorkerStatus
from streamvol.runners.worker.stored import Store
from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.kafka.cluster import from_extra, was_deleted
from streamvol_connectors.logs import RateLimitedLog

ARRIVAL_STEP_MS = 20
"""Arrivals are rounded up to this, since the engine takes the records of one arrival in one call."""

_LAST_MS = (2**63 - 1) // 10**6 - ARRIVAL_STEP_MS

_logger = logging.getLogger(__name__)
_log = RateLimitedLog(_logger)


class Rejoin(Exception):
    """What was done since the last commit must be dropped, and the group joined afresh."""


class _State(Protocol):
    offset: int
    latest_ns: int

    def new_drops(self) -> Counter[str]: ...

    def checkpoint(self) -> dict[bytes, bytes | None]: ...


State = TypeVar("State", bound=_State)


@dataclass(slots=True)
class Held(Generic[State]):
    store: Any
    """Quix opens a new one at each assignment, and `state` is good only for as long as this one is in use."""
    state: State
    place: Any
    next_offset: int
    """That of the record after the last that Quix handed over."""
    is_adopted: bool = False
    is_touched: bool = False
    """Whether Quix has an offset of this partition that it has yet to commit."""


def arrival_of(timestamp_ms: int) -> int:
    """In nanoseconds, or 0 if a record has no usable timestamp."""
    return (timestamp_ms + -timestamp_ms % ARRIVAL_STEP_MS) * 10**6 if 0 < timestamp_ms <= _LAST_MS else 0


class Holdings(Generic[State]):
    """`take_up` makes a state of a store, and `adopt` readies it for its first new record.

    In a topic that `has_markers` of transactions, offsets may be left out.
    """

    def __init__(
        self,
        frame: StreamingDataFrame,
        take_up: Callable[[Store], State],
        adopt: Callable[[Held[State]], None],
        status: WorkerStatus,
        *,
        has_markers: bool,
    ) -> None:
        self._adopt, self._has_markers = adopt, has_markers
        frame.register_store()
        self._context, self._stream_id = frame.processing_context, frame.stream_id
        self._store = self._context.state_manager.get_store(frame.stream_id)
        self._topic, self._take_up, self._status = frame.topics[0].name, take_up, status
        self._held: dict[int, Held[State]] = {}

    @property
    def stores(self) -> Mapping[int, Any]:
        """Of every partition that is assigned, even before its first record."""
        return self._store.partitions

    def current(self) -> dict[int, Held[State]]:
        """Those that have had a record, and are still assigned."""
        stores = self._store.partitions
        self._held = {
            p: held for p, held in self._held.items() if held.is_touched or held.store is stores.get(p)
        }
        return {p: held for p, held in self._held.items() if held.store is stores.get(p)}

    def receive(self, partition: int, offset: int, arrival_ns: int) -> Held[State] | None:
        """Call this for each record that Quix hands over. None if the state has had it already."""
        held = self._held.get(partition)
        if held is None or held.store is not self._store.partitions[partition]:
            held = self._load(partition, offset)
        if offset > held.next_offset:
            if was_deleted(self._context.consumer, self._topic, partition, held.next_offset):
                self._go_without(Gap(self._topic, partition, held.next_offset, offset - 1, can_be_read=False))
            elif held.is_adopted and not self._has_markers:
                raise Rejoin(f"the broker passed over the offset {held.next_offset} of {self._topic}")
        held.is_touched, held.next_offset = True, offset + 1
        if offset <= held.state.offset:
            self._skip(held.state, partition, arrival_ns)
            return None
        if not held.is_adopted:
            self._adopt(held)
            held.is_adopted = True
        return held

    def _skip(self, state: State, partition: int, arrival_ns: int) -> None:
        """Pass over a record that the state has had, as it has when the group's offsets were set back."""
        if arrival_ns > state.latest_ns:
            raise StreamvolError(
                f"the state of partition {partition} is not that of this topic {self._topic}, which may have "
                "been made anew: give an empty --state-dir, and if that does not help another --group"
            )
        self._status.records += 1
        self._status.drops["already_taken"] += 1
        _log.warning("taken", "partition %s: skipping records that its state has already taken", partition)

    def drop_revoked(self) -> None:
        """After an eviction Quix would still commit its old offsets, and with none of their state."""
        for partition, held in list(self._held.items()):
            if held.store is not self._store.partitions.get(partition):
                if held.is_touched:
                    raise Rejoin("this worker was evicted")
                del self._held[partition]

    def store(self) -> None:
        """Add each state's checkpoint to that of Quix. All of their events must have been delivered."""
        for partition, held in self._held.items():
            if held.is_touched:
                held.is_touched = False
                self._status.drops.update(held.state.new_drops())
                transaction = self._context.checkpoint.get_store_transaction(self._stream_id, partition)
                for key, value in held.state.checkpoint().items():
                    if value is None:
                        transaction.delete(key, prefix=b"")
                    else:
                        transaction.set_bytes(key, value, prefix=b"")

    def stored_state(self, partition: int) -> State:
        return self._take_up(dict(self.stores[partition].iter_items(b"")))

    def _load(self, partition: int, offset: int) -> Held[State]:
        """Take a partition's state from its store. `offset` is the first that Quix has handed over."""
        self.drop_revoked()
        store, state = self.stores[partition], self.stored_state(partition)
        next_offset = state.offset + 1 or offset
        if offset > state.offset + 1 and (gap := self._gap(partition, state)):
            if gap.can_be_read:
                self._status.state_gaps += 1
                # Whatever set these offsets ahead did so for the other partitions too.
                go_back(self._context.consumer, (self._gap(p, self.stored_state(p)) for p in self.stores))
                raise Rejoin(f"{gap}, which will be read again")
            self._go_without(gap)
            next_offset = gap.last + 1
        place = from_extra().TopicPartition(self._topic, partition)
        held = self._held[partition] = Held(store, state, place, next_offset)
        return held

    def _go_without(self, gap: Gap) -> None:
        self._status.state_gaps += 1
        _logger.error("%s: %s: going on without them", self._topic, gap)

    def _gap(self, partition: int, state: State) -> Gap | None:
        return find_gap(self._context.consumer, self._topic, partition, state.offset + 1)
