"""Tell the market's jumps from a symbol's own: they are flagged in many symbols within seconds."""

import math
from bisect import bisect_right
from collections.abc import Iterable
from operator import attrgetter
from typing import NamedTuple, Self

from streamvol.core.book_events import CommonJump
from streamvol.estimators.market import archive

# Bounds. Enough members jump within the first time, and the rest may follow within the second.
_TOGETHER_NS, _FOLLOWING_NS = 10 * 10**9, 30 * 10**9
_WAIT_NS = _FOLLOWING_NS + 15 * 10**9  # the last member's flag needs some ticks
_FEWEST_MEMBERS = 3


class Flag(NamedTuple):
    """One symbol's jump, and how many symbols traded in the minute of its flag."""

    time_ns: int
    symbol: str
    seq: int
    size: float
    symbols_trading: int


class CommonJumps:
    def __init__(self) -> None:
        self.waiting: list[Flag] = []
        self._seq = 0
        self._taken_ns: int | None = None
        """The end of the newest common jump. Stragglers from before it make no second one."""

    def settle(self, flags: Iterable[Flag], now_ns: int) -> list[CommonJump]:
        """Take the last flags that were raised before `now_ns`, and judge those that have waited enough."""
        waiting, found = sorted([*self.waiting, *flags]), []
        while waiting and waiting[0].time_ns + _WAIT_NS <= now_ns:
            first = waiting[0]
            is_taken = self._taken_ns is not None and first.time_ns <= self._taken_ns
            together = {flag.symbol for flag in _until(waiting, first.time_ns + _TOGETHER_NS)}
            if is_taken or len(together) < max(_FEWEST_MEMBERS, math.sqrt(first.symbols_trading)):
                del waiting[0]
                continue
            self._taken_ns = first.time_ns + _FOLLOWING_NS
            found.append(self._event(_until(waiting, self._taken_ns), now_ns))
        self.waiting = waiting
        return found

    def wind_back(self) -> None:
        self.waiting, self._taken_ns = [], None

    def state(self) -> archive.State:
        return {"waiting": self.waiting, "seq": self._seq, "taken_ns": self._taken_ns}

    @classmethod
    def of_state(cls, state: archive.State) -> Self:
        new = cls()
        new.waiting = list(map(Flag._make, state["waiting"]))
        new._seq, new._taken_ns = state["seq"], state["taken_ns"]
        return new

    def _event(self, members: list[Flag], now_ns: int) -> CommonJump:
        sizes: dict[str, float] = {}
        seqs: dict[str, list[int]] = {}
        for flag in sorted(members, key=attrgetter("symbol")):
            sizes[flag.symbol] = sizes.get(flag.symbol, 0.0) + flag.size
            seqs.setdefault(flag.symbol, []).append(flag.seq)
        self._seq += 1
        middle = members[(len(members) - 1) // 2]
        return CommonJump(self._seq - 1, middle.time_ns, now_ns, sizes, seqs, middle.symbols_trading)


def _until(flags: list[Flag], time_ns: int) -> list[Flag]:
    return flags[: bisect_right(flags, time_ns, key=attrgetter("time_ns"))]
