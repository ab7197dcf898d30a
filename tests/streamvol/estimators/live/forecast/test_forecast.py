"""Forecasts: their level, their ranges, closed hours, and what they refuse."""

import numpy as np
import pytest

import streamvol as sv
from tests.support.market import NEW_YORK, SECOND, VARIANCE_PER_TICK, clock, near, run, sessions, stamp, walk

DATES = [f"2024-07-{day:02}" for day in (1, 2)]
EARLIER = [f"2024-06-{day}" for day in (24, 25, 26, 27, 28)]
ALL_DAY = [("09:30", "16:00")]


@pytest.mark.parametrize(("method", "ticks"), [("adaptive", 40_000), ("asve", 12_000)])
@pytest.mark.parametrize("noise_sd", [0.0, 2e-4])
def test_a_constant_variance_is_forecast_at_every_horizon(method, ticks, noise_sd):
    estimator, _ = run(clock(ticks), walk(ticks, noise_sd=noise_sd), method=method)
    forecasts = estimator.forecasts([60, 90.5, 300, 1_800, 86_400])
    for forecast in forecasts:
        assert forecast == estimator.forecast(forecast.horizon_s)
        assert forecast.time_ns == clock(ticks)[-1]
        assert forecast.variance == near(VARIANCE_PER_TICK * forecast.horizon_s, 0.4)
        assert forecast.volatility**2 == pytest.approx(forecast.variance / forecast.horizon_s * 365 * 86_400)
        assert 1.5 * forecast.variance**0.5 < forecast.move_95 < forecast.move_99
    assert [forecast.variance for forecast in forecasts] == sorted(
        forecast.variance for forecast in forecasts
    )


def test_a_burst_raises_the_next_minutes_more_than_the_next_day():
    variance = VARIANCE_PER_TICK * np.where(np.arange(60_000) < 59_400, 1, 9)
    estimator, _ = run(clock(60_000), walk(60_000, variance=variance, noise_sd=0))
    minutes, hour, day = (
        f.variance / f.horizon_s / VARIANCE_PER_TICK for f in estimator.forecasts([120, 3_600, 86_400])
    )
    assert 9 > minutes > 4 > hour > 1.8 > day > 1


@pytest.mark.parametrize("tails", ["normal", "heavy"])
def test_the_ranges_settle_where_they_are_exceeded_as_often_as_they_say(tails):
    rng, minutes = np.random.default_rng(0), 60_000
    shocks = np.repeat(rng.lognormal(0, 1.5 if tails == "heavy" else 0, minutes // 5), 30)
    time_ns, price = clock(6 * minutes, 10), walk(6 * minutes, variance=1e-8 * shocks, noise_sd=0)
    half = 3 * minutes
    estimator, beyond = run(time_ns[:half], price[:half])[0], []
    for at in range(half, len(price) - 66, 33):
        forecast, move = estimator.forecast(300), abs(np.log(price[at + 29] / price[at - 1]))
        beyond.append((move > forecast.move_95, move > forecast.move_99))
        estimator.update_many(time_ns[at : at + 33], price[at : at + 33])
    beyond_95, beyond_99 = np.mean(beyond, axis=0)
    assert 0.04 < beyond_95 < 0.06
    assert 0.006 < beyond_99 < 0.014


@pytest.mark.parametrize("hours", [{"calendar": "XNYS"}, {"trading_hours": "09:30-16:00", "tz": NEW_YORK}])
def test_closed_hours_add_nothing_until_the_open(hours):
    estimator, _ = run(*sessions(EARLIER + DATES, spans=ALL_DAY), **hours)
    night = estimator.forecast(3_600, stamp("2024-07-02 20:00"))
    assert (night.variance, night.volatility, night.move_95, night.move_99) == (0, 0, 0, 0)
    opening = estimator.forecast(5_400, stamp("2024-07-03 08:30"))
    assert opening.variance == pytest.approx(estimator.forecast(1_800, stamp("2024-07-03 09:30")).variance)
    night = estimator.forecast(3_601, stamp("2024-07-03 08:30"))
    assert opening.variance - night.variance == near(6e-9 * 1_800, 0.3)
    assert opening.volatility**2 == pytest.approx(opening.variance / 1_800 * estimator.settings.year_seconds)
    # On the eve of Independence Day the exchange closes at 13:00, which only its calendar knows.
    estimator.update_many(*sessions(["2024-07-03"], spans=[("09:30", "13:00")]))
    afternoon = estimator.forecast(7_200, stamp("2024-07-03 13:30")).variance
    assert afternoon == (0 if "calendar" in hours else near(1e-9 * 7_200, 0.3))


def test_a_market_that_trades_at_an_unusual_hour_is_not_taken_for_closed():
    estimator, _ = run(*sessions(EARLIER, opening=1), tz=NEW_YORK)
    estimator.update_many(*sessions(DATES[:1], spans=[("06:00", "07:00")], opening=1))
    assert estimator.forecast(3_600).variance == near(1e-9 * 3_600, 0.3)


@pytest.mark.parametrize("method", ["adaptive", "asve"])
def test_a_forecast_comes_with_the_first_estimate_and_changes_nothing(method):
    estimator = sv.SpotVolatility("A", method=method)
    for tick in zip(clock(1_500, 0.001).tolist(), walk(1_500).tolist(), strict=True):
        assert (estimator.forecast(60), estimator.forecasts([60]), estimator.latest) == (None, [], None)
        if events := estimator.update(*tick):
            break
    saved = estimator.save()
    assert estimator.forecast(60).variance == near(60 * events[-1].variance_per_second, 0.05)
    assert estimator.save() == saved
    assert estimator.latest == sv.SpotVolatility.restore(saved).latest == events[-1]


@pytest.mark.parametrize("horizon", [0.9, 432_001, -60, float("nan"), "soon", None, True])
def test_a_horizon_out_of_range_is_refused_even_in_warm_up(horizon):
    with pytest.raises(sv.InputError, match="from 1 s to 5 days"):
        sv.SpotVolatility().forecast(horizon)


def test_a_forecast_may_begin_at_any_later_time_but_not_in_the_past():
    estimator, _ = run(clock(1_000), walk(1_000))
    for time_ns in (estimator.time_ns - SECOND, 2**62):
        assert estimator.forecast(600, time_ns).variance == near(600 * VARIANCE_PER_TICK, 0.7)
    with pytest.raises(sv.InputError, match="cannot begin in the past"):
        estimator.forecast(60, estimator.time_ns - 61 * SECOND)
