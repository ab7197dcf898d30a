"""Pre-averaged products of two legs' returns at dyadic scales, and the choice among the scales.

At a scale of h steps, with φ = 1 − 1/h, the returns r are averaged into u = Σ (i + 1) φ^i r(t − i). If r is
a moving average of order 1, with covariance G at lag 0 and Σ in the long run, then

    U = u u′ / Σ ((i + 1) φ^i)²   has the mean   Σ + q (G − Σ),   where q = (1 − φ)² / (1 + φ²).

Noise and asynchrony are both in G − Σ. Two scales, h and h/2, give two such equations, and their solution
Z is unbiased for Σ. Taking h/2 and not single returns also removes most of dependent noise and of a lead
of one leg over the other.
"""

import math
from typing import Annotated, Any

import numpy as np

from streamvol.core.compiling import hot_step, step
from streamvol.core.records import Array, Record
from streamvol.estimators.pairs.refresh import Step

LEVELS = 11
"""Level j has the scale 2^j steps."""
FEWEST_STEPS = 64
"""Fewer give no estimate."""
MOMENTS = 4
AA, AB, BB, SECONDS = range(MOMENTS)
"""The three products, and the step's length."""

_DECAY = 1 - 0.5 ** np.arange(LEVELS)
_GAIN = (1 + _DECAY**2) / (1 - _DECAY**2) ** 3
_NOISE_SHARE = (1 - _DECAY) ** 2 / (1 + _DECAY**2)

SHORTEST_SCALE_SECONDS = 30.0
"""Real prices take a while to answer each other, however often they tick. This is like two-minute returns."""
# By this factor U falls from h/2 to h if independent noise makes a fifth of it at h.
_NOISY_RATIO = 1.6
_SCALES_TO_MEASURE = 24
_SIGNATURE_STEPS = 20_000
_PACE_STEPS = 500
_SIZE_STEPS = 100
_SIZE_SCALES = 60
_PAUSE_STEPS, _SHORTEST_PAUSE_SECONDS = 20.0, 60.0
# Squares, in units of their recent mean, beyond which a return or an average is taken for a jump.
_RETURN_LIMIT, _AVERAGE_LIMIT = 6.0**2, 3.5**2
# Noise can hide a jump from single returns, and the price's own moves from long averages. Between them lie
# levels that show it at this square. Coarser levels forget it if it is worth this many of their scales.
_SHOWING_LIMIT, _FORGETTING_SCALES = 4.5**2, 3.0
# Forgetting leaves one tick's noise uncancelled, so the jump has to be well above that.
_FINEST_SHOWING_LEVEL, _SMALLEST_JUMP_MOVES = 3, 2.0

_FLAT_DECAY, _FLAT_GAIN, _FLAT_SIZE_STEPS = (
    np.repeat(by_level, 2) for by_level in (_DECAY, _GAIN, _SIZE_SCALES * 2.0 ** np.arange(LEVELS))
)

ByLevelAndLeg = Annotated[Array[float], LEVELS, 2]


class Scales(Record):
    """`size` and `signature` are short and long means of U. `weight` is the newest step's, by level."""

    steps: int
    step_seconds: float
    moves: Annotated[Array[int], 2]
    move_size: Annotated[Array[float], 2]
    inner: ByLevelAndLeg
    average: ByLevelAndLeg
    square: ByLevelAndLeg
    size: ByLevelAndLeg
    signature: ByLevelAndLeg
    weight: Annotated[Array[float], LEVELS]


@step
def _is_pause(state: Scales, move: Step) -> bool:
    """Whether the step spans a night or a leg's silence."""
    limit = max(_PAUSE_STEPS * state.step_seconds, _SHORTEST_PAUSE_SECONDS)
    # Pauses count up to the limit, so that a market that has slowed down for good is followed.
    gain = 1 / min(state.steps + 1, _PACE_STEPS)
    state.step_seconds += gain * (min(move.seconds, limit) - state.step_seconds)
    return move.span_seconds > limit


@step
def _is_jump(state: Scales, move: Step) -> bool:
    """Whether either return dwarfs the leg's usual move. Zeros are left out: a price may rarely move."""
    found = False
    for leg in range(2):
        square, size = move.returns[leg] ** 2, state.move_size[leg]
        if square > 0:
            state.moves[leg] += 1
            if size > 0 and square > _RETURN_LIMIT * size:
                square, found = _RETURN_LIMIT * size, True
            state.move_size[leg] += (square - size) / min(state.moves[leg], _SIZE_STEPS)
    return found


@step
def _forget_jump(state: Scales) -> None:
    """If a level shows a jump, empty the averages that it would otherwise rule for long."""
    for level in range(_FINEST_SHOWING_LEVEL, LEVELS - 1):
        for leg in range(2):
            square = state.average[level, leg] ** 2 / _GAIN[level]
            shows = state.steps > 16 << level and square > _SHOWING_LIMIT * state.size[level, leg] > 0
            # A jump moves the average by at most 2^level / e times its size.
            jump = state.average[level, leg] * math.e / (1 << level)
            if shows and jump**2 > _SMALLEST_JUMP_MOVES**2 * state.move_size[leg]:
                for coarser in range(level + 1, LEVELS):
                    if square * 2.0 ** (level - coarser) > _FORGETTING_SCALES * state.size[coarser, leg]:
                        _empty_up_to(state, coarser)


@step
def _empty_up_to(state: Scales, coarsest: int) -> None:
    # The finer levels too, since each corrects the one above it.
    for level in range(coarsest + 1):
        for leg in range(2):
            state.inner[level, leg] = state.average[level, leg] = 0.0


@step
def _limit_squares(state: Scales) -> None:
    """A level's weight is next to 0 while a jump that was spread over many steps is in its average."""
    for level in range(LEVELS):
        for leg in range(2):
            square, limit = (
                state.average[level, leg] ** 2 / _GAIN[level],
                _AVERAGE_LIMIT * state.size[level, leg],
            )
            if state.steps > 8 << level and square > limit > 0:
                state.weight[level], square = min(state.weight[level], (limit / square) ** 3), limit
            state.square[level, leg] = square


@step
def _corrected(level: int, product: float, finer: float) -> float:
    """Z, from U at `level` and at the level below."""
    share = _NOISE_SHARE[level]
    return float(product - (finer - product) * share / (_NOISE_SHARE[level - 1] - share))


@step
def advance(state: Scales, move: Step) -> bool:
    """Take a step. False if it was left out."""
    if _is_pause(state, move) or _is_jump(state, move):
        return False
    state.steps += 1
    a, b = move.returns[0], move.returns[1]
    # One loop over all levels and legs lets the processor do four of its divisions at once.
    own: Any = state
    inner, average, square = own.inner.flat, own.average.flat, own.square.flat
    size, signature, stands_out = own.size.flat, own.signature.flat, False
    for i in range(2 * LEVELS):
        inner[i] = _FLAT_DECAY[i] * inner[i] + (b if i & 1 else a)
        average[i] = _FLAT_DECAY[i] * average[i] + inner[i]
        square[i] = average[i] ** 2 / _FLAT_GAIN[i]
        stands_out |= square[i] > _AVERAGE_LIMIT * size[i]
    for level in range(LEVELS):
        state.weight[level] = 1.0
    if stands_out:
        _forget_jump(state)
        _limit_squares(state)
    steps = float(state.steps)
    for i in range(2 * LEVELS):
        size[i] += (square[i] - size[i]) / min(steps, _FLAT_SIZE_STEPS[i])
        signature[i] += (square[i] - signature[i]) / min(steps, _SIGNATURE_STEPS)
    return True


@hot_step
def moment(state: Scales, move: Step, place: int, level: int) -> float:
    """Of the newest step, `move`: Z of one of the products, or its seconds."""
    if place == SECONDS:
        return move.seconds
    first, second = place // 2, (place + 1) // 2
    product = state.average[level, first] * state.average[level, second] / _GAIN[level]
    finer = state.average[level - 1, first] * state.average[level - 1, second] / _GAIN[level - 1]
    return _corrected(level, product, finer)


@step
def _noisiness(state: Scales, level: int) -> float:
    """Above 1 if noise rules either leg at this level."""
    worst, coarser = 0.0, min(level + 2, LEVELS - 1)
    # The standard error of the logarithm of mean Z at the coarser level.
    error = math.sqrt(5.0 * (1 << coarser) / min(state.steps, 2 * _SIGNATURE_STEPS))
    mean = state.signature
    for leg in range(2):
        if mean[level, leg] > 0:
            worst = max(worst, math.log(mean[level - 1, leg] / mean[level, leg]) / math.log(_NOISY_RATIO))
        # Dependent noise, such as coarse rounding, outlasts the correction: Z still falls with the scale.
        here = _corrected(level, mean[level, leg], mean[level - 1, leg])
        beyond = _corrected(coarser, mean[coarser, leg], mean[coarser - 1, leg])
        if here > 0 and beyond > 0 and error < 0.5:
            worst = max(worst, math.log(here / beyond) / (0.1 + 2 * error))
    return worst


@step
def choose_level(state: Scales, shortest_seconds: float) -> tuple[float, bool]:
    """The finest level, whole or not, that noise does not rule, and whether the steps so far reveal one."""
    top = min(max(math.log2(max(state.steps, 1) / _SCALES_TO_MEASURE), 1.0), LEVELS - 1.0)
    floor = min(max(math.log2(shortest_seconds / max(state.step_seconds, 1e-9)), 1.0), top)
    below = 0.0
    for level in range(int(floor), int(top) + 1):
        here = _noisiness(state, level)
        if here <= 1:
            return max(level - (1 - here) / (below - here), floor) if below else floor, True
        below = here
    return top, top == LEVELS - 1


@step
def between_levels(values: Any, level: float) -> float:
    """The value at a level that need not be whole."""
    lower = lower_level(level)
    return between(values[lower], values[lower + 1], level)


@hot_step
def lower_level(level: float) -> int:
    return min(int(level), LEVELS - 2)


@hot_step
def between(at_lower: float, at_upper: float, level: float) -> float:
    """From the values at `lower_level` and the next."""
    return float(at_lower + (level - lower_level(level)) * (at_upper - at_lower))
