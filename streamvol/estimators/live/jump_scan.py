"""The causal jump scan: the mean price just after a point against the mean price just before it."""

import math

import numpy as np

from streamvol.core.compiling import hot_step, step
from streamvol.estimators.live import recent_ticks
from streamvol.estimators.live.bad_prints import QUEUE_TICKS
from streamvol.estimators.live.order import seconds_apart, seconds_between
from streamvol.estimators.live.ring_buffers import RING_CELLS, gains, weighted_returns
from streamvol.estimators.live.state import State, layout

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
# The variance of the statistic's change from one cell to the next, over its own.
_WALK_ROUGHNESS, _NOISE_ROUGHNESS = np.divide(
    gains(tuple(np.diff((0, *STEP_WEIGHTS, 0)))), gains(STEP_WEIGHTS)
)

EVENT = layout(ints="cells located tick time_ns begun_ns", floats="peak before size score")
"""A jump in the making, or the last one. `cells` is zero when none is under way."""

SCAN = layout(
    ints="level tests echo_ns",
    floats="cell_seconds move_share threshold_square model_variance walk_share "
    "misfit recent_misfit kurtosis echo",
    event=EVENT,
)
"""`misfit` is the statistic's mean square over what the variance and the noise imply.

`echo` is the size, at `echo_ns`, up to which a step is an aftershock of the last jump.
"""

# The threshold.
_DEGREES_OF_FREEDOM = 150.0
_GAUSSIAN_KURTOSIS = 3.6  # 3, and room for chance
_TAIL_CAUTION = 0.5

# The statistic's scale. Memories are in tests.
_CAUTION_ERRORS = 3.0
_PRIOR_MISFIT = 0.8  # below 1, because of that caution
_PRIOR_TESTS = 300.0
_MISFIT_MEMORY = 3_000.0
_RECENT_MISFIT_MEMORY = 100.0
_RECENT_SHARE = 0.7
_LEAST_MISFIT = 0.3
_OPENING_MISFIT = 6.0

# What else can explain a crossing.
_SMALLEST_STEP_MOVES = 3.0
_FRESH_NOISE_SHARE = 0.4
_ECHO_SHARE = 1.5
_ECHO_CELLS = 32.0

# When an event is over.
_FADED = 0.85
_LONGEST_SETTLING_SECONDS = 10.0
_LONGEST_RISE_CELLS = 4 * RING_CELLS
_LONGEST_EVENT_CELLS = 64 * RING_CELLS


def start(scan: np.void) -> None:
    """Until it has measured them, the scan takes its statistic for a Gaussian of the implied variance."""
    scan["misfit"], scan["kurtosis"] = _PRIOR_MISFIT, 3.0


@step
def tune(scan: State, fit: State, false_jumps_per_second: float) -> None:
    """Set the threshold u by Rice's formula: a Gaussian statistic crosses it at a rate ∝ exp(−u² / 2).

    Ours is scaled by an estimate, so its tails are Student's. Real prices' are heavier, and raise u further.
    """
    scan.level = max(fit.level - LEVELS_FINER, 0)
    scan.cell_seconds, scan.move_share = fit.tick_seconds * (1 << scan.level), fit.move_share
    share = scan.walk_share
    roughness = share * _WALK_ROUGHNESS[scan.level] + (1 - share) * _NOISE_ROUGHNESS[scan.level]
    gaussian = 2 * math.log(math.sqrt(roughness) / (math.pi * scan.cell_seconds * false_jumps_per_second))
    scan.threshold_square = max(_DEGREES_OF_FREEDOM * math.expm1(gaussian / _DEGREES_OF_FREEDOM), 4.0)
    if scan.kurtosis > _GAUSSIAN_KURTOSIS:
        scan.threshold_square *= (scan.kurtosis / _GAUSSIAN_KURTOSIS) ** _TAIL_CAUTION


@step
def reopen(scan: State) -> None:
    """A market opens wilder than it closed, so the bar starts high after a gap."""
    if scan.tests:
        scan.recent_misfit = _OPENING_MISFIT * scan.misfit


@hot_step
def expect(scan: State, variance_per_tick: float, error_variance: float, noise_variance: float) -> None:
    """Most false flags come when the variance is underestimated, so take it at the top of its range."""
    walk = (variance_per_tick + _CAUTION_ERRORS * math.sqrt(error_variance)) * _WALK_GAIN[scan.level]
    scan.model_variance = walk + noise_variance * _NOISE_GAIN[scan.level]
    scan.walk_share = walk / scan.model_variance


@hot_step
def test(scan: State, cells: State, ticks: State) -> bool:
    """Test the newest cell, with the trail of `ticks`. True when `event` has become a jump to flag."""
    statistic = weighted_returns(cells.level[scan.level], STEP_WEIGHTS)
    if scan.event.cells:
        return _follow(scan, cells, ticks, statistic)
    misfit = max(scan.misfit, _RECENT_SHARE * scan.recent_misfit, _LEAST_MISFIT)
    square = statistic**2 / (scan.model_variance * misfit)
    if square > scan.threshold_square:
        if _begin(scan, cells, ticks, statistic, math.sqrt(square)):
            return False
        square = scan.threshold_square
    scan.tests += 1
    gain = 1 / min(scan.tests + _PRIOR_TESTS, _MISFIT_MEMORY)
    scan.kurtosis += (square**2 - scan.kurtosis) * gain
    scan.misfit += (square * misfit - scan.misfit) * gain
    scan.recent_misfit += (square * misfit - scan.recent_misfit) * (1 / _RECENT_MISFIT_MEMORY)
    return False


@step
def _begin(scan: State, cells: State, ticks: State, statistic: float, score: float) -> bool:
    """Open an event for a statistic beyond the threshold, unless something else explains it."""
    if cells.ticks <= QUEUE_TICKS:
        return False  # so the ticks that the filter releases at once can never hold two flags
    since_seconds = seconds_apart(recent_ticks.aged(ticks, 0).time_ns, scan.echo_ns)
    echo = scan.echo * math.exp(-since_seconds / (_ECHO_CELLS * scan.cell_seconds))
    # Where the price seldom moves, one ordinary move is no jump.
    ordinary = _SMALLEST_STEP_MOVES * math.sqrt(ticks.move_variance) * (1 - scan.move_share)
    if abs(statistic) <= max(ordinary, echo):
        return False
    # A price also diffuses while it is not printed, so a step across an unusually long wait must be larger.
    overdue = max(_slowness(scan, cells, ticks) - 1, 0.0)
    if score**2 <= scan.threshold_square * (1 + scan.walk_share * overdue):
        return False
    # Noise that has just grown shows in the newest ticks long before the calibration has it.
    noise = recent_ticks.noise_variance(ticks, min(AFTER_CELLS << scan.level, cells.ticks))
    if statistic**2 <= scan.threshold_square * _FRESH_NOISE_SHARE * noise * _NOISE_GAIN[scan.level]:
        return False
    event = scan.event
    event.cells, event.located, event.peak, event.size, event.score = 1, False, statistic, statistic, score
    event.before = _mean_after(cells.level[scan.level]) - statistic
    event.begun_ns = recent_ticks.aged(
        ticks, min(AFTER_CELLS << scan.level, recent_ticks.KEPT_TICKS - 1)
    ).time_ns
    return True


@step
def _slowness(scan: State, cells: State, ticks: State) -> float:
    """How long the statistic's moves took, each since the move before, over how long they usually take."""
    seconds = usual = 0.0
    last_move = min(cells.ticks, recent_ticks.KEPT_TICKS) - 1
    for age in range(last_move - 1, -1, -1):
        if recent_ticks.aged(ticks, age).log_price != recent_ticks.aged(ticks, age + 1).log_price:
            # A return between two cells' means is centred on the edge that they share.
            cell = max((age - ((1 << scan.level) >> 1)) >> scan.level, 0)
            if cell < RING_CELLS:
                wait = seconds_apart(
                    recent_ticks.aged(ticks, age).time_ns, recent_ticks.aged(ticks, last_move).time_ns
                )
                seconds += STEP_WEIGHTS[cell] ** 2 * wait
            last_move = age
    for weight in STEP_WEIGHTS:
        usual += weight**2 * scan.cell_seconds
    return seconds / usual


@step
def _mean_after(level: State) -> float:
    return float(level.mean - weighted_returns(level, _LAG_WEIGHTS))


@step
def _follow(scan: State, cells: State, ticks: State, statistic: float) -> bool:
    """News moves the price over many ticks. Following it until it has faded makes it one jump."""
    event, now_ns = scan.event, recent_ticks.aged(ticks, 0).time_ns
    event.cells += 1
    growth = statistic / event.peak
    if growth > 1:
        event.peak, event.score = statistic, event.score * growth
    _extend(event, _mean_after(cells.level[scan.level]))
    if growth > _FADED and event.cells < _LONGEST_RISE_CELLS:
        return False
    _locate(scan, cells, ticks)
    # News also speeds up the ticks, so the scan's cells must be given the time that they usually take.
    settling_seconds = min(AFTER_CELLS * scan.cell_seconds, _LONGEST_SETTLING_SECONDS)
    if seconds_between(event.begun_ns, now_ns) < settling_seconds and event.cells < _LONGEST_EVENT_CELLS:
        return False
    _conclude(scan, ticks)
    return True


@step
def _extend(event: State, log_price: float) -> None:
    """The size is the furthest that the price has gone in the jump's direction."""
    event.size = event.peak * max((log_price - event.before) / event.peak, event.size / event.peak, 1.0)


@step
def _locate(scan: State, cells: State, ticks: State) -> None:
    event = scan.event
    if not event.located:
        start = recent_ticks.locate_step(ticks, min(RING_CELLS << scan.level, cells.ticks), event.size)
        event.located, event.tick, event.time_ns = True, start.tick, start.time_ns


@step
def _conclude(scan: State, ticks: State) -> None:
    scan.event.cells = 0
    scan.echo, scan.echo_ns = _ECHO_SHARE * abs(scan.event.size), recent_ticks.aged(ticks, 0).time_ns


@step
def cut_short(scan: State, cells: State, ticks: State) -> None:
    """Make a jump of the event under way, as far as it has got."""
    _extend(scan.event, cells.level[scan.level].mean)
    _locate(scan, cells, ticks)
    _conclude(scan, ticks)
