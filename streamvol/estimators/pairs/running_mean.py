"""The causal mean of the pre-averaged products, and the values that it emits."""

import math
from typing import Annotated

from streamvol.core.compiling import shared_step, step
from streamvol.core.records import Array, Record
from streamvol.estimators.pairs import scales
from streamvol.estimators.pairs.refresh import Step
from streamvol.estimators.pairs.scales import AA, AB, BB, LEVELS, MOMENTS, SECONDS, Scales

MEMORY_SECONDS = 1_800.0
# In scales: fewer make the correlation mostly chance, and more add little but delay.
_SHORTEST_MEMORY, _LONGEST_MEMORY = 12.0, 200.0


class Tracker(Record):
    """The next value is made at step number `next_step`."""

    next_step: int
    scales: Scales
    weight: Annotated[Array[float], LEVELS]
    mean: Annotated[Array[float], MOMENTS, LEVELS]


class Value(Record):
    time_ns: int
    covariance: float
    correlation: float
    beta: float


@shared_step
def track(state: Tracker, move: Step, memory_seconds: float, value: Value) -> bool:
    """Take a step. Every half scale it fills in `value`, and is then true."""
    if not scales.advance(state.scales, move):
        return False
    _remember(state, move, memory_seconds / state.scales.step_seconds)
    if state.scales.steps < max(state.next_step, scales.FEWEST_STEPS):
        return False
    shortest_seconds = scales.SHORTEST_SCALE_SECONDS * memory_seconds / MEMORY_SECONDS
    level, found = scales.choose_level(state.scales, shortest_seconds)
    state.next_step = state.scales.steps + int(2**level / 2)
    value.time_ns = move.time_ns
    return found and _describe(state, level, value)


@step
def _remember(state: Tracker, move: Step, memory_steps: float) -> None:
    # Every level keeps its own mean, so that the choice of level can change without a new warm-up.
    for level in range(1, LEVELS):
        scale, weight = 1 << level, state.scales.weight[level]
        memory = min(max(memory_steps, _SHORTEST_MEMORY * scale), _LONGEST_MEMORY * scale)
        state.weight[level] = state.weight[level] * (1 - 1 / memory) + weight
        for place in range(MOMENTS):
            change = scales.moment(state.scales, move, place, level) - state.mean[place, level]
            state.mean[place, level] += change * weight / state.weight[level]


@step
def _describe(state: Tracker, level: float, value: Value) -> bool:
    """Fill in `value`, unless a leg has no variance."""
    a, b = scales.between_levels(state.mean[AA], level), scales.between_levels(state.mean[BB], level)
    seconds = scales.between_levels(state.mean[SECONDS], level)
    if not (a > 0 and a * b > 0 and seconds > 0):
        return False
    bound = math.sqrt(a * b)
    covariance = min(max(scales.between_levels(state.mean[AB], level), -bound), bound)
    value.covariance, value.correlation, value.beta = covariance / seconds, covariance / bound, covariance / b
    return True
