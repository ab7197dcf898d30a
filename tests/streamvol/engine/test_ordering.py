"""Duplicates, strays, gaps, a restarted `seq` and a replayed day, through the engine."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

import streamvol as sv
from streamvol.protocol.encoding import encode_event
from streamvol_connectors.source import TickBatch
from tests.support.daemon import DAY_NS, START_NS, library, market, part, pieces
from tests.support.engine import Fed

SIZES = pytest.mark.parametrize("size", [1, 100, 3_000])


def one(time_ns, price, seq):
    return TickBatch("A", np.array([time_ns]), np.array([price]), None if seq is None else np.array([seq]))


def with_restart(first, second):
    estimator = sv.SpotVolatility("A")
    jumps = library(first, estimator=estimator)[1]
    estimator.restart()
    estimates, more_jumps = library(second, estimator=estimator)
    return estimates, jumps + more_jumps


@SIZES
@pytest.mark.parametrize("numbered", [True, False])
def test_an_orderly_stream_gives_the_librarys_events(size, numbered):
    day = market(numbered=numbered)
    fed = Fed(*pieces(day, size))
    fed.assert_like(*library(day))
    assert (fed.status.state, fed.status.gaps, fed.notices) == ("live", 0, [])


@pytest.mark.parametrize("size", [1, 100, 1_000])
def test_each_message_sent_twice_is_used_once(size):
    day = market()
    fed = Fed(*(message for message in pieces(day, size) for _ in range(2)))
    fed.assert_like(*library(day))
    assert (fed.status.drops["duplicate"], fed.notices) == (len(day), [])


@SIZES
def test_a_publisher_that_goes_back_a_long_way_but_not_to_the_start_sends_duplicates(size):
    day = market()
    fed = Fed(*pieces(part(day, 0, 2_500), size), *pieces(part(day, 300, 2_400), size))
    assert "2,100 ticks were not used" in fed.status.notice
    fed.take(*pieces(part(day, 2_400), size))
    fed.assert_like(*library(day))
    assert (fed.status.drops["duplicate"], fed.status.notice) == (2_200, None)


def test_an_old_seq_with_a_new_time_is_a_duplicate_and_is_counted_at_once():
    day = market()
    fed = Fed(part(day, 0, 1_500), one(day.time_ns[1_499] + 1, 55.0, 7))
    assert fed.status.drops["duplicate"] == 1
    fed.take(part(day, 1_500))
    fed.assert_like(*library(day))
    assert fed.status.drops["duplicate"] == 1


@pytest.mark.parametrize("numbered", [True, False])
def test_a_stray_late_tick_is_numbered_and_dropped_as_the_library_does(numbered):
    day = market(numbered=numbered)
    day.time_ns[1_500] -= DAY_NS
    fed = Fed(*pieces(part(day, 0, 1_501), 1))
    assert fed.status.drops["late"] == 1
    fed.take(*pieces(part(day, 1_501), 1))
    fed.assert_like(*library(day))
    assert (fed.status.drops["late"], fed.status.gaps, fed.notices) == (1, 0, [])


@SIZES
@pytest.mark.parametrize("numbered", [True, False])
@pytest.mark.parametrize(("ahead_seconds", "count"), [(100, 1), (10**8, 1)])
def test_a_lone_stamp_in_the_future_gives_the_librarys_events(size, numbered, ahead_seconds, count):
    day = market(numbered=numbered)
    day.time_ns[2_900 - count : 2_900] += ahead_seconds * 10**9
    fed = Fed(*pieces(day, size))
    fed.assert_like(*library(day))
    assert fed.status.estimate.tick > 2_950
    assert (fed.status.ticks, fed.notices) == (len(day), [])


def test_a_replay_is_noticed_even_just_after_a_stray_tick():
    day = market(numbered=False)
    day.time_ns[-16] -= DAY_NS
    fed = Fed(day, *pieces(part(day, 0, 2_000), 1))
    assert (fed.status.restarts, fed.status.state) == (1, "live")


@SIZES
def test_a_gap_is_counted_and_the_stream_goes_on(size):
    day = market()
    day.seq[1_234:] += 10
    fed = Fed(*pieces(day, size))
    fed.assert_like(*library(day))
    assert fed.status.gaps == 1


@SIZES
def test_one_wild_seq_loses_no_tick(size):
    day = market()
    day.seq[1_234] = 2**63 - 1
    day.time_ns[1_235] = day.time_ns[1_234]
    fed = Fed(*pieces(day, size))
    fed.assert_like(*library(day))
    assert "duplicate" not in fed.status.drops


@SIZES
def test_seq_that_restarts_while_time_goes_on_loses_no_tick(size):
    days = market(), market(seed=1, day=1)
    fed = Fed(*pieces(days[0], size), *pieces(days[1], size))
    fed.assert_like(*library(*days))
    assert "duplicate" not in fed.status.drops
    assert fed.notices == [fed.status.notice]
    assert "seq began again from 0" in fed.status.notice


@SIZES
@pytest.mark.parametrize("numbered", [True, False])
@pytest.mark.parametrize("second_day", [0, -1])
def test_the_same_or_an_earlier_day_restarts_the_estimator_and_loses_no_tick(size, numbered, second_day):
    first, second = market(numbered=numbered), market(day=second_day, numbered=numbered)
    fed = Fed(*pieces(first, size), *pieces(second, size))
    fed.assert_like(*with_restart(first, second))
    assert not {"duplicate", "late"} & fed.status.drops.keys()
    assert (fed.status.restarts, len(fed.notices)) == (1, 1)
    assert "time went back to 2014-05-1" in fed.status.notice


def test_an_earlier_day_whose_seq_goes_on_is_followed_too():
    first, second = market(day=1), market()
    second.seq += len(first)
    Fed(*pieces(first, 10), *pieces(second, 10)).assert_like(*with_restart(first, second))


def test_a_short_day_in_one_message_is_a_replay_only_after_a_pause():
    day = market(ticks=1_500)
    fed = Fed(day, day)
    assert (fed.status.restarts, fed.status.drops["duplicate"]) == (0, len(day))
    fed.take(day, arrival_ns=START_NS + 10**9)
    fed.assert_like(*with_restart(day, day))


def test_a_pair_replayed_one_leg_after_the_other_ends_as_it_did_the_first_time():
    legs = market("A"), market("B")
    fed = Fed(*legs, pairs=["A,B"])
    first = fed.engine.derived["pair", ("A", "B")].latest
    fed.take(*legs)
    second = fed.engine.derived["pair", ("A", "B")].latest
    assert second.seq > first.seq
    assert replace(second, seq=first.seq) == first


def test_a_pair_keeps_the_trading_hours_of_a_leg():
    legs = market("A"), market("B")  # from 16:53 to 17:28
    fed = Fed(
        *legs, pairs=["A,B"], overrides={"B": {"trading_hours": "12:00-13:20", "tz": "America/New_York"}}
    )
    alone = sv.SpotCovolatility("A", "B", trading_hours="12:00-17:20", tz="UTC")
    for leg in legs:
        alone.update_many(leg.symbol, leg.time_ns, leg.price)
    pair = fed.engine.derived["pair", ("A", "B")]
    assert pair.latest == pair.scaled(alone.latest)


def test_symbols_beyond_the_limit_and_bad_ones_are_counted_and_disturb_nobody():
    day = market()
    fed = Fed(
        TickBatch.single("\n", START_NS, 1.0), part(day, 0, 9), market("B", 7), part(day, 9), max_symbols=1
    )
    fed.assert_like(*library(day))
    assert fed.refused == {"bad_symbol": 1, "too_many_symbols": 7}


def test_overrides_reach_their_symbol_alone():
    fed = Fed(market("A"), market("B"), overrides={"B": {"seconds_per_year": 1e6}})
    assert fed.engine.instruments["A"].estimate == library(market("A"))[0][-1]
    assert fed.engine.instruments["B"].estimate == library(market("B"), seconds_per_year=1e6)[0][-1]


@hypothesis_settings(max_examples=40)
@given(
    st.lists(st.tuples(st.integers(0, 2_900), st.integers(1, 700), st.booleans()), min_size=1, max_size=12)
)
def test_in_any_order_each_tick_is_passed_on_or_counted_and_saving_changes_nothing(cuts):
    messages = [part(market(numbered=numbered), start, start + size) for start, size, numbered in cuts]
    plain, saved = Fed(*messages), Fed()
    for message in messages:
        saved.take(message)
        saved.engine.restore(saved.engine.save("A"))
    assert (saved.status, saved.jumps) == (plain.status, plain.jumps)
    state = plain.engine.instruments["A"].saved()
    kept_back = state.stream.duplicates + state.stream.late + state.window.seen["duplicates"]
    waiting = len(state.stream.held) + len(state.window.waiting)
    assert plain.status.ticks + kept_back + waiting == sum(map(len, messages))
    assert len(state.stream.held) < 2_000


@hypothesis_settings(max_examples=50)
@pytest.mark.parametrize("estimator", [{}, {"trading_hours": "09:30-16:00", "tz": "America/New_York"}])
@given(
    st.lists(
        st.tuples(
            st.sampled_from([0, START_NS, 2**63 - 400]) | st.integers(0, 2**63 - 400),
            st.lists(st.sampled_from([1e-320, 1.7e308, 100.0]) | st.floats(), min_size=1, max_size=3),
            st.none() | st.sampled_from([0, 2**63 - 400]),
            st.sampled_from([1, 3, 300]),
        ),
        max_size=8,
    )
)
def test_no_tick_that_the_wire_can_carry_stops_the_engine_or_disturbs_another_symbol(estimator, runs):
    day = market("B", 1_000)
    fed = Fed(market("A", 500), part(day, 0, 500), pairs=["A,B"], estimator=estimator)
    for time_ns, prices, seq, count in runs:
        steps = np.arange(count)
        fed.take(
            TickBatch("A", time_ns + steps, np.resize(prices, count), None if seq is None else seq + steps)
        )
    fed.take(part(day, 500))
    assert fed.engine.instruments["B"].estimate == library(day, **estimator)[0][-1]
    for event in [*fed.engine.newest(), *fed.jumps]:
        assert None not in (json.loads(encode_event(event)) | {"usual_volatility": 0}).values()
