import numpy as np
import pytest

import streamvol as sv
from tests.support.market import VARIANCE_PER_TICK, assert_sound, clock, mean_of, moved, run, walk

N = 12_000


def test_each_estimate_is_the_last_value_of_the_papers_method_on_the_window():
    _, out = run(clock(N), walk(N), method="asve")
    for row in out.estimates[::60]:
        window = slice(max(row["tick"] - 4_095, 0), row["tick"] + 1)
        fit = sv.estimate(clock(N)[window], walk(N)[window], method="asve")
        floor = 0.01 * np.abs(fit.variance_per_tick).mean()
        assert row["variance_per_tick"] == pytest.approx(
            max(fit.variance_per_tick[-1], floor), rel=1e-6, abs=0
        )
        assert (row["block_ticks"], row["noise_sd"]) == (fit.block_ticks, pytest.approx(fit.noise_sd))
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
