import numpy as np
import pandas as pd
import polars as pl
import pytest

import streamvol as sv
from benchmarks import covolatility as bench
from streamvol.estimators.asve.settings import AsveSettings
from streamvol.estimators.pairs.asve import tick_covariance

either_method = pytest.mark.parametrize("method", ["adaptive", "asve"])


@pytest.fixture(scope="module")
def ticks():
    return sv.simulate(4_000, noise_sd=5e-5, times="poisson", correlation=0.7)


@pytest.fixture(scope="module")
def legs(ticks):
    return {
        s: (bench.as_times(rows["time"]), rows["price"].to_numpy())
        for s in "AB"
        for rows in [ticks.filter(symbol=s)]
    }


@pytest.mark.parametrize(
    "name", ["15,000 ticks, noise 2 bp", "60,000 ticks, noise 1 and 5 bp", "two jumps of 10 bp"]
)
def test_each_level_of_a_stepped_correlation_is_recovered(name):
    days = (bench.stepped_day(bench.MARKETS[name], seed) for seed in range(16))
    mid, low, high = np.swapaxes([bench.hindsight_correlation(day) for day in days], 0, 1)
    assert mid[:, bench.LOW].mean() == pytest.approx(0.2, abs=0.1)
    assert mid[:, bench.HIGH].mean() == pytest.approx(0.8, abs=0.1)
    assert ((low <= bench.TRUTH) & (high >= bench.TRUTH))[:, bench.LOW | bench.HIGH].mean() > 0.75


def test_the_matrix_of_several_instruments_is_positive_semi_definite():
    ticks = sv.simulate(1_500, symbols=list("ABCDEF"), times="poisson", correlation=0.9)
    result = sv.covolatility(ticks)
    assert result.covariance_per_second.shape == (len(result.time_ns), 6, 6)
    assert result.covariance_per_second == pytest.approx(
        result.covariance_per_second.transpose(0, 2, 1), abs=1e-20
    )
    eigenvalues = np.linalg.eigvalsh(result.covariance_per_second)
    assert np.all(eigenvalues[:, 0] > -1e-12 * eigenvalues[:, -1])
    assert np.all((result.correlation_low >= -1) & (result.correlation_high <= 1))
    assert result.to_polars().height == 15 * len(result.time_ns)


def test_beta_is_of_a_on_b(legs):
    (a_ns, a), b = legs.values()
    frame = sv.covolatility({"A": (a_ns, a**-3), "B": b}).to_polars()
    assert frame["beta"].mean() == pytest.approx(-3 * 0.7, rel=0.3)
    assert frame["beta"].to_numpy() == pytest.approx(
        frame["covariance_per_second"] / frame["variance_b_per_second"]
    )


def test_the_papers_estimator_is_the_mean_of_products_of_local_averages():
    a, b = np.random.default_rng(0).standard_normal((2, 17 * 10 + 1)).cumsum(axis=1)
    weights = np.pi / np.sqrt(3) * np.sin(np.pi * np.arange(21) / 10) / 10
    products = [(weights @ a[i : i + 21]) * (weights @ b[i : i + 21]) / 10 for i in range(0, 160, 10)]
    # With nothing above the threshold, all that is left is the mean.
    flat = AsveSettings(j0=0, thresholding="hard", threshold=1e9)
    assert tick_covariance(a, b, flat, 10) == pytest.approx(np.mean(products))


def test_the_papers_estimator_recovers_a_step_from_synchronous_ticks():
    days = (sv.simulate(seed=seed, model="constant", correlation=(0.2, 0.8)) for seed in range(8))
    covariance = np.mean(
        [sv.covolatility(day, method="asve").covariance_per_second[:, 0, 1] for day in days], axis=0
    )
    assert [half.mean() * 23_400 / 1e-5 for half in np.array_split(covariance, 2)] == pytest.approx(
        [0.2, 0.8], abs=0.1
    )


@either_method
def test_frames_and_dicts_give_the_same_result(ticks, legs, method):
    expected = sv.covolatility(ticks, method=method, every_seconds=300).to_polars()
    frame = pd.DataFrame({name: ticks[name].to_numpy() for name in ticks.columns})
    for form in (frame, legs, {symbol: ticks.filter(symbol=symbol) for symbol in "AB"}):
        assert sv.covolatility(form, method=method, every_seconds=300).to_polars().equals(expected)
    assert expected["time"].diff().drop_nulls().dt.total_seconds().unique().to_list() == [300]


@either_method
def test_a_constant_leg_has_no_covariance_and_no_correlation(legs, method):
    frame = sv.covolatility(legs | {"B": (legs["B"][0], np.ones(4_000))}, method=method).to_polars()
    assert frame["covariance_per_second"].to_numpy() == pytest.approx(0, abs=1e-18)
    assert frame["correlation"].null_count() == frame["beta"].null_count() == frame.height


@pytest.mark.parametrize(
    ("wait_ns", "spacing_ns"), [(1, 10), (10**9, 10**10), (86_400 * 10**9, 3_600 * 10**9)]
)
def test_the_default_spacing_suits_the_series(legs, wait_ns, spacing_ns):
    result = sv.covolatility({s: (np.arange(4_000) * wait_ns, price) for s, (_, price) in legs.items()})
    assert np.median(np.diff(result.time_ns)) == spacing_ns


def test_nights_and_bad_prints_are_left_out():
    ticks = sv.simulate(4_000, days=2, noise_sd=5e-5, times="poisson", correlation=0.0)
    row = pl.int_range(pl.len())
    factor = pl.when(row >= 8_000).then(1.02).otherwise(1) * pl.when(row % 1_000 == 500).then(1.01).otherwise(
        1
    )
    clean, spoilt = sv.covolatility(ticks), sv.covolatility(ticks.with_columns(pl.col("price") * factor))
    assert len(spoilt.time_ns) == pytest.approx(2 * 390, abs=4)
    assert spoilt.correlation == pytest.approx(clean.correlation, abs=0.05)


def test_ticks_that_cannot_be_used_are_refused(legs):
    b_ns, b = legs["B"]
    for ticks, words in [
        ({"A": legs["A"]}, "two or more instruments"),
        ([1, 2], "a frame of symbol, time and price"),
        (legs | {"B": (b_ns[:9], b[:9])}, "B: too few ticks"),
        (legs | {"B": (b_ns[:50], b[:50])}, "A and B: too few ticks overlap"),
        (legs | {"B": (b_ns + 10**15, b)}, "check dates and zones"),
    ]:
        with pytest.raises(sv.InputError, match=words):
            sv.covolatility(ticks)


def test_real_pairs_agree_with_their_hourly_realised_correlation(ticks_dir):
    for name, legs in bench.real_pairs(ticks_dir).items():
        expected, result = bench.hourly_realised_correlation(legs, 120), sv.covolatility(legs)
        assert result.correlation[:, 0, 1].mean() == pytest.approx(expected, abs=0.1), name
        assert np.nanmean(bench.live_correlation(legs, result.time_ns)) == pytest.approx(expected, abs=0.1), (
            name
        )
