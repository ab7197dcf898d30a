"""Jump flags and bad prints."""

import numpy as np
import pytest

from tests.support.market import SECOND, VARIANCE_PER_TICK, clock, mean_of, moved, run, walk

N, AT = 12_000, 8_003


@pytest.mark.parametrize("size", [1.5e-3, -5e-3, 0.1, -0.7])
@pytest.mark.parametrize("seed", range(3))
def test_a_jump_is_flagged_once_placed_sized_and_kept_out_of_the_estimate(size, seed):
    estimator, out = run(clock(N), moved(walk(N, seed=seed), AT, size))
    _, calm = run(clock(N), walk(N, seed=seed))
    (jump,) = out.jumps
    assert jump["tick"] == AT
    assert jump["time_ns"] == clock(N)[AT]
    assert 0 < jump["detected_tick"] - AT <= 25
    assert jump["detected_time_ns"] == clock(N)[jump["detected_tick"]]
    assert jump["size"] == pytest.approx(size, abs=4e-4)
    after = ("variance_per_tick", AT, AT + 1_000)
    assert mean_of(out, *after) == pytest.approx(mean_of(calm, *after), rel=0.25)
    assert estimator.drops == {}


@pytest.mark.parametrize("over", [5, 20, 60])
@pytest.mark.parametrize("seed", range(3))
def test_a_move_spread_over_many_ticks_is_one_jump(over, seed):
    (jump,) = run(clock(N), moved(walk(N, seed=seed), AT, 0.01, over))[1].jumps
    assert AT <= jump["tick"] <= AT + over
    assert jump["size"] == pytest.approx(0.01, rel=0.1)


def test_a_whipsaw_in_a_burst_of_ticks_is_one_jump():
    waits = np.where((np.arange(N) >= AT) & (np.arange(N) < AT + 300), SECOND // 100, SECOND)
    price = moved(moved(moved(walk(N), AT, -4e-3, 10), AT + 60, 3e-3, 10), AT + 150, -3e-3, 10)
    (jump,) = run(np.cumsum(waits), price)[1].jumps
    assert jump["size"] == pytest.approx(-4e-3, rel=0.25)


@pytest.mark.parametrize("at", [7, 30, 90])
@pytest.mark.parametrize("size", [0.005, 0.2])
def test_a_jump_during_warm_up_does_not_spoil_the_first_estimates(at, size):
    _, out = run(clock(N), moved(walk(N), at, size))
    assert 0.3 < mean_of(out, "variance_per_tick", 0, 1_000) / VARIANCE_PER_TICK < 3


def test_separate_jumps_are_flagged_separately():
    price = moved(moved(moved(walk(N), 5_000, 0.01), 5_100, -0.01), 5_600, 2e-3)
    jumps = run(clock(N), price)[1].jumps
    assert jumps["tick"].tolist() == [5_000, 5_100, 5_600]
    assert jumps["seq"].tolist() == [0, 1, 2]


def test_a_jump_that_brings_a_halt_is_flagged_when_trading_resumes():
    time_ns = clock(N) + 600 * SECOND * (np.arange(N) >= AT + 8)
    (jump,) = run(time_ns, moved(walk(N), AT, -0.07))[1].jumps
    assert jump["tick"] == AT
    assert jump["size"] == pytest.approx(-0.07, rel=0.02)


@pytest.mark.parametrize("factor", [1.005, 0.98, 100.0, 1e-6])
@pytest.mark.parametrize("ticks", [[0], [1], [40], [AT], [AT, AT + 1], [AT, AT + 2]])
def test_a_bad_print_gives_no_flag_and_leaves_the_estimate_alone(factor, ticks):
    price = walk(N)
    price[ticks] *= factor if ticks[0] > 1 else factor**2
    estimator, out = run(clock(N), price)
    _, clean = run(clock(N), walk(N))
    assert len(out.jumps) == 0
    assert estimator.drops == {"bad_print": len(ticks)}
    after = ("volatility", ticks[0], ticks[0] + 1_000)
    assert mean_of(out, *after) == pytest.approx(mean_of(clean, *after), rel=0.05)
    assert np.ptp(out.estimates["price"]) < 1.1 * np.ptp(walk(N))


@pytest.mark.parametrize("at", [N // 2 - 1, N // 2])
def test_a_bad_print_beside_a_gap(at):
    price = moved(walk(N), N // 2, 0.03)
    price[at] *= 1.02
    estimator, out = run(clock(N) + 10**5 * SECOND * (np.arange(N) >= N // 2), price)
    assert (len(out.jumps), estimator.drops) == (0, {"bad_print": 1})
    assert mean_of(out, "variance_per_tick", N // 2) == pytest.approx(VARIANCE_PER_TICK, rel=0.3)


@pytest.mark.parametrize(("tick_seconds", "noise_sd"), [(1.0, 2e-4), (5.0, 0.0), (0.2, 1e-4)])
def test_false_flags_come_about_as_often_as_the_setting_says(tick_seconds, noise_sd):
    ticks, per_day = 1_500_000, 10.0
    _, out = run(clock(ticks, tick_seconds), walk(ticks, noise_sd=noise_sd), false_jumps_per_day=per_day)
    assert 0.4 < len(out.jumps) / (ticks * tick_seconds / 86_400) / per_day < 1.5
