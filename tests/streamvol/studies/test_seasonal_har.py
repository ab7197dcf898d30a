"""The second rival of `evaluate`, and the coverage at lumps."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import streamvol as sv
from streamvol.studies.qlike import best_weights, qlike
from streamvol.studies.realised import RealisedFromTicks
from streamvol.studies.seasonal_har import daily_profile
from tests.support.market import NEW_YORK, sessions, stamp
from tests.support.news import bars_of

DATES = pd.bdate_range("2024-03-04", periods=10).strftime("%Y-%m-%d").tolist()  # The clocks change within.
TIME_NS, PRICE = sessions(DATES, wait_seconds=5)


def test_the_profile_is_the_mean_of_earlier_days():
    market = RealisedFromTicks(TIME_NS, PRICE, None)
    local = pd.to_datetime(market.end_ns - 1, utc=True).tz_convert(NEW_YORK)
    steps = pd.DataFrame(
        {"day": local.date, "bin": local.floor("10min").time, "square": market.squares(market.lag)}
    )
    ratios = steps.groupby(["day", "bin"])["square"].mean() / steps.groupby("day")["square"].mean()
    earlier = ratios.unstack().iloc[:-1]
    expected = ((1 + earlier.sum()) / (1 + earlier.count()))[steps["bin"]]
    last_day = (steps["day"] == steps["day"].max()).to_numpy()
    np.testing.assert_allclose(daily_profile(market, NEW_YORK)[last_day], expected[last_day])


def test_it_beats_a_moving_average_where_the_day_has_a_shape():
    row = sv.evaluate(TIME_NS, PRICE, tz=NEW_YORK, horizons_s=[1_800]).horizons.row(0, named=True)
    assert row["har_loss"] < 0.7 * row["ewma_loss"]
    assert row["har_loss_ratio"] == pytest.approx(row["loss"] / row["har_loss"])


@pytest.mark.parametrize("bar_seconds", [None, 60, 300])
def test_ranges_are_counted_apart_across_opens_and_at_releases(bar_seconds):
    releases = [stamp(f"{date} 14:00") for date in DATES]
    news = pd.DataFrame({"time": [*releases, stamp(f"{DATES[5]} 20:00")], "name": "Rates"})
    price = PRICE * np.where(stamp(DATES[6]) < TIME_NS, 1.2, 1) * np.where(releases[-1] < TIME_NS, 1.2, 1)
    settings = {"trading_hours": "09:30-11:30,13:00-16:00", "tz": NEW_YORK}
    data = [bars_of(TIME_NS, price, bar_seconds)] if bar_seconds else [TIME_NS, price]
    result = sv.evaluate(*data, horizons_s=[300], news=news, **settings)
    row = result.horizons.row(0, named=True)
    assert (row["opens"], row["opens_held_99"]) == (16, 15 / 16)
    assert (row["releases"], row["releases_held_99"]) == (8, 7 / 8)
    assert "across 16 opens" in result.summary()


@pytest.mark.parametrize("seed", range(5))
def test_the_weights_do_as_well_as_scipys(seed):
    rng = np.random.default_rng(seed)
    sds = np.exp(rng.normal(0, 0.3, (500, 5)).cumsum(axis=1))
    realised = (sds @ [0.7, -0.05, 0.4, 0, 0.1]) ** 2 * rng.chisquare(4, 500) / 4

    def loss(weights):
        return qlike(realised, (sds @ weights) ** 2).mean()

    theirs, ours = minimize(loss, np.full(5, 0.2), bounds=[(1e-6, 2)] * 5), best_weights(sds, realised)
    assert loss(ours) == pytest.approx(theirs.fun, rel=1e-6)
    assert ours == pytest.approx(theirs.x, abs=2e-3)


@pytest.mark.parametrize("bar_seconds", [None, 60])
def test_the_close_is_scored_against_the_move_to_each_days_last_price(bar_seconds):
    data = [bars_of(TIME_NS, PRICE, bar_seconds)] if bar_seconds else [TIME_NS, PRICE]
    result = sv.evaluate(*data, horizons_s=["close", "5m"], calendar="XNYS")
    row = result.horizons.row(1, named=True)
    assert result.horizons["horizon_s"].to_list() == [300, None]
    assert "to the close: " in result.summary()

    # No horizon spans the lunch break.
    frame = data[0] if bar_seconds else pd.DataFrame({"time": TIME_NS, "price": PRICE})
    at = np.array([stamp(f"{day} 13:01") + n * 300 * 10**9 for day in DATES[2:] for n in range(36)])
    limit = sv.features(frame, at, ["close"], calendar="XNYS")["move_95_close"].to_numpy()
    closes = np.repeat([stamp(f"{day} 16:00") for day in DATES[2:]], 36)
    now, last = (PRICE[TIME_NS.searchsorted(each) - 1] for each in (at, closes))
    assert row["forecasts"] == len(at)
    assert row["held_95"] == pytest.approx(np.mean(np.abs(np.log(last / now)) <= limit), abs=0.01)
    assert row["loss"] < qlike(np.array([1.0]), np.array([1.5]))[0]  # better than being a half too high


@pytest.mark.parametrize("bar_seconds", [None, 60])
def test_a_named_roll_is_no_move(bar_seconds):
    roll = stamp(f"{DATES[5]} 14:00")

    def days(price, **named):
        data = [bars_of(TIME_NS, price, bar_seconds)] if bar_seconds else [TIME_NS, price]
        return sv.evaluate(*data, tz=NEW_YORK, **named).days["realised_variance"].to_numpy()

    rolled = PRICE * np.where(roll <= TIME_NS, 1.05, 1)
    assert days(rolled)[5] > 5 * days(PRICE)[5]
    assert days(rolled, rolls=[roll]) == pytest.approx(days(PRICE), rel=0.01)
