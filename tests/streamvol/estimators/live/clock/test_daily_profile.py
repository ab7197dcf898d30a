"""What an estimator learns from earlier days."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import streamvol as sv
from streamvol.estimators.live import kernel
from tests.support.market import NEW_YORK, SECOND, assert_sound, moved, near, run, sessions, stamp, walk

# Daylight saving begins on the 10th, and the 6th is missing.
DATES = [f"2024-03-{day:02}" for day in (1, 4, 5, 7, 8, 11, 12, 13)]
YEAR_SECONDS = 252 * 5 * 3_600


def during(rows, start, end, column="variance_per_second"):
    return rows[column][(rows["time_ns"] >= stamp(start)) & (rows["time_ns"] < stamp(end))]


@pytest.mark.parametrize(("method", "days"), [("adaptive", 8), ("asve", 6)])
def test_the_usual_volatility_follows_the_local_clock_through_its_change(method, days):
    _, out = run(*sessions(DATES[:days], wait_seconds=5), tz=NEW_YORK, method=method)
    assert_sound(out)
    first_day = out.estimates["time_ns"] < stamp(DATES[1])
    assert (np.isnan(out.estimates["usual_volatility"]) == first_day).all()
    for start, end, variance in [
        ("09:30", "10:15", 6e-9),
        ("11:15", "11:30", 1e-9),
        ("13:00", "16:00", 1e-9),
    ]:
        usual = during(out.estimates, f"{DATES[5]} {start}", f"{DATES[5]} {end}", "usual_volatility")
        assert usual.mean() == near(np.sqrt(variance * YEAR_SECONDS), 0.25)


def test_heavy_noise_does_not_flatten_the_profile():
    time_ns, price = sessions(DATES)
    rows = run(time_ns, price * walk(len(price), seed=1, variance=0, noise_sd=5e-4, start=1), tz=NEW_YORK)[
        1
    ].estimates
    opening, afternoon = (
        during(rows, f"{DATES[-1]} {start}", f"{DATES[-1]} {end}", "usual_volatility").mean()
        for start, end in [("09:30", "10:15"), ("13:00", "16:00")]
    )
    assert opening / afternoon == near(6**0.5, 0.25)


def test_the_open_is_no_surprise_after_the_first_days():
    _, out = run(*sessions(DATES), tz=NEW_YORK)
    openings = [during(out.estimates, f"{date} 09:30", f"{date} 09:33").mean() for date in DATES[3:]]
    assert np.mean(openings) == near(6e-9, 0.3)


def test_a_wild_day_shows_in_the_estimate_but_not_in_the_usual():
    _, out = run(*sessions(DATES, levels=[1] * 7 + [16]), tz=NEW_YORK)
    afternoon = f"{DATES[-1]} 13:00", f"{DATES[-1]} 16:00"
    assert during(out.estimates, *afternoon).mean() == near(16e-9, 0.2)
    assert during(out.estimates, *afternoon, "usual_volatility").mean() == near(np.sqrt(1e-9 * YEAR_SECONDS))


def test_a_jump_raises_the_forecast_but_not_the_estimate():
    time_ns, price = sessions(DATES)
    at, end = np.searchsorted(time_ns, [stamp(f"{DATES[-1]} 14:00:45"), stamp(f"{DATES[-1]} 14:10")])
    calm, smooth = run(time_ns[:end], price[:end], tz=NEW_YORK)
    shaken, jumped = run(time_ns[:end], moved(price, at, 0.01, over=4)[:end], tz=NEW_YORK)
    assert len(jumped.jumps) == len(smooth.jumps) + 1
    assert shaken.latest.volatility == near(calm.latest.volatility, 0.1)
    assert shaken.forecast(300).variance > 1.5 * calm.forecast(300).variance


def test_a_freeze_leaves_no_dent_in_the_profile():
    time_ns, price = sessions(DATES[:4])
    for date in DATES[:2]:
        first, end = np.searchsorted(time_ns, [stamp(f"{date} 14:00"), stamp(f"{date} 15:00")])
        price[first:end] = price[first]
    rows = run(time_ns, price, tz=NEW_YORK)[1].estimates
    usual = during(rows, f"{DATES[3]} 14:00", f"{DATES[3]} 15:00", "usual_volatility")
    assert usual.mean() == near(np.sqrt(1e-9 * YEAR_SECONDS))


def test_a_time_of_day_that_was_never_traded_has_no_usual():
    estimator, _ = run(*sessions(DATES[:3]), tz=NEW_YORK)
    rows = estimator.update_many(*sessions([DATES[3]], spans=[("08:00", "10:00")])).estimates
    assert np.isnan(during(rows, f"{DATES[3]} 08:00", f"{DATES[3]} 09:29", "usual_volatility")).all()
    assert (during(rows, f"{DATES[3]} 09:31", f"{DATES[3]} 10:00", "usual_volatility") > 0).all()


def test_restart_keeps_the_profile_for_today_and_drops_it_for_a_day_already_learned():
    time_ns, price = sessions(DATES[:3])
    estimator, first = run(time_ns, price, tz=NEW_YORK)
    today = time_ns >= stamp(DATES[2])
    estimator.restart()
    assert (estimator.latest, estimator.forecast(60)) == (None, None)
    again = estimator.update_many(time_ns[today], price[today]).estimates
    assert set(again["usual_volatility"]) <= set(first.estimates["usual_volatility"])
    estimator.restart()
    afresh = estimator.update_many(time_ns, price).estimates
    for column in ("volatility", "usual_volatility"):
        np.testing.assert_array_equal(afresh[column], first.estimates[column])


def test_chunks_saves_and_forecasts_change_no_bit_over_days():
    time_ns, price = sessions(DATES[:4], wait_seconds=4)
    price[9_000:9_500] = price[9_000]
    whole, expected = run(time_ns, price, tz=NEW_YORK)
    estimator, parts = sv.SpotVolatility(tz=NEW_YORK), []
    cuts = sorted([0, 9_300, *np.random.default_rng(0).integers(len(price), size=40), len(price)])
    for first, end in pairwise(cuts):
        parts.append(estimator.update_many(time_ns[first:end], price[first:end]).estimates.tobytes())
        estimator.forecasts([60, 86_400])
        estimator = sv.SpotVolatility.restore(estimator.save())
    assert b"".join(parts) == expected.estimates.tobytes()
    assert estimator.save() == whole.save()


def test_the_total_of_a_thin_stock_with_a_large_tick_is_that_of_its_five_minute_returns():
    dates = [str(day.date()) for day in pd.bdate_range("2024-01-08", periods=30)]
    time_ns, value = sessions(dates, wait_seconds=20, opening=1)
    rng = np.random.default_rng(1)
    at_the_ask = np.cumsum(rng.random(len(value)) < 0.15) % 2
    price = (np.floor(value * 4) + at_the_ask) / 4
    rows = run(time_ns, price, tz=NEW_YORK)[1].estimates
    squares = np.log(price[15:] / price[:-15])[time_ns[15:] - time_ns[:-15] == 300 * SECOND] ** 2
    assert rows["variance_per_second"][len(rows) // 5 :].mean() == near(squares.mean() / 300, 0.2)


def test_the_state_of_a_symbol_fits_in_64_kib():
    assert kernel.State.dtype.itemsize <= 64 * 1_024
