"""The fit of bars, and of ticks that come minutes apart, against random walks of known volatility."""

from functools import cache

import numpy as np
import polars as pl
import pytest

import streamvol as sv
from tests.support.bars import SHARE_YEAR_SECONDS, bars_of, share_ticks, u_shape, with_jump


@cache
def ticks(shape=np.ones_like):
    return share_ticks(60, shape=shape)


@pytest.mark.parametrize("closes_alone", [False, True])
@pytest.mark.parametrize("seconds", [10, 60, 900, 3_600])
def test_bars_of_any_length_give_the_level_and_the_year(seconds, closes_alone):
    bars = bars_of(ticks(), seconds, closes_alone=closes_alone)
    fit = sv.estimate(bars)
    assert fit.time_ns.tolist() == bars["end"].to_physical().to_list()
    assert fit.seconds_per_year == SHARE_YEAR_SECONDS
    # Three standard errors of 360 hourly returns are a tenth of the volatility.
    assert np.sqrt(np.mean(fit.volatility**2)) == pytest.approx(0.2, rel=0.1 if seconds > 60 else 0.02)
    if not closes_alone:
        assert fit.integrated_variance == pytest.approx(0.04 * 60 / 252, rel=0.1)


@pytest.mark.parametrize("seconds", [60, 900])
def test_it_follows_the_time_of_day_within_its_band(seconds):
    bars = bars_of(ticks(u_shape), seconds)
    fit, truth = sv.estimate(bars), np.sqrt(bars["variance"].to_numpy() * SHARE_YEAR_SECONDS)
    assert np.std(np.log(fit.volatility / truth)) < np.std(np.log(truth)) / 4
    assert np.mean((fit.volatility_low < truth) & (truth < fit.volatility_high)) > 0.8
    assert np.log(fit.band_factor).mean() < 4 * np.std(np.log(fit.volatility / truth))


@pytest.mark.parametrize("closes_alone", [False, True])
def test_the_band_holds_at_a_constant_volatility(closes_alone):
    fits = [
        sv.estimate(bars_of(share_ticks(8, seed=seed), 60, closes_alone=closes_alone)) for seed in range(20)
    ]
    assert 0.85 < np.mean([(fit.volatility_low < 0.2) & (fit.volatility_high > 0.2) for fit in fits]) < 0.98


def test_the_wicks_of_a_flash_crash_are_no_variance():
    bars = bars_of(share_ticks(10), 60)
    wicked = bars.with_columns(pl.col("low") * np.where(np.arange(len(bars)) // 3 == 600, 0.9, 1.0))
    fit = sv.estimate(wicked)
    assert fit.integrated_variance == pytest.approx(0.04 * 10 / 252, rel=0.1)
    assert np.median(fit.volatility) == pytest.approx(0.2, rel=0.05)


def test_a_change_of_level_is_seen_from_both_sides():
    calm = share_ticks(4)
    steps = np.diff(np.log(calm["price"].to_numpy()), prepend=np.log(100))
    steps[len(steps) * 5 // 8 :] *= 3
    volatility = sv.estimate(bars_of(calm.with_columns(price=100 * np.exp(steps.cumsum())), 60)).volatility
    at = len(volatility) * 5 // 8
    assert volatility[[at - 120, at + 120]] == pytest.approx([0.2, 0.6], rel=0.3)
    assert volatility[at - 1] > 0.3


@pytest.mark.parametrize("as_ticks", [False, True])
def test_a_jump_is_listed_and_left_out(as_ticks):
    def fit(source, **keywords):
        bars = bars_of(source, 300)
        return sv.estimate(*(bars["end"], bars["close"]) if as_ticks else (bars,), **keywords)

    jumpy = with_jump(plain := share_ticks(5), 30_000, 0.03)
    (jump,) = (found := fit(jumpy)).jumps
    assert jump["size"] == pytest.approx(0.03, rel=0.1)
    assert 0 <= jump["time_ns"] - jumpy["time"].to_physical()[30_000] < 300e9
    assert found.time_ns[jump["tick"]] == jump["time_ns"]
    assert found.integrated_variance == pytest.approx(fit(plain).integrated_variance, rel=0.03)
    assert fit(jumpy, remove_jumps=False).integrated_variance > 1.7 * found.integrated_variance


def test_hourly_closes_given_as_ticks_read_right():
    steps = np.random.default_rng(0).normal(size=5_000) * 0.2 / np.sqrt(8_760)
    fit = sv.estimate(1_700_000_000 + 3_600 * np.arange(5_000), 100 * np.exp(steps.cumsum()))
    assert fit.volatility.mean() == pytest.approx(0.2, rel=0.03)


def test_a_shares_closes_given_as_ticks_show_its_nights():
    bars = bars_of(ticks(), 900)
    fit = sv.estimate(bars["end"], bars["close"])
    assert fit.seconds_per_year == 252 * 6.25 * 3_600  # from a day's first close to its last
    assert fit.variance_per_second.mean() == pytest.approx(0.04 / SHARE_YEAR_SECONDS, rel=0.1)


def test_bars_that_cannot_be_used_are_counted_and_still_have_a_value():
    bars = bars_of(share_ticks(2), 60)
    bars[100, "high"] = 1.0
    fit = sv.estimate(bars, trading_hours="09:30-15:00", tz="America/New_York")
    assert fit.drops == {"bad_price": 1, "outside_hours": 120}
    assert fit.volatility.shape == (780,)
    assert np.isfinite(fit.volatility).all()


@pytest.mark.parametrize(
    ("spoil", "keywords", "words"),
    [
        (lambda bars: bars.head(5), {}, "too few bars"),
        (lambda bars: bars.head(0), {}, "too few bars"),
        (lambda bars: bars.with_columns(pl.col(pl.Float64) * 0 + 1), {}, "too few bars"),
        (lambda bars: bars.reverse(), {}, "not in time order"),
        (lambda bars: bars, {"method": "asve"}, "needs ticks"),
    ],
)
def test_what_cannot_be_fitted_is_refused(spoil, keywords, words):
    with pytest.raises(sv.InputError, match=words):
        sv.estimate(spoil(bars_of(share_ticks(1), 60)), **keywords)


def test_a_lone_column_named_close_is_still_ticks():
    frame = share_ticks(1).select("time", close="price").to_pandas().set_index("time")
    assert sv.estimate(frame).unit == "tick"
