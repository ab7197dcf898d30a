"""The default method from end to end: the kernels that take raw ticks and write events."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamvol.core.compiling import brief_kernel, hot_step, kernel, record_at, step
from streamvol.core.events import ESTIMATE_COLUMNS, JUMP_COLUMNS
from streamvol.core.inputs import Floats, Times
from streamvol.estimators.live import pipeline
from streamvol.estimators.live.clean import filtering
from streamvol.estimators.live.clock import history
from streamvol.estimators.live.emitter import EMITTER, write_estimate, write_jump
from streamvol.estimators.live.pipeline import NEW_ESTIMATE, NEW_JUMP
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol.estimators.live.spot import intensity
from streamvol.estimators.live.spot.blocks import SHORTEST_WARM_UP_TICKS, WARM_UP_BLOCKS
from streamvol.estimators.live.spot.ring_buffers import CELLS_PER_BLOCK
from streamvol.estimators.live.state import State, layout

STATE = layout(emitter=EMITTER, filter=filtering.FILTER, pipeline=pipeline.PIPELINE, history=history.HISTORY)
state_at = record_at(STATE)


def start(states: NDArray[np.void], settings: EstimatorSettings) -> None:
    pipeline.start(states["pipeline"], settings)
    history.start(states["history"], settings)


def warm_up(states: NDArray[np.void]) -> float:
    parts = states["pipeline"][0]
    if parts["warm"]:
        return 1.0
    blocks = parts["calibration"]["shape"]["blocks"][parts["calibration"]["level"]]
    ticks = parts["trail"]["ticks"]
    return float(min(blocks / WARM_UP_BLOCKS, ticks / SHORTEST_WARM_UP_TICKS, 0.99))


def take_ticks(
    states: NDArray[np.void], time_ns: Times, price: Floats, settings: EstimatorSettings
) -> tuple[NDArray[np.void], NDArray[np.void]]:
    """The estimates and the jumps that raw ticks cause."""
    sessions = filtering.sessions_of(time_ns, settings.hours())
    # Room that is never written to costs nothing. The kernel stops if it runs out.
    room = min(len(price) + 1, len(price) // 8 + 2**22)
    estimates, jumps = np.empty(room, ESTIMATE_COLUMNS), np.empty(4, JUMP_COLUMNS)
    done = 0, 0, 0
    while True:
        done = ticks, estimate_count, jump_count = _take_ticks(
            states, time_ns, price, sessions, estimates, jumps, *done
        )
        if ticks < len(price):
            estimate_count = max(len(estimates), 2 * estimate_count)
            jump_count = max(len(jumps), 2 * jump_count)
        # In place: nothing else refers to them yet.
        estimates.resize(estimate_count, refcheck=False)
        jumps.resize(jump_count, refcheck=False)
        if ticks == len(price):
            return estimates, jumps


@brief_kernel
def take_tick(address: int, time_ns: int, price: float, session: int) -> int:
    """Take a raw tick into the state at `address`, and say which of the emitter's events are new."""
    return _take(state_at(address), time_ns, price, math.log(price), session)


@kernel
def _take_ticks(
    states: Any,
    time_ns: Any,
    price: Any,
    sessions: Any,
    estimates: Any,
    jumps: Any,
    first: int,
    estimate_count: int,
    jump_count: int,
) -> tuple[int, int, int]:
    """Go on from tick `first` until the ticks end or an output is full, and return the three new counts."""
    state, next_log_price = states[0], math.log(price[first]) if first < len(price) else 0.0
    for i in range(first, len(price)):
        # Every stage waits for the logarithm, so it is begun a tick ahead.
        log_price, next_log_price = next_log_price, math.log(price[min(i + 1, len(price) - 1)])
        news = _take(state, time_ns[i], price[i], log_price, sessions[i] if len(sessions) else 0)
        if news:
            if news & NEW_ESTIMATE:
                estimates[estimate_count] = state.emitter.estimate
                estimate_count += 1
            if news & NEW_JUMP:
                jumps[jump_count] = state.emitter.jump
                jump_count += 1
            if estimate_count == len(estimates) or jump_count == len(jumps):
                return i + 1, estimate_count, jump_count
    return len(price), estimate_count, jump_count


@hot_step
def _take(state: State, time_ns: int, price: float, log_price: float, session: int) -> int:
    filtering.push(state.filter, time_ns, price, log_price, session)
    news = 0
    while filtering.ready(state.filter):
        tick = filtering.pop(state.filter)
        if not history.take(state.history, tick):
            continue
        result = pipeline.take(state.pipeline, tick)
        if result & NEW_JUMP:
            _emit_jump(state, time_ns)
        news |= result
    if news & NEW_ESTIMATE:
        _emit_estimate(state, time_ns)
    return news


@step
def _emit_jump(state: State, time_ns: int) -> None:
    emitter = state.emitter
    write_jump(emitter.jump, emitter.jumps, state.pipeline.scan.event, state.filter.ticks - 1, time_ns)
    emitter.jumps += 1
    history.note_jump(state.history, emitter.jump.size)


@step
def _emit_estimate(state: State, time_ns: int) -> None:
    parts, recent, coarse = state.pipeline, state.history.recent, state.history.coarse
    rate, window = intensity.ticks_per_second(parts.intensity), parts.thresholder
    variance = window.variance * coarse.scale + coarse.offset / rate
    recent.spot, recent.window = variance * rate, window.variance * rate
    recent.noise_variance = parts.calibration.noise_variance
    write_estimate(
        state.emitter,
        state.filter.ticks - 1,
        time_ns,
        state.filter.prints.price,
        variance,
        window.error_variance * (variance / window.variance) ** 2,
        rate,
        math.sqrt(parts.calibration.noise_variance),
        CELLS_PER_BLOCK << parts.calibration.level,
        coarse.usual,
        state.history.year.seconds,
    )
