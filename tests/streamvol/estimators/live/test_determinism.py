"""The same ticks give the same bits: one at a time, in any chunks, and across a save."""

import copy
import pickle
from dataclasses import FrozenInstanceError
from datetime import UTC, datetime
from itertools import pairwise

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import streamvol as sv
from tests.support.market import SECOND, START_NS, assert_sound, clock, moved, run, walk

N = 2_000
SETTINGS = [{}, {"method": "asve"}, {"block_ticks": 8}, {"trading_hours": "22:30-22:20", "tz": "UTC"}]


def troubled_feed(seed):
    """Jumps, bad prints, gaps, shared stamps, wrong stamps and unusable prices, at a random pace."""
    rng = np.random.default_rng(seed)
    waits = rng.exponential(10 ** rng.uniform(-2, 1) * SECOND, N) * (rng.random(N) < 0.7)
    waits[rng.integers(N, size=2)] = 10**5 * SECOND
    time_ns = START_NS + np.cumsum(waits).astype(np.int64)
    time_ns[rng.integers(N, size=6)] += rng.choice([-9, 50, 10**8], 6) * SECOND
    price = walk(N, seed=seed, noise_sd=rng.choice([0, 5e-5, 2e-4]))
    for tick in rng.integers(N, size=3):
        price = moved(price, tick, rng.normal(0, 0.01), rng.integers(1, 20))
    price = np.round(price, rng.integers(1, 6))
    price[rng.integers(N, size=12)] *= rng.choice([0, -1, np.nan, np.inf, 1.02, 0.5], 12)
    return time_ns, price


@settings(max_examples=30)
@given(st.integers(0, 2**32), st.lists(st.integers(0, N), max_size=12), st.sampled_from(SETTINGS))
def test_chunks_and_saves_change_no_bit(seed, cuts, options):
    time_ns, price = troubled_feed(seed)
    whole, expected = run(time_ns, price, **options)
    assert_sound(expected)
    estimator, events = sv.SpotVolatility(**options), []
    for number, (first, end) in enumerate(pairwise([0, *sorted(cuts), N])):
        if number % 2:
            for tick in zip(time_ns[first:end].tolist(), price[first:end].tolist(), strict=True):
                events += estimator.update(*tick)
        else:
            events += estimator.update_many(time_ns[first:end], price[first:end]).events()
        if number % 3 == 0:
            estimator = sv.SpotVolatility.restore(estimator.save())
    assert events == list(expected.events())
    assert estimator.save() == whole.save()


@settings(max_examples=50)
@given(
    st.lists(
        st.tuples(st.integers(-(2**63) + 1, 2**63 - 1) | st.integers(0, 10**12), st.floats()), max_size=30
    ),
    st.integers(0, 600),
)
def test_arbitrary_ticks_leave_the_estimates_sound(ticks, at):
    time_ns = np.insert(clock(N) - START_NS, at, [time for time, _ in ticks])
    estimator = sv.SpotVolatility()
    out = estimator.take_ticks(time_ns, np.insert(walk(N), at, [price for _, price in ticks]))
    assert_sound(out)
    assert estimator.ticks == N + len(ticks)


def test_an_estimate_uses_no_later_tick():
    time_ns, price = troubled_feed(1)
    whole = run(time_ns, price)[1].estimates
    for row in whole[::40]:
        assert (
            run(time_ns[: row["tick"] + 1], price[: row["tick"] + 1])[1].estimates[-1].tobytes()
            == row.tobytes()
        )


def test_outputs_grow_when_events_are_many():
    price = walk(50_000, noise_sd=0)
    for tick in range(1_000, 50_000, 1_000):
        price = moved(price, tick, 0.01)
    _, out = run(clock(50_000, 10), price)
    assert len(out.estimates) > 45_000
    assert (out.estimates["seq"] == np.arange(len(out.estimates))).all()
    assert set(out.jumps["tick"]) >= set(range(1_000, 50_000, 1_000))


@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy, lambda e: pickle.loads(pickle.dumps(e))])
def test_a_copy_goes_its_own_way(clone):
    original = sv.SpotVolatility("BTC/USD", seconds_per_year=1e7)
    original.update_many(clock(N)[:900], walk(N)[:900])
    twin = clone(original)
    ahead = list(twin.update_many(clock(N)[900:], walk(N)[900:]).events())
    assert ahead == list(original.update_many(clock(N)[900:], walk(N)[900:]).events())
    assert ahead[-1].symbol == "BTC/USD"


def test_events_are_frozen_and_hold_plain_numbers():
    estimator = sv.SpotVolatility()
    event = [e for tick in zip(clock(400), walk(400), strict=True) for e in estimator.update(*tick)][-1]
    assert (type(event), type(event.tick), type(event.volatility)) == (sv.Estimate, int, float)
    with pytest.raises(FrozenInstanceError):
        event.volatility = 0.0


def test_columns_and_times_of_any_kind():
    expected = run(clock(N), walk(N))[1].estimates
    stamps = pd.to_datetime(clock(N), utc=True)
    for time, price in [(pd.Series(stamps), pd.Series(walk(N))), (pl.Series(clock(N)), pl.Series(walk(N)))]:
        assert run(time, price)[1].estimates.tobytes() == expected.tobytes()
    estimator = sv.SpotVolatility()
    for _ in range(2):
        estimator.update(datetime(2023, 11, 14, 22, 13, 20, tzinfo=UTC), 100)
    assert estimator.time_ns == START_NS


@pytest.mark.parametrize(
    ("time", "price", "cause"),
    [(1.5, 100.0, "whole nanoseconds"), (2**70, 100.0, "between the years"), (START_NS, "100", "numbers")],
)
def test_a_tick_of_the_wrong_type_is_refused(time, price, cause):
    estimator = sv.SpotVolatility()
    with pytest.raises(sv.InputError, match=cause):
        estimator.update(time, price)
    assert estimator.ticks == 0
