"""Make one stream of a symbol's messages: no tick twice, no impossible stamp, and a new start noticed.

Whether a tick is late is not decided here: the estimator judges that, for every runner alike. Decisions
rest on the messages and their times of arrival alone, so a recovery makes the same ones.
"""

from collections import Counter
from collections.abc import Iterable
from copy import deepcopy
from enum import Enum
from math import inf
from typing import NamedTuple

import msgspec

from streamvol.engine.numbering import Numbering
from streamvol.engine.rows import CLOCK_SKEW_NS, DAY_NS, MOST_WAITING_TICKS, NO_SEQ, SECOND_NS, Row
from streamvol.engine.timeline import Timeline
from streamvol.estimators.live.clean import STRUCK_OUT_NS
from streamvol_connectors.source import ROLL

_LEAP_WAIT_NS = 10 * SECOND_NS
_RENUMBER_TICKS = 3
_REWIND_TICKS = 500
# Fewer are no day of their own. A stream shorter than _REWIND_TICKS is wound back by as many as it had.
_SHORTEST_STREAM_TICKS = 200
# One message of old ticks is more likely sent twice than replayed, unless it is long or follows a pause.
_LONG_MESSAGE_TICKS = 2_000
_PAUSE_NS = SECOND_NS // 2


class Change(Enum):
    """What has happened to the stream."""

    RENUMBERED = "seq began again while time went on"
    SET_ASIDE = "it is about to leave its time, and may come back"
    REWOUND = "it has gone back to a start"
    RESUMED = "it has come back to where it was set aside"
    SUPERSEDED = "it will not come back"


class Boundary(NamedTuple):
    """Where a stream changes: how, and the first tick after it."""

    change: Change
    first: Row


Passed = list[Row | Boundary]


class Stream(msgspec.Struct, omit_defaults=True):
    """The order of one symbol's ticks. Its fields are a stored format."""

    timeline: Timeline = msgspec.field(default_factory=Timeline)
    numbering: Numbering = msgspec.field(default_factory=Numbering)
    aside: tuple[Timeline, Numbering] | None = None
    """As they were before time went back or leapt, in case it goes on from there after all."""
    arrival_ns: int = 0

    held: list[Row] = []
    """Old ticks that may be a new start. What follows settles it."""
    held_earlier: bool = False
    leapt: list[Row] = []
    """Ticks beyond a leap that no market makes. Unless the old time goes on, they are another day's."""
    leapt_at_ns: int = 0

    previous_ns: int = 0
    ignored: int = 0
    """Ticks in a row that were old or unusable."""
    duplicates: int = 0
    late: int = 0
    """Old ticks that were kept from a live symbol."""
    gaps: int = 0
    lost_ticks: int = 0

    @property
    def is_unsettled(self) -> bool:
        """Whether even a tick that simply follows on has to be admitted here."""
        return bool(self.held or self.leapt or self.ignored)

    @property
    def settled_until_ns(self) -> int:
        """So has a tick with a later stamp."""
        aside_ns = self.aside[0].newest_ns if self.aside else -1
        return aside_ns if aside_ns >= self.timeline.newest_ns else 2**63 - 1

    @property
    def leap_is_credible(self) -> bool:
        """It is if it has led to the time of our clock, or if enough ticks have followed."""
        is_now = bool(self.leapt) and abs(self.leapt[-1].time_ns - self.arrival_ns) <= CLOCK_SKEW_NS
        return is_now or len(self.leapt) >= _SHORTEST_STREAM_TICKS

    @property
    def leap_due_ns(self) -> int | None:
        """When the ticks beyond a leap go on if no more come."""
        return self.leapt_at_ns + _LEAP_WAIT_NS if self.leap_is_credible else None

    def admit(self, rows: Iterable[Row], arrival_ns: int) -> Passed:
        """What the estimator should get, now that `rows` have arrived."""
        paused, self.arrival_ns = arrival_ns - self.arrival_ns >= _PAUSE_NS, arrival_ns
        passed: Passed = []
        for row in rows:
            if self._is_old_while_live(row):
                self._keep_out(row)
            else:
                self._sort_out(row, passed, paused)
        self.held_earlier = bool(self.held)
        return passed

    def release(self, now_ns: int) -> Passed:
        """The ticks beyond a leap, if they are due."""
        passed: Passed = []
        self._judge_leap(passed, now_ns)
        return passed

    def drops(self) -> Counter[str]:
        """Ticks that are in doubt count as dropped unless and until they are used."""
        counts = Counter("duplicate" if self.numbering.has_seen(row.seq) else "late" for row in self.held)
        return counts + Counter(duplicate=self.duplicates, late=self.late, future_time=len(self.leapt))

    def _is_old_while_live(self, row: Row) -> bool:
        is_old = row.time_ns < min(self.timeline.newest_ns, self.arrival_ns) - CLOCK_SKEW_NS
        return is_old and self.timeline.is_live(self.arrival_ns)

    def _keep_out(self, row: Row) -> None:
        """Its `seq` is another publisher's, unless it is a lone tick that has the next."""
        if self.numbering.has_seen(row.seq):
            self.duplicates += 1
        else:
            self.late += 1
            if not self.ignored and row.seq == self.numbering.last_seq + 1 != 0:
                self.numbering.advance_to(row.seq)
        self.ignored += 1

    def _sort_out(self, row: Row, passed: Passed, paused: bool) -> None:
        if self.aside:
            self._review_aside(self.aside, row, passed)
        time_ns, seq, timeline = row.time_ns, row.seq, self.timeline
        goes_on, self.previous_ns = self.ignored and time_ns >= self.previous_ns, time_ns
        repeats, is_old = self.numbering.repeats(seq), time_ns < timeline.newest_ns
        if self.held and self._extends_held(row) and (repeats or is_old):
            self._hold(row, passed, paused)
        elif self.held and repeats and self.held[0].seq < seq <= self.held[-1].seq:
            self.duplicates += 1
        else:
            self._pass_held(passed)
            seq_restarts = repeats and (seq <= self.numbering.first_seq or not timeline.passed or not is_old)
            time_restarts = timeline.goes_back_to_a_start(time_ns) and (
                time_ns < timeline.day_starts_ns[0] or not (repeats or goes_on)
            )
            if seq_restarts or time_restarts:
                self._hold(row, passed, paused)
            else:
                self._pass(row, passed)

    def _extends_held(self, row: Row) -> bool:
        first, last = self.held[0], self.held[-1]
        if NO_SEQ in (row.seq, last.seq):
            return row.time_ns >= last.time_ns or row.time_ns > first.time_ns
        return row.seq > last.seq

    def _hold(self, row: Row, passed: Passed, paused: bool) -> None:
        held, timeline = self.held, self.timeline
        held.append(row)
        self.ignored += 1
        enough = min(max(timeline.passed, _SHORTEST_STREAM_TICKS), _REWIND_TICKS)
        is_new = [each.time_ns > timeline.newest_ns for each in held[-_RENUMBER_TICKS:]]
        if sum(is_new) == _RENUMBER_TICKS:
            passed.append(Boundary(Change.RENUMBERED, held[0]))
            self.numbering = Numbering()
        elif len(held) < enough or not (self.held_earlier or paused or len(held) >= _LONG_MESSAGE_TICKS):
            return
        elif not timeline.is_live(self.arrival_ns):
            self._strike_out_leap(passed)
            self._set_aside(held[0], passed)
            passed.append(Boundary(Change.REWOUND, held[0]))
            self.timeline, self.numbering = Timeline(used_ns=timeline.used_ns), Numbering()
        self._pass_held(passed)

    def _pass_held(self, passed: Passed) -> None:
        if self.held:
            rows, self.held, self.held_earlier = self.held, [], False
            self.ignored -= min(len(rows), self.ignored)
            for row in rows:
                self._pass(row, passed)

    def _set_aside(self, first: Row, passed: Passed) -> None:
        """There is room for one timeline, which is the one that has got furthest."""
        timeline, kept = self.timeline, self.aside and self.aside[0]
        is_furthest = not kept or timeline.newest_ns > kept.newest_ns or kept.runs_ahead > timeline.runs_ahead
        if is_furthest and timeline.passed >= _SHORTEST_STREAM_TICKS:
            passed.append(Boundary(Change.SET_ASIDE, first))
            self.aside = deepcopy((timeline, self.numbering))

    def _review_aside(self, aside: tuple[Timeline, Numbering], row: Row, passed: Passed) -> None:
        """Go back to what was set aside if this tick goes on from there, or drop it once none will."""
        (kept, numbering), timeline, time_ns = aside, self.timeline, row.time_ns
        if time_ns <= kept.newest_ns or timeline.is_future(time_ns, self.arrival_ns):
            return
        if kept.newest_ns >= timeline.newest_ns:
            resumes = not timeline.supersedes(kept)
        elif abs(time_ns - timeline.newest_ns) < CLOCK_SKEW_NS:
            return
        elif timeline.span_after_ns(kept.newest_ns) > DAY_NS:
            resumes = False  # The leap has stood for a day.
        elif time_ns < timeline.newest_ns and not kept.is_far(time_ns, self.arrival_ns):
            resumes = True
        else:
            return
        self._pass_held(passed)
        self._strike_out_leap(passed)
        passed.append(Boundary(Change.RESUMED if resumes else Change.SUPERSEDED, row))
        self.aside = None
        if resumes:
            self.timeline = kept
            if row.seq != self.numbering.last_seq + 1:
                self.numbering = numbering

    def _pass(self, row: Row, passed: Passed) -> None:
        time_ns, price, seq, lost = row
        timeline, numbering = self.timeline, self.numbering
        if seq > numbering.last_seq:
            lost += numbering.advance_to(seq)
        elif numbering.has_seen(seq):
            self.duplicates += 1
            self.ignored += 1
            return
        elif seq != NO_SEQ:
            found = numbering.fill_in(seq, has_newer_time=time_ns > timeline.newest_ns)
            self.lost_ticks = max(self.lost_ticks - found, 0)
        if lost:
            if lost != ROLL:
                self.gaps, self.lost_ticks = self.gaps + 1, min(self.lost_ticks + lost, 2**63 - 1)
            row = Row(time_ns, price, seq, min(lost, 2**62))
        if timeline.is_future(time_ns, self.arrival_ns):
            self._pass_stamp(row._replace(time_ns=STRUCK_OUT_NS), passed)
        elif timeline.is_far(time_ns, self.arrival_ns):
            self.leapt_at_ns = self.leapt_at_ns if self.leapt else self.arrival_ns
            self.leapt.append(row)
            self._judge_leap(passed, self.arrival_ns)
        else:
            self._strike_out_leap(passed)
            self._pass_stamp(row, passed)

    def _judge_leap(self, passed: Passed, now_ns: int) -> None:
        has_waited = now_ns - self.leapt_at_ns >= _LEAP_WAIT_NS or len(self.leapt) >= MOST_WAITING_TICKS
        if has_waited and self.leap_is_credible:
            rows, self.leapt = self.leapt, []
            if abs(rows[-1].time_ns - self.arrival_ns) > CLOCK_SKEW_NS:
                self._set_aside(rows[0], passed)
            for row in rows:
                self._pass_stamp(row, passed)

    def _strike_out_leap(self, passed: Passed) -> None:
        if self.leapt:
            rows, self.leapt = self.leapt, []
            for row in rows:
                self._pass_stamp(row._replace(time_ns=STRUCK_OUT_NS), passed)

    def _pass_stamp(self, row: Row, passed: Passed) -> None:
        passed.append(row)
        is_usable = row.time_ns != STRUCK_OUT_NS and 0 < row.price < inf
        if is_usable and self.timeline.advance(row.time_ns, row.price, self.arrival_ns):
            self.ignored = self.previous_ns = 0
        else:
            self.ignored += 1
