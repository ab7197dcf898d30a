"""Simulated ticks with a known variance, made without the product's own simulator."""

import numpy as np
import pandas as pd
import pytest

import streamvol as sv
from streamvol_connectors.source import TickBatch

SECOND = 10**9
START_NS = 1_700_000_000 * SECOND
VARIANCE_PER_TICK = 1e-9
NOISE_SD = 2e-4
JUMP_TICK = 1_800
NEW_YORK = "America/New_York"


def clock(ticks, seconds=1.0):
    return START_NS + np.arange(ticks) * round(seconds * SECOND)


def bursty_clock(first_ns, minutes):
    """Each minute has a pace of its own: about two ticks a second, and often twice or half that."""
    counts = np.exp(np.random.default_rng(0).normal(4.8, 0.7, minutes)).astype(int) + 1
    return first_ns + np.concatenate(
        [(60 * SECOND * (m + np.arange(n) / n)).astype(int) for m, n in enumerate(counts)]
    )


def walk(ticks, *, seed=0, variance=VARIANCE_PER_TICK, noise_sd=NOISE_SD, start=100.0):
    """Prices. `variance` (per tick) and `noise_sd` may be arrays."""
    steps, noise = np.random.default_rng(seed).standard_normal((2, ticks))
    return start * np.exp(np.cumsum(np.sqrt(variance) * steps) + noise_sd * noise)


def day_with_a_jump(symbol="A"):
    price = walk(2_000)
    price[JUMP_TICK:] *= 1.01
    return TickBatch(symbol, clock(2_000), price)


def stamp(local_time):
    return pd.Timestamp(local_time, tz=NEW_YORK).value


def sessions(
    dates, *, spans=(("09:30", "11:30"), ("13:00", "16:00")), wait_seconds=2, opening=6, levels=None
):
    """Days in New York with a variance of 1e-9 a second, times `opening` until 10:30, times each level."""
    times, variances = [], []
    for date, level in zip(dates, levels or [1] * len(dates), strict=True):
        for first, end in spans:
            times.append(np.arange(stamp(f"{date} {first}"), stamp(f"{date} {end}"), wait_seconds * SECOND))
            variances.append(level * 1e-9 * np.where(times[-1] < stamp(f"{date} 10:30"), opening, 1))
    time_ns = np.concatenate(times)
    return time_ns, walk(len(time_ns), variance=wait_seconds * np.concatenate(variances), noise_sd=2e-5)


def near(value, within=0.15):
    return pytest.approx(value, rel=within, abs=0)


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
