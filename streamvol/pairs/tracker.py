"""The causal mean of the pre-averaged products, and the values that it emits."""

from typing import Any

import numpy as np

from streamvol.compiled import kernel
from streamvol.pairs.scales import (
    AA,
    AB,
    BB,
    FEWEST_STEPS,
    LEVELS,
    SECONDS,
    SHORTEST_SCALE_SECONDS,
    advance,
    between_levels,
    choose_level,
)

MEMORY_SECONDS = 1_800.0
# In scales: fewer make the correlation mostly chance, and more add little but delay.
_SHORTEST_MEMORY, _LONGEST_MEMORY = 12.0, 200.0

TRACKER_STATE = np.dtype([("due", "<i8"), ("weight", "<f8", LEVELS), ("mean", "<f8", (LEVELS, 4))])
_VALUE = np.dtype([("time_ns", "<i8"), ("covariance", "<f8"), ("correlation", "<f8"), ("beta", "<f8")])


@kernel
def _remember(state: Any, memory_steps: float, moments: Any, weights: Any) -> None:
    # Every level keeps its own mean, so that the choice of level can change without a new warm-up.
    for level in range(1, LEVELS):
        scale = 1 << level
        memory = min(max(memory_steps, _SHORTEST_MEMORY * scale), _LONGEST_MEMORY * scale)
        state.weight[level] = state.weight[level] * (1 - 1 / memory) + weights[level]
        gain = weights[level] / state.weight[level]
        for place in range(4):
            state.mean[level, place] += gain * (moments[level, place] - state.mean[level, place])


@kernel
def track(scales_states: Any, states: Any, steps: Any, memory_seconds: float) -> Any:
    """Take steps, and return a row (time_ns, covariance per second, correlation, beta) every half scale."""
    scales, state = scales_states[0], states[0]
    moments, weights = np.empty((LEVELS, 4)), np.empty(LEVELS)
    values, count = np.empty(len(steps), _VALUE), 0
    shortest_seconds = SHORTEST_SCALE_SECONDS * memory_seconds / MEMORY_SECONDS
    for step in steps:
        if not advance(scales, step, moments, weights):
            continue
        _remember(state, memory_seconds / scales.step_seconds, moments, weights)
        if scales.steps < max(state.due, FEWEST_STEPS):
            continue
        level, found = choose_level(scales, shortest_seconds)
        state.due = scales.steps + int(2**level / 2)
        mean = between_levels(state.mean, level)
        bound = np.sqrt(mean[AA] * mean[BB])
        if found and mean[AA] > 0 and bound > 0 and mean[SECONDS] > 0:
            covariance, value = min(max(mean[AB], -bound), bound), values[count]
            value.time_ns, value.covariance = step.time_ns, covariance / mean[SECONDS]
            value.correlation, value.beta = covariance / bound, covariance / mean[BB]
            count += 1
    return values[:count]
