"""The paper's own rules, live: ASVE is run again on a rolling window, and its last value is the estimate."""

from typing import Annotated, Any, cast

import numpy as np
from numpy.typing import NDArray

from streamvol.core.compiling import kernel
from streamvol.core.events import ESTIMATE_COLUMNS, JUMP_COLUMNS, SETTLED_JUMP_COLUMNS
from streamvol.core.inputs import Floats, Times
from streamvol.core.records import Array, Record, clear
from streamvol.estimators.asve import preaverage
from streamvol.estimators.asve.jumps import jump_table
from streamvol.estimators.asve.tick_time import PAPER, TickVariance, tick_variance
from streamvol.estimators.live import clock_time
from streamvol.estimators.live.clean import CleanTick, Filter, filter_ticks
from streamvol.estimators.live.clock_time import ClockTime
from streamvol.estimators.live.emitter import Emitter, write_estimate
from streamvol.estimators.live.params import SMALLEST_VARIANCE
from streamvol.estimators.live.settings import EstimatorSettings

# Bounds: on the work for each tick, and on what an estimate may rest on.
WINDOW_TICKS = 4_096
RERUN_TICKS = 32
WARM_UP_TICKS = 256
_INTENSITY_TICKS = 512
_LOWEST_SHARE = 0.01


class WindowTick(Record):
    """`move` is the tick's log return, or zero after a gap."""

    tick: int
    time_ns: int
    price: float
    move: float
    wait_seconds: float


class Window(Record):
    """A ring of the last of all `ticks`. Jumps among the first `flagged_ticks` are not flagged again."""

    ticks: int
    flagged_ticks: int
    log_price: float
    tick: Annotated[Array[WindowTick], WINDOW_TICKS]


class State(Record):
    emitter: Emitter
    filter: Filter
    window: Window
    clock_time: ClockTime


def start(state: State, settings: EstimatorSettings) -> None:
    clear(state.window)
    clock_time.start(state.clock_time, settings)


def resume(state: State) -> None:
    """A restored state is ready as it is."""


def warm_up(state: State) -> float:
    return min(state.window.ticks / WARM_UP_TICKS, 1.0)


def take_ticks(
    state: State, time_ns: Times, price: Floats, settings: EstimatorSettings
) -> tuple[NDArray[np.void], NDArray[np.void], NDArray[np.void]]:
    """The estimates and the jumps that raw ticks cause, and no settled jumps."""
    first_tick = state.filter.ticks
    clean, released_by = filter_ticks(state.filter, time_ns, price, settings.hours())
    window, emitter, history = state.window, state.emitter, state.clock_time.history
    estimates, jumps, taken = [], [], 0
    while taken < len(clean):
        part = clean[taken : taken + RERUN_TICKS - window.ticks % RERUN_TICKS]
        taken += len(part)
        moving = _take_in_clock_time(state.clock_time.rows, part)
        if not moving:
            continue
        _append(window, part[:moving])
        if window.ticks % RERUN_TICKS or window.ticks < WARM_UP_TICKS:
            continue
        arrival = first_tick + released_by[taken - 1], time_ns[released_by[taken - 1]]
        ticks = window.rows["tick"][0][
            np.arange(max(window.ticks - WINDOW_TICKS, 0), window.ticks) % WINDOW_TICKS
        ]
        log_price = np.cumsum(ticks["move"])
        block_ticks = settings.block_ticks and min(settings.block_ticks, preaverage.longest_block(len(ticks)))
        fit = tick_variance(log_price, block_ticks=block_ticks)
        if (jump := _new_jump(window, ticks, fit)) is not None:
            where = ticks["tick"][jump["tick"]], jump["time_ns"]
            emitter.jump = emitter.jumps, *where, *arrival, jump["size"], jump["score"]
            jumps.append(emitter.jump.item())
            emitter.jumps += 1
        if rate := _ticks_per_second(ticks[-_INTENSITY_TICKS:]) or _ticks_per_second(ticks):
            variance, error_variance = _last_value(log_price, fit)
            _write_estimate(
                emitter.rows[0],
                *arrival,
                ticks["price"][-1],
                variance,
                error_variance,
                rate,
                fit.noise_sd,
                fit.block_ticks,
                history.coarse.usual,
                history.year.seconds,
            )
            _note_estimate(state.clock_time, variance * rate, variance * rate, fit.noise_sd**2)
            estimates.append(emitter.estimate.item())
    return (
        np.array(estimates, ESTIMATE_COLUMNS),
        np.array(jumps, JUMP_COLUMNS),
        np.empty(0, SETTLED_JUMP_COLUMNS),
    )


_write_estimate = kernel(cast(Any, write_estimate).py_func)
_note_estimate = cast(Any, clock_time.note_estimate).py_func


@kernel
def _take_in_clock_time(states: Array[ClockTime], clean: Array[CleanTick]) -> int:
    """Move the ticks that are not frozen to the front of `clean`, and count them."""
    count = 0
    for i in range(len(clean)):
        if clock_time.take(states[0], clean[i]):
            clean[count] = clean[i]
            count += 1
    return count


def _append(window: Window, clean: NDArray[np.void]) -> None:
    at = window.ticks % WINDOW_TICKS
    rows = window.rows["tick"][0][at : at + len(clean)]
    for column in ("tick", "time_ns", "price", "wait_seconds"):
        rows[column] = clean[column]
    rows["move"] = np.where(clean["after_gap"], 0.0, np.diff(clean["log_price"], prepend=window.log_price))
    window.ticks += len(clean)
    window.log_price = clean["log_price"][-1]


def _ticks_per_second(ticks: NDArray[np.void]) -> float:
    seconds = float(ticks["wait_seconds"].sum())
    return len(ticks) / seconds if seconds else 0.0


def _new_jump(window: Window, ticks: NDArray[np.void], fit: TickVariance) -> np.void | None:
    """The strongest rejection near the window's end that was not there to see at the last flag."""
    found = jump_table(fit.rejections, ticks["time_ns"])
    oldest = max(window.flagged_ticks, window.ticks - 2 * RERUN_TICKS)
    found = found[found["tick"] + window.ticks - len(ticks) >= oldest]
    if not len(found):
        return None
    window.flagged_ticks = window.ticks
    strongest: np.void = found[found["score"].argmax()]
    return strongest


def _last_value(log_price: Floats, fit: TickVariance) -> tuple[float, float]:
    """ASVE's newest value, kept positive, and the variance of a mean of the blocks that share it."""
    path = fit.variance_per_tick
    flat_ticks = np.argmax(path[::-1] != path[-1]) or len(path)
    values = preaverage.pre_averaged_values(log_price, PAPER.pre_average, fit.block_ticks)
    variance = max(path[-1], _LOWEST_SHARE * np.abs(path).mean(), SMALLEST_VARIANCE)
    return float(variance), float(values.var() * min(fit.block_ticks / flat_ticks, 1.0))
