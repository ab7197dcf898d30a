import math

import numpy as np
import pandas as pd
import polars as pl
import pytest

import streamvol as sv
from streamvol.studies import scoring
from streamvol.studies.qlike import qlike
from streamvol.studies.realised import RealisedFromTicks
from tests.support.market import SECOND, VARIANCE_PER_TICK, clock, moved, walk

TICKS = 40_000


@pytest.fixture(scope="module")
def market():
    return RealisedFromTicks(clock(TICKS), walk(TICKS, noise_sd=0), None)


def test_the_reference_is_its_literal_definition():
    time_ns = clock(3_000, 1.7) + np.where(np.arange(3_000) < 1_500, 0, 3_600 * SECOND)
    price = walk(3_000, noise_sd=0)
    market = RealisedFromTicks(time_ns, price, None)
    logs = pd.Series(np.log(price), pd.to_datetime(time_ns))
    means = [part.resample("5s", label="right").mean() for part in (logs[:1_500], logs[1_500:])]
    squares = pd.concat(part.diff(market.lag) ** 2 for part in means) / (5 * (market.lag - 1 / 3))
    assert market.end_ns.tolist() == squares.index.asi8.tolist()
    average = squares.ewm(halflife=12, ignore_na=True).mean() + 1e-3 * squares.mean()
    np.testing.assert_allclose(market.moving_average(60), average, rtol=1e-6)
    after = squares.iloc[101 + market.lag : 161].mean()
    np.testing.assert_allclose(market.variance_after(np.array([100]), 60), after, rtol=1e-6)
    last = len(means[0]) - 1
    starts = np.array([last - 60, last - 59, len(squares) - 60])
    assert market.followed_by(starts, 60).tolist() == [True, False, False]


def test_noise_and_bad_prints_stay_out_of_the_realised_variance(market):
    price = walk(TICKS, noise_sd=5e-4)
    price[[5_000, 20_000]] *= 1.05
    noisy = RealisedFromTicks(clock(TICKS), price, None)
    clean, raw = np.nanmean(market.squares(24)), np.nanmean(noisy.squares(24))
    assert market.noise(24) == 0
    assert raw > 1.6 * clean
    assert (raw - noisy.noise(24)) / clean == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize(("factor", "verdict", "held"), [(1, "better", 0.95), (0.25, "worse", 0.67)])
def test_the_truth_wins_and_a_wrong_forecast_loses(factor, verdict, held):
    variance = VARIANCE_PER_TICK * np.where(np.arange(TICKS) // 1_500 % 2, 9.0, 1.0)
    market = RealisedFromTicks(clock(TICKS), walk(TICKS, noise_sd=0, variance=variance), None)
    starts = np.arange(100, len(market.end_ns) - 100, 12)
    ahead = factor * np.array([variance[5 * start + 3 : 5 * start + 303].sum() for start in starts])
    forecasts = np.stack([ahead, 1.96 * ahead**0.5, 2.576 * ahead**0.5], axis=1)[:, None, :]
    said = scoring.Said(variance[::5], np.empty(0), forecasts)
    (row,) = scoring.score_horizons(market, said, starts, [300]).to_dicts()
    assert row["verdict"] == verdict
    assert row["held_95"] == pytest.approx(held, abs=0.06)
    assert row["loss_ratio_low"] < row["loss_ratio"] < row["loss_ratio_high"]


def test_the_loss():
    losses = qlike(np.array([1.0, 2.0, 0.0, 1.0]), np.array([1.0, 1.0, 1.0, np.nan]))
    assert losses == pytest.approx([0, 1 - math.log(2), math.log(100) - 0.99, 10])


def test_a_forecast_sees_no_later_tick(market):
    price, starts = walk(TICKS, noise_sd=0), np.array([2_000, 4_000])
    changed = np.where(clock(TICKS) >= market.end_ns[2_000], walk(TICKS, seed=1), price)
    plain, other = (
        scoring.play(sv.SpotVolatility(), clock(TICKS), p, market, starts, [300]) for p in (price, changed)
    )
    assert (plain.forecasts == other.forecasts).all(axis=(1, 2)).tolist() == [True, False]
    np.testing.assert_array_equal(plain.variance_per_second[:2_001], other.variance_per_second[:2_001])


def test_days_with_a_known_variance_and_one_jump():
    ticks = sv.simulate(8_000, days=4, model="constant", variance_per_day=1e-4, jumps_at=[(2.5, 0.008)])
    result = sv.evaluate(ticks, horizons_s=[1_800, 300, 86_400], calendar="XNYS")
    assert result.learning_days == 2
    assert result.days["estimated_variance"].to_numpy() == pytest.approx(1e-4, rel=0.25)
    assert result.days["jump_variance"][2] == pytest.approx(0.008**2, rel=0.2)
    assert result.total_ratio == pytest.approx(1, abs=0.12)
    assert 0.25 <= result.jumps_per_day <= 1
    table = result.to_pandas()
    assert table.loc[300, "forecasts"] == 2 * 77
    assert table.loc[300, "held_95"] == pytest.approx(0.95, abs=0.05)
    assert table.loc[86_400, "verdict"] == "too little trading"
    assert result.to_pandas("days").index[0] == pd.Timestamp("2024-01-02")
    assert len(repr(result)) < 120


def test_a_short_day_says_what_it_can_and_why_not_more():
    result = sv.evaluate(clock(4_000), moved(walk(4_000, noise_sd=2e-5), 3_000, 0.005))
    assert result.horizons["loss_ratio"].is_not_null().to_list() == [True, False, False, False]
    assert "1h ahead: not scored, since fewer than 6" in result.summary()
    assert "1 jump flagged" in result.summary()
    assert "a week of ticks" in result.summary()
    assert "too little trading" in result.plot().axes[0].get_xticklabels()[-1].get_text()


def test_a_long_forecast_is_not_blamed_for_leaving_out_repeated_bounce():
    at_the_ask = np.cumsum(np.random.default_rng(1).random(TICKS) < 0.15) % 2
    price = np.round(16 * walk(TICKS, variance=2e-8, noise_sd=0) * np.exp(1.4e-3 * at_the_ask)) / 16
    scores = sv.evaluate(clock(TICKS, 20), price, horizons_s=[14_400]).horizons
    assert scores["loss_ratio"].item() < 2


def test_a_thin_series_is_scored_at_long_horizons_only():
    scores = sv.evaluate(clock(2_000, 30), walk(2_000, noise_sd=0)).to_polars()
    assert scores.filter(pl.col("loss").is_null()).select("horizon_s", "verdict").rows() == [
        (300, "too few ticks")
    ]


@pytest.mark.parametrize(
    ("time_ns", "price", "settings", "words"),
    [
        (clock(300), walk(300), {}, "ten minutes of trading"),
        (clock(12, 100), walk(12), {}, "through its warm-up after 12 ticks"),
        (clock(2_000), np.ones(2_000), {}, "never moves"),
        (clock(2_000), walk(2_000), {"calendar": "XLON"}, "no tick is in the hours of the calendar XLON"),
        (clock(2_000), walk(2_000), {"horizons_s": [90]}, "whole minutes"),
    ],
)
def test_what_cannot_be_evaluated(time_ns, price, settings, words):
    with pytest.raises(sv.InputError, match=words):
        sv.evaluate(time_ns, price, **settings)
