"""Refresh times: the instants by which both legs have traded again.

Between refresh times each leg has one return, and it overlaps only the other leg's return of the same
step and of the two next to it. So asynchrony leaves the same trace as independent noise, a moving average
of order 1, and one correction removes both (see `scales`).

Barndorff-Nielsen, Hansen, Lunde and Shephard (2011), "Multivariate realised kernels", define the scheme.
"""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from streamvol.core.compiling import hot_step, kernel, step
from streamvol.core.inputs import Floats, Times
from streamvol.core.records import Array, Record
from streamvol.estimators.live.clean import seconds_between


class Step(Record):
    """From one refresh time to the next. `span_seconds` is the longer time that the two returns cover."""

    time_ns: int
    seconds: float
    span_seconds: float
    returns: Annotated[Array[float], 2]


class WaitingTick(Record):
    time_ns: int
    log_price: float


class Leg(Record):
    """The `newest` log price, and that `sampled` at the last refresh time. `fresh` if it has ticked since."""

    fresh: bool
    heard_ns: int
    newest_ns: int
    sampled_ns: int
    newest: float
    sampled: float


class Refresh(Record):
    """The queue's ticks from `first` to `stop` are the `leader`'s, and wait for the other leg to catch up."""

    refreshes: int
    now_ns: int
    refresh_ns: int
    leader: int
    first: int
    stop: int
    thinned: int
    legs: Annotated[Array[Leg], 2]


def synchronise(
    states: NDArray[np.void], queue: NDArray[np.void], leg: int, time_ns: Times, log_price: Floats
) -> NDArray[np.void]:
    """Take clean ticks of one leg, and return the steps that they complete.

    The steps do not depend on how the legs take turns, as long as neither leads by over half the `queue`.
    """
    steps = np.empty(len(time_ns) + 2, Step.dtype)
    return steps[: _synchronise(states, queue, leg, time_ns, log_price, steps)]


def whole_steps(a_ns: Times, a: Floats, b_ns: Times, b: Floats) -> NDArray[np.void]:
    """The steps of two complete series of log prices."""
    states, queue = Refresh().rows, np.empty(max(len(a), len(b)) * 2 + 2, WaitingTick.dtype)
    # One more tick of each, after all others, closes the last instant.
    end_ns = max(a_ns[-1], b_ns[-1]) + 1
    synchronise(states, queue, 0, np.append(a_ns, end_ns), np.append(a, 0.0))
    return synchronise(states, queue, 1, np.append(b_ns, end_ns), np.append(b, 0.0))


@kernel
def _synchronise(
    states: Array[Refresh],
    queue: Array[WaitingTick],
    leg: int,
    time_ns: Times,
    log_price: Floats,
    steps: Array[Step],
) -> int:
    count = 0
    for i in range(len(time_ns)):
        count = add_tick(states[0], queue, leg, time_ns[i], log_price[i], steps, count)
    return count


@hot_step
def add_tick(
    state: Refresh,
    queue: Array[WaitingTick],
    leg: int,
    time_ns: int,
    log_price: float,
    steps: Array[Step],
    count: int,
) -> int:
    """Add the steps that a clean tick completes to the `count` in `steps`, and return the new count."""
    state.legs[leg].heard_ns = time_ns
    if time_ns < state.now_ns and (state.legs[0].fresh or state.legs[1].fresh):
        # The filter has taken back a wrong stamp.
        state.now_ns, state.first = time_ns, state.stop
        state.refreshes, state.legs[0].fresh, state.legs[1].fresh = 0, False, False
    while state.leader != leg and state.first < state.stop and queue[state.first].time_ns <= time_ns:
        tick = queue[state.first]
        count += _take(state, state.leader, tick.time_ns, tick.log_price, steps[count])
        state.first += 1
    if state.leader != leg and state.first < state.stop:
        count += _take(state, leg, time_ns, log_price, steps[count])
    else:
        _wait(state, queue, leg, time_ns, log_price)
    return count


@step
def _take(state: Refresh, leg: int, time_ns: int, log_price: float, made: Step) -> bool:
    """Take the next tick in the merged order. True if it completed a step, which is then in `made`."""
    complete = False
    # Only a later stamp shows that an instant is over: a sweep has many ticks at one stamp.
    if time_ns > state.now_ns and state.legs[0].fresh and state.legs[1].fresh:
        made.time_ns, made.seconds = state.now_ns, seconds_between(state.refresh_ns, state.now_ns)
        since_ns = min(state.legs[0].sampled_ns, state.legs[1].sampled_ns)
        made.span_seconds = seconds_between(since_ns, state.now_ns)
        for number in range(2):
            each = state.legs[number]
            made.returns[number] = each.newest - each.sampled
            each.sampled, each.sampled_ns, each.fresh = each.newest, each.newest_ns, False
        complete = state.refreshes > 0
        state.refresh_ns, state.refreshes = state.now_ns, state.refreshes + 1
    own = state.legs[leg]
    state.now_ns, own.newest_ns, own.newest, own.fresh = time_ns, time_ns, log_price, True
    return complete


@step
def _wait(state: Refresh, queue: Array[WaitingTick], leg: int, time_ns: int, log_price: float) -> None:
    # A tick replaces those at its own stamp, and later ones, whose stamps were wrong.
    while state.first < state.stop and queue[state.stop - 1].time_ns >= time_ns:
        state.stop -= 1
    if state.stop == len(queue) or state.first == state.stop:
        # Every other tick of a long lead still gives the right returns, only fewer.
        waiting = state.stop - state.first
        stride = 2 if 2 * waiting > len(queue) else 1
        for kept in range(waiting // stride):
            queue[kept] = queue[state.first + (kept + 1) * stride - 1]
        state.first, state.stop = 0, waiting // stride
        state.thinned += waiting - state.stop
    slot = queue[state.stop]
    slot.time_ns, slot.log_price = time_ns, log_price
    state.leader, state.stop = leg, state.stop + 1
