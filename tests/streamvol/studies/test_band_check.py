"""The check of the band, beside the coverage that a simulation's truth gives."""

import numpy as np
import pytest

import streamvol as sv
from streamvol.estimators.live import params
from streamvol.studies.realised import RealisedFromTicks
from tests.support.market import SECOND, clock, moved, walk


def truly_held(day):
    estimates = sv.SpotVolatility().update_many(day["time"], day["price"]).estimates
    truth = day["true_variance_per_second"].to_numpy()[estimates["tick"]]
    miss = np.abs(np.log(estimates["variance_per_second"] / truth)) / 2
    return np.mean(miss <= np.log(estimates["volatility_high"] / estimates["volatility"]))


@pytest.mark.parametrize(("error_per_block", "about", "stricter"), [(2, 0.65, 0.25), (8, 0.9, 0.03)])
def test_it_finds_a_right_band_right_and_is_strict_with_a_narrow_one(error_per_block, about, stricter):
    days = [sv.simulate(seed=seed, truth=True) for seed in range(30)]
    with params.trial({"thresholder.error_per_block": error_per_block}):
        held = np.mean([sv.evaluate(day["time"], day["price"], horizons_s=[300]).band_held for day in days])
        truth = np.mean([truly_held(day) for day in days])
    assert truth == pytest.approx(about, abs=0.05)
    assert truth - stricter < held < truth + 0.03


def test_it_is_reported_for_busy_ticks_only():
    busy = sv.evaluate(clock(6_000), walk(6_000))
    assert f"the 90% band held {busy.band_held:.1%}" in busy.summary()
    assert busy.to_polars()["band_held"][0] == busy.band_held
    thin = sv.evaluate(clock(2_000, 30), walk(2_000))
    assert "band" not in thin.summary()
    assert thin.to_polars()["band_held"].is_null().all()


def test_noise_that_is_gone_within_half_a_minute_is_not_allowed_for():
    """Prices that swing with a period of 30 s inflate 10-second returns, and leave 30-second ones alone."""
    price = walk(40_000, noise_sd=0) * np.exp(1.5e-4 * np.sin(np.arange(40_000) * np.pi / 15))
    market = RealisedFromTicks(clock(40_000), price, None)
    assert np.nanmean(market.squares(2)) > 3 * np.nanmean(market.squares(6))
    assert market.noise(6) == 0


@pytest.mark.parametrize("tick", [10, 900, 1_790])
def test_a_move_next_to_a_pause_counts_in_full_in_the_totals(tick):
    time_ns = clock(3_600) + 3_600 * SECOND * (np.arange(3_600) >= 1_800)
    market = RealisedFromTicks(time_ns, moved(walk(3_600, variance=1e-13, noise_sd=0), tick, 0.01), None)
    assert 5 * market.total_squares().sum() == pytest.approx(0.01**2, rel=0.1)
