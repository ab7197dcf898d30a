"""Lemma 3.1: the asymptotic error of the pre-averaged integrated variance, and the c that minimises it."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamvol.estimators.asve.functions import PreAverage, PreAverageFunction, normalised
from streamvol_connectors.errors import InputError


class AsymptoticMse(NamedTuple):
    """The leading term of the mean squared error with m = c√n blocks."""

    c: float
    mse: float


def asymptotic_mse(
    pre_average: PreAverage = 4, *, c: float | None = None, sigma: float = 1.0, tau: float = 1.0, n: int = 1
) -> AsymptoticMse:
    """Lemma 3.1, for n ticks with constant volatility `sigma` and Gaussian noise of standard deviation `tau`:

        √n MSE = 4/c (σ² ∫Λ(u)Λ(1 − u) − τ²c² ∫λ(u)λ(1 − u))² + 2/c (σ² + 2τ²c² ∫λ²)²,  over [0, 1].

    Without `c`, at the c* that minimises it. With the defaults the result is a row of Table 1, which as
    published agrees with this formula in row 3 only.
    """
    for name, value in (("sigma", sigma), ("tau", tau), ("n", n), ("c", 1.0 if c is None else c)):
        if not 0 < value < math.inf:
            raise InputError(f"{name} must be positive and finite, not {value!r}")
    signal, mixed, noise = _coefficients(normalised(pre_average))
    if c is None:
        c = math.sqrt((math.sqrt(mixed**2 + 12 * signal * noise) - mixed) / (6 * noise)) * sigma / tau
    x = (tau * c / sigma) ** 2
    return AsymptoticMse(c, sigma**4 * (signal + mixed * x + noise * x**2) / (c * math.sqrt(n)))


@lru_cache(maxsize=32)
def _coefficients(function: PreAverageFunction) -> tuple[float, float, float]:
    """The lemma times c/σ⁴ is a quadratic in (τc/σ)². These are its coefficients, the constant first."""
    signal_overlap = float(np.mean(function.integral * function.integral[::-1]))
    noise_overlap = float(np.mean(function.values * function.values[::-1]))
    energy = float(np.mean(function.values**2))
    return (
        4 * signal_overlap**2 + 2,
        8 * (energy - signal_overlap * noise_overlap),
        4 * noise_overlap**2 + 8 * energy**2,
    )
