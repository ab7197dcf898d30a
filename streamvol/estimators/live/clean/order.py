"""The rules of time: which ticks are late, which stamps cannot be believed, and which pauses are gaps."""

import math
from typing import Annotated

import numpy as np

from streamvol.core.compiling import hot_step, shared_step, step
from streamvol.core.records import Array, Record

STRUCK_OUT_NS = -(2**63)
"""In place of a stamp that is known to lie in the future. The tick is counted, and dropped."""

# Bounds on what is an ordinary pause, and on how far back a wrong stamp can be undone.
_RECENT_TICKS = 16
SHORTEST_GAP_SECONDS = 120.0
_GAP_PAUSES = 30.0
_FEWEST_PAUSES = 32
_PAUSE_MEMORY = 256
_LONGEST_LULL_SECONDS = 3_600.0
_LULL_MEMORY_SECONDS = 7_200.0
SHORTEST_NIGHT_SECONDS = 3 * 3_600.0  # longer than any lunch break
_RESUMING_SECONDS = 3_600.0
_EARLIEST_NS = -(2**63)


class AcceptedTick(Record):
    time_ns: int
    price: float


class Order(Record):
    """The `kept` ticks before `head` are the newest accepted. `votes` counts late ticks that dispute them.

    `owed_seconds` were counted before the clock was wound back, and must not count again.
    """

    accepted: int
    time_ns: int
    session: int
    pauses: int
    lull_time_ns: int
    gap_from_ns: int
    gap_to_ns: int
    gap_tick: int
    head: int
    kept: int
    votes: int
    pause_seconds: float
    lull_seconds: float
    owed_seconds: float
    recent: Annotated[Array[AcceptedTick], _RECENT_TICKS]


@hot_step
def seconds_between(earlier_ns: int, later_ns: int) -> float:
    """Unsigned, so that even the most absurd stamps do not overflow."""
    return float(np.uint64(later_ns) - np.uint64(earlier_ns)) * 1e-9


@step
def seconds_apart(a_ns: int, b_ns: int) -> float:
    """For stamps in either order, as after the clock was wound back. Exact to about a microsecond."""
    return abs(float(a_ns) - float(b_ns)) * 1e-9


@hot_step
def is_gap(order: Order, time_ns: int, session: int) -> bool:
    """Whether a night, a weekend or a halt lies before this tick. The first tick follows one."""
    if not order.accepted or session != order.session:
        return True
    pause = seconds_between(order.time_ns, time_ns)
    return pause > SHORTEST_GAP_SECONDS and pause > _longest_pause(order)


@step
def is_halt(order: Order, time_ns: int, session: int) -> bool:
    """Whether the gap before this tick lies within a session. Without trading hours, its length tells."""
    if not order.accepted or session != order.session:
        return False
    return session != 0 or seconds_between(order.time_ns, time_ns) < SHORTEST_NIGHT_SECONDS


@step
def _longest_pause(order: Order) -> float:
    if order.pauses < _FEWEST_PAUSES:
        return max(_LONGEST_LULL_SECONDS, _GAP_PAUSES * order.pause_seconds)
    usual = max(_GAP_PAUSES * order.pause_seconds, 3 * _recent_lull(order))
    return max(SHORTEST_GAP_SECONDS, usual)


@step
def _recent_lull(order: Order) -> float:
    age_seconds = seconds_apart(order.time_ns, order.lull_time_ns)
    return order.lull_seconds * math.exp(-age_seconds / _LULL_MEMORY_SECONDS)


@hot_step
def accept(order: Order, time_ns: int, price: float) -> float:
    """Move the clock to a tick that follows no gap, and return the seconds that it waited."""
    pause = seconds_between(order.time_ns, time_ns)
    if order.owed_seconds > 0:
        pause, order.owed_seconds = max(pause - order.owed_seconds, 0.0), order.owed_seconds - pause
    if pause > SHORTEST_GAP_SECONDS:
        _note_lull(order, pause)
    _advance(order, time_ns, price, pause)
    return pause


@step
def accept_gap(order: Order, time_ns: int, price: float, session: int) -> None:
    """Move the clock over a gap."""
    pause = 0.0
    if not order.accepted:
        order.time_ns = _EARLIEST_NS
    elif session == order.session:
        # A gap counts as the longest ordinary pause, so that a feed which slows down for good is followed.
        pause = _longest_pause(order)
        _note_lull(order, seconds_between(order.time_ns, time_ns))
    order.gap_from_ns, order.gap_to_ns, order.gap_tick = order.time_ns, time_ns, order.accepted
    order.session, order.owed_seconds = session, 0.0
    _advance(order, time_ns, price, pause)


@step
def _note_lull(order: Order, pause: float) -> None:
    """A feed that comes in bursts pauses for minutes again and again. After a few, those are no gaps."""
    if pause < _LONGEST_LULL_SECONDS:
        recent = _recent_lull(order)
        order.lull_seconds, order.lull_time_ns = recent + (pause - recent) / 8, order.time_ns


@hot_step
def _advance(order: Order, time_ns: int, price: float, pause: float) -> None:
    if pause > 0:
        gain = 1 / _PAUSE_MEMORY
        if order.pauses < _PAUSE_MEMORY:
            order.pauses += 1
            gain = 1 / order.pauses
        order.pause_seconds += (pause - order.pause_seconds) * gain
    newest = order.recent[order.head & (_RECENT_TICKS - 1)]
    newest.time_ns, newest.price = time_ns, price
    order.head, order.kept, order.votes = order.head + 1, min(order.kept + 1, _RECENT_TICKS), 0
    order.accepted += 1
    order.time_ns = time_ns


@shared_step
def outvotes_newer(order: Order, time_ns: int, price: float) -> bool:
    """Whether the stamps after this late one were wrong. If so, the clock is wound back to it.

    They were if they are outnumbered by late ticks in a row. A tick that is sent again has no vote.
    """
    newer = 0
    for age in range(order.kept):
        tick = order.recent[(order.head - 1 - age) & (_RECENT_TICKS - 1)]
        if tick.time_ns == time_ns and tick.price == price:
            return False
        newer += tick.time_ns > time_ns
    in_gap, needed = order.gap_from_ns < time_ns < order.gap_to_ns, newer
    if newer == order.kept:
        if not in_gap:
            return False
        # However many came beyond a gap, they were wrong if time goes on from where it was before.
        if seconds_between(order.gap_from_ns, time_ns) > _RESUMING_SECONDS:
            needed = order.accepted - order.gap_tick
    order.votes += 1
    if order.votes <= needed:
        return False
    if in_gap:
        order.gap_to_ns = time_ns
    else:
        order.owed_seconds = max(order.owed_seconds, 0.0) + seconds_between(time_ns, order.time_ns)
    order.head, order.kept, order.time_ns = order.head - newer, order.kept - newer, time_ns
    return True
