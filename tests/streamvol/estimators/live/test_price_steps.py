"""The scan's three steps against literal versions of their formulas in docs/jumps.md."""

import numba
import numpy as np
import pytest

from streamvol.estimators.live.jumps import price_steps
from tests.support.market import clock, walk


@numba.njit
def take_all(states, time_ns, log_price):
    steps = states[0]
    price_steps.reopen(steps, time_ns[0], log_price[0])
    for i in range(1, len(time_ns)):
        if price_steps.add_tick(steps, time_ns[i], log_price[i]):
            price_steps.close_cell(steps)


def steps_after(time_ns, log_price):
    states = np.zeros(1, price_steps.STEPS)
    take_all(states, time_ns, log_price)
    return states[0]


@pytest.mark.parametrize(
    ("tick_seconds", "cell_ticks", "timed_cells"), [(1.0, 1, 8), (0.25, 2, 16), (6.0, 1, 2)]
)
def test_the_steps_are_differences_of_cell_means(tick_seconds, cell_ticks, timed_cells):
    log_price = np.log(walk(801))
    cells = log_price[1:].reshape(-1, cell_ticks).mean(axis=1)[::-1]
    older = np.average(cells[12:], weights=0.86 ** np.arange(len(cells) - 12))
    literal = cells[0] - cells[1:3].mean(), cells[:12].mean() - older, cells[0] - cells[timed_cells]
    np.testing.assert_allclose(steps_after(clock(801, tick_seconds), log_price)["size"], literal, rtol=1e-7)


def test_the_wide_step_of_a_random_walk_has_the_stated_variance():
    weights = np.r_[np.full(12, 1 / 12), -0.14 * 0.86 ** np.arange(300)]
    assert np.sum(np.cumsum(weights) ** 2) == pytest.approx(price_steps.WIDE_WALK_GAIN, rel=0.01)


def test_a_price_is_idle_beyond_24_usual_waits_for_a_move():
    log_price = np.log(walk(801))
    log_price[500:800] = log_price[500]
    assert steps_after(clock(801), log_price)["idle_seconds"] == pytest.approx(300 - 24)
