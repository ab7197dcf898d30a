"""Follow a symbol's `seq`: which numbers have come, and which were skipped."""

import msgspec

from streamvol.engine.rows import NO_SEQ

_REMEMBERED_GAPS = 256


class Numbering(msgspec.Struct, omit_defaults=True):
    """Its fields are a stored format."""

    first_seq: int = NO_SEQ
    last_seq: int = NO_SEQ
    missing: list[tuple[int, int]] = []
    """The newest runs of numbers that were skipped, each with both its ends."""
    unsure_seq: int = NO_SEQ
    """Up to this number, skipped ones have been forgotten."""

    def repeats(self, seq: int) -> bool:
        """Whether the count has passed this number, and is not known to have skipped it."""
        return NO_SEQ < seq <= self.last_seq and not self._is_missing(seq)

    def has_seen(self, seq: int) -> bool:
        return seq >= max(self.first_seq, self.unsure_seq + 1) and self.repeats(seq)

    def advance_to(self, seq: int) -> int:
        """Take a number beyond the last, and return how many it skips."""
        skipped = 0 if self.last_seq == NO_SEQ else seq - self.last_seq - 1
        if self.last_seq == NO_SEQ:
            self.first_seq = seq
        elif skipped:
            self.missing.append((self.last_seq + 1, seq - 1))
            self._forget_oldest_gap()
        self.last_seq = seq
        return skipped

    def fill_in(self, seq: int, *, has_newer_time: bool) -> int:
        """Take a number that may have been skipped, and return how many are no longer missing.

        If it comes with a newer time, then the number that skipped it was wrong.
        """
        for place in range(len(self.missing) - 1, -1, -1):
            first, last = self.missing[place]
            if first <= seq <= last:
                was_wrong = has_newer_time and self.last_seq == last + 1
                rest = [(first, seq - 1)] if was_wrong else [(first, seq - 1), (seq + 1, last)]
                self.missing[place : place + 1] = [(a, b) for a, b in rest if a <= b]
                self.last_seq = seq if was_wrong else self.last_seq
                self._forget_oldest_gap()
                return last - seq + 1 if was_wrong else 1
        return 0

    def _is_missing(self, seq: int) -> bool:
        return any(first <= seq <= last for first, last in reversed(self.missing))

    def _forget_oldest_gap(self) -> None:
        if len(self.missing) > _REMEMBERED_GAPS:
            self.unsure_seq = self.missing.pop(0)[1]
