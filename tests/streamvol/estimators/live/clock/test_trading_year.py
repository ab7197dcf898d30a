import numpy as np
import pandas as pd
import polars as pl
import pytest

import streamvol as sv
from tests.support.market import NEW_YORK, SECOND, near, walk

HOUR = 3_600
SHARE_YEAR, CURRENCY_YEAR, WHOLE_YEAR = 252 * 6.5 * HOUR, 260 * 24 * HOUR, 365 * 24 * HOUR


def times(first, last, hours="00:00-23:59:59", *, zone=NEW_YORK, weekends=False, without=()):
    """A tick every ten seconds in those hours of those days, but for the stretches in `without`."""
    index = pd.date_range(first, last, freq="10s", tz=zone, unit="ns", inclusive="left")
    spans = [index.indexer_between_time(*span.split("-"), include_end=False) for span in hours.split(",")]
    index = index[np.sort(np.concatenate(spans))]
    index = index if weekends else index[index.day_of_week < 5]
    for start, end in without:
        index = index[(index < pd.Timestamp(start, tz=zone)) | (index >= pd.Timestamp(end, tz=zone))]
    return index.asi8


def years(time_ns, since=None, **settings):
    """Those that the live estimates used from a time on, and that of the fit in hindsight."""
    price = walk(len(time_ns), variance=1e-8, noise_sd=1e-5)
    rows = sv.SpotVolatility(**settings).update_many(time_ns, price).estimates
    assert rows["volatility"] ** 2 == pytest.approx(rows["variance_per_second"] * rows["seconds_per_year"])
    rows = rows[rows["time_ns"] > (pd.Timestamp(since, tz=NEW_YORK).value if since else 0)]
    return {*rows["seconds_per_year"], sv.estimate(time_ns, price, **settings).seconds_per_year}


@pytest.mark.parametrize("method", ["adaptive", "asve"])
def test_a_share_of_20_percent_reads_20_percent_from_its_first_night_on(method):
    time_ns = times("2024-01-08 13:00", "2024-01-10", "09:30-16:00")
    price = walk(len(time_ns), variance=10 * 0.2**2 / SHARE_YEAR, noise_sd=1e-4)
    rows = sv.SpotVolatility(method=method).update_many(time_ns, price).estimates
    monday = rows["time_ns"] < time_ns[0] + 4 * HOUR * SECOND
    assert set(rows["seconds_per_year"][monday]) == {WHOLE_YEAR}
    assert set(rows["seconds_per_year"][~monday]) == {SHARE_YEAR}
    if method == "adaptive":
        assert rows["volatility"][~monday].mean() == near(0.2, 0.1)
        assert sv.estimate(time_ns, price).volatility.mean() == near(0.2, 0.1)
    assert sv.estimate(time_ns, price, method=method).seconds_per_year == SHARE_YEAR


def test_a_weekend_serves_as_the_first_night():
    assert years(times("2024-01-05", "2024-01-09", "09:30-16:00"), "2024-01-08") == {SHARE_YEAR}


def test_a_half_day_an_outage_and_a_change_of_the_clocks_leave_a_shares_year_alone():
    without = ("2024-03-05 11:00", "2024-03-05 14:00"), ("2024-03-13 13:00", "2024-03-14")
    time_ns = times("2024-03-04", "2024-03-16", "09:30-16:00", without=without)
    assert years(time_ns, "2024-03-05") == {SHARE_YEAR}


def test_a_lunch_break_is_no_part_of_the_year():
    time_ns = times("2024-01-08", "2024-01-12", "09:30-11:30,13:00-15:00")
    assert years(time_ns, "2024-01-09") == {252 * 4 * HOUR}


def test_a_break_that_the_calendar_lacks_is_learned_once_it_has_recurred():
    time_ns = times("2024-01-08", "2024-01-12", "09:00-12:00,13:30-15:50", zone="Asia/Jakarta")
    listed = sv.SpotVolatility(calendar="XIDX").seconds_per_year
    [year] = years(time_ns, "2024-01-09 02:00", calendar="XIDX")
    assert year == near(listed * 320 / 410, 0.02)


@pytest.mark.parametrize("start", ["2024-01-03", "2024-01-05 15:00"])
@pytest.mark.parametrize("reopens", ["17:00", "16:50"])
def test_a_currency_has_five_days_from_its_first_weekend_on(start, reopens):
    weekend = "2024-01-05 17:00", f"2024-01-07 {reopens}"
    time_ns = times(start, "2024-01-11", weekends=True, without=[weekend])
    assert years(time_ns, "2024-01-07") == {CURRENCY_YEAR}


def test_a_daily_halt_shows_a_future_before_its_first_weekend():
    time_ns = times("2024-01-08", "2024-01-12", "00:00-17:00,18:00-23:59:59")
    assert years(time_ns, "2024-01-09 18:00") == {260 * 23 * HOUR}


@pytest.mark.parametrize(
    "outage",
    [
        ("2024-01-04 03:00", "2024-01-04 08:00"),  # on the first day
        ("2024-01-05 12:00", "2024-01-06 06:00"),
        ("2024-01-08 09:00", "2024-01-10 21:00"),
        ("2024-01-12 17:00", "2024-01-14 17:00"),  # the second weekend
    ],
)
def test_an_outage_of_a_market_that_never_closes_is_no_night(outage):
    assert years(times("2024-01-04", "2024-01-16", weekends=True, without=[outage])) == {WHOLE_YEAR}


@pytest.mark.parametrize(
    ("settings", "year"),
    [
        ({"seconds_per_year": 1e7}, 1e7),
        ({"calendar": "24/7"}, WHOLE_YEAR),
        ({"trading_hours": "09:30-16:00", "tz": NEW_YORK}, SHARE_YEAR),
    ],
)
def test_a_recording_of_some_hours_a_day_does_not_overrule_the_settings(settings, year):
    assert years(times("2024-01-08", "2024-01-12", "10:00-14:00"), **settings) == {year}


def test_an_hour_a_day_is_a_recording_and_no_market():
    assert years(times("2024-01-08", "2024-01-12", "10:00-11:00")) == {WHOLE_YEAR}


def test_a_future_keeps_its_own_hours_under_its_exchanges_calendar():
    cattle = times("2024-01-08", "2024-01-12", "09:30-14:05")
    assert years(cattle, "2024-01-09", calendar="CMES") == {252 * 275 * 60}


def test_the_year_survives_a_restart_and_annualises_the_forecast():
    time_ns = times("2024-01-08", "2024-01-10", "09:30-16:00")
    price, estimator = walk(len(time_ns)), sv.SpotVolatility()
    estimator.update_many(time_ns[:2_340], price[:2_340])
    estimator = sv.SpotVolatility.restore(estimator.save())
    estimator.update_many(time_ns[2_340:3_000], price[2_340:3_000])
    ahead = estimator.forecast(300)
    assert ahead.volatility**2 == pytest.approx(ahead.variance / 300 * SHARE_YEAR)


@pytest.mark.parametrize(
    ("name", "year", "days"),
    [
        ("ibm_trades_2013-10", SHARE_YEAR, 0.5),
        ("ap010_czce_2020-08", 252 * 3.75 * HOUR, 0.5),
        ("eurusd_fxcm_2014-05", CURRENCY_YEAR, 3),
        ("btcjpy_bitflyer_2018-01", WHOLE_YEAR, 0),
    ],
)
def test_real_markets(ticks_dir, name, year, days):
    ticks = pl.read_parquet(ticks_dir.parent / "days" / f"{name}.parquet")
    rows = sv.SpotVolatility().update_many(ticks).estimates
    later = rows["seconds_per_year"][rows["time_ns"] >= rows["time_ns"][0] + days * 24 * HOUR * SECOND]
    assert [later.min(), later.max(), sv.estimate(ticks).seconds_per_year] == near([year] * 3, 0.02)
