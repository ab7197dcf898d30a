"""Simulated ticks with a known variance, made without the product's own simulator."""

import numpy as np

import streamvol as sv

SECOND = 10**9
START_NS = 1_700_000_000 * SECOND
VARIANCE_PER_TICK = 1e-9
NOISE_SD = 2e-4


def clock(ticks, seconds=1.0):
    return START_NS + np.arange(ticks) * round(seconds * SECOND)


def walk(ticks, *, seed=0, variance=VARIANCE_PER_TICK, noise_sd=NOISE_SD, start=100.0):
    """Prices. `variance` (per tick) and `noise_sd` may be arrays."""
    steps, noise = np.random.default_rng(seed).standard_normal((2, ticks))
    return start * np.exp(np.cumsum(np.sqrt(variance) * steps) + noise_sd * noise)


def moved(price, tick, size, over=1):
    """The prices with a lasting log return of `size`, spread over some ticks from `tick` on."""
    return price * np.exp(size * np.clip((np.arange(len(price)) - tick + 1) / over, 0, 1))


def run(time_ns, price, **settings):
    estimator = sv.SpotVolatility(**settings)
    return estimator, estimator.update_many(time_ns, price)


def mean_of(updates, column, first=0, end=np.inf):
    """The mean of the estimates emitted from tick `first` until tick `end`."""
    rows = updates.estimates
    return rows[column][(rows["tick"] >= first) & (rows["tick"] < end)].mean()


def assert_sound(updates):
    """Every estimate is finite and positive, and lies within its band."""
    rows = updates.estimates
    assert all(np.isfinite(rows[column]).all() for column in rows.dtype.names if column != "usual_volatility")
    assert not (
        np.isinf(rows["usual_volatility"]) | (rows["usual_volatility"] <= 0)
    ).any()  # NaN until learned
    assert all(np.isfinite(updates.jumps[column]).all() for column in updates.jumps.dtype.names)
    assert (rows["variance_per_second"] > 0).all()
    assert (rows["volatility_low"] > 0).all()
    assert (rows["volatility_low"] <= rows["volatility"]).all()
    assert (rows["volatility"] <= rows["volatility_high"]).all()
