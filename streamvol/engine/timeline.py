"""Follow a symbol's stamps from one start on, and hold new ones against them and against our clock."""

from typing import Any

import msgspec

from streamvol.engine.rows import CLOCK_SKEW_NS, DAY_NS, HOUR_NS, MINUTE_NS

_SIMULATED_NIGHT_NS = 4 * DAY_NS
_LONGEST_CLOSURE_NS = 10 * DAY_NS
_REMEMBERED_DAYS = 64
_DOUBTED_TICKS = 16  # after a long step; so many the estimator can still overrule


def replay_offset_ns(used_ns: Any, newest_ns: Any) -> Any:
    """Our clock less that of the ticks, or zero if that is no more than skew. For numbers or columns."""
    return (used_ns - newest_ns) * (abs(used_ns - newest_ns) > CLOCK_SKEW_NS)


class Timeline(msgspec.Struct, omit_defaults=True):
    """Its fields are a stored format. Each `arrival_ns` below is a time of our clock."""

    passed: int = 0
    """Ticks with a good price and stamp."""
    first_ns: int | None = None
    """None if it began with ticks that did not come this way."""
    newest_ns: int = 0
    newest_ticks: int = 0
    """How many ticks had that stamp."""
    price: float = 0.0
    used_ns: int = 0
    """When the last tick arrived that brought a newer time or another price."""
    day_starts_ns: list[int] = []
    """The first stamp, and the first of each recent date or session."""
    leap_ns: tuple[int, int] | None = None
    """From where to where time last leapt by hours more than our clock did."""
    long_step_tick: int = 0
    """`passed`, when time last moved by more than `CLOCK_SKEW_NS` at once."""
    bar_end_ns: int = 0
    bar_lengths_ns: list[int] = []
    """The end of a feed's newest bar, and the lengths of its last two: a session's last may be short."""

    @property
    def bar_wait_ns(self) -> int:
        """How long the next bar takes to form. Zero while ticks come."""
        return max(self.bar_lengths_ns, default=0) if self.bar_end_ns == self.newest_ns else 0

    @property
    def runs_ahead(self) -> bool:
        """Of our clock, as a simulation does."""
        return self.newest_ns - self.used_ns > MINUTE_NS

    def is_live(self, arrival_ns: int) -> bool:
        """Whether its stamps tell the time that our clock does."""
        is_certain = self.passed - self.long_step_tick > _DOUBTED_TICKS
        return is_certain and abs(arrival_ns - self.newest_ns) <= CLOCK_SKEW_NS

    def is_future(self, time_ns: int, arrival_ns: int) -> bool:
        if not self.passed or time_ns - self.newest_ns <= CLOCK_SKEW_NS:
            return False
        if self.runs_ahead:
            return time_ns - arrival_ns > self.newest_ns - self.used_ns + _SIMULATED_NIGHT_NS
        return time_ns - arrival_ns > CLOCK_SKEW_NS

    def is_far(self, time_ns: int, arrival_ns: int) -> bool:
        """Whether the stamp lies beyond a leap that no market makes."""
        return self._lead_ns(time_ns, arrival_ns) > _LONGEST_CLOSURE_NS

    def goes_back_to_a_start(self, time_ns: int) -> bool:
        """A publisher that sends again goes back into the stream. One that replays goes back to a start."""
        if not self.passed or time_ns >= self.newest_ns or self._undoes_leap(time_ns):
            return False
        starts = self.day_starts_ns
        return time_ns <= starts[0] or time_ns in starts or self.newest_ns - time_ns > DAY_NS - HOUR_NS

    def span_after_ns(self, time_ns: int) -> int:
        """From the first start after that time to the newest stamp."""
        return self.newest_ns - min((ns for ns in self.day_starts_ns if ns > time_ns), default=self.newest_ns)

    def supersedes(self, other: "Timeline") -> bool:
        """Whether this has played all of `other` again, or has caught up with one that ran ahead."""
        if other.newest_ns - self.newest_ns > MINUTE_NS:
            return False
        if self.first_ns is None or other.first_ns is None:
            return other.runs_ahead
        return other.runs_ahead or self.first_ns - other.first_ns <= MINUTE_NS

    def advance(self, time_ns: int, price: float, arrival_ns: int) -> bool:
        """Take a tick with a good price. False if it is older than the newest."""
        if self._undoes_leap(time_ns - 1):
            self.newest_ns, self.leap_ns = time_ns - 1, None
        step_ns = time_ns - self.newest_ns
        if not self.passed:
            self.first_ns = time_ns
        elif step_ns < 0:
            return False
        if self._lead_ns(time_ns, arrival_ns) > HOUR_NS:
            self.leap_ns = self.newest_ns, time_ns
        if step_ns >= CLOCK_SKEW_NS:
            self.long_step_tick = self.passed
        if not self.passed or step_ns >= HOUR_NS or time_ns // DAY_NS > self.newest_ns // DAY_NS:
            self.note_day_start(time_ns)
        if not self.passed or step_ns or price != self.price:
            self.used_ns = arrival_ns
        self.newest_ticks = self.newest_ticks + 1 if self.passed and not step_ns else 1
        self.passed, self.newest_ns, self.price = self.passed + 1, time_ns, price
        return True

    def note_day_start(self, time_ns: int) -> None:
        self.day_starts_ns.append(time_ns)
        del self.day_starts_ns[1:-_REMEMBERED_DAYS]

    def continue_after(self, ticks: int, newest_ns: int, newest_ticks: int) -> None:
        """Go on from ticks that did not come this way. Going back into them counts as a new start."""
        self.passed, self.newest_ns, self.newest_ticks = self.passed + ticks, newest_ns, newest_ticks
        self.day_starts_ns, self.long_step_tick = [newest_ns], self.passed

    def note_bars(self, lengths_ns: list[int], arrival_ns: int) -> None:
        """Hear that a feed's bars have brought it to `newest_ns`."""
        self.bar_lengths_ns = (self.bar_lengths_ns + lengths_ns)[-2:]
        self.bar_end_ns, self.used_ns = self.newest_ns, arrival_ns

    def _lead_ns(self, time_ns: int, arrival_ns: int) -> int:
        """How much further the stamp has moved than our clock has."""
        return time_ns - self.newest_ns - max(arrival_ns - self.used_ns, 0) if self.passed else 0

    def _undoes_leap(self, time_ns: int) -> bool:
        return self.leap_ns is not None and 0 <= time_ns - self.leap_ns[0] < HOUR_NS
