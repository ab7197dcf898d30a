import math

import numpy as np
import polars as pl
import pytest

import streamvol as sv
from benchmarks import paper as benchmark
from streamvol.core.inputs import as_ticks
from streamvol.estimators.asve import jumps, preaverage
from streamvol.estimators.asve.settings import AsveSettings
from streamvol.estimators.asve.tick_time import PAPER, tick_variance
from tests.support import literal_paper as literal


def log_prices(ticks, **options):
    return np.log(sv.simulate(ticks, **options)["price"].to_numpy())


def asve(ticks, **options):
    return sv.estimate(ticks["time"], ticks["price"], method="asve", **options)


@pytest.mark.parametrize("row", literal.FUNCTIONS)
def test_pre_averaged_values_match_the_formula(row):
    y = log_prices(301)
    values = preaverage.pre_averaged_values(y, row, 12)
    assert 300 * values == pytest.approx(literal.pre_averaged_values(y, literal.FUNCTIONS[row], 25), rel=1e-5)


@pytest.mark.parametrize(("row", "c_star"), [(1, 0.49), (4, 0.30)])
def test_the_block_length_follows_the_estimated_signal_to_noise_ratio(row, c_star):
    y = log_prices(3_601, noise_sd=5e-4)
    pilot = sum(literal.pre_averaged_values(y, literal.FUNCTIONS[row], 60)) / 60
    tau2 = np.sum(np.diff(y) ** 2) / (2 * len(y))
    fit = tick_variance(y, AsveSettings(pre_average=row))
    assert fit.block_ticks == math.floor(math.sqrt(len(y)) / (c_star * math.sqrt(pilot / tau2)))
    assert fit.noise_sd == pytest.approx(math.sqrt(tau2))


@pytest.mark.parametrize("tests", ["both", "scan", "increment", None])
def test_the_whole_estimator_matches_the_literal_one(tests):
    k, m = 10, 257
    y = log_prices(k * m + 1, seed=3, noise_sd=1e-4, jumps_at=[(0.001, 2e-3), (0.4, -2e-3), (0.7, 6e-4)])
    scan, increment = literal.rejected_supports(list(y), literal.FUNCTIONS[4])
    assert scan
    assert increment
    supports = {"both": increment + scan, "scan": scan, "increment": increment, None: []}[tests]
    z = literal.replace_rejected(literal.pre_averaged_values(y, literal.FUNCTIONS[4], m), supports, k)

    settings = AsveSettings(j0=1, j1=5, j_interval=3, jump_tests=tests or "both")
    fit = tick_variance(y, settings, block_ticks=k, remove_jumps=tests is not None)
    assert fit.rejections[["first", "last"]].tolist() == sorted(supports)
    assert k * m * fit.variance_per_tick[k:-1:k] == pytest.approx(literal.haar_series(z, 1, 5, 3), rel=1e-6)


def test_rejected_values_take_the_mean_of_their_nearest_accepted_neighbours():
    y = np.zeros(91)
    y[[1, 45]] = 1.0
    repaired = jumps.repair(np.arange(8.0) ** 2, jumps.increment_test(y, noise=0.01), 0, 10)
    assert repaired.tolist() == [1, 1, 4, (4 + 25) / 2, (4 + 25) / 2, 25, 36, 49]


def test_overlapping_rejections_make_one_jump_in_which_returns_go_first_and_add_up():
    scans = [(0, 8, 4, 0.1, 3.0), (2, 10, 6, 0.2, 9.0)], [(20, 28, 24, 0.3, 9.0), (26, 34, 30, 0.4, 9.5)]
    returns = [(22, 23, 23, 0.5, 4.0), (23, 24, 24, -0.25, 5.0)]
    rows = np.array(sorted([*scans[0], *scans[1], *returns]), jumps.Rejection.dtype)
    assert jumps.runs(rows).tolist() == [(0, 10, 6, 0.2, 9.0), (20, 34, 24, 0.25, 5.0)]


def test_the_last_block_ends_on_the_last_tick():
    y = log_prices(1_008)
    whole, trimmed = (preaverage.pre_averaged_values(part, 4, 10) for part in (y, y[7:]))
    assert np.array_equal(whole, trimmed)


@pytest.mark.parametrize("row", [1, 4, 7])
def test_discrete_normalisation_takes_the_bias_out_of_short_blocks(row):
    y = log_prices(100_000, model="constant", noise_sd=0)
    exact, printed = (
        tick_variance(y, AsveSettings(pre_average=row, normalisation=how), block_ticks=3, remove_jumps=False)
        for how in ("discrete", "integral")
    )
    assert exact.variance_per_tick.sum() == pytest.approx(1e-5, rel=0.03)
    assert printed.variance_per_tick.sum() != pytest.approx(1e-5, rel=0.1)


@pytest.mark.parametrize(("noise_sd", "published"), [(2e-4, 1.41), (6e-4, 2.39), (2e-3, 5.05)])
def test_the_error_is_near_that_of_table_2(noise_sd, published):
    # Wide on the low side: the paper does not give its levels, and ours smooth more.
    days = (benchmark.simulated_day(seed, noise_sd=noise_sd) for seed in range(150))
    assert 0.6 < np.mean([benchmark.squared_error(day, remove_jumps=False) for day in days]) / published < 1.2


def test_the_benchmark_prints_every_table(capsys):
    benchmark.main(["--repetitions", "2"])
    rows = [line for line in capsys.readouterr().out.splitlines() if "±" in line]
    assert len(rows) == 7 + 6 + 8 + 8
    assert not any("nan" in row for row in rows)


@pytest.mark.parametrize("tests", ["both", "scan", "increment"])
@pytest.mark.parametrize("size", [4e-3, -4e-3])
def test_a_jump_is_listed_once_and_kept_out_of_the_variance(tests, size):
    ticks = sv.simulate(model="constant", jumps_at=[(0.6, size)])
    fit = asve(ticks, jump_tests=tests)
    (jump,) = fit.jumps[np.abs(fit.jumps["tick"] - 9_000) < 30]
    assert jump["tick"] == pytest.approx(9_000, abs=1)
    assert jump["time_ns"] == fit.time_ns[jump["tick"]]
    assert jump["size"] == pytest.approx(size, rel=0.2)
    assert fit.integrated_variance == pytest.approx(1e-5, rel=0.2)
    kept = asve(ticks, remove_jumps=False)
    assert len(kept.jumps) == 0
    assert kept.integrated_variance > 1.5e-5


@pytest.mark.parametrize(
    "options",
    [
        {"wavelet": "sym4"},
        {"thresholding": "hard"},
        {"pre_average": lambda s: s * (1 - s) * (2 - s)},
        {"c_star": 0.5},
    ],
)
def test_each_variant_follows_a_step_in_the_variance(options):
    calm, wild = (
        log_prices(15_000, model="constant", variance_per_day=v, seed=s) for s, v in enumerate((1e-5, 4e-5))
    )
    y = np.r_[calm, wild - wild[0] + calm[-1]]
    variance = tick_variance(y, AsveSettings(**options), remove_jumps=False).variance_per_tick * 15_000
    assert [variance[:13_000].mean(), variance[17_000:].mean()] == pytest.approx([1e-5, 4e-5], rel=0.2)
    assert not np.array_equal(
        variance, tick_variance(y, PAPER, remove_jumps=False).variance_per_tick * 15_000
    )


def test_real_time_is_tick_time_times_the_intensity():
    ticks = sv.simulate(model="constant", times="u-shape")
    fit = asve(ticks, bandwidth_seconds=600)
    assert np.array_equal(fit.ticks_per_second, sv.trading_intensity(ticks["time"], bandwidth_seconds=600))
    assert np.array_equal(fit.variance_per_second, fit.variance_per_tick * fit.ticks_per_second)
    over_time = fit.variance_per_second[:-1] @ np.diff(fit.time_ns) / 1e9
    assert over_time == pytest.approx(fit.integrated_variance, rel=0.02)


def test_a_night_is_neither_variance_nor_a_jump_nor_a_lull():
    ticks = sv.simulate(5_000, days=2)
    overnight = pl.when(pl.int_range(pl.len()) < 5_000).then(1.0).otherwise(1.05)
    fit, moved = asve(ticks), asve(ticks.with_columns(pl.col("price") * overnight))
    assert moved.variance_per_second == pytest.approx(fit.variance_per_second, rel=1e-6, abs=0)
    assert np.array_equal(moved.jumps["tick"], fit.jumps["tick"])
    assert fit.ticks_per_second == pytest.approx(5_000 / 23_400)


def test_ticks_outside_the_trading_hours_are_counted_and_change_nothing():
    time_ns, price = as_ticks(*sv.simulate(23_400, jumps_at=[(0.5, 4e-3)]).select("time", "price"))
    inside = slice(1_800, 19_800)
    fit = sv.estimate(time_ns, price, method="asve", trading_hours="10:00-15:00", tz="America/New_York")
    alone = sv.estimate(time_ns[inside], price[inside], method="asve")
    assert fit.drops == {"outside_hours": 5_400}
    assert np.array_equal(fit.variance_per_second[inside], alone.variance_per_second)
    assert np.array_equal(fit.jumps["tick"], alone.jumps["tick"] + 1_800)
    assert fit.integrated_variance == alone.integrated_variance


@pytest.mark.parametrize("ticks", [32, 33, 256, 1_000, 8_192])
def test_awkward_windows_have_a_defined_result(ticks):
    assert not tick_variance(np.full(ticks, 4.7)).variance_per_tick.any()
    bounce, one_step = np.arange(ticks) % 2 * 1e-4, (np.arange(ticks) > ticks // 2) * 1e-4
    for y in (bounce, one_step, np.arange(ticks) * 1e-6, log_prices(ticks)):
        variance = tick_variance(y).variance_per_tick
        assert variance.shape == (ticks,)
        assert np.isfinite(variance).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"wavelet": "bior2.2"}, "orthogonal"),
        ({"wavelet": "morl"}, "orthogonal"),
        ({"thresholding": "firm"}, "sure, hard, soft"),
        ({"threshold": 3}, "SURE chooses"),
        ({"c_star": -1}, "c_star"),
        ({"j0": 3, "j1": 2}, "j0 <= j_interval <= j1"),
        ({"j1": 2.5}, "whole numbers"),
        ({"j1": 12}, "levels up to"),
        ({"block_ticks": 400}, "between 2 and 249"),
        ({"bandwidth_seconds": 0}, "bandwidth_seconds"),
        ({"levels": 3}, "no setting levels"),
    ],
)
def test_bad_settings_are_refused(options, words):
    with pytest.raises(sv.InputError, match=words):
        asve(sv.simulate(2_000), **options)
