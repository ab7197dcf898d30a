"""Tell one symbol's new ticks from repeated ones, and both from a stream that has begun again.

A tick is old if its `seq` is not above the last one, or its time is well before the newest accepted. Old
ticks that could be the start of something are held, as a run, until what follows settles it:

- a new tick: the run was strays, which are dropped as duplicate or late;
- a few more with old numbers but new times: the publisher has restarted `seq`, and nothing is lost;
- hundreds more with old times: the market has been wound back, as by a second replay.

Decisions rest on the messages and their journalled arrival times alone, so recovery makes the same ones.
"""

from collections import Counter
from collections.abc import Sequence
from enum import Enum
from itertools import repeat

import msgspec

from streamvol_connectors.source import TickBatch
from streamvol_connectors.wire import Row, batch_of_rows

RENUMBER_TICKS = 3
REWIND_TICKS = 500
# A stream shorter than REWIND_TICKS is wound back by as many ticks as it had, if it had this many.
_SHORTEST_STREAM_TICKS = 200
# One message of old ticks is more likely sent twice than replayed, unless it is long or follows a pause.
_LONG_MESSAGE_TICKS = 2_000
_PAUSE_NS = 500_000_000
# A tick that is late by fewer ticks than this goes to the estimator, which may find that those were wrong.
_DOUBTFUL_TICKS = 16


class Change(Enum):
    """What has happened to the stream, ahead of the ticks that follow."""

    RENUMBERED = "renumbered"
    REWOUND = "rewound"


class Gate(msgspec.Struct):
    """The order of one symbol's ticks. Its fields are a stored format."""

    first_seq: int | None = None
    last_seq: int | None = None
    first_time_ns: int = 0
    last_time_ns: int = 0
    passed: int = 0
    """Ticks let through since the stream began, or began again."""
    recent_ns: list[int] = []
    """The times of the last few that were, before any doubt."""
    doubts: int = 0
    """Messages in a row that began before the estimator's newest time."""
    held: list[Row] = []
    held_earlier: bool = False
    """Whether the run began in an earlier message."""
    ignored: int = 0
    """Old ticks since the last new one."""
    arrival_ns: int = 0
    duplicates: int = 0
    gaps: int = 0

    def admit(
        self, batch: TickBatch, accepted_ns: int | None, arrival_ns: int
    ) -> Sequence[TickBatch | Change]:
        """What the estimator should get of one message. `accepted_ns` is the estimator's newest time."""
        paused = arrival_ns - self.arrival_ns >= _PAUSE_NS
        self.arrival_ns = arrival_ns
        bar_ns = self._bar_ns(batch.time_ns.item(0), accepted_ns)
        if not self.held and self._pass_whole(batch, bar_ns):
            return (batch,)

        steps: list[list[Row] | Change] = []
        passing: list[Row] = []
        seqs = repeat(None) if batch.seq is None else batch.seq.tolist()
        for row in zip(batch.time_ns.tolist(), batch.price.tolist(), seqs, strict=False):
            if not self._has_old_seq(row) and (bar_ns is None or row[0] >= bar_ns):
                passing += self._drop_held()
                passing.append(self._pass(row))
                self.ignored = 0
                accepted_ns = bar_ns = (
                    None  # in the rest of this message, lateness is the estimator's to judge
                )
                continue
            self.ignored += 1
            newest_ns = max(self.last_time_ns, accepted_ns or self.last_time_ns)
            passing += self._hold(row, newest_ns)
            recent = self.held[-RENUMBER_TICKS:]
            if len(recent) == RENUMBER_TICKS and all(time_ns > newest_ns for time_ns, _, _ in recent):
                steps += (passing, Change.RENUMBERED)
                passing = self._begin_again()
            elif self._is_rewind(paused):
                steps += (passing, Change.REWOUND)
                passing, accepted_ns, bar_ns = self._begin_again(), None, None
        self.held_earlier = bool(self.held)
        steps.append(passing)
        return [s if isinstance(s, Change) else batch_of_rows(batch.symbol, s) for s in steps if s]

    def drops(self) -> Counter[str]:
        """Held ticks count as dropped unless and until they are used."""
        counts = Counter("duplicate" if self._has_old_seq(row) else "late" for row in self.held)
        counts["duplicate"] += self.duplicates
        return +counts

    def _bar_ns(self, first_time_ns: int, accepted_ns: int | None) -> int | None:
        """The time before which a tick of this message is old."""
        if accepted_ns is None or first_time_ns >= accepted_ns:
            self.doubts = 0
            return accepted_ns
        self.doubts += 1
        if self.held or self.doubts > 2 * _DOUBTFUL_TICKS:
            return accepted_ns
        return min([accepted_ns, *self.recent_ns[:1]])

    def _pass_whole(self, batch: TickBatch, bar_ns: int | None) -> bool:
        """The usual case: the message starts on time, and its numbers follow on."""
        first_time_ns, count = batch.time_ns.item(0), len(batch.price)
        if bar_ns is not None and first_time_ns < bar_ns:
            return False
        if batch.seq is not None:
            seqs = batch.seq.tolist()
            start = seqs[0] if self.last_seq is None else self.last_seq + 1
            if seqs[0] != start or (count > 1 and seqs != list(range(start, start + count))):
                return False
            if self.last_seq is None:
                self.first_seq = start
            self.last_seq = seqs[-1]
        if not self.passed:
            self.first_time_ns = first_time_ns
        self._remember([first_time_ns] if count == 1 else batch.time_ns[-_DOUBTFUL_TICKS:].tolist())
        self.passed += count
        self.ignored = 0
        return True

    def _has_old_seq(self, row: Row) -> bool:
        return row[2] is not None and self.last_seq is not None and row[2] <= self.last_seq

    def _pass(self, row: Row) -> Row:
        time_ns, _, seq = row
        if seq is not None:
            if self.last_seq is None:
                self.first_seq = seq
            elif seq > self.last_seq + 1:
                self.gaps += 1
            self.last_seq = seq
        if not self.passed:
            self.first_time_ns = time_ns
        self._remember([time_ns])
        self.passed += 1
        return row

    def _remember(self, times_ns: list[int]) -> None:
        self.last_time_ns = times_ns[-1]
        if not self.doubts:
            self.recent_ns += times_ns
            del self.recent_ns[:-_DOUBTFUL_TICKS]

    def _hold(self, row: Row, newest_ns: int) -> list[Row]:
        """Add an old tick to the run, or start one. Returns the late ticks of a run that it ends."""
        time_ns, _, seq = row
        late: list[Row] = []
        if self.held:
            (first_time_ns, _, first_seq), (last_time_ns, _, last_seq) = self.held[0], self.held[-1]
            if seq is None or first_seq is None or last_seq is None:
                follows, repeats = time_ns >= last_time_ns or time_ns > first_time_ns, False
            else:
                follows, repeats = seq > last_seq, first_seq < seq <= last_seq
            if follows:
                self.held.append(row)
                return late
            if repeats:
                self.duplicates += 1
                return late
            late = self._drop_held()
        # A publisher that sends again goes back into the stream; one that replays goes back to its start.
        sent_again = self._has_old_seq(row) and (seq or 0) > (self.first_seq or 0)
        if sent_again and self.first_time_ns <= time_ns < newest_ns:
            self.duplicates += 1
        else:
            self.held.append(row)
        return late

    def _drop_held(self) -> list[Row]:
        """End the run. Its late ticks go on to the estimator, which numbers them and drops them."""
        if not self.held:
            return []
        last_time_ns = self.last_time_ns
        late = [self._pass(row) for row in self.held if not self._has_old_seq(row)]
        self.duplicates += len(self.held) - len(late)
        self.held, self.held_earlier, self.last_time_ns = [], False, last_time_ns
        return late

    def _is_rewind(self, paused: bool) -> bool:
        if len(self.held) < min(max(self.passed, _SHORTEST_STREAM_TICKS), REWIND_TICKS):
            return False
        return self.held_earlier or paused or len(self.held) >= _LONG_MESSAGE_TICKS

    def _begin_again(self) -> list[Row]:
        run, self.held = self.held, []
        self.first_seq = self.last_seq = None
        self.passed = self.doubts = self.ignored = 0
        self.held_earlier = False
        return [self._pass(row) for row in run]
