import numpy as np
import pytest

import streamvol as sv
from tests.support.market import VARIANCE_PER_TICK, assert_sound, clock, mean_of, moved, run, walk

N = 12_000


def stepped_walk():
    """The variance changes every few hundred ticks, so that wavelets of all levels are kept."""
    rng = np.random.default_rng(0)
    sd = 1e-4 * np.repeat(rng.choice([1.0, 4.0], N // 300), 300)
    return 100 * np.exp(np.cumsum(sd * rng.uniform(-1, 1, N)))


@pytest.mark.parametrize(
    ("price", "block_ticks"), [(walk(N), None), (stepped_walk(), None), (stepped_walk(), 3)]
)
def test_each_estimate_is_the_last_value_of_the_papers_method_on_the_window(price, block_ticks):
    _, out = run(clock(N), price, method="asve", block_ticks=block_ticks)
    assert len(out.estimates) > 300
    for row in out.estimates[::5]:
        window = slice(max(row["tick"] - 4_095, 0), row["tick"] + 1)
        fit = sv.estimate(clock(N)[window], price[window], method="asve", block_ticks=block_ticks)
        floor = 0.01 * np.abs(fit.variance_per_tick).mean()
        assert row["variance_per_tick"] == pytest.approx(
            max(fit.variance_per_tick[-1], floor), rel=1e-6, abs=0
        )
        assert (row["block_ticks"], row["noise_sd"]) == (fit.block_ticks, pytest.approx(fit.noise_sd))


def test_the_mean_estimate_is_the_variance():
    _, out = run(clock(N), walk(N), method="asve")
    assert mean_of(out, "variance_per_second") == pytest.approx(VARIANCE_PER_TICK, rel=0.25)


def test_a_jump_is_flagged_once():
    jumps = run(clock(N), moved(walk(N), 7_000, 0.005), method="asve")[1].jumps
    (jump,) = jumps[np.abs(jumps["size"]) > 0.002]
    assert jump["tick"] == 7_000
    assert 0 <= jump["detected_tick"] - 7_000 < 64


@pytest.mark.parametrize("price", [np.full(N, 100.0), walk(N, variance=0)], ids=["constant", "noise alone"])
def test_no_subscriber_receives_a_negative_variance(price):
    _, out = run(clock(N), price, method="asve")
    assert len(out.estimates) > 300
    assert_sound(out)
