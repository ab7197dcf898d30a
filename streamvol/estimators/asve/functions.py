"""Pre-average functions: Definition 2.1 and the seven of Table 1."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from streamvol.core.inputs import Floats
from streamvol_connectors.errors import InputError

PreAverage = int | Callable[[Any], Any]
"""A row of Table 1, or a function λ on [0, 2] with λ(s) = −λ(2 − s), of any scale."""

# Each row of Table 1: λ without its constant, and the published c*τ/σ.
TABLE_1: dict[int, tuple[Callable[[Floats], Floats], float]] = {
    1: (lambda s: np.cos(np.pi * s / 2), 0.49),
    2: (lambda s: np.cos(3 * np.pi * s / 2), 0.17),
    3: (lambda s: np.sign(1 - s), 0.35),
    4: (lambda s: np.sin(np.pi * s), 0.30),
    5: (lambda s: np.sin(2 * np.pi * s), 0.19),
    6: (lambda s: (1 - s) ** 3, 0.47),
    7: (lambda s: (1 - s) ** 5, 0.38),
}

# Integrals over [0, 1] use the midpoint rule, which never lands on a step of λ at 0 or 1.
_CELLS = 2**14
_MIDPOINTS = (np.arange(_CELLS) + 0.5) / _CELLS


@dataclass(frozen=True, eq=False)
class PreAverageFunction:
    """A function λ scaled so that 2 ∫₀¹ Λ² = 1, where Λ is its integral from 0."""

    shape: Callable[[Any], Any]
    scale: float
    values: Floats
    """λ at evenly spaced midpoints of [0, 1], so that a mean is an integral."""
    integral: Floats
    """Λ at the same points."""


def normalised(pre_average: PreAverage) -> PreAverageFunction:
    """Check `pre_average` against Definition 2.1, and scale it."""
    if not isinstance(pre_average, Hashable) or not (callable(pre_average) or pre_average in TABLE_1):
        raise InputError(
            f"pre_average must be a row of Table 1, from 1 to 7, or a plain function, not {pre_average!r:.60}"
        )
    return _scaled(pre_average if callable(pre_average) else TABLE_1[pre_average][0])


@lru_cache(maxsize=32)
def _scaled(shape: Callable[[Any], Any]) -> PreAverageFunction:
    values = _evaluate(shape, _MIDPOINTS)
    if not np.allclose(values, -_evaluate(shape, 2 - _MIDPOINTS), rtol=0, atol=1e-9 * np.abs(values).max()):
        raise InputError("a pre-average function must be antisymmetric on [0, 2]: f(s) = -f(2 - s)")
    integral = (np.cumsum(values) - values / 2) / _CELLS
    norm = float(np.sqrt(2 * np.mean(integral**2)))
    if norm == 0:
        raise InputError("a pre-average function must not be zero everywhere")
    return PreAverageFunction(shape, 1 / norm, values / norm, integral / norm)


@lru_cache(maxsize=256)
def block_weights(pre_average: PreAverage, block_ticks: int) -> Floats:
    """The 2k + 1 weights λ(j/k)/k of equation (2.6), for blocks of k = n/m ticks. Do not change them."""
    function = normalised(pre_average)
    half = function.scale * _evaluate(function.shape, np.arange(block_ticks) / block_ticks) / block_ticks
    return np.concatenate((half, [0.0], -half[::-1]))


def discrete_gain(weights: Floats) -> float:
    """The exact mean of Ȳ² − 𝔟 for a unit random walk, whose limit is k."""
    return float(np.sum(np.cumsum(weights) ** 2) - np.sum(weights**2) / 2)


def _evaluate(shape: Callable[[Any], Any], points: Floats) -> Floats:
    try:
        values = np.broadcast_to(np.asarray(shape(points), np.float64), points.shape)
    except (TypeError, ValueError):
        # Written for one number at a time, with `if` or the math module.
        values = np.array([shape(float(point)) for point in points], np.float64)
    if not np.isfinite(values).all():
        raise InputError("a pre-average function must be finite on [0, 2]")
    return values
