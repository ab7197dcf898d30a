"""The scan's three shifts against literal versions of their formulas."""

import numba
import numpy as np
import pytest

from streamvol.estimators.live.jumps import shifts
from streamvol.estimators.live.params import FITTED
from tests.support.market import clock, walk


@numba.njit
def take_all(states, time_ns, log_price):
    state = states[0]
    shifts.reopen(state, time_ns[0], log_price[0])
    for i in range(1, len(time_ns)):
        if shifts.add_tick(state, time_ns[i], log_price[i]):
            shifts.close_sample(state)


def shifts_after(time_ns, log_price):
    states = shifts.Shifts().rows
    take_all(states, time_ns, log_price)
    return states[0]


@pytest.mark.parametrize(
    ("tick_seconds", "sample_ticks", "timed_samples"), [(1.0, 1, 8), (0.25, 2, 16), (6.0, 1, 2)]
)
def test_the_shifts_are_differences_of_sample_means(tick_seconds, sample_ticks, timed_samples):
    log_price = np.log(walk(801))
    samples = log_price[1:].reshape(-1, sample_ticks).mean(axis=1)[::-1]
    older = np.average(
        samples[12:], weights=(1 - FITTED.thresholds.wide_fading) ** np.arange(len(samples) - 12)
    )
    literal = (
        samples[0] - samples[1:3].mean(),
        samples[:12].mean() - older,
        samples[0] - samples[timed_samples],
    )
    np.testing.assert_allclose(shifts_after(clock(801, tick_seconds), log_price)["size"], literal, rtol=1e-7)


def test_the_wide_shift_of_a_random_walk_has_the_stated_variance():
    weights = np.r_[
        np.full(12, 1 / 12),
        -FITTED.thresholds.wide_fading * (1 - FITTED.thresholds.wide_fading) ** np.arange(300),
    ]
    assert np.sum(np.cumsum(weights) ** 2) == pytest.approx(shifts.wide_walk_gain.py_func(), rel=0.01)


def test_a_price_is_idle_beyond_24_usual_waits_for_a_move():
    log_price = np.log(walk(801))
    log_price[500:800] = log_price[500]
    assert shifts_after(clock(801), log_price)["idle_seconds"] == pytest.approx(300 - 24)
