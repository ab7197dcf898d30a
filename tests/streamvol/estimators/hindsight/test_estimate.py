import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest

import streamvol as sv
from streamvol.core.inputs import as_ticks
from streamvol.estimators.hindsight import sessions, smoother, summaries

either_method = pytest.mark.parametrize("method", ["adaptive", "asve"])


@pytest.fixture(scope="module")
def day():
    return as_ticks(*sv.simulate(4_000, times="poisson", jumps_at=[(0.5, 5e-3)]).select("time", "price"))


@either_method
def test_numpy_pandas_and_polars_give_the_same_fit(day, method):
    time_ns, price = day
    series = pd.Series(price, pd.to_datetime(time_ns, utc=True).tz_convert("Europe/Berlin"))
    expected = sv.estimate(time_ns, price, method=method).to_polars()
    assert sv.estimate(series.index, series, method=method).to_polars().equals(expected)
    assert sv.estimate(expected["time"], expected["price"], method=method).to_polars().equals(expected)
    assert expected["time"].dtype == pl.Datetime("ns", "UTC")
    assert expected.height == len(price)


@either_method
def test_tick_numbers_may_stand_for_times(day, method):
    numbered, timed = (sv.estimate(times, day[1], method=method) for times in (np.arange(4_000), day[0]))
    assert numbered.ticks_per_second == pytest.approx(1e9)
    assert np.isfinite(numbered.variance_per_tick).all()
    if method == "asve":
        assert np.array_equal(numbered.variance_per_tick, timed.variance_per_tick)


@either_method
def test_volatility_is_annualised_by_the_setting(day, method):
    fit = sv.estimate(*day, method=method, seconds_per_year=252 * 23_400)
    assert fit.volatility**2 == pytest.approx(fit.variance_per_second * 252 * 23_400)


def test_the_default_has_a_band_and_asve_has_none(day):
    fit = sv.estimate(*day)
    assert np.all((fit.volatility_low < fit.volatility) & (fit.volatility < fit.volatility_high))
    frame = sv.estimate(*day, method="asve").to_polars()
    assert frame["volatility_low"].null_count() == frame["volatility_high"].null_count() == frame.height


def test_a_negative_variance_is_kept_and_has_a_volatility_of_zero():
    fit = sv.estimate(np.arange(500) * 10**9, 100 + np.arange(500) % 2, method="asve")
    assert np.all(fit.variance_per_second < 0)
    assert not fit.volatility.any()


@either_method
def test_a_constant_price_has_no_variance(method):
    fit = sv.estimate(np.arange(500) * 10**9, np.full(500, 3.7), method=method)
    assert fit.volatility == pytest.approx(0, abs=1e-6)
    assert fit.integrated_variance == pytest.approx(0, abs=1e-15)
    assert len(fit.jumps) == 0


@either_method
def test_the_fewest_ticks_allowed_give_a_finite_fit(day, method):
    fit = sv.estimate(day[0][:32], day[1][:32], method=method)
    assert np.isfinite(fit.volatility).all()
    assert len(fit) == 32


@either_method
@pytest.mark.parametrize(
    ("times", "prices", "words"),
    [
        (range(31), [1.0] * 31, "too few ticks"),
        (range(40), [1.0] * 41, "40 times but 41 prices"),
        (range(40, 0, -1), [1.0] * 40, "sort the ticks"),
        ([7] * 40, [1.0] * 40, "same time"),
        (range(40), [1.0] * 39 + [np.nan], "positive and finite"),
    ],
)
def test_unusable_ticks_are_refused(method, times, prices, words):
    with pytest.raises(sv.InputError, match=words):
        sv.estimate(times, prices, method=method)


@pytest.mark.parametrize(
    ("settings", "words"), [({"wavelet": "db2"}, "no setting wavelet"), ({"method": "x"}, "asve")]
)
def test_settings_of_another_method_are_refused(day, settings, words):
    with pytest.raises(sv.InputError, match=words):
        sv.estimate(*day, **settings)


@pytest.mark.slow
def test_the_default_method_loads_no_table_or_wavelet_package():
    code = (
        "import sys, numpy as np, streamvol as sv\n"
        "sv.estimate(np.arange(500) * 10**9, 9 + np.random.default_rng(0).random(500)).volatility\n"
        "print(sorted({'polars', 'pandas', 'pywt', 'matplotlib'} & sys.modules.keys()))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_thinning_keeps_the_last_tick_of_each_interval(day):
    fit = sv.estimate(*day, method="asve")
    hour = pl.col("time").dt.truncate("1h")
    assert pl.concat(summaries.rows_of(fit, 3_600)).equals(fit.to_polars().filter(hour.is_last_distinct()))


def test_the_slices_in_which_ticks_are_cleaned_change_nothing(monkeypatch):
    ticks = sv.simulate(40_000, days=3, times="poisson", jumps_per_day=20, jump_sd=5e-3, seed=3)
    hours = {"trading_hours": "15:00-17:00,18:00-20:00", "tz": "UTC"}
    sliced = sv.estimate(ticks, **hours)
    monkeypatch.setattr(smoother, "clean_slices", partial(sessions.clean_slices, ticks=len(ticks)))
    whole = sv.estimate(ticks, **hours)
    assert sliced.to_polars().equals(whole.to_polars())
    assert len(whole.jumps) > 10
    assert sliced.jumps.tobytes() == whole.jumps.tobytes()
    hour = ticks["time"].dt.hour()
    assert sliced.sessions.ticks.tolist() == hour.is_in([15, 16, 18, 19]).arg_true().to_list()
