"""The rules of time: which ticks are late, which stamps cannot be believed, and which pauses are gaps."""

import math

import numpy as np

from streamvol.core.compiling import hot_step, step
from streamvol.estimators.live.state import State, layout

ORDER = layout(
    ints="accepted time_ns session pauses lull_time_ns leap_from_ns leap_votes",
    floats="pause_seconds lull_seconds",
)

SHORTEST_GAP_SECONDS = 120.0
_GAP_PAUSES = 30.0
_LEAP_PAUSES = 10.0
_FEWEST_PAUSES = 32
_PAUSE_MEMORY = 256
_LONGEST_LULL_SECONDS = 3_600.0
_LULL_MEMORY_SECONDS = 7_200.0
_SHORTEST_NIGHT_SECONDS = 3 * 3_600.0  # longer than any lunch break
_EARLIEST_NS = -(2**63)


@hot_step
def seconds_between(earlier_ns: int, later_ns: int) -> float:
    """Unsigned, so that even the most absurd stamps do not overflow."""
    return float(np.uint64(later_ns) - np.uint64(earlier_ns)) * 1e-9


@step
def seconds_apart(a_ns: int, b_ns: int) -> float:
    """For stamps in either order, as after the clock was wound back. Exact to about a microsecond."""
    return abs(float(a_ns) - float(b_ns)) * 1e-9


@hot_step
def is_gap(order: State, time_ns: int, session: int) -> bool:
    """Whether a night, a weekend or a halt lies before this tick. The first tick follows one."""
    if not order.accepted or session != order.session:
        return True
    pause = seconds_between(order.time_ns, time_ns)
    return pause > SHORTEST_GAP_SECONDS and pause > _longest_pause(order)


@step
def is_halt(order: State, time_ns: int, session: int) -> bool:
    """Whether the gap before this tick lies within a session. Without trading hours, its length tells."""
    if not order.accepted or session != order.session:
        return False
    return bool(session != 0 or seconds_between(order.time_ns, time_ns) < _SHORTEST_NIGHT_SECONDS)


@step
def _longest_pause(order: State) -> float:
    if order.pauses < _FEWEST_PAUSES:
        return float(max(_LONGEST_LULL_SECONDS, _GAP_PAUSES * order.pause_seconds))
    usual = max(_GAP_PAUSES * order.pause_seconds, 3 * _recent_lull(order))
    return float(max(SHORTEST_GAP_SECONDS, usual))


@step
def _recent_lull(order: State) -> float:
    age_seconds = seconds_apart(order.time_ns, order.lull_time_ns)
    return float(order.lull_seconds * math.exp(-age_seconds / _LULL_MEMORY_SECONDS))


@hot_step
def accept(order: State, time_ns: int) -> float:
    """Move the clock to a tick that follows no gap, and return the seconds that it waited."""
    pause = seconds_between(order.time_ns, time_ns)
    if pause > SHORTEST_GAP_SECONDS:
        _note_lull(order, pause)
    _advance(order, time_ns, pause, pause > _LEAP_PAUSES * order.pause_seconds)
    return pause


@step
def accept_gap(order: State, time_ns: int, session: int) -> None:
    """Move the clock over a gap."""
    pause = 0.0
    if not order.accepted:
        order.time_ns = _EARLIEST_NS
    elif session == order.session:
        # A gap counts as the longest ordinary pause, so that a feed which slows down for good is followed.
        pause = _longest_pause(order)
        _note_lull(order, seconds_between(order.time_ns, time_ns))
    order.session = session
    _advance(order, time_ns, pause, True)


@step
def _note_lull(order: State, pause: float) -> None:
    """A feed that comes in bursts pauses for minutes again and again. After a few, those are no gaps."""
    if pause < _LONGEST_LULL_SECONDS:
        recent = _recent_lull(order)
        order.lull_seconds, order.lull_time_ns = recent + (pause - recent) / 8, order.time_ns


@hot_step
def _advance(order: State, time_ns: int, pause: float, leaps: bool) -> None:
    if leaps:
        order.leap_from_ns, order.leap_votes = order.time_ns, 1
    if pause > 0:
        order.pauses = min(order.pauses + 1, _PAUSE_MEMORY)
        order.pause_seconds += (pause - order.pause_seconds) * (1 / order.pauses)
    order.leap_votes += 1
    order.accepted += 1
    order.time_ns = time_ns


@step
def outvotes_leap(order: State, time_ns: int) -> bool:
    """Count a late tick against the clock's last leap, and wind the clock back to it if the leap has lost.

    A leap loses when two more ticks have fallen inside it than after it: its stamp was wrong, not theirs.
    """
    if time_ns < order.leap_from_ns:
        return False
    order.leap_votes -= 1
    if order.leap_votes >= 0:
        return False
    order.time_ns = order.leap_from_ns = time_ns
    return True
