"""Raw bars in, clean bars out. They share the filter's clock and its counts with the ticks."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamvol.core.calendars import CLOSED, MarketHours
from streamvol.core.compiling import hot_step, step
from streamvol.estimators.live.clean import bad_prints, filtering, rolls
from streamvol.estimators.live.clean.bad_prints import CleanTick
from streamvol.estimators.live.clean.filtering import Filter
from streamvol.estimators.live.clean.order import SHORTEST_NIGHT_SECONDS

# A bound: a minute's meter cannot measure ticks that are slower. The lower one ends such a spell.
SLOW_PAUSE_SECONDS, _QUICK_PAUSE_SECONDS = 240.0, 120.0
_FEWEST_PAUSES = 4


class CleanBar(NamedTuple):
    """`tick` numbers it among the ticks and bars. A price that is not known is NaN."""

    tick: int
    start_ns: int
    end_ns: int
    open: float
    high: float
    low: float
    close: float
    after_gap: bool
    after_roll: bool


@hot_step
def accepts(state: Filter, bar: Any, session: int) -> bool:
    """Count a `BAR`, and say whether it can be used. One that overlaps an earlier tick or bar is late."""
    state.ticks += 1
    is_impossible = bar.high < bar.low or bar.low <= 0 or bar.open <= 0 or math.inf in (bar.high, bar.open)
    if is_impossible or not 0 < bar.close < math.inf:
        state.bad_price += 1
    elif filtering.is_closed(state, session):
        state.outside_hours += 1
    elif state.order.accepted and bar.start_ns < state.order.time_ns:
        state.late += 1
    else:
        return True
    return False


@hot_step
def pass_bar(state: Filter, bar: Any, session: int) -> CleanBar:
    """Move the clock to the end of a bar that was accepted."""
    order, after_gap = state.order, session != state.order.session or state.after_loss != 0
    has_rolled = filtering.has_rolled(state, order.time_ns - 1, bar.start_ns)
    # A roll within the bar spoils all its prices but the close.
    is_spoilt = state.rolls.count > 0 and rolls.any_between(state.rolls, bar.start_ns, bar.end_ns - 1)
    if state.held.waiting or state.released < state.prints.stored:
        _drop_waiting_ticks(state)
    order.accepted, order.time_ns, order.session, state.after_loss = (
        order.accepted + 1,
        bar.end_ns,
        session,
        0,
    )
    opens, is_roll = math.nan if is_spoilt else bar.open, has_rolled or is_spoilt
    return CleanBar(
        state.ticks - 1,
        bar.start_ns,
        bar.end_ns,
        opens,
        bar.high,
        bar.low,
        bar.close,
        after_gap or is_roll,
        is_roll,
    )


@step
def _drop_waiting_ticks(state: Filter) -> None:
    """They would come out after the bar, and so be late."""
    bad_prints.judge(state.prints, True)
    state.late += state.prints.judged - state.released + state.held.waiting
    state.released, state.held.waiting = state.prints.judged, False


@hot_step
def is_slow(state: Filter, was_slow: bool) -> bool:
    """Whether the ticks come minutes apart, as the closes of bars do."""
    least = _QUICK_PAUSE_SECONDS if was_slow else SLOW_PAUSE_SECONDS
    return state.order.pause_seconds > least and state.order.pauses >= _FEWEST_PAUSES


@hot_step
def as_close(tick: CleanTick) -> CleanBar:
    """A slow feed's tick, as the close of a bar that began at the last one."""
    after_gap = bool(tick.after_gap) or tick.wait_seconds >= SHORTEST_NIGHT_SECONDS
    start_ns = tick.time_ns - (0 if after_gap else int(tick.wait_seconds * 1e9))
    return CleanBar(
        tick.tick,
        start_ns,
        tick.time_ns,
        math.nan,
        math.nan,
        math.nan,
        tick.price,
        after_gap,
        bool(tick.after_roll),
    )


def bar_sessions(bars: NDArray[np.void], hours: MarketHours | None) -> NDArray[np.int64]:
    """As `sessions_of`. A bar that straddles the open or the close belongs to the session."""
    first, last = (
        filtering.sessions_of(bars[edge] - i, hours) for i, edge in enumerate(("start_ns", "end_ns"))
    )
    return np.where(first > CLOSED, first, last)
