import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import streamvol as sv
from streamvol.estimators.live import bar_time
from tests.support.market import NEW_YORK, SECOND, assert_sound, near, walk
from tests.support.random_bars import MINUTE_VARIANCE, minutes, random_bars

PER_SECOND = MINUTE_VARIANCE / 60
SESSIONS = minutes("2024-01-08", "2025-01-01", "09:30-15:30")


def run(bars, **settings):
    estimator = sv.SpotVolatility(**settings)
    return estimator, estimator.update_bars(bars)


def later_mean(updates, column="variance_per_second"):
    return updates.estimates[column][len(updates.estimates) // 3 :].mean()


@pytest.mark.parametrize("length", [1, 5, 15, 60])
@pytest.mark.parametrize("columns", [["open", "high", "low", "close"], ["close"]])
def test_a_random_walk_gives_its_variance_at_any_length(length, columns):
    bars = random_bars(SESSIONS[::length][:12_000], length=length)[["start", "end", *columns]].assign(
        symbol="A"
    )
    _, out = run(bars, tz=NEW_YORK)
    assert_sound(out)
    assert later_mean(out) == near(PER_SECOND, 0.15)
    assert out.estimates["seconds_per_year"][-1] == 252 * 6 * 3_600
    noon = bars["end"][(bars["end"].dt.strftime("%H:%M") == "12:30")][20:]
    ahead = sv.features(bars, at=noon, horizons=[3_600], tz=NEW_YORK)["variance_3600"]
    assert ahead.mean() == near(3_600 * PER_SECOND, 0.25)


def test_bars_of_a_second_with_heavy_bounce():
    start = pd.date_range("2024-01-08", periods=200_000, freq="s", tz="UTC", unit="ns")
    _, out = run(random_bars(start, length=1 / 60, bounce=3e-4))
    assert later_mean(out) == near(PER_SECOND, 0.25)  # five-minute returns give 1.6 times as much
    assert later_mean(out, "noise_sd") == near(3e-4, 0.25)
    assert len(out.jumps) <= 2


@pytest.mark.parametrize("flat", [False, True])
def test_minutes_without_a_trade_are_trading_time_and_a_flat_night_is_not(flat):
    whole = random_bars(SESSIONS[:15_000])
    bars = whole[np.random.default_rng(0).random(len(whole)) < 0.4]
    if flat:
        every = bars.set_index("start").reindex(
            minutes("2024-01-08 10:00", bars["end"].iloc[-1].tz_localize(None))
        )
        close = every["close"].ffill()
        bars = (
            every.fillna(dict.fromkeys(["open", "high", "low", "close"], close))
            .rename_axis("start")
            .reset_index()
        )
        bars["end"] = bars["start"] + pd.Timedelta(minutes=1)
    _, out = run(bars)
    assert later_mean(out) == near(PER_SECOND, 0.15)
    assert out.estimates["seconds_per_year"][-1] == near(252 * 6 * 3_600, 0.02)


@pytest.mark.parametrize("length", [5, 15, 60])
def test_closes_that_come_as_ticks_give_the_same_level(length):
    bars = random_bars(SESSIONS[::length][:12_000], length=length)
    assert later_mean(sv.SpotVolatility().update_many(bars["end"], bars["close"])) == near(PER_SECOND, 0.15)


def test_a_jump_is_flagged_at_the_end_of_its_bar_and_stays_out_of_the_spot():
    start = minutes("2024-01-08", "2024-01-12")
    gaps = 0.003 * (np.arange(len(start)) == 5_000)
    (_, calm), (_, out) = run(random_bars(start)), run(bars := random_bars(start, gaps=gaps))
    [jump] = out.jumps[~np.isin(out.jumps["tick"], calm.jumps["tick"])]
    assert (jump["tick"], jump["time_ns"], jump["detected_time_ns"]) == (
        5_000,
        *[bars["end"][5_000].value] * 2,
    )
    assert jump["size"] == near(0.003, 0.25)
    assert out.estimates["volatility"][5_000] == near(calm.estimates["volatility"][5_000], 0.05)


@pytest.mark.parametrize("columns", [["open", "high", "low", "close"], ["close"]])
def test_chance_flags_and_the_band_keep_their_promises(columns):
    bars = random_bars(minutes("2024-01-01", "2024-07-01", weekends=True))[["start", "end", *columns]]
    _, out = run(bars)
    assert len(out.jumps) / 182 < 2 * 0.25
    rows, true = out.estimates, np.sqrt(PER_SECOND * 365 * 86_400)
    assert np.mean((rows["volatility_low"] < true) & (true < rows["volatility_high"])) > 0.85


@pytest.mark.parametrize("chance", [1e-3, 1e-5, 1e-7])
def test_the_threshold_is_students(chance):
    assert bar_time._threshold_square.py_func(chance) ** 0.5 == near(stats.t.isf(chance / 2, 20), 0.02)


def test_ticks_go_on_from_a_month_of_bars_with_its_profile_and_level():
    start = minutes("2024-01-08", "2024-02-08", "09:30-16:00")
    bars = random_bars(start, variance=np.where(start.hour * 60 + start.minute < 630, 6.0, 1.0))
    noon = pd.Timestamp("2024-02-07 12:00", tz=NEW_YORK)
    estimator, _ = run(bars[bars["end"] <= noon], calendar="XNYS")
    before, price = estimator.forecast(1_800).variance, walk(9_000, variance=PER_SECOND / 5, noise_sd=2e-5)
    time_ns, ahead, spots = noon.value + np.arange(9_000) * SECOND // 5, [], []
    for first in range(0, 9_000, 150):
        out = estimator.update_many(time_ns[first : first + 150], price[first : first + 150])
        ahead.append(estimator.forecast(1_800).variance)
        spots.append(estimator.latest.variance_per_second)
        assert not len(out.jumps)
    assert ahead == near([before] * len(ahead), 0.35)
    assert spots == near([PER_SECOND] * len(spots), 0.5)
    assert estimator.latest.usual_volatility**2 == near(PER_SECOND * estimator.seconds_per_year, 0.2)


def test_any_chunking_and_a_restart_give_the_same_bits():
    bars = pl.from_pandas(random_bars(SESSIONS[:2_000]))
    estimator, parts = sv.SpotVolatility(), []
    for part in bars.iter_slices(333):
        parts.append(estimator.update_bars(part).estimates)
        estimator = sv.SpotVolatility.restore(estimator.save())
    assert np.concatenate(parts).tobytes() == run(bars)[1].estimates.tobytes()


def test_unusable_bars_are_counted_and_unusable_frames_refused():
    bars = random_bars(minutes("2024-01-08 09:00", "2024-01-08 11:00"))
    bars.loc[40, "close"], bars.loc[41, "high"], bars.loc[42, "low"] = np.nan, 1.0, -1.0
    estimator, out = run(pd.concat([bars, bars[50:52]]), calendar="XNYS")
    assert_sound(out)
    assert estimator.drops == {"bad_price": 3, "outside_hours": 30, "late": 2}
    for frame, settings, words in (
        (bars.assign(end=bars["start"] + pd.Timedelta(days=1)), {}, "daily bars"),
        (bars.drop(columns="end"), {}, "read_bars"),
        (bars, {"method": "asve"}, "needs ticks"),
    ):
        with pytest.raises(sv.InputError, match=words):
            run(frame, **settings)


def test_the_forecast_learns_that_a_calm_instrument_has_no_bursts():
    bars = random_bars(SESSIONS[:20_000]).assign(symbol="A")
    at = bars["end"][bars["end"].dt.hour.between(10, 14)][6_000::7]
    ahead = sv.features(bars, at=at, horizons=[600, 1_800], tz=NEW_YORK)
    assert ahead["variance_600"].mean() == near(600 * PER_SECOND, 0.06)
    assert ahead["variance_1800"].mean() == near(1_800 * PER_SECOND, 0.06)
