"""How large a shift must be to count as a jump, learned from the shifts themselves.

No shift raises its own threshold: it is learned eight or more samples later, and as at most the threshold.
"""

import math
from typing import Annotated

from streamvol.core.compiling import hot_step, step
from streamvol.core.records import Array, Record
from streamvol.estimators.live.jumps import waits
from streamvol.estimators.live.jumps.shifts import (
    FEWEST_MOVES,
    SHARP,
    TIMED,
    WIDE,
    WIDE_REACH_SAMPLES,
    Shifts,
    aged,
    aged_mark,
    fineness,
    first_sample,
    wide_walk_gain,
)
from streamvol.estimators.live.jumps.waits import Waits
from streamvol.estimators.live.params import FITTED

# What is summed, after the squares of the three shifts.
_SUMS = 11
_SAMPLES, _TICKS, _SECONDS, _TIMED_SECONDS, _ROUGHNESS, _KURTOSIS, _SHARP_BY_WAIT, _WAIT_SQUARE = range(
    3, _SUMS
)

# Bounds: how often the thresholds are set, and the least that they may rest on.
_ROUND_SAMPLES = 8
_ROUNDS_PER_REVIEW = 8
_YOUNG_ROUNDS = 32
_FIRST_ROUNDS = 3
_FIRST_TIMED_SECONDS = 100.0
_SETTLING_SAMPLES = 16
_PRIOR_SAMPLES = 300.0
_LEAST_ODDS = 8.0
_LARGEST_SQUARE = 30.0
_LEAST_EASED_SQUARE_SHARE = 0.5
_SMALLEST_SQUARE = 1e-18
_MOST_SAMPLE_TICKS = 32
_BUSY_MOVE_SECONDS = 1.95
_SAMPLES_PER_FREEDOM = 5.0  # at least: successive wide shifts share most of their samples


class Thresholds(Record):
    """`square` holds the squared thresholds. A round's sums are `open`, then `waiting`, then remembered.

    `score_square` is u², and `wide_precision` is one over the variance of the wide shift. `lone_move` is
    the mean square of a move, times the share of samples that have none.
    """

    rounds: int
    score_square: float
    variance_per_second: float
    sample_seconds: float
    wide_precision: float
    last_wide: float
    lone_move: float
    waits: Waits
    square: Annotated[Array[float], 3]
    open: Annotated[Array[float], _SUMS]
    waiting: Annotated[Array[float], _SUMS]
    recent: Annotated[Array[float], _SUMS]
    lasting: Annotated[Array[float], _SUMS]


@hot_step
def is_ready(state: Thresholds) -> bool:
    return state.rounds >= _FIRST_ROUNDS


@hot_step
def is_noisy(state: Thresholds) -> bool:
    """Whether noise outweighs the price's own moves over a few samples."""
    return state.lasting[SHARP] > FITTED.scan.noisy_ratio * state.lasting[WIDE]


@hot_step
def learn(state: Thresholds, shifts: Shifts, move_variance: float) -> bool:
    """Add the newest sample's shifts. True if that completes a round: then call `end_round`."""
    change, state.last_wide = shifts.size[WIDE] - state.last_wide, shifts.size[WIDE]
    longest = shifts.idle_after_seconds
    idle = shifts.seconds - shifts.moved_at > longest or shifts.moves < FEWEST_MOVES
    if idle or shifts.samples <= _SETTLING_SAMPLES:
        return False
    sums, most, before = state.open, state.square, aged(shifts, 1)
    sharp, wide = min(shifts.size[SHARP] ** 2, most[SHARP]), min(shifts.size[WIDE] ** 2, most[WIDE])
    wait = min(shifts.seconds - before.seconds, longest)
    sums[SHARP] += sharp
    sums[_SHARP_BY_WAIT] += sharp * wait
    sums[_WAIT_SQUARE] += wait**2
    sums[WIDE] += wide
    sums[_ROUGHNESS] += min(change**2, most[WIDE])
    sums[_KURTOSIS] += min(wide * state.wide_precision, _LARGEST_SQUARE) ** 2
    sums[_TICKS] += shifts.ticks - before.ticks
    sums[_SECONDS] += wait
    if shifts.marked:
        # One mark back, since a burst of ticks completes many rounds while a run is still under way.
        last, first = aged_mark(shifts, 1), aged_mark(shifts, 3)
        sums[TIMED] += min((last.log_price - first.log_price) ** 2, most[TIMED])
        sums[_TIMED_SECONDS] += min(last.seconds - first.seconds, 2 * longest)
    # A busy feed has moves to spare, and one a round costs less.
    if (shifts.move_seconds > _BUSY_MOVE_SECONDS or not sums[_SAMPLES]) and is_ready(state):
        waits.learn(state.waits, shifts, move_variance, state.variance_per_second)
    sums[_SAMPLES] += 1
    return sums[_SAMPLES] >= _ROUND_SAMPLES


@step
def end_round(state: Thresholds, shifts: Shifts, move_variance: float, false_jumps_per_second: float) -> None:
    """Take the round before this one into the memories, and set the thresholds."""
    fitted, recent, lasting, waiting = FITTED.thresholds, state.recent, state.lasting, state.waiting
    # A memory lasts for both its samples and its seconds, so that a burst of ticks does not wipe it.
    recent_kept = 1 - min(
        _ROUND_SAMPLES / fitted.recent_samples, waiting[_SECONDS] * (1 / fitted.recent_seconds)
    )
    lasting_kept = 1 - min(
        _ROUND_SAMPLES / fitted.lasting_samples, waiting[_SECONDS] * (1 / fitted.lasting_seconds)
    )
    for i in range(_SUMS):
        recent[i], lasting[i] = recent[i] * recent_kept + waiting[i], lasting[i] * lasting_kept + waiting[i]
        waiting[i], state.open[i] = state.open[i], 0.0
    state.rounds += lasting[_SECONDS] > 0
    if state.rounds < _FIRST_ROUNDS - 1:
        return
    if state.rounds < _YOUNG_ROUNDS or not state.rounds % _ROUNDS_PER_REVIEW:
        _review(state, shifts, false_jumps_per_second)

    per_sample, per_recent_sample = 1 / lasting[_SAMPLES], fitted.recent_floor / recent[_SAMPLES]
    sharp = max(lasting[SHARP] * per_sample, recent[SHARP] * per_recent_sample)
    wide = max(lasting[WIDE] * per_sample, recent[WIDE] * per_recent_sample, _SMALLEST_SQUARE)
    state.wide_precision = 1 / wide
    state.variance_per_second = _per_second(state, WIDE, _SECONDS) * (1 / wide_walk_gain())
    timed = _per_second(state, TIMED, _TIMED_SECONDS) * max(fitted.timed_seconds, 2 * state.sample_seconds)
    if lasting[_TIMED_SECONDS] < _FIRST_TIMED_SECONDS:
        timed = math.inf  # a fast feed has many samples before it has a few timed shifts
    kurtosis = (lasting[_KURTOSIS] + 3 * _PRIOR_SAMPLES) / (lasting[_SAMPLES] + _PRIOR_SAMPLES)
    heavy_tails = max(kurtosis * (1 / fitted.gaussian_kurtosis), 1.0) ** 3

    lone_move = max(move_variance * (1 - state.sample_seconds / shifts.move_seconds), _SMALLEST_SQUARE)
    # On a fine grid, a lone move may be several usual ones.
    fine_share = fitted.fine_move_share + fitted.move_share_per_unlike * min(
        fineness(shifts) - fitted.fine_unlike_share, 0.0
    )
    state.lone_move, move_floor = lone_move, lone_move * max(fine_share, fitted.move_share)
    # The first variances rest on a few shifts, and are often far too low.
    caution = 1 + (fitted.doubtful_rounds / state.rounds) ** 2
    # The sharp and the timed shift are held stricter, so that the wide one raises nearly all chance flags.
    loose, strict = caution * state.score_square, caution * (state.score_square + fitted.stricter)
    state.square[SHARP] = strict * max(sharp, fitted.sharp_seconds * state.variance_per_second, move_floor)
    state.square[WIDE] = max(loose * wide * heavy_tails, strict * fitted.wide_move_share * lone_move)
    state.square[TIMED] = strict * max(timed, move_floor)


@hot_step
def _per_second(state: Thresholds, squares: int, seconds: int) -> float:
    recent = state.recent[squares] / (state.recent[seconds] + 1e-9)
    lasting = state.lasting[squares] / (state.lasting[seconds] + 1e-9)
    weight = FITTED.thresholds.recent_weight
    return weight * recent + (1 - weight) * lasting


@step
def _review(state: Thresholds, shifts: Shifts, false_jumps_per_second: float) -> None:
    """Set the length of a sample, and the score u that a shift must reach.

    By Rice's formula, a Gaussian statistic crosses u at a rate ∝ exp(−u² / 2). Ours is scaled by an estimate,
    so its tails are Student's.
    """
    sums = state.lasting
    state.sample_seconds = sums[_SECONDS] / sums[_SAMPLES]
    ticks = FITTED.thresholds.sample_seconds * sums[_TICKS] / sums[_SECONDS]
    shifts.sample_ticks = int(min(max(ticks + 0.5, 1.0), _MOST_SAMPLE_TICKS))
    roughness = math.sqrt(sums[_ROUGHNESS] / (sums[WIDE] + _SMALLEST_SQUARE))
    crossings = roughness / (math.pi * (1 + roughness))  # a rough path also crosses unseen, between samples
    gaussian = 2 * math.log(max(crossings / (state.sample_seconds * false_jumps_per_second), _LEAST_ODDS))
    freedom = sums[_SAMPLES] / _SAMPLES_PER_FREEDOM
    state.score_square = freedom * math.expm1(gaussian / freedom)


@step
def reopen(state: Thresholds) -> None:
    """A market opens wilder than it closed, so the thresholds start high."""
    for kind in range(3):
        state.recent[kind] *= FITTED.thresholds.opening_variance
        state.square[kind] = state.square[kind] * FITTED.thresholds.opening_variance or math.inf


@step
def eased_share(state: Thresholds) -> float:
    """What is left of a threshold where a jump is `release_odds` times as likely as at other times."""
    eased_square = state.score_square - 2 * math.log(FITTED.thresholds.release_odds)
    return math.sqrt(max(eased_square / state.score_square, _LEAST_EASED_SQUARE_SHARE))


@step
def square_now(state: Thresholds, shifts: Shifts, kind: int) -> float:
    """The square of a shift's threshold, raised for the time that this one took: a price diffuses unseen."""
    chance = 0.0
    if kind == SHARP:
        # A regression on the waits, since some prices move by the clock and others only by the trade.
        slope = state.lasting[_SHARP_BY_WAIT] / state.lasting[_WAIT_SQUARE]
        wait = min(shifts.seconds - aged(shifts, 1).seconds, FITTED.thresholds.longest_wait_seconds)
        chance = min(slope, 2 * state.variance_per_second) * wait
    elif kind == WIDE:
        seconds = shifts.seconds - first_sample(shifts, kind).seconds
        slowness = seconds / (WIDE_REACH_SAMPLES * state.sample_seconds)
        chance = slowness / state.wide_precision if shifts.samples > _SETTLING_SAMPLES else math.inf
    chance = max(chance, _variance_between_moves(state, shifts, kind))
    unseen = state.variance_per_second * shifts.idle_seconds
    return max(state.square[kind], state.score_square * chance) + state.score_square * unseen


@step
def _variance_between_moves(state: Thresholds, shifts: Shifts, kind: int) -> float:
    """A price that moves by the clock has only gone unseen while it stood. Its next move holds that time."""
    fitted, share = FITTED.waits, waits.clock_share(state.waits)
    seconds = waits.diffused_seconds(shifts, kind) - shifts.idle_seconds
    # Where moves are rare, the recent variance rests on a few of them.
    lasting = state.lasting[WIDE] / (state.lasting[_SECONDS] * wide_walk_gain())
    doubt = min(shifts.move_seconds / fitted.rare_move_seconds, 1.0)
    variance_per_second = max(state.variance_per_second, doubt * lasting)
    if kind == WIDE:
        extra_seconds = seconds - wide_walk_gain() * state.sample_seconds
        return 1 / state.wide_precision + share * variance_per_second * extra_seconds
    return share * (fitted.margin * variance_per_second * seconds + fitted.rounding_share * state.lone_move)
