"""The causal jump scan: the mean price just after a point against the mean price just before it."""

import math

import numpy as np

from streamvol.compiled import hot_step, step
from streamvol.live.cells import RING_CELLS, gains, weighted_returns
from streamvol.live.state import State, layout

AFTER_CELLS, _BEFORE_CELLS = 7, 10
LEVELS_FINER = 2
"""The scan's cells are a quarter as long as the blocks' cells."""


def _tail_sums(cells: int) -> tuple[float, ...]:
    """What each return adds to an exponentially weighted mean of the prices beyond it."""
    weights = 0.8 ** np.arange(cells)
    return tuple((np.cumsum(weights[::-1]) / weights.sum()).tolist())


_AFTER_WEIGHTS = _tail_sums(AFTER_CELLS)[:-1]
STEP_WEIGHTS = (*_AFTER_WEIGHTS, *reversed(_tail_sums(_BEFORE_CELLS)))
_WALK_GAIN, _NOISE_GAIN = gains(STEP_WEIGHTS)

SCAN = layout(
    ints="tests event_cells",
    floats="threshold_square model_variance misfit recent_misfit smallest_step echo peak score before size",
)
"""`misfit` is the statistic's mean square over what the variance and the noise imply. `echo` is the step that
would be more than an aftershock of the last jump. The rest describes the event under way, or the last one.
"""

_CROSSINGS_PER_CELL = 0.6
_MISFIT_MEMORY = 1_000.0
_RECENT_MEMORY = 100.0
_RECENT_SHARE = 0.7
_PRIOR_TESTS = 50
_FADED = 0.85
_LONGEST_EVENT_CELLS = 4 * RING_CELLS
_ECHO_SHARE = 0.7
_ECHO_CELLS = 64.0
_SMALLEST_STEP_MOVES = 3.0


@step
def set_threshold(scan: State, cell_seconds: float, false_jumps_per_second: float) -> None:
    """Rice's formula: a Gaussian statistic crosses u at a rate proportional to exp(−u² / 2)."""
    scan.threshold_square = max(
        2 * math.log(_CROSSINGS_PER_CELL / (cell_seconds * false_jumps_per_second)), 4.0
    )


@step
def set_smallest_step(scan: State, move_variance: float, move_share: float) -> None:
    """Where the price seldom moves, one ordinary move is no jump."""
    scan.smallest_step = _SMALLEST_STEP_MOVES * math.sqrt(move_variance) * (1 - move_share)


@hot_step
def expect(scan: State, level: int, variance_per_tick: float, noise_variance: float) -> None:
    scan.model_variance = variance_per_tick * _WALK_GAIN[level] + noise_variance * _NOISE_GAIN[level]


@hot_step
def test(scan: State, level: State) -> bool:
    """Test the newest cell. True when an event has passed its peak: then `size` and `score` describe it."""
    statistic = weighted_returns(level, STEP_WEIGHTS)
    if scan.event_cells:
        return _follow(scan, level, statistic)
    square = statistic**2 / scan.model_variance
    misfit = max(scan.misfit, _RECENT_SHARE * scan.recent_misfit)
    limit = scan.threshold_square * misfit
    if square > limit and abs(statistic) > max(scan.smallest_step, scan.echo):
        scan.event_cells, scan.peak, scan.score = 1, statistic, math.sqrt(square / misfit)
        scan.before = _mean_after(level) - statistic
        return False
    scan.tests += 1
    square = min(square, limit)
    scan.misfit += (square - scan.misfit) / min(scan.tests + _PRIOR_TESTS, _MISFIT_MEMORY)
    scan.recent_misfit += (square - scan.recent_misfit) * (1 / _RECENT_MEMORY)
    scan.echo = scan.echo * (1 - 1 / _ECHO_CELLS) if scan.echo > 1e-12 else 0.0
    return False


@step
def _mean_after(level: State) -> float:
    return float(level.mean - weighted_returns(level, _LAG_WEIGHTS))


_LAG_WEIGHTS = tuple(1 - weight for weight in _AFTER_WEIGHTS)


@step
def _follow(scan: State, level: State, statistic: float) -> bool:
    """News moves the price over many ticks. Waiting until the statistic fades makes it one jump."""
    scan.event_cells += 1
    growth = statistic / scan.peak
    if growth > 1:
        scan.peak, scan.score = statistic, scan.score * growth
    if growth > _FADED and scan.event_cells < _LONGEST_EVENT_CELLS:
        return False
    scan.size = scan.peak * max((_mean_after(level) - scan.before) / scan.peak, 1.0)
    scan.event_cells, scan.echo = 0, _ECHO_SHARE * abs(scan.size)
    return True
