"""Put a symbol's ticks in order, by letting them wait for earlier ones."""

from bisect import bisect_left, insort
from math import inf

import msgspec

from streamvol.engine.rows import CLOCK_SKEW_NS, MINUTE_NS, MOST_WAITING_TICKS, NO_SEQ, SECOND_NS, Row

LONGEST_LEARNED_NS = 5 * SECOND_NS
_REVIEW_TICKS = 1_000
_FEWEST_REVERSALS = 2  # One stray tick is no reason to delay the others.
_NEXT_SEQ = -2


class Lateness(msgspec.Struct, omit_defaults=True):
    """How long ticks should wait, to judge by those that came late. Its fields are a stored format.

    A reversal lasts from a tick that is older than the newest until time goes on. While `width_ns` is zero
    only a reversal changes anything here, so ticks that are in order need not be shown.
    """

    width_ns: int = 0
    reversals: int = 0
    greatest_ns: int = 0
    """With `reversals`: since the last review."""
    reviewed_tick: int = 0
    reviewed_ns: int = 0
    reversed_from: tuple[int, float] | None = None
    """The time and price of the newest tick, when the present reversal began."""
    reversed_by_ns: int = 0

    def observe(self, row: Row, newest: tuple[int, float], ticks: int) -> None:
        """Take a tick as it arrives, with the time and price of the newest one and the count so far."""
        if self.reversed_from and newest[0] < self.reversed_from[0]:
            self.reversed_from, self.reversed_by_ns = None, 0  # The stream has left that time.
        if row.time_ns < newest[0]:
            self.reversed_from = self.reversed_from or newest
            self.reversed_by_ns = max(self.reversed_by_ns, newest[0] - row.time_ns)
        elif not self.reversed_from:
            if self.width_ns:
                self._review(row.time_ns, ticks)
        elif row.seq == NO_SEQ and (row.time_ns, row.price) == self.reversed_from:
            self.reversed_from, self.reversed_by_ns = None, 0  # The newest has come again: it was a resend.
        elif row.time_ns > self.reversed_from[0]:
            self._review(row.time_ns, ticks)
            if self.reversed_by_ns <= LONGEST_LEARNED_NS:
                self.reversals += 1
                self.greatest_ns = max(self.greatest_ns, self.reversed_by_ns)
                self.width_ns = max(self.width_ns, self._needed_ns)
            self.reversed_from, self.reversed_by_ns = None, 0

    @property
    def _needed_ns(self) -> int:
        return min(2 * self.greatest_ns, LONGEST_LEARNED_NS) if self.reversals >= _FEWEST_REVERSALS else 0

    def _review(self, time_ns: int, ticks: int) -> None:
        """Narrow the window to what the last minute, and at least the last thousand ticks, have needed."""
        if abs(ticks - self.reviewed_tick) >= _REVIEW_TICKS and abs(time_ns - self.reviewed_ns) >= MINUTE_NS:
            self.width_ns = min(self.width_ns, self._needed_ns)
            self.reversals, self.greatest_ns, self.reviewed_tick, self.reviewed_ns = 0, 0, ticks, time_ns


class Window(msgspec.Struct, omit_defaults=True):
    """The ticks that wait. Its fields are a stored format.

    Times and new `seq` are sorted apart, since a publisher may have numbered its ticks after they got mixed.
    """

    waiting: list[tuple[int, int, int, Row]] = []
    """Each under its time, `seq` and place of arrival."""
    arrivals: int = 0
    new_seq: list[int] = []

    @property
    def newest(self) -> tuple[int, float] | None:
        return self.waiting[-1][3][:2] if self.waiting else None

    def holds(self, seq: int) -> bool:
        place = bisect_left(self.new_seq, seq)
        return place < len(self.new_seq) and self.new_seq[place] == seq

    def add(self, row: Row, width_ns: int, *, has_new_seq: bool) -> list[Row]:
        """Let a tick wait, and return those that need wait no longer, in order."""
        time_ns, price, seq, lost = row
        went_back = self.waiting and self.waiting[-1][0] - time_ns > width_ns + CLOCK_SKEW_NS
        before = self.empty() if went_back else []
        if has_new_seq:
            insort(self.new_seq, seq)
            row = Row(time_ns, price, _NEXT_SEQ, lost)
        self.arrivals += 1
        insort(self.waiting, (time_ns, seq, self.arrivals, row))
        ready = bisect_left(self.waiting, (time_ns - width_ns, -inf if width_ns else inf))
        return before + self._take(max(ready, len(self.waiting) - MOST_WAITING_TICKS))

    def empty(self) -> list[Row]:
        return self._take(len(self.waiting))

    def _take(self, count: int) -> list[Row]:
        rows = [
            Row(row.time_ns, row.price, self.new_seq.pop(0), row.lost) if row.seq == _NEXT_SEQ else row
            for _, _, _, row in self.waiting[:count]
        ]
        del self.waiting[:count]
        return rows
