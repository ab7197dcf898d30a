"""Releases that name jumps, and rolls that are none."""

import pickle
from datetime import date

import numpy as np
import pandas as pd
import pytest

import streamvol as sv
from tests.support.market import NEW_YORK, clock, moved, near, run, sessions, stamp, walk
from tests.support.news import bars_of, calendar

TIME_NS, PRICE = clock(9_000), walk(9_000, noise_sd=2e-5)


NEWS = calendar(
    (3_000, "Payrolls", "USD", 3),
    (3_000, "Wages", "USD", 3),
    (3_000, "Claims", "USD", 2),
    (3_000, "Jobs", "CAD", 3),
    (5_000, "Too early", "USD", 3),
    (7_010, "Too late", "USD", 3),
)


@pytest.mark.parametrize(("symbol", "name"), [("ES", "Payrolls, Wages"), ("USDCAD", "Jobs, Payrolls, Wages")])
def test_a_jump_carries_the_name_of_its_release(symbol, name):
    price = moved(moved(moved(PRICE, 3_002, 0.01), 5_100, 0.01), 7_000, 0.01)
    single, updates = sv.SpotVolatility(symbol, news=NEWS), run(TIME_NS, price, symbol=symbol, news=NEWS)[1]
    events = [event for tick in zip(TIME_NS, price, strict=True) for event in single.update(*tick)]
    assert events == list(updates.events())
    assert [event.release for event in events if isinstance(event, sv.Jump)] == [name, "", ""]
    assert updates.to_polars("jumps")["release"].to_list() == [name, "", ""]


def test_a_bar_carries_the_name_of_a_release_within_it():
    bars = bars_of(clock(60_000), moved(walk(60_000, noise_sd=0), 50_210, 0.02), 300)  # one begins at 50,200
    news = calendar((50_205, "Payrolls", "USD", 2), (50_500, "At its end", "USD", 3))
    assert sv.SpotVolatility(news=news).update_bars(bars).to_polars("jumps")["release"].to_list() == [
        "Payrolls"
    ]


@pytest.mark.parametrize("method", ["adaptive", "asve"])
def test_a_named_roll_is_neither_a_jump_nor_variance(method):
    roll, stepped = pd.Timestamp(TIME_NS[6_000], tz="UTC"), moved(PRICE, 6_000, 0.01)
    assert len(run(TIME_NS, stepped, method=method)[1].jumps)
    plain, rolled = (run(TIME_NS, price, method=method, rolls=[roll]) for price in (PRICE, stepped))
    assert len(rolled[1].jumps) == len(plain[1].jumps)
    assert rolled[0].forecast(1_800).variance == near(plain[0].forecast(1_800).variance, 1e-6)
    assert rolled[0].forecast(1_800).variance == near(
        run(TIME_NS, PRICE, method=method)[0].forecast(1_800).variance
    )

    estimator, events = sv.SpotVolatility(method=method, rolls=roll.isoformat()), []
    for part in np.split(np.arange(len(PRICE)), [10, 6_000, 6_001, 6_002]):
        events += estimator.update_many(TIME_NS[part], stepped[part]).events()
        estimator = pickle.loads(pickle.dumps(estimator))
    assert events == list(rolled[1].events())


def test_a_split_overnight_teaches_the_nights_nothing():
    time_ns, price = sessions(["2024-03-04", "2024-03-05", "2024-03-06"], wait_seconds=10)
    split = np.where(time_ns > stamp("2024-03-06"), price / 1.015, price)

    def across_the_night(price, rolls):
        return run(time_ns, price, tz=NEW_YORK, rolls=rolls)[0].forecast("18h").variance

    named = across_the_night(split, [date(2024, 3, 6)])
    assert named == near(across_the_night(price, ["2024-03-06"]), 1e-6)
    assert across_the_night(split, None) > 1.1 * named


@pytest.mark.parametrize("roll", ["soon", 20240610, None, {"A": "2024-06-10"}])
def test_what_is_no_time_is_no_roll(roll):
    with pytest.raises(sv.InputError, match="roll"):
        sv.SpotVolatility(rolls=[roll])


def test_a_pair_leaves_out_the_step_of_a_roll():
    other = PRICE * walk(len(PRICE), seed=1, noise_sd=0) / 100

    def values(step):
        pair = sv.SpotCovolatility("A", "B")
        pair.update_many("B", TIME_NS, other)
        before = pair.update_many("A", TIME_NS[:6_000], PRICE[:6_000])
        pair.note_roll("A")
        return [each.beta for each in before + pair.update_many("A", TIME_NS[6_000:], PRICE[6_000:] * step)]

    np.testing.assert_allclose(values(1.0003), values(1), rtol=1e-6)
