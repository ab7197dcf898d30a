"""How large a step must be to count as a jump, learned from the steps themselves.

No step raises its own bar: it is learned from at least eight cells later, and then as at most the bar.
"""

import math

from streamvol.core.compiling import hot_step, step
from streamvol.estimators.live.jumps import price_steps
from streamvol.estimators.live.jumps.price_steps import SHARP, TIMED, WIDE
from streamvol.estimators.live.state import State, layout

# What is summed, after the squares of the three steps.
_CELLS, _TICKS, _SECONDS, _TIMED_SECONDS, _ROUGHNESS, _KURTOSIS, _SHARP_BY_WAIT, _WAIT_SQUARE, _SUMS = range(
    3, 12
)

BARS = layout(
    ints="rounds",
    floats="threshold_square variance_per_second cell_seconds wide_precision last_wide",
    square=(float, 3),
    open=(float, _SUMS),
    waiting=(float, _SUMS),
    recent=(float, _SUMS),
    lasting=(float, _SUMS),
)
"""`square` holds the squares of the bars. A round's sums are `open`, then `waiting`, then remembered.

`wide_precision` is one over the variance of the wide step.
"""

_ROUND_CELLS = 8
_FIRST_ROUNDS = 3
_DOUBTFUL_ROUNDS = 9.0  # the first variances rest on a few steps, and are often far too low
_FIRST_TIMED_SECONDS = 100.0
_YOUNG_ROUNDS = 32
_ROUNDS_PER_REVIEW = 8
_SETTLING_CELLS = 16

# A memory lasts for both its cells and its seconds, so that a burst of ticks does not wipe it.
_RECENT_CELLS, _RECENT_SECONDS = 60.0, 100.0
_LASTING_CELLS, _LASTING_SECONDS = 1_000.0, 3_000.0
_RECENT_FLOOR = 0.7
_RECENT_WEIGHT = 0.75
_OPENING_VARIANCE = 5.0

_CELLS_PER_FREEDOM = 5.0  # successive wide steps share most of their cells
_LEAST_ODDS = 8.0
_GAUSSIAN_KURTOSIS = 3.4  # 3, and room for chance
_PRIOR_CELLS = 300.0
_WILDEST_SQUARE = 30.0

_STRICTER = 11.0
"""Added to u² for the sharp and the timed step, so that the wide one raises nearly all the chance flags."""
_SHARP_SECONDS, _TIMED_LEAST_SECONDS = 5.9, 26.0
"""Their variance is taken as at least that of so many seconds: bars of 1.8 and 3.8 one-minute deviations."""
_MOVE_SHARE, _WIDE_MOVE_SHARE = 0.15, 0.45
"""Where the price seldom moves, the bars are at least 2.2 ordinary moves, and the wide one 3.9."""
_LONGEST_WAIT_SECONDS = 30.0
"""A longer wait raises the sharp bar no further, or thin stocks would miss every jump in a lull."""
_SMALLEST_SQUARE = 1e-18

_USUAL_CELL_SECONDS = 0.9
_MOST_CELL_TICKS = 32


@hot_step
def is_ready(bars: State) -> bool:
    return bool(bars.rounds >= _FIRST_ROUNDS)


@hot_step
def is_noisy(bars: State) -> bool:
    """Whether noise outweighs the price's own moves over a few cells."""
    return bool(bars.lasting[SHARP] > bars.lasting[WIDE])


@hot_step
def learn(bars: State, steps: State) -> bool:
    """Add the newest cell's steps. True if that completes a round: then call `end_round`."""
    change, bars.last_wide = steps.size[WIDE] - bars.last_wide, steps.size[WIDE]
    longest = steps.idle_after_seconds
    idle = steps.seconds - steps.moved_at > longest or steps.moves < price_steps.FEWEST_MOVES
    if idle or steps.cells <= _SETTLING_CELLS:
        return False
    sums, most, before = bars.open, bars.square, price_steps.aged(steps, 1)
    sharp, wide = min(steps.size[SHARP] ** 2, most[SHARP]), min(steps.size[WIDE] ** 2, most[WIDE])
    wait = min(steps.seconds - before.seconds, longest)
    sums[SHARP] += sharp
    sums[_SHARP_BY_WAIT] += sharp * wait
    sums[_WAIT_SQUARE] += wait**2
    sums[WIDE] += wide
    sums[_ROUGHNESS] += min(change**2, most[WIDE])
    sums[_KURTOSIS] += min(wide * bars.wide_precision, _WILDEST_SQUARE) ** 2
    sums[_TICKS] += steps.ticks - before.ticks
    sums[_SECONDS] += wait
    if steps.marked:
        # One mark back, since a burst of ticks completes many rounds while a run is still under way.
        last, first = price_steps.aged_mark(steps, 1), price_steps.aged_mark(steps, 3)
        sums[TIMED] += min((last.log_price - first.log_price) ** 2, most[TIMED])
        sums[_TIMED_SECONDS] += min(last.seconds - first.seconds, 2 * longest)
    sums[_CELLS] += 1
    return bool(sums[_CELLS] >= _ROUND_CELLS)


@step
def end_round(bars: State, steps: State, move_variance: float, false_jumps_per_second: float) -> None:
    """Take the round before this one into the memories, and set the bars."""
    recent, lasting, waiting = bars.recent, bars.lasting, bars.waiting
    recent_kept = 1 - min(_ROUND_CELLS / _RECENT_CELLS, waiting[_SECONDS] * (1 / _RECENT_SECONDS))
    lasting_kept = 1 - min(_ROUND_CELLS / _LASTING_CELLS, waiting[_SECONDS] * (1 / _LASTING_SECONDS))
    for i in range(_SUMS):
        recent[i], lasting[i] = recent[i] * recent_kept + waiting[i], lasting[i] * lasting_kept + waiting[i]
        waiting[i], bars.open[i] = bars.open[i], 0.0
    bars.rounds += lasting[_SECONDS] > 0
    if bars.rounds < _FIRST_ROUNDS - 1:
        return
    if bars.rounds < _YOUNG_ROUNDS or not bars.rounds % _ROUNDS_PER_REVIEW:
        _review(bars, steps, false_jumps_per_second)

    per_cell, per_recent_cell = 1 / lasting[_CELLS], _RECENT_FLOOR / recent[_CELLS]
    sharp = max(lasting[SHARP] * per_cell, recent[SHARP] * per_recent_cell)
    wide = max(lasting[WIDE] * per_cell, recent[WIDE] * per_recent_cell, _SMALLEST_SQUARE)
    bars.wide_precision = 1 / wide
    bars.variance_per_second = _per_second(bars, WIDE, _SECONDS) * (1 / price_steps.WIDE_WALK_GAIN)
    timed = _per_second(bars, TIMED, _TIMED_SECONDS) * max(_TIMED_LEAST_SECONDS, 2 * bars.cell_seconds)
    if lasting[_TIMED_SECONDS] < _FIRST_TIMED_SECONDS:
        timed = math.inf  # a fast feed has many cells before it has a few timed steps
    kurtosis = (lasting[_KURTOSIS] + 3 * _PRIOR_CELLS) / (lasting[_CELLS] + _PRIOR_CELLS)
    heavy_tails = max(kurtosis * (1 / _GAUSSIAN_KURTOSIS), 1.0) ** 3

    lone_move = max(move_variance * (1 - bars.cell_seconds / steps.move_seconds), _SMALLEST_SQUARE)
    caution = 1 + (_DOUBTFUL_ROUNDS / bars.rounds) ** 2
    loose, strict = caution * bars.threshold_square, caution * (bars.threshold_square + _STRICTER)
    bars.square[SHARP] = strict * max(
        sharp, _SHARP_SECONDS * bars.variance_per_second, _MOVE_SHARE * lone_move
    )
    bars.square[WIDE] = max(loose * wide * heavy_tails, strict * _WIDE_MOVE_SHARE * lone_move)
    bars.square[TIMED] = strict * max(timed, _MOVE_SHARE * lone_move)


@hot_step
def _per_second(bars: State, squares: int, seconds: int) -> float:
    recent = bars.recent[squares] / (bars.recent[seconds] + 1e-9)
    lasting = bars.lasting[squares] / (bars.lasting[seconds] + 1e-9)
    return float(_RECENT_WEIGHT * recent + (1 - _RECENT_WEIGHT) * lasting)


@step
def _review(bars: State, steps: State, false_jumps_per_second: float) -> None:
    """Set the length of a cell, and the threshold u.

    By Rice's formula, a Gaussian statistic crosses u at a rate ∝ exp(−u² / 2). Ours is scaled by an estimate,
    so its tails are Student's.
    """
    sums = bars.lasting
    bars.cell_seconds = sums[_SECONDS] / sums[_CELLS]
    ticks = _USUAL_CELL_SECONDS * sums[_TICKS] / sums[_SECONDS]
    steps.cell_ticks = int(min(max(ticks + 0.5, 1.0), _MOST_CELL_TICKS))
    roughness = math.sqrt(sums[_ROUGHNESS] / (sums[WIDE] + _SMALLEST_SQUARE))
    crossings = roughness / (math.pi * (1 + roughness))  # a rough path also crosses unseen, between cells
    gaussian = 2 * math.log(max(crossings / (bars.cell_seconds * false_jumps_per_second), _LEAST_ODDS))
    freedom = sums[_CELLS] / _CELLS_PER_FREEDOM
    bars.threshold_square = freedom * math.expm1(gaussian / freedom)


@step
def reopen(bars: State) -> None:
    """A market opens wilder than it closed, so the bars start high."""
    for kind in range(3):
        bars.recent[kind] *= _OPENING_VARIANCE
        bars.square[kind] = bars.square[kind] * _OPENING_VARIANCE or math.inf


@hot_step
def square_now(bars: State, steps: State, kind: int) -> float:
    """The square of a step's bar, with room for the time that this one took: a price diffuses unseen too."""
    chance = 0.0
    if kind == SHARP:
        # A regression on the waits, since some prices move by the clock and others only by the trade.
        slope = bars.lasting[_SHARP_BY_WAIT] / bars.lasting[_WAIT_SQUARE]
        wait = min(steps.seconds - price_steps.aged(steps, 1).seconds, _LONGEST_WAIT_SECONDS)
        chance = min(slope, 2 * bars.variance_per_second) * wait
    elif kind == WIDE:
        seconds = steps.seconds - price_steps.first_cell(steps, kind).seconds
        slowness = seconds / (price_steps.WIDE_REACH_CELLS * bars.cell_seconds)
        chance = slowness / bars.wide_precision if steps.cells > _SETTLING_CELLS else math.inf
    unseen = bars.variance_per_second * steps.idle_seconds
    return float(max(bars.square[kind], bars.threshold_square * chance) + bars.threshold_square * unseen)
