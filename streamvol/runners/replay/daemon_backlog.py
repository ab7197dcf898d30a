"""How far the daemons on a broker are behind a replay, judged from their status messages. No I/O.

A broker confirms a message when it has queued it, and silently drops what a full queue cannot take. So
the publisher has to watch the subscribers itself.
"""

from collections import Counter, OrderedDict
from collections.abc import Container
from dataclasses import dataclass, field
from typing import NamedTuple

from streamvol.protocol.status import Status

_REMEMBERED_MESSAGES = 50_000


class Load(NamedTuple):
    """An amount sent."""

    messages: int = 0
    ticks: int = 0


@dataclass
class _Daemon:
    taken: Load
    is_awaited: bool | None = None
    state: str | None = None
    marks: dict[str, tuple[int | None, int, int, int]] = field(default_factory=dict)


class Backlog:
    """A daemon takes messages in the order sent, so its newest tick tells how far it has got."""

    def __init__(self, limit: Load, symbols: Container[str] = ()) -> None:
        """`symbols` are those sent so far; the caller keeps them current."""
        self._limit, self._symbols = limit, symbols
        self._total = Load()
        self._total_after: OrderedDict[tuple[str, int | None], Load] = OrderedDict()
        self._daemons: dict[str, _Daemon] = {}
        self.statuses_heard: Counter[str] = Counter()
        self.has_taker = False
        """Whether any daemon has been seen to take ticks of our symbols."""
        self.is_outside_hours = False
        """Whether one has dropped any as outside its market's hours."""

    @property
    def is_all_taken(self) -> bool:
        return all(daemon.taken == self._total for daemon in self._daemons.values() if daemon.is_awaited)

    def daemons(self, state: str) -> list[str]:
        """The names of those that are `online`, or `offline`."""
        return [name for name, daemon in self._daemons.items() if daemon.state == state]

    def sent(self, symbol: str, last_seq: int, ticks: int) -> None:
        """Note one message."""
        self._total = Load(self._total.messages + 1, self._total.ticks + ticks)
        self._total_after[symbol, last_seq] = self._total
        if len(self._total_after) > _REMEMBERED_MESSAGES:
            self._total_after.popitem(last=False)

    def hear(self, status: Status, *, retained: bool = False) -> None:
        """Note a status or a part of one.

        Only a change counts, since it may still show the `seq` of an earlier replay.
        """
        is_new = status.name not in self._daemons
        # A retained status may come after the first messages. A daemon that joins later has missed them.
        missed = Load() if self._total.messages < self._limit.messages else self._total
        daemon = self._daemons.setdefault(status.name, _Daemon(missed))
        self.statuses_heard[status.name] += 1
        if status.part == 0:  # The other parts outlive their daemon.
            daemon.state = status.state
            if daemon.is_awaited is None:
                daemon.is_awaited = status.state == "online"
        for symbol, report in status.symbols.items():
            mark = (
                report.tick_seq,
                report.ticks,
                sum(report.drops.values()),
                report.drops.get("outside_hours", 0),
            )
            before = daemon.marks.get(symbol, mark if is_new or retained else None)
            taken = self._total_after.get((symbol, report.tick_seq), daemon.taken)
            if before != mark and taken > daemon.taken:
                daemon.taken, daemon.is_awaited = taken, True
            if before != mark and symbol in self._symbols:
                self.has_taker = True
                self.is_outside_hours |= mark[-1] > (before[-1] if before else 0)
            daemon.marks[symbol] = mark

    def laggards(self) -> dict[str, Load]:
        """The daemons whose queues may be nearly full or that have gone offline, and what each has taken."""
        messages, ticks = self._total.messages - self._limit.messages, self._total.ticks - self._limit.ticks
        return {
            name: daemon.taken
            for name, daemon in self._daemons.items()
            if daemon.is_awaited
            and (
                daemon.taken.messages <= messages
                or daemon.taken.ticks <= ticks
                or (daemon.state == "offline" and daemon.taken < self._total)
            )
        }

    def give_up_on(self, name: str) -> None:
        """Stop waiting for a daemon until it is next seen to take a message."""
        self._daemons[name].is_awaited = False
