"""Jump flags and bad prints."""

import numpy as np
import pytest

import streamvol as sv
from streamvol.core.records import clear
from tests.support.market import SECOND, START_NS, VARIANCE_PER_TICK, clock, mean_of, moved, run, walk

N, AT = 12_000, 8_003
MINUTE_SD = np.sqrt(60 * VARIANCE_PER_TICK)


def paused(seconds, at=AT):
    return clock(N) + seconds * SECOND * (np.arange(N) >= at)


def market(kind, seed):
    """Times and prices, with `MINUTE_SD` a minute on average."""
    rng = np.random.default_rng(seed)
    if kind == "noisy":
        return clock(N), walk(N, seed=seed)
    if kind == "fast":
        return clock(N, 0.1), walk(N, seed=seed, variance=VARIANCE_PER_TICK / 10, noise_sd=3e-5)
    if kind == "wild":
        variance = (
            VARIANCE_PER_TICK * rng.gamma(0.3, 1 / 0.3, N) * np.repeat(rng.gamma(2, 0.5, N // 200), 200)
        )
        return clock(N), walk(N, seed=seed, variance=variance, noise_sd=0)
    assert kind == "thin"
    waits = rng.exponential(8, N)
    price = walk(N, seed=seed, variance=8 * VARIANCE_PER_TICK, noise_sd=3e-5)
    return START_NS + np.cumsum(waits * SECOND).astype(np.int64), np.round(price * 50) / 50


def flags_near(out, tick, within=60):
    return int(np.sum((out.jumps["detected_tick"] >= tick) & (out.jumps["detected_tick"] < tick + within)))


@pytest.mark.parametrize("kind", ["noisy", "fast", "wild", "thin"])
@pytest.mark.parametrize("over", [1, 6])
def test_a_larger_jump_is_never_less_likely_to_be_flagged(kind, over):
    sizes = np.array([0.5, 1, 2, 3, 5, 8, 15, 50, 300, 2_000]) * MINUTE_SD
    flags = np.zeros((30, len(sizes)), int)
    for seed, row in enumerate(flags):
        time_ns, price = market(kind, seed)
        at = 3_000 + 101 * seed
        row[:] = [
            flags_near(run(time_ns[: at + 60], moved(price[: at + 60], at, (-1) ** seed * size, over))[1], at)
            for size in sizes
        ]
    assert (np.diff(flags, axis=1) >= 0).all()
    assert flags.max() == 1
    assert flags[:, 0].mean() < 0.2
    assert flags[:, 5:].all()


@pytest.mark.parametrize("kind", ["fast", "wild", "thin"])
def test_a_break_of_five_minute_deviations_is_flagged_within_seconds_or_a_few_ticks(kind):
    time_ns, price = market(kind, 0)
    (jump,) = (j for j in run(time_ns, moved(price, AT, 5 * MINUTE_SD))[1].jumps if abs(j["tick"] - AT) < 60)
    assert jump["tick"] == AT
    assert jump["detected_time_ns"] - time_ns[AT] <= 4 * SECOND or jump["detected_tick"] - AT <= 4


@pytest.mark.parametrize(("tick_seconds", "size", "seconds"), [(1, 3e-3, 2), (5, 3e-3, 5), (5, 1e-2, 15)])
def test_a_clear_break_is_flagged_after_two_seconds_unless_it_could_be_a_gross_bad_print(
    tick_seconds, size, seconds
):
    time_ns, price = clock(N, tick_seconds), walk(N, variance=VARIANCE_PER_TICK * tick_seconds, noise_sd=5e-5)
    jump = run(time_ns[: AT + 50], moved(price, AT, size)[: AT + 50])[1].jumps[-1]
    assert jump["tick"] == AT
    assert jump["detected_time_ns"] - time_ns[AT] == seconds * SECOND


@pytest.mark.parametrize(("factor", "ticks"), [(1.003, 1), (1.01, 3)])
def test_a_slow_feed_drops_a_lone_bad_print_and_three_gross_ones(factor, ticks):
    price = walk(N, noise_sd=5e-5)
    price[AT : AT + ticks] *= factor
    estimator, out = run(clock(N, 5), price)
    assert (flags_near(out, AT), estimator.drops) == (0, {"bad_print": ticks})


def test_a_run_over_hundreds_of_small_ticks_in_ten_seconds_is_one_jump():
    burst = (np.arange(N) >= AT) & (np.arange(N) < AT + 500)
    price = walk(N, variance=VARIANCE_PER_TICK * np.where(burst, 0.02, 1), noise_sd=0)
    time_ns = np.cumsum(np.where(burst, SECOND // 50, SECOND))
    (jump,) = run(time_ns, moved(price, AT, 6 * MINUTE_SD, 500))[1].jumps
    assert AT <= jump["tick"] < AT + 500
    assert jump["size"] > 3 * MINUTE_SD


@pytest.mark.parametrize("ticks", [4, 6])
def test_a_spike_that_comes_straight_back_is_no_jump(ticks):
    time_ns, price = market("fast", 0)
    price[AT : AT + ticks] *= 1.01
    assert len(run(time_ns, price)[1].jumps) == 0


@pytest.mark.parametrize("after_ticks", [5, 8, 12, 30, 100])
def test_a_small_move_hides_no_crash_that_follows_it(after_ticks):
    time_ns, price = market("fast", 0)
    price = moved(moved(price, AT, 4 * MINUTE_SD), AT + after_ticks, -0.1)
    assert run(time_ns, price)[1].jumps["size"].min() == pytest.approx(-0.1, rel=0.03)


def test_news_that_comes_in_waves_over_a_burst_of_ticks_is_one_jump():
    burst = (np.arange(N) >= AT) & (np.arange(N) < AT + 600)
    price = walk(N, variance=VARIANCE_PER_TICK * np.where(burst, 0.1, 1), noise_sd=0)
    for tick, size in ((AT, 3), (AT + 40, 6), (AT + 300, 15)):
        price = moved(price, tick, size * MINUTE_SD, 3)
    (jump,) = run(np.cumsum(np.where(burst, SECOND // 50, SECOND)), price)[1].jumps
    assert jump["size"] > 7 * MINUTE_SD


@pytest.mark.parametrize("pause_s", [130, 900, 7_200])
def test_a_move_too_large_for_its_halt_is_a_jump(pause_s):
    price = moved(walk(N), AT, np.log(0.9))
    estimator, out = run(paused(pause_s), price)
    for jumps in (out.jumps, sv.estimate(paused(pause_s), price).jumps):
        (jump,) = jumps
        assert (jump["tick"], jump["time_ns"]) == (AT, paused(pause_s)[AT])
        assert jump["size"] == pytest.approx(np.log(0.9), rel=0.01)
    assert mean_of(out, "variance_per_tick", AT) == pytest.approx(VARIANCE_PER_TICK, rel=0.3)
    assert estimator.drops == {}


@pytest.mark.parametrize("pause_s", [30, 130, 900, 7_200])
@pytest.mark.parametrize("noise_sd", [0.0, 2e-4])
def test_a_move_that_its_pause_explains_is_no_jump(pause_s, noise_sd):
    price = moved(walk(N, noise_sd=noise_sd), AT, 2.5 * np.sqrt(pause_s * VARIANCE_PER_TICK))
    assert len(run(paused(pause_s), price)[1].jumps) == 0


@pytest.mark.parametrize(("hours", "flags"), [(None, 0), ("22:00-21:00", 1), ("22:00-01:00,02:00-21:00", 0)])
def test_trading_hours_tell_a_long_halt_from_a_night(hours, flags):
    time_ns = paused(4 * 3_600)  # from 00:27 UTC
    assert len(run(time_ns, moved(walk(N), AT, -0.1), trading_hours=hours, tz="UTC")[1].jumps) == flags


@pytest.mark.parametrize("frozen_s", [60, 1_800])
@pytest.mark.parametrize("catches_up", [False, True])
@pytest.mark.parametrize("noise_sd", [0.0, 2e-4])
def test_a_frozen_price_is_followed_by_no_false_jump_and_hides_no_true_one(frozen_s, catches_up, noise_sd):
    price = walk(N, noise_sd=noise_sd)
    if not catches_up:
        price[AT:] *= price[AT - frozen_s] / price[AT]
    price[AT - frozen_s : AT] = price[AT - frozen_s]
    assert len(run(clock(N), price)[1].jumps) == len(sv.estimate(clock(N), price).jumps) == 0
    assert run(clock(N), moved(price, AT + 100, 3e-3))[1].jumps["tick"].tolist() == [AT + 100]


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


@pytest.mark.parametrize(("ticks_left", "pause_s"), [(2, 600), (8, 600), (2, 60_000), (8, 60_000)])
def test_a_jump_just_before_a_pause_is_flagged_once(ticks_left, pause_s):
    time_ns = paused(pause_s, AT + ticks_left)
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


def test_false_flags_on_a_slow_feed_with_random_waits_stay_near_the_setting():
    waits = np.random.default_rng(5).exponential(7, 600_000)
    price = walk(len(waits), variance=VARIANCE_PER_TICK * waits, noise_sd=3e-5)
    _, out = run(np.cumsum(waits * SECOND).astype(np.int64), price, false_jumps_per_day=2)
    assert 0.4 < len(out.jumps) / (waits.sum() / 86_400) / 2 < 2.5


@pytest.mark.parametrize("saved_at", [AT - 500, AT - 1, AT + 30])
def test_a_state_saved_without_shifts_or_thresholds_flags_each_jump_once(saved_at):
    """Format 1 holds the recent ticks and the last jump, but nothing that the scan has learned."""
    price = moved(walk(N), AT, 0.005)
    estimator, before = run(clock(saved_at), price[:saved_at])
    scan = estimator._state.tick_time.scan
    clear(scan.shifts, scan.thresholds)
    scan.quiet_until = 0
    estimator = sv.SpotVolatility.restore(estimator.save())
    after = estimator.update_many(clock(N)[saved_at:], price[saved_at:])
    assert [*before.jumps["tick"], *after.jumps["tick"]] == [AT]


def test_a_young_scan_raises_no_more_false_flags_than_the_setting_allows():
    ticks, symbols, tick_seconds = 300, 1_500, 10
    prices = (walk(ticks, seed=seed, noise_sd=0) for seed in range(symbols))
    flags = sum(len(run(clock(ticks, tick_seconds), price)[1].jumps) for price in prices)
    assert flags < 1.3 * 0.25 * symbols * ticks * tick_seconds / 86_400


@pytest.mark.parametrize("per_second", [100, 1_000])
def test_a_fast_feed_starts_without_false_flags(per_second):
    ticks = 70 * per_second
    prices = (walk(ticks, seed=seed, variance=1e-9 / per_second, noise_sd=0) for seed in range(20))
    assert sum(len(run(clock(ticks, 1 / per_second), price)[1].jumps) for price in prices) == 0
