"""What a worker knows of itself, and of its lag from the client's statistics."""

import math
import time
from collections import Counter
from dataclasses import dataclass, field

import msgspec

SILENT_SECONDS = 10.0
"""A worker whose loop has not turned for so long is not ready."""
STUCK_SECONDS = 300.0
"""Nor, after so long, healthy."""


@dataclass
class WorkerStatus:
    """Written by the worker's loop, and read by the HTTP server."""

    records: int = 0
    ticks: int = 0
    symbols: int = 0
    rejoins: int = 0
    state_gaps: int = 0
    written: Counter[str] = field(default_factory=Counter)
    drops: Counter[str] = field(default_factory=Counter)
    lag: dict[int, int] = field(default_factory=dict)
    """For each partition held, the records yet to be taken."""
    stage_behind_seconds: int | None = None
    """In the worker that makes the books and pairs: how long overdue the oldest that waits is."""
    unready_reason: str | None = "starting"
    polled_at: float = math.inf

    def note_rejoin(self, reason: str) -> None:
        self.unready_reason, self.lag, self.polled_at = (
            f"joining the group again: {reason}",
            {},
            time.monotonic(),
        )
        self.rejoins, self.stage_behind_seconds = self.rejoins + 1, None

    def unready(self) -> list[str]:
        """Why the worker takes no ticks at present, if it does not."""
        if self.unready_reason:
            return [self.unready_reason]
        return ["busy or stalled"] if self._silence() > SILENT_SECONDS else []

    def unhealthy(self) -> list[str]:
        return [f"stuck for {self._silence():.0f} s"] if self._silence() > STUCK_SECONDS else []

    def _silence(self) -> float:
        return time.monotonic() - self.polled_at


class _Offsets(msgspec.Struct):
    lo_offset: int = -1
    hi_offset: int = -1
    committed_offset: int = -1


class _Topic(msgspec.Struct):
    partitions: dict[int, _Offsets] = {}


class _Group(msgspec.Struct):
    state: str = ""
    join_state: str = ""


class Statistics(msgspec.Struct):
    """The part that we need of what librdkafka reports."""

    topics: dict[str, _Topic] = {}
    cgrp: _Group = msgspec.field(default_factory=_Group)

    def unready_reason(self) -> str | None:
        if self.cgrp.state != "up":
            return "no connection to the group's coordinator"
        return None if self.cgrp.join_state == "steady" else "the group is rebalancing"

    def lag(self, topic: str, partition: int, last_taken: int | None) -> int:
        offsets = self.topics.get(topic, _Topic()).partitions.get(partition, _Offsets())
        start = max(offsets.committed_offset, offsets.lo_offset, 0) if last_taken is None else last_taken + 1
        return max(offsets.hi_offset - start, 0)


decode_statistics = msgspec.json.Decoder(Statistics).decode
