"""Make one stream of a symbol's messages: no tick twice, no impossible stamp, and a new start noticed.

Whether a tick is late is not decided here: the estimator judges that, for every runner alike. Decisions
rest on the messages and their times of arrival alone, so a recovery makes the same ones.
"""

from bisect import bisect_right, insort
from collections import Counter
from collections.abc import Iterable
from enum import Enum
from math import inf

import msgspec

from streamvol.estimators.live.clean.order import STRUCK_OUT_NS

Row = tuple[int, float, int, int]
"""A tick's time, its price, its `seq` or `NO_SEQ`, and how many ticks were lost just before it."""
NO_SEQ = -1

SECOND_NS = 10**9
HOUR_NS = 3_600 * SECOND_NS
DAY_NS = 24 * HOUR_NS

CLOCK_SKEW_NS = 300 * SECOND_NS
"""How far a stamp may be ahead of our clock."""
_SIMULATED_NIGHT_NS = 4 * DAY_NS
_LONGEST_CLOSURE_NS = 10 * DAY_NS
_PATIENCE_NS = 10 * SECOND_NS
MOST_WAITING_TICKS = 10_000

_RENUMBER_TICKS = 3
_REWIND_TICKS = 500
# A stream shorter than _REWIND_TICKS is wound back by as many ticks as it had, if it had this many.
_SHORTEST_STREAM_TICKS = 200
# One message of old ticks is more likely sent twice than replayed, unless it is long or follows a pause.
_LONG_MESSAGE_TICKS = 2_000
_PAUSE_NS = SECOND_NS // 2
_REMEMBERED_DAYS = 64
_REMEMBERED_GAPS = 256


class Change(Enum):
    """What has happened to the stream, ahead of the ticks that follow."""

    RENUMBERED = "seq began again from {seq} at {time} while time went on: following the new numbers"
    REWOUND = "time went back to {time}, as when a day is replayed: restarted the estimator"


Passed = list[Row | tuple[Change, Row]]


class Stream(msgspec.Struct, omit_defaults=True):
    """The order of one symbol's ticks. Its fields are a stored format.

    The first seven are also in the engine's table, where compiled code follows ticks that raise no question.
    """

    passed: int = 0
    """Ticks with a good price and stamp since the stream began, or began again."""
    last_seq: int = NO_SEQ
    newest_ns: int = 0
    newest_ticks: int = 0
    """How many ticks had that stamp."""
    price: float = 0.0
    used_ns: int = 0
    """When the last tick arrived that brought a newer time or another price."""
    arrival_ns: int = 0

    first_seq: int = NO_SEQ
    day_starts_ns: list[int] = []
    """The stream's first stamp, and the first of each recent date or session."""
    missing: list[tuple[int, int]] = []
    """The newest runs of numbers that were skipped, each with both its ends."""
    unsure_seq: int = NO_SEQ
    """Up to this number, skipped ones have been forgotten."""
    leap_ns: tuple[int, int] | None = None
    """From where to where time last leapt by hours more than our clock did."""

    window: list[tuple[int, int, int, Row]] = []
    """Ticks that wait for earlier ones, under their time, `seq` and place of arrival."""
    windowed: int = 0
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
    gaps: int = 0
    lost_ticks: int = 0

    @property
    def is_unsettled(self) -> bool:
        return bool(self.window or self.held or self.leapt or self.ignored)

    def continue_after(self, ticks: int, newest_ns: int, newest_ticks: int) -> None:
        """Go on from ticks that did not come this way. Going back into them counts as a new start."""
        self.passed, self.newest_ns, self.newest_ticks = self.passed + ticks, newest_ns, newest_ticks
        self.day_starts_ns = [newest_ns]

    def admit(self, rows: Iterable[Row], arrival_ns: int, window_ns: int) -> Passed:
        """What the estimator should get, now that `rows` have arrived."""
        paused, self.arrival_ns = arrival_ns - self.arrival_ns >= _PAUSE_NS, arrival_ns
        passed: Passed = []
        for row in rows:
            for ordered in self._reorder(row, window_ns) if window_ns or self.window else (row,):
                self._sort_out(ordered, passed, paused)
        self.held_earlier = bool(self.held)
        return passed

    def due_ns(self, window_ns: int) -> int | None:
        """When waiting ticks go on if no more come."""
        if self.window:
            return self.arrival_ns + max(window_ns, SECOND_NS)
        return self.leapt_at_ns + _PATIENCE_NS if self.leapt else None

    def release(self, now_ns: int) -> Passed:
        passed: Passed = []
        for row in self._empty_window(len(self.window)):
            self._sort_out(row, passed, False)
        if now_ns - self.leapt_at_ns >= _PATIENCE_NS:
            self._believe_leap(passed)
        return passed

    def drops(self) -> Counter[str]:
        """Held ticks count as dropped unless and until they are used."""
        counts = Counter("duplicate" if self._was_seen(row[2]) else "late" for row in self.held)
        counts["duplicate"] += self.duplicates
        return +counts

    def _reorder(self, row: Row, window_ns: int) -> list[Row]:
        time_ns, window = row[0], self.window
        if self._is_future(time_ns) or self._is_far(time_ns):
            return [*self._empty_window(len(window)), row]
        went_back = window and window[-1][0] - time_ns > window_ns + CLOCK_SKEW_NS
        before = self._empty_window(len(window)) if went_back else []
        self.windowed += 1
        insort(window, (time_ns, row[2], self.windowed, row))
        due = bisect_right(window, (time_ns - window_ns - bool(window_ns), inf))
        return before + self._empty_window(max(due, len(window) - MOST_WAITING_TICKS))

    def _empty_window(self, count: int) -> list[Row]:
        rows = [entry[3] for entry in self.window[:count]]
        del self.window[:count]
        return rows

    def _sort_out(self, row: Row, passed: Passed, paused: bool) -> None:
        time_ns, _, seq, _ = row
        goes_on, self.previous_ns = self.ignored and time_ns >= self.previous_ns, time_ns
        repeats = NO_SEQ < seq <= self.last_seq and not self._is_missing(seq)
        if self.held and self._extends_run(row) and (repeats or time_ns < self.newest_ns):
            self._hold(row, passed, paused)
        elif self.held and repeats and self.held[0][2] < seq <= self.held[-1][2]:
            self.duplicates += 1
        else:
            self._end_run(passed)
            if (repeats and (seq <= self.first_seq or not self.passed or time_ns >= self.newest_ns)) or (
                self._begins_a_day(time_ns) and (time_ns < self.day_starts_ns[0] or not (repeats or goes_on))
            ):
                self._hold(row, passed, paused)
            else:
                self._pass(row, passed)

    def _begins_a_day(self, time_ns: int) -> bool:
        """A publisher that sends again goes back into the stream. One that replays goes back to a start."""
        if not self.passed or time_ns >= self.newest_ns or self._undoes_leap(time_ns):
            return False
        starts = self.day_starts_ns
        return time_ns <= starts[0] or time_ns in starts or self.newest_ns - time_ns > DAY_NS - HOUR_NS

    def _extends_run(self, row: Row) -> bool:
        first, last = self.held[0], self.held[-1]
        if NO_SEQ in (row[2], last[2]):
            return row[0] >= last[0] or row[0] > first[0]
        return row[2] > last[2]

    def _hold(self, row: Row, passed: Passed, paused: bool) -> None:
        held = self.held
        held.append(row)
        self.ignored += 1
        enough = min(max(self.passed, _SHORTEST_STREAM_TICKS), _REWIND_TICKS)
        if len(held) >= _RENUMBER_TICKS and all(r[0] > self.newest_ns for r in held[-_RENUMBER_TICKS:]):
            passed.append((Change.RENUMBERED, held[0]))
        elif len(held) >= enough and (self.held_earlier or paused or len(held) >= _LONG_MESSAGE_TICKS):
            self._strike_out_leap(passed)
            passed.append((Change.REWOUND, held[0]))
            self.passed, self.day_starts_ns, self.leap_ns = 0, [], None
        else:
            return
        self.held, self.held_earlier, self.missing = [], False, []
        self.first_seq = self.last_seq = self.unsure_seq = NO_SEQ
        for each in held:
            self._pass(each, passed)

    def _end_run(self, passed: Passed) -> None:
        """The held ticks were strays after all."""
        if self.held:
            strays, self.held, self.held_earlier = self.held, [], False
            self.ignored -= min(len(strays), self.ignored)
            for row in strays:
                self._pass(row, passed)

    def _is_missing(self, seq: int) -> bool:
        return any(first <= seq <= last for first, last in reversed(self.missing))

    def _was_seen(self, seq: int) -> bool:
        sure = max(self.first_seq, self.unsure_seq + 1) <= seq <= self.last_seq
        return sure and not self._is_missing(seq)

    def _pass(self, row: Row, passed: Passed) -> None:
        time_ns, price, seq, lost = row
        if seq > self.last_seq:
            lost += self._skip_to(seq)
        elif self._was_seen(seq):
            self.duplicates += 1
            self.ignored += 1
            return
        elif seq != NO_SEQ:
            self._fill_in(seq, time_ns)
        if len(self.missing) > _REMEMBERED_GAPS:
            self.unsure_seq = self.missing.pop(0)[1]
        self.gaps += lost > 0
        self.lost_ticks = min(self.lost_ticks + lost, 2**63 - 1)
        row = time_ns, price, seq, min(lost, 2**62)
        if self._is_future(time_ns):
            self._pass_stamp((STRUCK_OUT_NS, *row[1:]), passed)
        elif self._is_far(time_ns):
            self.leapt_at_ns = self.leapt_at_ns if self.leapt else self.arrival_ns
            self.leapt.append(row)
            if len(self.leapt) >= MOST_WAITING_TICKS or self.arrival_ns - self.leapt_at_ns >= _PATIENCE_NS:
                self._believe_leap(passed)
        else:
            self._strike_out_leap(passed)
            self._pass_stamp(row, passed)

    def _skip_to(self, seq: int) -> int:
        skipped = 0 if self.last_seq == NO_SEQ else seq - self.last_seq - 1
        if self.last_seq == NO_SEQ:
            self.first_seq = seq
        elif skipped:
            self.missing.append((self.last_seq + 1, seq - 1))
        self.last_seq = seq
        return skipped

    def _fill_in(self, seq: int, time_ns: int) -> None:
        """A skipped number has come after all. If with a newer time, then the one that skipped was wild."""
        for place in range(len(self.missing) - 1, -1, -1):
            first, last = self.missing[place]
            if first <= seq <= last:
                wild = time_ns > self.newest_ns and self.last_seq == last + 1
                rest = [(first, seq - 1)] if wild else [(first, seq - 1), (seq + 1, last)]
                self.missing[place : place + 1] = [(a, b) for a, b in rest if a <= b]
                self.lost_ticks = max(self.lost_ticks - (last - seq + 1 if wild else 1), 0)
                self.last_seq = seq if wild else self.last_seq
                break

    def _is_future(self, time_ns: int) -> bool:
        """A stream that has run ahead of our clock is simulated, and may have nights too."""
        if not self.passed or time_ns - self.newest_ns <= CLOCK_SKEW_NS:
            return False
        lead_ns = self.newest_ns - self.used_ns
        allowed_ns = lead_ns + _SIMULATED_NIGHT_NS if lead_ns > CLOCK_SKEW_NS / 5 else CLOCK_SKEW_NS
        return time_ns - self.arrival_ns > allowed_ns

    def _leap_ns(self, time_ns: int) -> int:
        """How much further the stream's time has gone than our clock."""
        return time_ns - self.newest_ns - max(self.arrival_ns - self.used_ns, 0) if self.passed else 0

    def _is_far(self, time_ns: int) -> bool:
        return self._leap_ns(time_ns) > _LONGEST_CLOSURE_NS

    def _undoes_leap(self, time_ns: int) -> bool:
        return self.leap_ns is not None and 0 <= time_ns - self.leap_ns[0] < HOUR_NS

    def _believe_leap(self, passed: Passed) -> None:
        rows, self.leapt = self.leapt, []
        for row in rows:
            self._pass_stamp(row, passed)

    def _strike_out_leap(self, passed: Passed) -> None:
        if self.leapt:
            self.leapt = [(STRUCK_OUT_NS, *row[1:]) for row in self.leapt]
            self._believe_leap(passed)

    def _pass_stamp(self, row: Row, passed: Passed) -> None:
        passed.append(row)
        time_ns, price, _, _ = row
        if self._undoes_leap(time_ns - 1):
            self.newest_ns, self.leap_ns = time_ns - 1, None
        if time_ns == STRUCK_OUT_NS or not 0 < price < inf or (self.passed and time_ns < self.newest_ns):
            self.ignored += 1
            return
        if self._leap_ns(time_ns) > HOUR_NS:
            self.leap_ns = self.newest_ns, time_ns
        if (
            not self.passed
            or time_ns - self.newest_ns >= HOUR_NS
            or time_ns // DAY_NS > self.newest_ns // DAY_NS
        ):
            self.day_starts_ns.append(time_ns)
            del self.day_starts_ns[1:-_REMEMBERED_DAYS]
        if not self.passed or (time_ns, price) != (self.newest_ns, self.price):
            self.used_ns = self.arrival_ns
        self.newest_ticks = self.newest_ticks + 1 if self.passed and time_ns == self.newest_ns else 1
        self.passed, self.newest_ns, self.price = self.passed + 1, time_ns, price
        self.ignored = self.previous_ns = 0
