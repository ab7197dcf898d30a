"""The default hindsight method on what real series hold."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import streamvol as sv
from tests.support.market import SECOND, START_NS, VARIANCE_PER_TICK, clock, moved, walk

N = 20_000


def test_a_shift_of_the_start_hardly_moves_the_path():
    whole = sv.estimate(clock(N), walk(N)).volatility
    for shift in (3, 100, 1_024):
        shifted = sv.estimate(clock(N)[shift:], walk(N)[shift:]).volatility
        assert np.abs(shifted[5_000 - shift :] / whole[5_000:] - 1).mean() < 0.02


def test_a_sudden_change_stays_sharp():
    variance = VARIANCE_PER_TICK * np.where(np.arange(N) < 10_000, 1, 25)
    paths = [
        sv.estimate(clock(N), walk(N, seed=seed, variance=variance)).variance_per_tick for seed in range(9)
    ]
    ratio = np.median(paths, axis=0) / variance
    assert ratio[9_800] < 1.5
    assert ratio[10_400] > 0.75


@pytest.mark.parametrize("at", [40, 10_000, N - 12])
def test_a_jump_anywhere_is_listed_and_left_out(at):
    fit, calm = sv.estimate(clock(N), moved(walk(N), at, 0.01)), sv.estimate(clock(N), walk(N))
    assert fit.jumps["tick"].tolist() == [at]
    assert fit.jumps["size"][0] == pytest.approx(0.01, rel=0.1)
    assert fit.integrated_variance == pytest.approx(calm.integrated_variance, rel=0.05)


def test_a_jump_that_is_not_removed_counts_as_variance():
    fit = sv.estimate(clock(N), moved(walk(N), 10_000, 0.01), remove_jumps=False)
    assert len(fit.jumps) == 0
    assert fit.integrated_variance == pytest.approx(N * VARIANCE_PER_TICK + 0.01**2, rel=0.35)


def test_an_index_whose_members_catch_up_slowly_has_its_whole_variance():
    totals = []
    for seed in range(20):
        value = np.log(walk(N, seed=seed, noise_sd=0, start=1))
        index = np.exp(0.6 * value + 0.4 * lfilter([0.05], [1, -0.95], value))
        totals.append(sv.estimate(clock(N), index).integrated_variance)
    assert np.mean(totals) == pytest.approx(N * VARIANCE_PER_TICK, rel=0.05)


def test_bad_prints_and_nights_are_left_out():
    price = moved(walk(N), 10_000, 0.05)
    price[[0, 5_000, N - 1]] *= 1.02
    fit = sv.estimate(clock(N) + 10**5 * SECOND * (np.arange(N) >= 10_000), price)
    assert (fit.drops, len(fit.jumps)) == ({"bad_print": 3}, 0)
    assert fit.integrated_variance == pytest.approx(
        sv.estimate(clock(N), walk(N)).integrated_variance, rel=0.03
    )
    np.testing.assert_allclose(fit.ticks_per_second, 1)


def test_the_variance_per_second_adds_up_to_the_integrated_variance():
    waits = np.random.default_rng(0).lognormal(-1, 1.2, N)
    time_ns = START_NS + np.cumsum(waits * SECOND).astype(np.int64)
    fit = sv.estimate(time_ns, walk(N))
    assert fit.variance_per_second[1:] @ waits[1:] == pytest.approx(fit.integrated_variance, rel=0.01)


@settings(max_examples=60)
@given(
    st.integers(32, 3_000),
    st.integers(0, 2**32),
    st.sampled_from([0.0, 1e-9, 1e-4]),
    st.sampled_from([0.0, 2e-4, 0.01]),
    st.integers(0, 6),
)
def test_any_series_gets_a_positive_path_within_its_band(ticks, seed, variance, noise_sd, digits):
    waits = np.random.default_rng(seed).geometric(0.5, ticks) - (np.arange(ticks) != 1)
    fit = sv.estimate(
        np.cumsum(waits) * SECOND,
        np.round(walk(ticks, seed=seed, variance=variance, noise_sd=noise_sd), digits),
    )
    assert np.isfinite([fit.volatility_high, fit.ticks_per_second]).all()
    assert (
        (fit.volatility_low > 0)
        & (fit.volatility_low < fit.volatility)
        & (fit.volatility < fit.volatility_high)
    ).all()
    assert 0 < fit.integrated_variance < np.inf


@pytest.mark.parametrize("ticks", [32, 100, 500])
def test_short_series_are_about_right_on_average(ticks):
    totals = [
        sv.estimate(clock(ticks), walk(ticks, seed=seed, noise_sd=0)).integrated_variance
        for seed in range(200)
    ]
    assert np.mean(totals) == pytest.approx(ticks * VARIANCE_PER_TICK, rel=0.2)
