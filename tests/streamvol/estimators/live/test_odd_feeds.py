"""What real feeds do to prices and to the pace of ticks."""

import numpy as np
import pytest
from scipy.signal import lfilter

import streamvol as sv
from tests.support.market import (
    NOISE_SD,
    SECOND,
    START_NS,
    VARIANCE_PER_TICK,
    assert_sound,
    clock,
    mean_of,
    near,
    run,
    walk,
)

N = 60_000


@pytest.mark.parametrize("noise_sd", [0.0, 2e-5, 2e-4, 1e-3])
def test_variance_and_noise_are_told_apart(noise_sd):
    estimator, out = run(clock(200_000), walk(200_000, noise_sd=noise_sd))
    assert_sound(out)
    assert mean_of(out, "variance_per_tick", 20_000) == near(VARIANCE_PER_TICK, 0.1)
    assert mean_of(out, "noise_sd", 20_000) == pytest.approx(noise_sd, rel=0.1, abs=5e-6)
    assert estimator.drops == {}


@pytest.mark.parametrize("memory", [-0.5, 0.5, 0.9])
def test_dependent_noise_is_not_variance(memory):
    shocks = np.random.default_rng(1).standard_normal(200_000)
    noise = NOISE_SD * lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks)
    _, out = run(clock(200_000, 0.5), walk(200_000, noise_sd=0) * np.exp(noise))
    assert mean_of(out, "variance_per_tick", 40_000) == near(VARIANCE_PER_TICK)


@pytest.mark.parametrize("lag", [0.5, 0.9])
def test_a_lagging_price_hides_no_variance(lag):
    price = 100 * np.exp(lfilter([1 - lag], [1, -lag], np.log(walk(N, noise_sd=0, start=1))))
    assert mean_of(run(clock(N), price)[1], "variance_per_tick", 10_000) == near(VARIANCE_PER_TICK)


def test_many_trades_at_one_timestamp():
    _, out = run(np.repeat(clock(N // 50, 5), 50), walk(N))
    assert_sound(out)
    assert mean_of(out, "ticks_per_second", 10_000) == near(10, 0.05)
    assert mean_of(out, "variance_per_second", 10_000) == near(10 * VARIANCE_PER_TICK)


def test_there_is_no_estimate_until_time_has_passed():
    estimator, out = run(np.full(5_000, START_NS), walk(5_000))
    assert len(out.estimates) == 0
    assert estimator.warm_up < 1
    later = estimator.update_many(clock(N), walk(N, start=walk(5_000)[-1]))
    assert_sound(later)
    assert mean_of(later, "variance_per_second", 30_000) == near(VARIANCE_PER_TICK)


@pytest.mark.parametrize("noise_sd", [0.0, NOISE_SD])
def test_nine_returns_in_ten_are_zero(noise_sd):
    fresh = np.random.default_rng(2).random(200_000) < 0.1
    price = walk(200_000, noise_sd=noise_sd)[np.maximum.accumulate(np.arange(200_000) * fresh)]
    _, out = run(clock(200_000, 0.2), price)
    assert_sound(out)
    assert mean_of(out, "variance_per_tick", 40_000) == near(VARIANCE_PER_TICK)
    assert len(out.jumps) <= 2


@pytest.mark.parametrize("noise_sd", [0.0, 5e-4])
def test_a_tick_size_of_ten_basis_points(noise_sd):
    _, out = run(clock(300_000, 0.2), np.round(walk(300_000, noise_sd=noise_sd, variance=4e-9), 1))
    assert_sound(out)
    assert mean_of(out, "variance_per_tick", 40_000) == near(4e-9, 0.25)
    assert len(out.jumps) <= 2


@pytest.mark.parametrize("scale", [1e-10, 1e4])
def test_the_level_of_the_price_does_not_matter(scale):
    usual, scaled = (run(clock(20_000), walk(20_000) * factor)[1].estimates for factor in (1, scale))
    np.testing.assert_allclose(scaled["volatility"], usual["volatility"], rtol=1e-7)


def test_a_constant_price_has_no_volatility_to_speak_of_and_then_wakes_up():
    estimator, still = run(clock(5_000), np.full(5_000, 100.0))
    assert_sound(still)
    assert 0 < still.estimates["volatility_high"].max() < 1e-9
    assert len(still.jumps) == 0
    moving = estimator.update_many(clock(N)[5_000:], walk(N - 5_000))
    assert_sound(moving)
    assert mean_of(moving, "variance_per_tick", 15_000) == near(VARIANCE_PER_TICK)
    assert len(moving.jumps) <= 1


@pytest.mark.parametrize("method", ["adaptive", "asve"])
def test_a_frozen_price_gives_no_estimates_and_spoils_none(method):
    time_ns, price = clock(12_000), walk(12_000)
    price[8_000:9_800] = price[8_000]
    estimator, frozen = run(time_ns[:9_800], price[:9_800], method=method)
    assert estimator.frozen
    assert frozen.estimates["tick"][-1] < 8_200
    thawed = estimator.update_many(time_ns[9_800:], price[9_800:])
    assert not estimator.frozen
    assert thawed.estimates["tick"][0] < 9_850
    unfrozen = run(time_ns, walk(12_000), method=method)[1]
    expected = mean_of(unfrozen, "variance_per_second", 9_800)
    assert mean_of(thawed, "variance_per_second") == near(expected, 0.3)
    assert estimator.forecast(1_800).variance == near(1_800 * VARIANCE_PER_TICK, 0.35)
    assert method == "asve" or len(thawed.jumps) == 0


def test_a_bounce_between_two_prices_warms_up_and_is_not_volatility():
    _, out = run(clock(N), np.random.default_rng(3).choice([100.0, 100.1], N))
    assert_sound(out)
    assert out.estimates["tick"][0] < 1_500
    assert out.estimates["variance_per_tick"][-1] < 1e-3 * 5e-4**2
    assert len(out.jumps) == 0


@pytest.mark.parametrize(
    ("per_second", "ticks", "warm_by"), [(500 / 86_400, 10_000, 150), (5_000, 500_000, 1_500)]
)
def test_very_slow_and_very_fast_feeds(per_second, ticks, warm_by):
    waits = np.random.default_rng(4).exponential(SECOND / per_second, ticks)
    variance_per_second = 4e-9
    variance = variance_per_second * waits / SECOND
    price = walk(ticks, variance=variance, noise_sd=np.sqrt(variance.mean()))
    estimator, out = run(START_NS + np.cumsum(waits).astype(np.int64), price)
    assert_sound(out)
    assert out.estimates["tick"][0] < warm_by
    assert mean_of(out, "ticks_per_second", ticks // 5) == near(per_second, 0.1)
    assert mean_of(out, "variance_per_second", ticks // 5) == near(variance_per_second)
    assert sum(estimator.drops.values()) <= 1e-4 * ticks


def test_warm_up_is_short_and_reported():
    estimator, progress = sv.SpotVolatility(), []
    for time_ns, price in zip(clock(400), walk(400), strict=True):
        progress.append(estimator.warm_up)
        if estimator.update(time_ns, price):
            break
    assert progress[0] == 0
    assert progress == sorted(progress)
    assert 0.5 < progress[-1] < 1 == estimator.warm_up


@pytest.mark.parametrize("factor", [1 / 25, 25])
def test_a_lasting_change_of_variance_is_followed(factor):
    variance = VARIANCE_PER_TICK * np.where(np.arange(N) < 20_000, 1, factor)
    _, out = run(clock(N), walk(N, variance=variance, noise_sd=2e-5))
    assert 0.5 < mean_of(out, "variance_per_tick", 21_000, 23_000) / variance[-1] < 2.5
    assert mean_of(out, "variance_per_tick", 30_000) == near(variance[-1], 0.2)


@pytest.mark.parametrize(("before", "after"), [(2e-5, 4e-4), (4e-4, 2e-5), (0.0, 2e-4), (2e-4, 1e-3)])
def test_a_lasting_change_of_noise_is_followed(before, after):
    estimator, out = run(clock(N), walk(N, noise_sd=np.where(np.arange(N) < 15_000, before, after)))
    assert mean_of(out, "noise_sd", 20_000) == near(after)
    assert 0.5 < mean_of(out, "variance_per_tick", 18_000, 25_000) / VARIANCE_PER_TICK < 2
    assert mean_of(out, "variance_per_tick", 25_000) == near(VARIANCE_PER_TICK, 0.3)
    assert estimator.drops.get("bad_print", 0) < 30
    assert len(out.jumps) <= 2


def a_year_of_passes(estimator):
    """The same ticks come again and again, a second apart. Yields the estimates of each pass."""
    ticks = 2**16
    log_price = np.log(walk(ticks, noise_sd=0))
    closed_loop = np.exp(log_price - np.linspace(0, log_price[-1] - log_price[0], ticks))
    price = closed_loop * walk(ticks, seed=1, variance=0, start=1)
    for number in range(365 * 86_400 // ticks + 1):
        yield estimator.update_many(clock(ticks) + number * ticks * SECOND, price).estimates


def test_no_rounding_error_has_gathered_after_a_year_of_ticks():
    """With a fixed block length, the rounds of the calibration fit the passes in a short cycle."""
    estimator = sv.SpotVolatility(block_ticks=32)
    window = estimator._state.tick_time.spot.thresholder
    passes = [
        (window.variance, window.error_variance, rows["noise_sd"].mean())
        for rows in a_year_of_passes(estimator)
    ]
    assert np.isclose(passes[20:60], passes[-1], rtol=1e-11, atol=0).all(axis=1).any()


def test_nothing_has_drifted_after_a_year_of_ticks():
    """What is published also follows the daily profile. A pass is no day, so only means can repeat."""
    columns = "variance_per_second", "noise_sd", "volatility_high", "variance_per_tick"
    passes = np.array(
        [[rows[name].mean() for name in columns] for rows in a_year_of_passes(sv.SpotVolatility())]
    )
    np.testing.assert_allclose(passes[-40:].mean(axis=0), passes[20:60].mean(axis=0), rtol=2e-4)
    assert passes[-1, -1] == near(VARIANCE_PER_TICK)


def test_a_second_jump_that_is_taken_for_an_aftershock_counts_for_a_bounded_amount():
    def level_after(seed):
        price = walk(4_000, seed=seed)
        price[3_000 + seed :] *= 1.02
        price[3_015 + seed :] *= 1.02
        rows = run(clock(4_000), price)[1].estimates
        return rows["variance_per_tick"][rows["tick"] > 3_100][:20].mean() / VARIANCE_PER_TICK

    assert np.mean([level_after(seed) for seed in range(30)]) < 10


def test_noise_that_leaps_never_takes_the_estimate_to_zero():
    noise_sd = np.repeat([1e-4, 2e-3], 3_000)
    for seed in range(30):
        rows = run(clock(6_000), walk(6_000, seed=seed, noise_sd=noise_sd))[1].estimates
        assert rows["variance_per_tick"].min() > 1e-3 * VARIANCE_PER_TICK
