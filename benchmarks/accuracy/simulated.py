"""Measurements on simulated days. Each is a mean over days, with its standard error."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter

import streamvol as sv
from benchmarks.accuracy.days import (
    DAY_SECONDS,
    NOISE_SD,
    TICKS,
    TIME_NS,
    VARIANCE_PER_DAY,
    Day,
    Floats,
    days,
    held,
    tuned_ewma,
)

SCORED = np.arange(3_000, TICKS)


class Mean(NamedTuple):
    value: float
    error: float

    def __str__(self) -> str:
        return f"{self.value:.3f} ± {self.error:.3f}"


def mean(samples: Sequence[float] | Floats, per: Sequence[float] | Floats | None = None) -> Mean:
    """The mean of `samples`, or its ratio to the mean of `per`, which are paired with them."""
    top = np.asarray(samples, float)
    bottom = np.ones(len(top)) if per is None else np.asarray(per)
    ratio = top.sum() / bottom.sum()
    return Mean(ratio, np.std(top - ratio * bottom, ddof=1) / np.sqrt(len(top)) / bottom.mean())


def _live(price: Floats, **settings: Any) -> sv.Updates:
    return sv.SpotVolatility(**settings).update_many(TIME_NS, price)


def _covered(day: Day, ticks: Any, variance_per_second: Floats, volatility: Floats, high: Floats) -> float:
    """The band is symmetric in the log of the volatility."""
    miss = np.abs(np.log(day.variance_per_day[ticks] / DAY_SECONDS / variance_per_second)) / 2
    return float(np.mean(miss <= np.log(high / volatility)))


def live_error(shape: str, count: int, seed: int, **settings: Any) -> tuple[Mean, Mean]:
    """The mean squared error over that of the tuned EWMA, and the share of ticks that the band covers."""
    rows = []
    for day in days(shape, count, seed):
        price, truth = day.prices(), day.variance_per_day[SCORED]
        e = held(_live(price, **settings).estimates, SCORED)
        ours = np.mean((e["variance_per_second"] * DAY_SECONDS - truth) ** 2)
        covered = _covered(day, SCORED, e["variance_per_second"], e["volatility"], e["volatility_high"])
        rows.append((ours, np.mean((tuned_ewma(price)[SCORED] - truth) ** 2), covered))
    ours, baseline, covered = np.transpose(rows)
    return mean(ours, baseline), mean(covered)


def _autocorrelated(day: Day) -> Floats:
    noise = lfilter([np.sqrt(1 - 0.7**2)], [1, -0.7], day.rng.standard_normal(TICKS))
    return day.prices(0) * np.exp(NOISE_SD * noise)


MICROSTRUCTURES: dict[str, Callable[[Day], Floats]] = {
    "no noise": lambda day: day.prices(0),
    "independent noise": Day.prices,
    "AR(1) noise, φ = 0.7": _autocorrelated,
    "a price that closes 15% of its lag each tick": lambda day: (
        110 * np.exp(lfilter([0.15], [1, -0.85], day.log_price))
    ),
}


def live_level(microstructure: str, count: int, seed: int) -> Mean:
    """The mean estimate over the truth, at a constant variance."""
    runs = (_live(MICROSTRUCTURES[microstructure](day)) for day in days("constant", count, seed))
    levels = [held(run.estimates, SCORED)["variance_per_second"].mean() for run in runs]
    return mean(np.multiply(levels, DAY_SECONDS / VARIANCE_PER_DAY))


def false_flags(
    count: int, seed: int, *, shape: str = "Heston", bad_prints: int = 0, **settings: Any
) -> Mean:
    flags = []
    for day in days(shape, count, seed):
        price = day.prices()
        price[day.rng.choice(SCORED, bad_prints)] *= 1.01
        flags.append(len(_live(price, **settings).jumps))
    return mean(flags)


def power(size: float, count: int, seed: int, **settings: Any) -> tuple[Mean, float]:
    """The share of jumps that are flagged within 100 ticks, and their median delay in ticks."""
    delays = []
    for day in days("Heston", count, seed):
        price, at = day.prices(), day.rng.choice(SCORED[:-200])
        price[at:] *= np.exp(day.rng.choice([-size, size]))
        since = _live(price, **settings).jumps["detected_tick"] - at
        delays.append(np.min(since[since >= 0], initial=TICKS))
    caught = np.less(delays, 100)
    return mean(caught), float(np.median(np.compress(caught, delays)))


def hindsight_error(noise_sd: float, count: int, seed: int, *, rough: bool = False) -> tuple[Mean, Mean]:
    """The MISE × 1e11, and the band's coverage. `rough` adds the paper's jumps and rounds to cents."""
    rows = []
    for day in days("Heston", count, seed):
        price = day.prices(noise_sd)
        if rough:
            jumps = day.rng.normal(0, 1e-3, TICKS) * (day.rng.random(TICKS) < 1 / 3 / TICKS)
            price = np.round(price * np.exp(np.cumsum(jumps)), 2)
        fit = sv.estimate(TIME_NS, price)
        error = 1e11 * np.mean((fit.variance_per_second * DAY_SECONDS - day.variance_per_day) ** 2)
        rows.append((error, _covered(day, ..., fit.variance_per_second, fit.volatility, fit.volatility_high)))
    errors, covered = np.transpose(rows)
    return mean(errors), mean(covered)
