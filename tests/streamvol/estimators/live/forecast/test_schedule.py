"""Nights, weekdays, news, rolls, and the ranges across them, on markets whose truth is known."""

import pickle

import numpy as np
import pandas as pd
import pytest

import streamvol as sv
from tests.support.market import NEW_YORK, SECOND, clock, moved, near, run, sessions, stamp, walk
from tests.support.random_bars import MINUTE_VARIANCE, minutes, random_bars

DAY_VARIANCE = 390 * MINUTE_VARIANCE
MARKETS = [{"calendar": "XNYS"}, {"tz": NEW_YORK}]


def share(first="2024-07-08", last="2024-11-23", *, night=1.0, weekend=2.0):
    """Bars whose nights and weekends move by exactly these multiples of a day's variance."""
    start = minutes(first, last, "09:30-16:00")
    start = start[start.date != pd.Timestamp("2024-09-02").date()]  # Labor Day
    hours = np.r_[0, np.diff(start.asi8) / (3_600 * SECOND)]
    gaps = np.sqrt(DAY_VARIANCE * np.select([hours > 24, hours > 1], [weekend, night]))
    return random_bars(start, gaps=gaps * np.random.default_rng(1).choice([-1, 1], len(gaps)))


def fed(bars, until=None, **settings):
    estimator = sv.SpotVolatility(**settings)
    estimator.update_bars(bars if until is None else bars[bars["end"] <= pd.Timestamp(until, tz=NEW_YORK)])
    return estimator


@pytest.mark.parametrize("market", MARKETS)
def test_nights_and_weekends_are_learned_with_or_without_a_calendar(market):
    bars = share()
    thursday, friday = fed(bars, "2024-11-21 16:00", **market), fed(bars, **market)
    assert thursday.forecast(17 * 3_600).variance == 0
    assert thursday.forecast(86_400).variance == near(2 * DAY_VARIANCE, 0.15)
    assert friday.forecast(2 * 86_400).variance == 0
    assert friday.forecast(3 * 86_400).variance == near(3 * DAY_VARIANCE, 0.2)
    assert friday.forecast(5 * 86_400).variance == near(7 * DAY_VARIANCE, 0.2)


@pytest.mark.parametrize("market", MARKETS)
def test_a_young_estimator_expects_a_typical_night_and_a_weekend(market):
    estimator = fed(share(last="2024-07-13", night=0.5), "2024-07-09 16:00", **market)
    assert 1.3 < estimator.forecast(86_400).variance / DAY_VARIANCE < 1.9
    assert fed(share(last="2024-07-13"), **market).forecast(2 * 86_400).variance == 0


def test_a_fridays_early_close_is_not_expected_again():
    bars = share(last="2024-07-27")
    bars = bars[~bars["start"].between("2024-07-19 11:00-04:00", "2024-07-20 00:00-04:00")]
    friday = fed(bars, "2024-07-26 11:00", tz=NEW_YORK)
    assert friday.forecast(1_800).variance == near(30 * MINUTE_VARIANCE, 0.3)


def test_a_range_across_a_night_has_a_lumps_tails_and_is_touched_less():
    bars = share(last="2024-08-01")
    day, night = fed(bars, "2024-07-31 12:00").forecast(1_800), fed(bars).forecast(17.6 * 3_600)
    assert night.move_99 / night.move_95 > 1.2 * day.move_99 / day.move_95
    assert night.touch_95 < night.move_95
    assert night.price == bars["close"].iloc[-1]


def test_a_split_teaches_nothing_about_the_nights():
    bars = share(last="2024-08-01")
    split = bars.copy()
    split.loc[split["start"] > "2024-07-25 00:00Z", ["open", "high", "low", "close"]] /= 2
    assert fed(split).forecast(86_400).variance == near(fed(bars).forecast(86_400).variance, 0.05)


def test_a_roll_within_the_session_does_not_widen_the_range():
    price = walk(20_000, noise_sd=2e-5)
    calm, rolled = (run(clock(20_000), each)[0] for each in (price, moved(price, 19_800, 0.01)))
    assert rolled.forecast(1_800).move_95 == near(calm.forecast(1_800).move_95, 0.05)
    bars = random_bars(minutes("2024-01-08", "2024-01-10"))
    gaps = 0.02 * (np.arange(len(bars)) == len(bars) - 3)
    rolled = random_bars(minutes("2024-01-08", "2024-01-10"), gaps=gaps)
    assert fed(rolled).forecast(1_800).move_95 == near(fed(bars).forecast(1_800).move_95, 0.05)


def test_a_huge_step_counts_like_a_large_one_once_wild_trading_follows():
    wild = 1e-9 * np.where(np.arange(20_000) < 19_910, 1, 16)
    price, minute_sd = walk(20_000, variance=wild, noise_sd=2e-5), np.sqrt(60e-9)
    none, large, huge = (
        run(clock(20_000), moved(price, 19_910, sds * minute_sd))[0].forecast(300).variance
        for sds in (0, 14, 40)
    )
    assert large < huge < 1.5 * large  # it counts as one of 15 deviations
    assert huge > 2 * none


def test_a_huge_step_between_bars_counts_if_the_next_bar_is_wild():
    start = minutes("2024-01-08", "2024-01-10")
    is_last = np.arange(len(start)) == len(start) - 1
    none, large, huge = (
        fed(random_bars(start, variance=1 + 30 * is_last, gaps=sds * MINUTE_VARIANCE**0.5 * is_last))
        .forecast(300)
        .variance
        for sds in (0, -12, -40)
    )
    assert huge >= large > 1.2 * none


def test_the_bounce_of_a_thin_share_counts_once_in_a_long_horizon():
    dates = [str(day.date()) for day in pd.bdate_range("2024-01-08", periods=29)]
    time_ns, value = sessions(dates, spans=(("09:30", "16:00"),), wait_seconds=20, opening=1)
    at_the_ask = np.cumsum(np.random.default_rng(1).random(len(value)) < 0.15) % 2
    price, bounce = value * np.exp(1.4e-3 * at_the_ask), 1.4e-3**2 / 2
    price = np.round(price * 16) / 16
    estimator, _ = run(time_ns[:-1_100], price[:-1_100], tz=NEW_YORK)
    horizons = np.array([300, 1_800, 3_600, 7_200, 21_000])
    ahead, truth = estimator.forecasts(horizons.tolist()), 1e-9 * horizons + bounce + (1 / 1_600) ** 2 / 6
    variances = np.array([each.variance for each in ahead])
    assert (np.diff(variances) >= 0).all()
    assert variances[[0, 3, 4]] == near(
        truth[[0, 3, 4]], 0.3
    )  # five-minute returns add up to 4 times as much
    assert [each.move_95 for each in ahead[1:]] == near(1.96 * np.sqrt(truth[1:]), 0.25)


def test_a_gap_in_one_tick_at_a_release_is_no_roll():
    time_ns, price = clock(400_000, 2), walk(400_000, variance=2e-9, noise_sd=1e-5)
    at = np.arange(30_020, 400_000, 40_020)
    steps = np.bincount(at + 1, 0.005 * (-1) ** np.arange(len(at)), len(price))
    news = pd.DataFrame({"time": time_ns[at], "name": "Payrolls", "importance": 3})
    estimator, _ = run(time_ns, price * np.exp(np.cumsum(steps)), news=news)
    assert estimator.release_variance(0) > 0.25 * 0.005**2


def test_the_day_of_the_week_is_learned():
    start = minutes("2024-01-01", "2024-10-05", weekends=True)[::5]
    bars = random_bars(start, length=5, variance=np.where(start.day_of_week > 4, 0.4, 1.0))
    friday = fed(bars, tz=NEW_YORK)
    saturday, monday = (friday.forecast(86_400, stamp(day)).variance for day in ("2024-10-05", "2024-10-07"))
    assert saturday / monday == near(0.4, 0.3)


@pytest.fixture(scope="module")
def news_market():
    """On each day one of two names is released, at a time that moves. Only the first moves the price."""
    start, rng = minutes("2024-01-01", "2024-04-01", weekends=True), np.random.default_rng(2)
    at = np.arange(2, 90) * 1_440 + rng.integers(0, 1_400, 88)
    names = np.resize(["Payrolls", "Speech"], len(at))
    variance = np.ones(len(start))
    variance[at[::2]] += 100
    news = pd.DataFrame({"time": start[at], "name": names, "currency": "USD", "importance": 3})
    return random_bars(start, variance=variance), news


def test_each_name_gets_its_own_effect(news_market):
    bars, news = news_market
    for number, extra_minutes in ((-2, 100), (-1, 0)):
        estimator = sv.SpotVolatility(news=news)
        estimator.update_bars(bars[bars["end"] <= news["time"].iloc[number]])
        minutes_ahead = estimator.forecast(300).variance / MINUTE_VARIANCE
        assert minutes_ahead == near(5 + extra_minutes, 0.5)
        added = estimator.release_variance(len(news) + number) / MINUTE_VARIANCE
        assert added == pytest.approx(extra_minutes, rel=0.5, abs=5)


def test_past_news_stays_out_of_the_daily_profile():
    start = minutes("2024-01-01", "2024-03-01", weekends=True)
    released = (start.hour == 8) & (start.minute == 30) & (start.day % 2 == 0)
    bars, news = (
        random_bars(start, variance=1 + 60 * released),
        pd.DataFrame({"time": start[released], "name": "CPI"}),
    )
    blind, told = (
        fed(bars, "2024-02-29 08:30", tz=NEW_YORK, news=each).forecast(120).variance / (2 * MINUTE_VARIANCE)
        for each in (None, news)
    )
    assert told == near(1, 0.3)
    assert blind > 1.5


def test_news_gives_the_same_bits_in_any_chunking_and_across_a_restart(news_market):
    bars, news = news_market[0][:20_000], news_market[1]
    whole, resumed, parts = sv.SpotVolatility(news=news), sv.SpotVolatility(news=news), []
    expected = whole.update_bars(bars).estimates
    for first in range(0, len(bars), 1_447):
        parts.append(resumed.update_bars(bars[first : first + 1_447]).estimates)
        resumed = pickle.loads(pickle.dumps(resumed))
    assert np.concatenate(parts).tobytes() == expected.tobytes()
    assert resumed.forecast(5 * 86_400) == whole.forecast(5 * 86_400)
    assert sv.SpotVolatility.restore(whole.save(news=False)).forecast(5 * 86_400) != whole.forecast(
        5 * 86_400
    )


def test_the_spot_from_ticks_rises_with_a_release_that_it_has_learned():
    time_ns, seconds = clock(20 * 17_280, 5), 5 * np.arange(20 * 17_280)
    since = (seconds - 30_000) % 61_200
    price = walk(len(time_ns), variance=5e-9 * (1 + 12 * (since < 300)), noise_sd=1e-5)
    news = pd.DataFrame({"time": time_ns[since == 0], "name": "Decision", "importance": 3})
    blind, told = (
        rows["variance_per_second"][(since[rows["tick"]] < 120) & (rows["tick"] > 200_000)].mean() / 13e-9
        for each in (None, news)
        for rows in [run(time_ns, price, news=each)[1].estimates]
    )
    assert blind < 0.5
    assert told > 1.5 * blind


@pytest.mark.parametrize("noise_sd", [0, 2e-4])
def test_ranges_of_seconds_hold_and_the_path_touches_as_often_as_they_say(noise_sd):
    time_ns, price = clock(600_000, 0.25), walk(600_000, variance=1e-9, noise_sd=noise_sd)
    at, log_price = np.arange(300_000, 598_000, 97), np.log(price)
    ticks = pd.DataFrame({"symbol": "A", "time": time_ns, "price": price})
    table = sv.features(ticks, at=time_ns[at], horizons=[1, 10, 60])
    for seconds in (1, 10):
        moves = np.abs(log_price[at + 4 * seconds] - log_price[at])
        assert 0.03 < np.mean(moves > table[f"move_95_{seconds}"]) < 0.07
    if not noise_sd:
        highs = np.lib.stride_tricks.sliding_window_view(log_price, 241)[at].max(axis=1) - log_price[at]
        assert 0.03 < np.mean(highs > table["touch_95_60"]) < 0.07
