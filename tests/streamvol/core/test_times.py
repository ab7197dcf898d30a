from dataclasses import replace
from decimal import Decimal
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest

import streamvol as sv
from tests.support.market import NEW_YORK, SECOND, clock, sessions, walk

NYSE = {"calendar": "XNYS"}


def events(times, price, **settings):
    return list(sv.SpotVolatility(**settings).update_many(times, price).events())


def one_by_one(times, price, **settings):
    estimator = sv.SpotVolatility(**settings)
    return [event for tick in zip(times, price, strict=True) for event in estimator.update(*tick)]


@pytest.fixture(scope="module")
def prices():
    time_ns, price = sessions(["2024-03-08", "2024-03-11"], wait_seconds=20)
    return pd.Series(price, pd.DatetimeIndex(time_ns, tz="UTC").tz_convert(NEW_YORK))


@pytest.mark.parametrize("market", [NYSE, {"tz": NEW_YORK}, {"trading_hours": "09:30-16:00", "tz": NEW_YORK}])
def test_times_without_a_zone_are_on_the_markets_clock(prices, market):
    wall, price = prices.index.tz_localize(None), prices.to_numpy()
    expected = events(prices.index, price, **market)
    for times in (wall, wall.to_numpy(), pl.Series(wall.to_numpy()), list(wall.to_pydatetime())):
        assert events(times, price, **market) == one_by_one(times, price, **market) == expected


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_every_unit_and_backend_of_pandas_gives_the_same_times(prices, unit):
    aware, price = prices.index.as_unit(unit), prices.to_numpy()
    expected = events(prices.index, price, tz=NEW_YORK)
    for index in aware, aware.tz_convert("Asia/Tokyo"), aware.tz_localize(None):
        arrow = pd.Series(index).convert_dtypes(dtype_backend="pyarrow")
        for times in index, pd.Series(index), arrow, index.to_numpy(), list(index):
            assert events(times, price, tz=NEW_YORK) == one_by_one(times, price, tz=NEW_YORK) == expected


@pytest.mark.parametrize("kind", [int, np.int32, np.int64, np.float32, np.float64, np.uint16, Decimal])
def test_a_single_price_may_be_any_kind_of_number(kind):
    time_ns, whole = clock(1_000), np.rint(100 * walk(1_000))
    expected = events(time_ns, whole)
    assert expected
    assert one_by_one(time_ns.tolist(), [kind(price) for price in whole.tolist()]) == expected


@pytest.mark.parametrize(
    ("time", "price", "words"),
    [
        (pd.NaT, 1.0, "missing"),
        (np.datetime64("NaT", "ns"), 1.0, "no time"),
        (pd.Timestamp("3000-01-01", tz="UTC"), 1.0, "between the years"),
        (np.datetime64("3000-01-01T00:00:00"), 1.0, "between the years"),
        (2**63, 1.0, "between the years"),
        (float("nan"), 1.0, "no time"),
        pytest.param(2 * 10**18, 10**400, "prices must be numbers", id="huge price"),
        (2 * 10**18, True, "prices must be numbers"),
    ],
)
def test_a_single_tick_that_cannot_be_read_is_refused_and_not_counted(time, price, words):
    estimator, pair = sv.SpotVolatility(), sv.SpotCovolatility("A", "B")
    for update in estimator.update, partial(pair.update, "A"):
        for time_ns in clock(3).tolist():
            update(time_ns, 1.0)
        with pytest.raises(sv.InputError, match=words):
            update(time, price)
    assert (estimator.ticks, pair.drops) == (3, {})


def test_every_study_reads_the_markets_clock_and_answers_on_it(prices):
    wall = prices.tz_localize(None)
    studies = (
        lambda p: sv.estimate(p, **NYSE),
        lambda p: sv.SpotVolatility(**NYSE).update_many(p),
        lambda p: sv.covolatility({"A": p, "B": p**2}, **NYSE),
        lambda p: sv.event_study(p, "2024-03-11 10:00", **NYSE),
    )
    for study in studies:
        assert study(wall).to_polars().equals(study(prices).to_polars())
        assert study(wall).to_pandas().index.equals(study(prices).to_pandas().index.tz_localize(None))
    assert sv.evaluate(wall, **NYSE).days.equals(sv.evaluate(prices, **NYSE).days)
    assert sv.sample_on_grid(wall, 60, **NYSE).equals(sv.sample_on_grid(prices, 60, **NYSE))
    assert np.array_equal(sv.trading_intensity(wall, **NYSE), sv.trading_intensity(prices, **NYSE))
    pair = sv.SpotCovolatility("A", "B", **NYSE)
    pair.update_many("A", wall)
    assert pair.update_many("B", prices**2)[-1].correlation > 0.9
    assert not pair.drops


def test_the_hour_that_comes_twice_is_told_by_the_order_and_one_that_is_skipped_is_refused():
    index = pd.date_range("2024-11-03 04:00", "2024-11-03 08:00", freq="10s", tz="UTC").tz_convert(NEW_YORK)
    wall, price = index.tz_localize(None), walk(len(index))
    expected = events(index, price, tz=NEW_YORK)
    assert events(wall, price, tz=NEW_YORK) == one_by_one(wall, price, tz=NEW_YORK) == expected
    with pytest.raises(sv.InputError, match="America/New_York skipped it"):
        events(pd.to_datetime(["2024-03-10 01:59", "2024-03-10 02:30"]), [1, 1], tz=NEW_YORK)


@pytest.mark.parametrize("unit_ns", [10**9, 10**6, 10**3])
@pytest.mark.parametrize("kind", [int, float])
def test_epochs_come_in_any_unit(unit_ns, kind):
    time_ns, price = clock(600), walk(600)
    epochs, expected = (time_ns // unit_ns).astype(kind), events(time_ns, price)
    assert (
        events(epochs, price) == one_by_one(epochs.tolist(), price) == one_by_one(epochs, price) == expected
    )
    assert np.array_equal(sv.estimate(epochs, price).volatility, sv.estimate(time_ns, price).volatility)

    estimator = sv.SpotVolatility()
    estimator.update_many(epochs, price)
    estimator = sv.SpotVolatility.restore(estimator.save())
    assert (
        estimator.forecast(300, epochs[-1]) == estimator.forecast(300, time_ns[-1]) == estimator.forecast(300)
    )
    with pytest.raises(sv.InputError, match=r"the first time was in \w*seconds"):
        estimator.update(int(time_ns[-1]), 100.0)


def test_seconds_keep_their_fraction():
    estimator = sv.SpotVolatility()
    estimator.update_many([1.7e9, 1.7e9 + 0.25], [1, 1])
    assert estimator.time_ns == 1_700_000_000_250_000_000


@pytest.mark.parametrize("first_ns", [0, 5_000, SECOND, 1_560_000_000, 34_200 * SECOND])
def test_a_clock_that_starts_near_zero_counts_nanoseconds(first_ns):
    time_ns, price = first_ns + np.arange(2_000) * SECOND, walk(2_000)
    estimator = sv.SpotVolatility()
    found = [
        e
        for at in (slice(1_700), slice(1_700, None))
        for e in estimator.update_many(time_ns[at], price[at]).events()
    ]
    assert found == one_by_one(time_ns.tolist(), price)
    assert found[-1].ticks_per_second == pytest.approx(1)
    assert estimator.forecast(60, time_ns[-1]).time_ns == time_ns[-1]


def test_a_table_that_is_newest_first_is_turned_round(prices):
    assert events(prices[::-1], None) == events(prices, None)


def test_a_table_far_out_of_order_is_refused_untouched_but_jitter_is_counted(prices):
    estimator = sv.SpotVolatility()
    for mixed in (prices.sample(frac=1, random_state=0), pd.concat([prices[300:], prices[:300]])):
        with pytest.raises(sv.InputError, match="sort them by time"):
            estimator.update_many(mixed)
    assert estimator.ticks == 0
    estimator.update_many(clock(1_000).reshape(-1, 4)[:, [0, 2, 1, 3]].ravel(), walk(1_000))
    assert estimator.drops == {"late": 250}


def test_a_forecast_is_never_stamped_before_a_tick_that_it_knows():
    estimator = sv.SpotVolatility()
    estimator.update_many(clock(600), walk(600))
    assert estimator.forecast(300, estimator.time_ns - 30 * SECOND) == estimator.forecast(300)
    assert replace(estimator.latest, seconds_per_year=0.0) == estimator.latest
