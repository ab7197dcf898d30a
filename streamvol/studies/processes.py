"""The random ingredients of a simulated day. Time is counted in trading days."""

import numpy as np

from streamvol.core.compiling import kernel
from streamvol.core.inputs import Floats

# The paper's Heston parameters, its equation (3.4).
MEAN_REVERSION_PER_DAY = 4.0
LEVERAGE = -2 / 3


@kernel
def heston_variance(step_days: Floats, price_shock: Floats, own_shock: Floats, mean: float) -> Floats:
    """The variance per day in force over each step: Euler's scheme from the mean, reflected at zero."""
    path, variance = np.empty(len(step_days)), mean
    for i, step in enumerate(step_days):
        path[i] = variance
        shock = LEVERAGE * price_shock[i] + np.sqrt(1 - LEVERAGE**2) * own_shock[i]
        pull = MEAN_REVERSION_PER_DAY * step
        variance = abs(variance + pull * (mean - variance) + np.sqrt(pull * mean * variance) * shock)
    return path


def arrival_fractions(rng: np.random.Generator, law: str, days: int, ticks: int) -> Floats:
    """For each day in turn, when its ticks arrive, as shares of the day in [0, 1)."""
    if law == "regular":
        return np.tile(np.arange(ticks) / ticks, days)
    # Given their number, the points of a Poisson process are independent draws from its intensity.
    fractions = rng.random((days, ticks))
    if law == "u-shape":
        # An intensity of 1 + 4x² on [−1, 1] is a flat part, and a parabola that holds 4/7 of the ticks.
        on_parabola = rng.random((days, ticks)) < 4 / 7
        fractions = np.where(on_parabola, (1 + np.cbrt(2 * fractions - 1)) / 2, fractions)
    return np.sort(fractions, axis=1).ravel()


def correlate(shocks: Floats, correlation: Floats) -> Floats:
    """Give every two rows of independent standard normals the correlation of their column."""
    if len(shocks) == 1:
        return shocks
    common = shocks.mean(axis=0)
    own_scale, common_scale = np.sqrt(1 - correlation), np.sqrt(1 + (len(shocks) - 1) * correlation)
    correlated: Floats = own_scale * (shocks - common) + common_scale * common
    return correlated


def unit_noise(rng: np.random.Generator, law: str, count: int) -> Floats:
    """Independent noise with mean 0 and variance 1."""
    return rng.uniform(-np.sqrt(3), np.sqrt(3), count) if law == "uniform" else rng.standard_normal(count)
