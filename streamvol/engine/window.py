"""Put each symbol's ticks in order, by letting them wait for earlier ones.

Times and `seq` are sorted apart, since a publisher may have numbered its ticks after they got mixed.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import msgspec
import numpy as np

from streamvol.core.compiling import entry_point, hot_step, kernel, step
from streamvol.core.records import Array, Record, fields_of
from streamvol.engine import queues
from streamvol.engine.lateness import Lateness, note_late, note_newer
from streamvol.engine.queues import Node, Queue
from streamvol.engine.rows import CLOCK_SKEW_NS, MOST_WAITING_TICKS, NO_SEQ, SECOND_NS
from streamvol.engine.table import NONE, Ints, with_room
from streamvol.engine.ticks import Ticks

_LEARNED = -1
_WAITING_FIELDS = ["time_ns", "price", "seq", "lost", "takes_next_seq"]


class _Seen(Record):
    """What has arrived. Its fields are a stored format."""

    arrival_ns: int
    newest_ns: int
    newest_price: float
    highest_seq: int
    released_seq: int
    skipped: int
    """How many numbers below the highest may still come."""
    duplicates: int
    lateness: Lateness


class _Window(Record):
    seen: _Seen
    ticks: Queue
    numbers: Queue


class _Released(Record):
    slot: int
    time_ns: int
    price: float
    lost: int
    seq: int
    cause: int
    """The place of the tick on whose arrival it went on."""


class SavedWindow(msgspec.Struct):
    seen: dict[str, int | float] = {}
    waiting: list[tuple[int, float, int, int, int]] = []
    numbers: list[int] = []


_NO_ROOM = np.empty(0, _Released.dtype)
_SEEN_FIELDS = list(fields_of(_Seen().rows))


class Windows:
    """A window for each slot."""

    def __init__(self) -> None:
        self._windows = np.zeros(0, _Window.dtype)
        self._nodes = np.zeros(1, Node.dtype)
        self._fixed_ns = _LEARNED

    def fix_width(self, reorder_ms: float | None) -> None:
        """With None, each window follows its symbol's lateness."""
        self._fixed_ns = _LEARNED if reorder_ms is None else round(reorder_ms * 1e6)

    def take(self, ticks: Ticks, arrival_ns: int) -> tuple[Ticks, Ints]:
        """The ticks that go on, and for each the place of the one on whose arrival it does.

        Those places are empty if `ticks` go on as they are.
        """
        arguments = *ticks, arrival_ns, self._fixed_ns
        first = _compiled_take()(self._windows, self._nodes, *arguments, 0, _NO_ROOM)
        if first == len(ticks.slots):
            return ticks, NONE
        room = self._room_for(len(ticks.slots) - first)
        released = room[: _compiled_take()(self._windows, self._nodes, *arguments, first, room)]
        joined = Ticks.joined([ticks.part(slice(first)), _as_ticks(released)])
        return joined, np.concatenate([np.arange(first), released["cause"]])

    def due_ns(self) -> tuple[Ints, Ints]:
        """The slots that have waiting ticks, and when those go on if no more come."""
        slots = np.flatnonzero(self._windows["ticks"]["length"])
        seen = self._windows["seen"][slots]
        width_ns = seen["lateness"]["width_ns"] if self._fixed_ns == _LEARNED else self._fixed_ns
        return slots, np.minimum(seen["arrival_ns"], 2**62) + np.maximum(width_ns, SECOND_NS)

    def empty(self, slots: Ints) -> Ticks:
        """All that wait in these slots."""
        room = self._room_for(0)
        return _as_ticks(room[: _empty_all(self._windows, self._nodes, slots, room)])

    def save(self, slot: int) -> SavedWindow:
        window, nodes = self._windows[slot], self._nodes
        *values, lateness = window["seen"].item()
        waiting, numbers = (
            list(queues.places(nodes, window[name]["first"])) for name in ("ticks", "numbers")
        )
        seen = dict(zip(_SEEN_FIELDS, (*values, *lateness), strict=True))
        rows = nodes[waiting][_WAITING_FIELDS].tolist() if waiting else []
        return SavedWindow(seen, rows, nodes["seq"][numbers].tolist())

    def restore(self, slot: int, saved: SavedWindow) -> None:
        """In place of whatever the slot had."""
        self._windows = with_room(self._windows, slot)
        if self._windows[slot]["ticks"]["length"]:
            self.empty(np.array([slot]))
        self._windows[slot] = 0
        if saved.seen:
            for name, field in fields_of(self._windows["seen"][slot : slot + 1]).items():
                field[:] = saved.seen.get(name, 0)
        if saved.waiting:
            rows = np.zeros(len(saved.waiting), Node.dtype)
            rows[_WAITING_FIELDS] = saved.waiting
            self._room_for(len(rows))
            _refill(self._windows, self._nodes, slot, rows, np.array(saved.numbers, np.int64))

    def arrival_ns(self, slot: int) -> int:
        return int(self._windows[slot]["seen"]["arrival_ns"])

    def duplicates(self, slots: int | Ints) -> Any:
        """How many ticks came again while they waited, for one slot or for each of several."""
        return self._windows["seen"]["duplicates"][slots]

    def _room_for(self, new_ticks: int) -> Any:
        """Make room for so many more to wait, and return room for all to go on."""
        ever_used = int(self._nodes[0]["earlier"])
        self._nodes = with_room(self._nodes, ever_used + 2 * new_ticks)
        return np.empty(ever_used + new_ticks, _Released.dtype)


def _as_ticks(released: Any) -> Ticks:
    return Ticks(*(released[name].copy() for name in ("slot", "time_ns", "price", "lost", "seq")))


@cache
def _compiled_take() -> Callable[..., int]:
    states = np.empty(0, _Window.dtype), np.empty(0, Node.dtype)
    return entry_point(_take, *states, NONE, NONE, np.empty(0), NONE, NONE, 0, 0, 0, _NO_ROOM)


@kernel
def _take(
    windows: Array[_Window],
    nodes: Array[Node],
    slots: Ints,
    time_ns: Any,
    price: Any,
    lost: Any,
    seq: Any,
    arrival_ns: int,
    fixed_ns: int,
    first: int,
    released: Array[_Released],
) -> int:
    """Take the ticks from `first` on, and return how many are `released`.

    Without room for them, stop at the first that may not go straight on, and return its place.
    """
    count = 0
    for i in range(first, len(slots)):
        window, number = windows[slots[i]], max(seq[i], NO_SEQ) if len(seq) else NO_SEQ
        seen, waiting = window.seen, window.ticks
        is_open = waiting.length or fixed_ns > 0 or seen.lateness.width_ns or seen.lateness.reversed_by_ns
        if is_open and not len(released):
            return i
        begun = count
        # A live feed's window is not disturbed by ticks of another day.
        is_live = abs(arrival_ns - seen.newest_ns) <= CLOCK_SKEW_NS
        is_stray = is_live and time_ns[i] < min(arrival_ns, seen.newest_ns) - CLOCK_SKEW_NS
        if not is_stray:
            if _starts_afresh(seen, time_ns[i], number):
                count = _release(nodes, window, waiting.length, released, count)
            _observe(seen, time_ns[i], price[i], number, fixed_ns == _LEARNED)
            seen.arrival_ns = arrival_ns
        width_ns = seen.lateness.width_ns if fixed_ns == _LEARNED else fixed_ns
        own_lost = lost[i] if len(lost) else 0
        if is_stray or not (width_ns or waiting.length):
            seen.released_seq = seen.released_seq if is_stray else max(seen.released_seq, number)
            if not len(released):
                continue
            out, count = released[count], count + 1
            out.time_ns, out.price, out.lost, out.seq = time_ns[i], price[i], own_lost, number
        elif _add(nodes, window, time_ns[i], price[i], own_lost, number):
            ready_ns = time_ns[i] - width_ns + (not width_ns)
            while waiting.length > MOST_WAITING_TICKS or (
                waiting.first and nodes[waiting.first].time_ns < ready_ns
            ):
                count = _release(nodes, window, 1, released, count)
        for place in range(begun, count):
            released[place].slot, released[place].cause = slots[i], i
    return count if len(released) else len(slots)


@hot_step
def _starts_afresh(seen: _Seen, time_ns: int, seq: int) -> bool:
    """Whether time has moved by more than any jitter, or `seq` has gone back while time went on."""
    is_renumbered = NO_SEQ < seq <= seen.highest_seq and time_ns > seen.newest_ns
    return is_renumbered or abs(time_ns - seen.newest_ns) > CLOCK_SKEW_NS


@hot_step
def _observe(seen: _Seen, time_ns: int, price: float, seq: int, learns: bool) -> None:
    lateness = seen.lateness
    if _starts_afresh(seen, time_ns, seq):
        seen.highest_seq = seen.released_seq = max(seq - 1, NO_SEQ)
        seen.newest_ns, seen.newest_price, seen.skipped, lateness.reversed_by_ns = time_ns, price, 0, 0
    is_resent = NO_SEQ < seq <= seen.highest_seq and not seen.skipped
    if seq > seen.highest_seq:
        seen.skipped = min(
            seen.skipped + min(seq - 1 - seen.highest_seq, MOST_WAITING_TICKS), MOST_WAITING_TICKS
        )
        seen.highest_seq = seq
    elif seq != NO_SEQ and not is_resent:
        seen.skipped -= 1
    if time_ns > seen.newest_ns:
        seen.newest_ns, seen.newest_price = time_ns, price
        if learns:
            note_newer(lateness, time_ns)
    elif time_ns < seen.newest_ns:
        if learns and not is_resent:
            note_late(lateness, seen.newest_ns - time_ns)
    elif not lateness.reversed_by_ns:
        seen.newest_price = price
    elif seq == NO_SEQ and price == seen.newest_price:
        lateness.reversed_by_ns = 0  # The newest has come again, so all this was a resend.


@step
def _add(nodes: Array[Node], window: _Window, time_ns: int, price: float, lost: int, seq: int) -> bool:
    """Let a tick wait, unless its `seq` waits already."""
    is_new = seq > window.seen.released_seq
    if is_new:
        after = queues.find(nodes, window.numbers, 0, seq)
        if after and nodes[after].seq == seq:
            window.seen.duplicates += 1
            return False
        queues.insert(nodes, window.numbers, after, 0, seq)
    node = queues.insert(nodes, window.ticks, queues.find(nodes, window.ticks, time_ns, seq), time_ns, seq)
    node.price, node.lost, node.takes_next_seq = price, lost, is_new
    return True


@step
def _release(nodes: Array[Node], window: _Window, ticks: int, released: Array[_Released], count: int) -> int:
    """Write the oldest `ticks` after the first `count` of `released`, and return the new count."""
    for place in range(count, count + ticks):
        out, node = released[place], queues.pop(nodes, window.ticks)
        out.time_ns, out.price, out.lost, out.seq = node.time_ns, node.price, node.lost, node.seq
        if node.takes_next_seq:
            out.seq = window.seen.released_seq = queues.pop(nodes, window.numbers).seq
    return count + ticks


@kernel
def _empty_all(windows: Array[_Window], nodes: Array[Node], slots: Ints, released: Array[_Released]) -> int:
    count = 0
    for slot in slots:
        begun, count = count, _release(nodes, windows[slot], windows[slot].ticks.length, released, count)
        for place in range(begun, count):
            released[place].slot = slot
    return count


@kernel
def _refill(windows: Array[_Window], nodes: Array[Node], slot: int, rows: Any, numbers: Ints) -> None:
    window = windows[slot]
    for row in rows:
        node = queues.insert(nodes, window.ticks, window.ticks.last, row.time_ns, row.seq)
        node.price, node.lost, node.takes_next_seq = row.price, row.lost, row.takes_next_seq
    for seq in numbers:
        queues.insert(nodes, window.numbers, window.numbers.last, 0, seq)
