"""The causal jump scan: the mean price just after a point against the mean price just before it."""

import math

import numpy as np

from streamvol.compiled import hot_step, step
from streamvol.live import trail
from streamvol.live.cells import RING_CELLS, gains, weighted_returns
from streamvol.live.order import seconds_between
from streamvol.live.state import State, layout

AFTER_CELLS, _BEFORE_CELLS = 7, 10
LEVELS_FINER = 2
"""The scan's cells are a quarter as long as the blocks' cells."""


def _tail_sums(cells: int) -> tuple[float, ...]:
    """What each return adds to an exponentially weighted mean of the prices beyond it."""
    weights = 0.8 ** np.arange(cells)
    return tuple((np.cumsum(weights[::-1]) / weights.sum()).tolist())


STEP_WEIGHTS = (*_tail_sums(AFTER_CELLS)[:-1], *reversed(_tail_sums(_BEFORE_CELLS)))
_LAG_WEIGHTS = tuple(1 - weight for weight in _tail_sums(AFTER_CELLS)[:-1])
_WALK_GAIN, _NOISE_GAIN = gains(STEP_WEIGHTS)

EVENT = layout(ints="cells located tick time_ns begun_ns", floats="peak before size score")
"""A jump in the making, or the last one. `cells` is zero when none is under way."""

SCAN = layout(
    ints="level tests echo_ns",
    floats="cell_seconds threshold_square smallest_step model_variance misfit recent_misfit kurtosis echo",
    event=EVENT,
)
"""`misfit` is the statistic's mean square over what the variance and the noise imply.

`echo` is the size, at `echo_ns`, up to which a step is an aftershock of the last jump.
"""

_CROSSINGS_PER_CELL = 0.6
_MISFIT_MEMORY = 1_000.0
_RECENT_MISFIT_MEMORY = 100.0
_RECENT_SHARE = 0.7
_PRIOR_TESTS = 50.0
_LEAST_MISFIT = 0.5
_GAUSSIAN_KURTOSIS = 3.6
_TAIL_CAUTION = 0.5
_FADED = 0.85
_LONGEST_SETTLING_SECONDS = 10.0
_LONGEST_RISE_CELLS = 4 * RING_CELLS
_LONGEST_EVENT_CELLS = 64 * RING_CELLS
_ECHO_SHARE = 0.8
_ECHO_CELLS = 48.0
_SMALLEST_STEP_MOVES = 3.0


def start(scan: np.void) -> None:
    """Until it has measured them, the scan takes its statistic for a Gaussian of the implied variance."""
    scan["misfit"], scan["kurtosis"] = 1.0, 3.0


@step
def tune(scan: State, block_level: int, tick_seconds: float, false_jumps_per_second: float) -> None:
    """Set the threshold u by Rice's formula: a Gaussian statistic crosses it at a rate ∝ exp(−u² / 2).

    Real prices have heavier tails, and the threshold rises with them.
    """
    scan.level = max(block_level - LEVELS_FINER, 0)
    scan.cell_seconds = tick_seconds * (1 << scan.level)
    gaussian = 2 * math.log(_CROSSINGS_PER_CELL / (scan.cell_seconds * false_jumps_per_second))
    scan.threshold_square = max(gaussian, 4.0)
    if scan.kurtosis > _GAUSSIAN_KURTOSIS:
        scan.threshold_square *= (scan.kurtosis / _GAUSSIAN_KURTOSIS) ** _TAIL_CAUTION


@step
def set_smallest_step(scan: State, move_variance: float, move_share: float) -> None:
    """Where the price seldom moves, one ordinary move is no jump."""
    scan.smallest_step = _SMALLEST_STEP_MOVES * math.sqrt(move_variance) * (1 - move_share)


@hot_step
def expect(scan: State, variance_per_tick: float, noise_variance: float) -> None:
    scan.model_variance = (
        variance_per_tick * _WALK_GAIN[scan.level] + noise_variance * _NOISE_GAIN[scan.level]
    )


@hot_step
def test(scan: State, cells: State, ticks: State) -> bool:
    """Test the newest cell, with the trail of `ticks`. True when `event` has become a jump to flag."""
    statistic = weighted_returns(cells.level[scan.level], STEP_WEIGHTS)
    if scan.event.cells:
        return _follow(scan, cells, ticks, statistic)
    square = statistic**2 / scan.model_variance
    misfit = max(scan.misfit, _RECENT_SHARE * scan.recent_misfit)
    if square > scan.threshold_square * misfit:
        if _begin(scan, cells, ticks, statistic, math.sqrt(square / misfit)):
            return False
        square = scan.threshold_square * misfit
    scan.tests += 1
    gain = 1 / min(scan.tests + _PRIOR_TESTS, _MISFIT_MEMORY)
    scan.kurtosis += ((square / misfit) ** 2 - scan.kurtosis) * gain
    scan.misfit = max(scan.misfit + (square - scan.misfit) * gain, _LEAST_MISFIT)
    scan.recent_misfit += (square - scan.recent_misfit) * (1 / _RECENT_MISFIT_MEMORY)
    return False


@step
def _begin(scan: State, cells: State, ticks: State, statistic: float, score: float) -> bool:
    since_seconds = abs(float(trail.aged(ticks, 0).time_ns) - float(scan.echo_ns)) * 1e-9
    echo = scan.echo * math.exp(-since_seconds / (_ECHO_CELLS * scan.cell_seconds))
    if abs(statistic) <= max(scan.smallest_step, echo):
        return False
    event = scan.event
    event.cells, event.located, event.peak, event.size, event.score = 1, False, statistic, statistic, score
    event.before = _mean_after(cells.level[scan.level]) - statistic
    event.begun_ns = trail.aged(ticks, min(AFTER_CELLS << scan.level, trail.TRAIL_TICKS - 1)).time_ns
    return True


@step
def _mean_after(level: State) -> float:
    return float(level.mean - weighted_returns(level, _LAG_WEIGHTS))


@step
def _follow(scan: State, cells: State, ticks: State, statistic: float) -> bool:
    """News moves the price over many ticks. Following it until it has faded makes it one jump."""
    event, now_ns = scan.event, trail.aged(ticks, 0).time_ns
    event.cells += 1
    growth = statistic / event.peak
    if growth > 1:
        event.peak, event.score = statistic, event.score * growth
    moved = _mean_after(cells.level[scan.level]) - event.before
    event.size = event.peak * max(moved / event.peak, event.size / event.peak, 1.0)
    if growth > _FADED and event.cells < _LONGEST_RISE_CELLS:
        return False
    _locate(scan, cells, ticks)
    # News also speeds up the ticks, so the scan's cells must be given the time that they usually take.
    settling_seconds = min(AFTER_CELLS * scan.cell_seconds, _LONGEST_SETTLING_SECONDS)
    if seconds_between(event.begun_ns, now_ns) < settling_seconds and event.cells < _LONGEST_EVENT_CELLS:
        return False
    conclude(scan, cells, ticks)
    return True


@step
def _locate(scan: State, cells: State, ticks: State) -> None:
    event = scan.event
    if not event.located:
        start = trail.locate_step(ticks, min(RING_CELLS << scan.level, cells.ticks), event.size)
        event.located, event.tick, event.time_ns = True, start.tick, start.time_ns


@step
def conclude(scan: State, cells: State, ticks: State) -> None:
    """End the event under way, as a jump."""
    _locate(scan, cells, ticks)
    scan.event.cells = 0
    scan.echo, scan.echo_ns = _ECHO_SHARE * abs(scan.event.size), trail.aged(ticks, 0).time_ns
