"""Raw ticks in, clean ticks out: in time order, at believable prices, with gaps marked."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamvol.core.calendars import CLOSED, MarketHours
from streamvol.core.compiling import hot_step, kernel, shared_step, step
from streamvol.core.records import Array, Record, clear
from streamvol.estimators.live.clean import bad_prints, order, rolls
from streamvol.estimators.live.clean.bad_prints import QUEUE_TICKS, CleanTick, Prints
from streamvol.estimators.live.clean.order import Order
from streamvol.estimators.live.clean.rolls import Rolls
from streamvol_connectors.source import ROLL

ONE_SESSION = np.empty(0, np.int64)
_ROLLED = 2  # in `after_loss`, where 1 is a loss

# Bounds.
_FEWEST_LOST_TICKS = 16
_LOSS_PAUSES = 8.0
_MOST_STRAY_TICKS = 10  # test prints and corrections on a closed day are fewer
_CONFIRMING_SECONDS = order.SHORTEST_GAP_SECONDS / 2


class Held(Record):
    """The first tick after a gap. Only the next tick can tell a night from a wrong stamp."""

    waiting: bool
    tick: int
    time_ns: int
    session: int
    rolled: bool
    price: float


class Unlisted(Record):
    """The ticks in the latest session that is not on the calendar."""

    session: int
    ticks: int


class Filter(Record):
    """`ticks` counts all that came, and four fields count the dropped ones by reason."""

    ticks: int
    released: int
    bad_price: int
    outside_hours: int
    late: int
    future_time: int
    after_loss: int
    order: Order
    prints: Prints
    unlisted: Unlisted
    held: Held
    rolls: Rolls


@hot_step
def push(state: Filter, time_ns: int, price: float, log_price: float, session: int) -> None:
    """Take a raw tick. Then `pop` while `ready`: it can release none, or several that were waiting."""
    tick = state.ticks
    state.ticks += 1
    if not math.isfinite(log_price):
        state.bad_price += 1
        return
    if time_ns == order.STRUCK_OUT_NS:
        state.future_time += 1
        return
    if is_closed(state, session):
        state.outside_hours += 1
        return
    if state.held.waiting:
        _settle_held(state, time_ns)
    late = state.order.accepted and time_ns < state.order.time_ns
    if late and (state.held.waiting or not order.outvotes_newer(state.order, time_ns, price)):
        state.late += 1
        return
    rolled = has_rolled(state, state.order.time_ns, time_ns)
    if order.is_gap(state.order, time_ns, session):
        held = state.held
        held.rolled = rolled
        held.waiting, held.tick, held.time_ns, held.session, held.price = True, tick, time_ns, session, price
    else:
        wait_seconds = order.accept(state.order, time_ns, price)
        halt = (
            not rolled and state.after_loss == 1 and wait_seconds > _LOSS_PAUSES * state.order.pause_seconds
        )
        gap = halt or rolled
        bad_prints.enqueue(
            state.prints, tick, time_ns, price, log_price, 0.0 if gap else wait_seconds, gap, halt, rolled
        )
    state.after_loss = False


@hot_step
def has_rolled(state: Filter, after_ns: int, until_ns: int) -> bool:
    """Whether a feed has told of a roll since the last price, or a user has named one between these times."""
    if state.after_loss >= _ROLLED:
        return True
    if not (state.rolls.count and state.order.accepted):
        return False
    return rolls.any_between(state.rolls, after_ns, until_ns)


def note_roll(state: Filter) -> None:
    """For Python: `note_lost` of a `ROLL`."""
    state.after_loss |= _ROLLED


@hot_step
def is_closed(state: Filter, session: int) -> bool:
    return session <= CLOSED and not _is_busy(state.unlisted, session)


@step
def _is_busy(unlisted: Unlisted, session: int) -> bool:
    """Whether so many ticks have come at a time that the calendar calls closed that it is a session."""
    if session == CLOSED:
        return False
    unlisted.session, unlisted.ticks = session, unlisted.ticks * (session == unlisted.session) + 1
    return unlisted.ticks > _MOST_STRAY_TICKS


@step
def note_lost(state: Filter, ticks: int, block_ticks: int) -> None:
    """Hear that so many ticks were lost before the next.

    A block can bridge a short loss. The return across a longer one is no tick's, so it is a gap.
    So is the step of a `ROLL`, however quick, and that is never a jump.
    """
    state.after_loss |= _ROLLED if ticks == ROLL else int(ticks >= max(block_ticks, _FEWEST_LOST_TICKS))


@shared_step
def _settle_held(state: Filter, time_ns: int) -> None:
    held = state.held
    if state.order.accepted and time_ns < state.order.time_ns:
        return  # a late tick says nothing about it
    held.waiting = False
    if time_ns < held.time_ns and order.seconds_between(time_ns, held.time_ns) > _CONFIRMING_SECONDS:
        state.future_time += 1
        return
    halt = not held.rolled and order.is_halt(state.order, held.time_ns, held.session)
    order.accept_gap(state.order, held.time_ns, held.price, held.session)
    bad_prints.judge(state.prints, True)
    bad_prints.enqueue(
        state.prints,
        held.tick,
        held.time_ns,
        held.price,
        math.log(held.price),
        0.0,
        True,
        halt,
        bool(held.rolled),
    )


@step
def finish(state: Filter) -> None:
    """Release every tick that waits, at the end of the data."""
    if state.held.waiting:
        _settle_held(state, state.held.time_ns)
    bad_prints.judge(state.prints, True)


@hot_step
def ready(state: Filter) -> bool:
    return state.released < state.prints.judged


@hot_step
def pop(state: Filter) -> CleanTick:
    """The oldest clean tick that has not been taken. It is valid until the next `push`."""
    state.released += 1
    return bad_prints.queued(state.prints, state.released - 1)


def forget(state: Filter) -> None:
    """Start afresh. The counters go on."""
    bad_print = state.prints.bad_print
    clear(state.order, state.prints, state.unlisted, state.held)
    state.released, state.after_loss, state.prints.bad_print = 0, 0, bad_print


def drops(state: Filter) -> dict[str, int]:
    """How many ticks were dropped, by reason. Reasons that never occurred are left out."""
    counts = {
        "bad_price": state.bad_price,
        "outside_hours": state.outside_hours,
        "late": state.late,
        "future_time": state.future_time,
        "bad_print": state.prints.bad_print,
    }
    return {reason: count for reason, count in counts.items() if count}


def sessions_of(time_ns: NDArray[np.int64], hours: MarketHours | None) -> NDArray[np.int64]:
    """The session of each tick, for kernels. Without trading hours it is empty."""
    return hours.sessions(time_ns) if hours else ONE_SESSION


def filter_ticks(
    state: Filter,
    time_ns: NDArray[np.int64],
    price: NDArray[np.float64],
    hours: MarketHours | None = None,
    *,
    last: bool = False,
) -> tuple[NDArray[np.void], NDArray[np.int64]]:
    """The clean ticks that these release, and for each the position of the raw tick that released it.

    A few ticks may wait in `state` for the next call, unless these are the `last`.
    """
    clean, released_by = (
        np.empty(len(price) + QUEUE_TICKS, CleanTick.dtype),
        np.empty(len(price) + QUEUE_TICKS, int),
    )
    count = _filter_ticks(state.rows, time_ns, price, sessions_of(time_ns, hours), last, clean, released_by)
    return clean[:count], released_by[:count]


@kernel
def _filter_ticks(
    states: Array[Filter], time_ns: Any, price: Any, sessions: Any, last: bool, clean: Any, released_by: Any
) -> int:
    state, count = states[0], 0
    for i in range(len(price) + last):
        if i < len(price):
            push(state, time_ns[i], price[i], math.log(price[i]), sessions[i] if len(sessions) else 0)
        else:
            finish(state)
        while ready(state):
            clean[count], released_by[count] = pop(state), min(i, len(price) - 1)
            count += 1
    return count
