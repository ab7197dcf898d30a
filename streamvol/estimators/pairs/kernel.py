"""A raw tick's way through a pair: clean -> refresh times -> running mean."""

import math
from typing import Annotated, Any

from streamvol.core.compiling import brief_kernel, hot_step, kernel, record_at
from streamvol.core.inputs import Floats, Times
from streamvol.core.records import Array, Record
from streamvol.estimators.live import clean
from streamvol.estimators.pairs.refresh import Refresh, Step, WaitingTick, add_tick
from streamvol.estimators.pairs.running_mean import Tracker, Value, track

MOST_WAITING_TICKS = 65_536
MOST_STEPS = clean.QUEUE_TICKS + 2
"""That one raw tick can complete."""


class State(Record):
    filter_a: clean.Filter
    filter_b: clean.Filter
    refresh: Refresh
    tracker: Tracker
    roll_steps: Annotated[Array[float], 2]
    """The sum of each leg's steps at rolls, which is taken from its log prices."""


class Workspace(Record):
    """What a pair needs besides its `State`. `steps` and `values` are those of the newest tick."""

    memory_seconds: float
    steps: Annotated[Array[Step], MOST_STEPS]
    values: Annotated[Array[Value], MOST_STEPS]
    queue: Annotated[Array[WaitingTick], MOST_WAITING_TICKS]


_state_at, _workspace_at = record_at(State), record_at(Workspace)


@brief_kernel
def take_tick(
    state: int, workspace: int, leg: int, time_ns: int, price: float, session: int
) -> tuple[int, int]:
    """For the records at these addresses: how many values a raw tick makes, and `_silent_minutes`."""
    own, room = _state_at(state), _workspace_at(workspace)
    return _take(own, room, leg, time_ns, price, session, room.values, 0), _silent_minutes(own)


@kernel
def take_ticks(
    state: int, workspace: int, leg: int, time_ns: Times, price: Floats, sessions: Any, values: Array[Value]
) -> tuple[int, int]:
    """The same for columns. `values` needs room for `MOST_STEPS` more than there are ticks."""
    own, room, count = _state_at(state), _workspace_at(workspace), 0
    for i in range(len(price)):
        count = _take(
            own, room, leg, time_ns[i], price[i], sessions[i] if len(sessions) else 0, values, count
        )
    return count, _silent_minutes(own)


@hot_step
def _take(
    state: State,
    room: Workspace,
    leg: int,
    time_ns: int,
    price: float,
    session: int,
    values: Array[Value],
    count: int,
) -> int:
    own = state.filter_b if leg else state.filter_a
    before, steps = own.prints.log_price, 0
    clean.push(own, time_ns, price, math.log(price), session)
    while clean.ready(own):
        tick = clean.pop(own)
        if tick.after_roll:
            state.roll_steps[leg] += tick.log_price - before
        before, log_price = tick.log_price, tick.log_price - state.roll_steps[leg]
        steps = add_tick(state.refresh, room.queue, leg, tick.time_ns, log_price, room.steps, steps)
    for i in range(steps):
        count += track(state.tracker, room.steps[i], room.memory_seconds, values[count])
    return count


@hot_step
def _silent_minutes(state: State) -> int:
    """For how long one leg has been silent while the other traded."""
    a_ns, b_ns = state.refresh.legs[0].heard_ns, state.refresh.legs[1].heard_ns
    return int(clean.seconds_between(min(a_ns, b_ns), max(a_ns, b_ns)) // 60)
