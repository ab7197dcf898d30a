import numpy as np
import pandas as pd
import pytest

import streamvol as sv

SECOND = 10**9


def test_the_intensity_is_the_count_in_the_window_to_within_a_tick():
    seconds = np.sort(np.random.default_rng(0).uniform(0, 1_000, 2_000)).round(1)
    intensity = sv.trading_intensity(np.rint(seconds * SECOND), bandwidth_seconds=50.01)
    for t, rate in zip(seconds[::7], intensity[::7], strict=True):
        width = min(t + 50.01, seconds[-1]) - max(t - 50.01, seconds[0])
        assert rate * width == pytest.approx(np.sum(np.abs(seconds - t) <= 50.01), abs=1.001)


def test_the_intensity_follows_the_true_one():
    time = sv.simulate(100_000, times="u-shape")["time"]
    x = 2 * (time - time[0]).dt.total_nanoseconds().to_numpy() / (23_400 * SECOND) - 1
    ratio = sv.trading_intensity(time) / (100_000 / 23_400 * (1 + 4 * x**2) * 3 / 7)
    assert ratio.mean() == pytest.approx(1, abs=0.01)
    assert ratio.std() < 0.06


def test_each_session_keeps_its_own_rate_up_to_its_edges():
    slow, fast = np.arange(3_000) * 4 * SECOND, 86_400 * SECOND + np.arange(3_000) * SECOND // 2
    assert sv.trading_intensity(np.r_[slow, fast]) == pytest.approx(np.repeat([0.25, 2.0], 3_000))


def test_a_few_ticks_between_two_gaps_take_about_the_mean_rate():
    day, burst = np.arange(3_000) * 4 * SECOND, 50_000 * SECOND + np.arange(3) * 1_000
    assert sv.trading_intensity(np.r_[day, burst, day + 86_400 * SECOND]) == pytest.approx(0.25, rel=0.05)


def test_many_trades_at_one_time_all_count():
    assert sv.trading_intensity(
        np.repeat(np.arange(1_000), 5) * SECOND, bandwidth_seconds=100
    ) == pytest.approx(5, rel=0.01)


def test_the_grid_holds_the_last_price_as_pandas_does_and_skips_nights():
    ticks = sv.simulate(2_000, days=2, times="poisson")
    grid = sv.sample_on_grid(ticks["time"], ticks["price"], 10)
    series = pd.Series(ticks["price"].to_numpy(), pd.to_datetime(ticks["time"].to_numpy()))
    days = [day for _, day in series.groupby(series.index.date)]
    expected = pd.concat(
        day.asof(pd.date_range(day.index[0].ceil("10s"), day.index[-1], freq="10s")) for day in days
    )
    assert np.array_equal(grid["time"].to_numpy(), expected.index.to_numpy())
    assert np.array_equal(grid["price"].to_numpy(), expected.to_numpy())


def test_a_grid_in_trading_hours_can_be_estimated():
    ticks = sv.simulate(60_000, model="constant", times="u-shape", noise_sd=5e-5)
    grid = sv.sample_on_grid(
        ticks["time"], ticks["price"], 2, trading_hours="10:00-15:00", tz="America/New_York"
    )
    assert grid.height == pytest.approx(9_000, abs=3)
    fit = sv.estimate(*grid, method="asve", remove_jumps=False)
    assert fit.variance_per_second.mean() * 23_400 == pytest.approx(1e-5, rel=0.15)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sv.trading_intensity([]), "no ticks"),
        (lambda: sv.trading_intensity([5, 5, 5]), "different times"),
        (lambda: sv.trading_intensity([2, 1]), "sort the ticks"),
        (lambda: sv.trading_intensity([0, SECOND], trading_hours="09:00-10:00"), "trading hours"),
        (lambda: sv.sample_on_grid([0, SECOND], [1, 1], 0), "spacing must lie"),
        (lambda: sv.sample_on_grid(np.arange(99) * SECOND, np.ones(99), 1e-6), "wider"),
    ],
)
def test_bad_input_is_refused(call, words):
    with pytest.raises(sv.InputError, match=words):
        call()
