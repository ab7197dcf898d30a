"""Simulated days with a known variance, and the baseline that is run on them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

import streamvol as sv

Floats = NDArray[np.float64]

TICKS, DAY_SECONDS, VARIANCE_PER_DAY, NOISE_SD = 15_000, 23_400, 1e-5, 2e-4
TIME_NS = 1_704_205_800 * 10**9 + np.arange(TICKS) * (DAY_SECONDS * 10**9 // TICKS)
SHAPES = ("Heston", "constant", "step", "burst", "U-shape")


@dataclass(frozen=True)
class Day:
    log_price: Floats
    """Without noise."""
    variance_per_day: Floats
    rng: np.random.Generator

    def prices(self, noise_sd: float = NOISE_SD) -> Floats:
        return 110 * np.exp(self.log_price + noise_sd * self.rng.standard_normal(TICKS))


def days(shape: str, count: int, seed: int) -> Iterator[Day]:
    rng, t = np.random.default_rng([seed, SHAPES.index(shape)]), np.arange(TICKS) / TICKS
    for _ in range(count):
        if shape == "Heston":
            ticks = sv.simulate(seed=int(rng.integers(2**32)), noise_sd=0, start_price=1, truth=True)
            variance = ticks["true_variance_per_second"].to_numpy() * DAY_SECONDS
            yield Day(np.log(ticks["price"].to_numpy()), variance, rng)
            continue
        since = t - rng.uniform(0.4, 0.7)
        relative = {
            "constant": np.ones(TICKS),
            "step": 1 + 3 * ((since > 0) & (since < 0.2)),
            "burst": 1 + 15 * (since > 0) * np.exp(-np.abs(since) / 0.03),
            "U-shape": 0.5 + 6 * (t - 0.55) ** 2,
        }[shape]
        variance = VARIANCE_PER_DAY * relative
        yield Day(np.cumsum(rng.normal(0, np.sqrt(variance / TICKS))), variance, rng)


def tuned_ewma(price: Floats, half_block: int = 29, span: int = 700) -> Floats:
    """The variance per day by an EWMA of overlapping pre-averages. Its settings are the best for Heston."""
    log_price = np.log(price / price[0])
    weights = np.sin(np.pi * np.arange(2 * half_block + 1) / half_block)
    noise = np.correlate(np.diff(log_price, prepend=0) ** 2, weights**2 / 2)
    gain = np.sum(np.cumsum(weights) ** 2) - weights @ weights / 2
    values = TICKS * (np.correlate(log_price, weights) ** 2 - noise) / gain
    sums, counts = lfilter([1], [1, 1 / span - 1], [values, np.ones(len(values))])
    return np.pad(sums / counts, (2 * half_block, 0), constant_values=np.nan)


def held(estimates: NDArray[np.void], ticks: NDArray[np.int64]) -> NDArray[np.void]:
    """The estimate that a subscriber holds at each of `ticks`."""
    newest = np.searchsorted(estimates["tick"], ticks, "right") - 1
    if newest.min() < 0:
        raise RuntimeError("the estimator was still warming up on a tick that is scored")
    return estimates[newest]
