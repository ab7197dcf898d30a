"""Many symbols in one message, forecasts, and what a symbol's state says."""

import gc
import weakref
from itertools import product, repeat

import numpy as np
import pytest

import streamvol as sv
from streamvol.engine.ordering import Stream
from streamvol.engine.rows import Row
from streamvol_connectors.source import MixedBatch, TickBatch
from tests.support.daemon import DAY_NS, START_NS, library, market, part, pieces
from tests.support.engine import Fed, mixed

SECOND = 10**9


@pytest.mark.parametrize("size", [7, 1_000])
def test_mixed_messages_give_each_symbol_the_librarys_events(size):
    overrides = {
        "B": {"trading_hours": "17:00-17:20", "tz": "UTC"},
        "C*": {"method": "asve"},
        "C?": {"block_ticks": 8},
    }
    own = {"A": {}, "B": overrides["B"], "CC": {"method": "asve", "block_ticks": 8}, "D": {}}
    fed = Fed(overrides=overrides)
    for message in mixed([market(symbol, 1_500) for symbol in own], size):
        fed.take(message)
    for symbol, settings in own.items():
        found = tuple(
            [event for event in events if event.symbol == symbol] for events in (fed.estimates, fed.jumps)
        )
        assert found == library(market(symbol, 1_500), **settings)


def test_hundreds_of_symbols_give_the_same_events_in_large_messages_as_in_small():
    # A large message is taken symbol by symbol.
    days = [market(symbol, 1_200) for symbol in "ABC"]
    days[1].seq[700:] += 2

    def events(size):
        fed = Fed(*(market(f"quiet {i}", 1) for i in range(300)), horizons=(60,))
        steps = [step for message in mixed(days, size) for step in fed.engine.take([message], START_NS).steps]
        for step in steps:
            assert step.ticks[step.estimate_at].tolist() == step.estimates["tick"].tolist()
            assert step.ticks[step.jump_at].tolist() == step.jumps["detected_tick"].tolist()
            for places in (
                step.estimate_at.tolist(),
                step.jump_at.tolist(),
                [at for at, _ in step.forecasts],
            ):
                assert places == sorted(places)
        kinds = (
            [event for step in steps for event in step.estimate_events()],
            [event for step in steps for event in step.jumps_and_alerts()],
            [made[0] for step in steps for _, made in step.forecasts],
        )
        return {symbol: [[e for e in kind if e.symbol == symbol] for kind in kinds] for symbol in "ABC"}

    large = events(1_200)
    assert large == events(50)
    assert tuple(large["C"][:2]) == library(days[2])
    assert all(large["C"])


def test_columns_need_not_be_contiguous():
    day = market()
    Fed(TickBatch("A", *(np.repeat(c, 2)[::2] for c in (day.time_ns, day.price, day.seq)))).assert_like(
        *library(day)
    )


def test_a_refused_symbol_costs_a_mixed_message_only_its_own_ticks():
    fed = Fed(
        *mixed([market("A"), market("\n", 5), market("B", 7), market("L", 9)], 500),
        max_symbols=1,
        symbols=["L"],
    )
    fed.assert_like(*library(market("A")))
    assert (fed.refused, fed.engine.instruments["L"].ticks) == ({"bad_symbol": 5, "too_many_symbols": 7}, 9)


def test_the_compiled_short_cut_does_what_the_stream_would():
    day, stream = market(), Stream()
    day.seq[2_000:] += 3
    stream.admit(
        map(Row, day.time_ns.tolist(), day.price.tolist(), day.seq.tolist(), [0] * len(day)), START_NS
    )
    fed = Fed()
    for message in pieces(day, 100):
        fed.take(message)
    assert fed.engine.instruments["A"].stream == stream


def test_a_forgotten_symbols_slot_serves_another_afresh():
    fed = Fed(market("B"), alerts=[{"name": "any", "when": "volatility", "above": 0.01}])
    saved = fed.engine.save("B")
    fed.engine.forget("B")
    fed.jumps.clear()
    fed.take(market("A"))
    fed.assert_like(*library(market("A")))
    assert [(alert.symbol, alert.seq) for alert in fed.alerts] == [("B", 0), ("A", 0)]
    assert fed.engine.restore(saved).estimate == library(market("B"))[0][-1]


@pytest.mark.parametrize("size", [1, 700])
def test_forecasts_are_the_librarys_on_the_first_tick_of_each_minute(size):
    day, estimator, expected = market(ticks=1_400), sv.SpotVolatility("A"), []
    for i, (time_ns, price) in enumerate(zip(day.time_ns, day.price, strict=True)):
        estimator.update(time_ns, price)
        if time_ns // (60 * SECOND) != day.time_ns[i - 1] // (60 * SECOND) and estimator.forecast(60):
            expected.append((estimator.forecast(60), estimator.forecast(900)))
    fed = Fed(horizons=(60.0, 900.0))
    for message in mixed([day, market("B", 300)], size):
        fed.take(message)
    assert [each for each in fed.forecasts if each[0].symbol == "A"] == expected != []


def test_learning_from_the_past_emits_and_numbers_nothing():
    past, today, fed = market(day=-1), market(seed=1), Fed()
    past.price[5] = 0
    fed.engine.warm_up_from("A", past.time_ns, past.price)
    assert (fed.status.ticks, fed.status.drops, fed.status.estimate) == (0, {}, None)
    fed.take(today)
    expected = [estimate for estimate in library(past, today)[0] if estimate.tick >= len(past)]
    assert [(e.seq, e.tick + len(past), e.volatility) for e in fed.estimates] == [
        (seq, e.tick, e.volatility) for seq, e in enumerate(expected)
    ]


@pytest.mark.parametrize("kind", ["zero prices", "repeats", "the last tick", "future"])
def test_a_symbol_that_sends_nothing_usable_is_stale_and_says_why(kind):
    day, later_ns = market(), START_NS + 70 * SECOND
    message = {
        "zero prices": TickBatch("A", day.time_ns[-3:] + SECOND, np.zeros(3)),
        "repeats": part(day, -9, -2),
        "the last tick": TickBatch("A", day.time_ns[-1:], day.price[-1:]),
        "future": TickBatch("A", day.time_ns[-3:] + 99 * DAY_NS, day.price[-3:]),
    }[kind]
    fed = Fed(day)
    assert (fed.status.state, fed.status_at(later_ns).state, fed.status_at(later_ns).notice) == (
        "live",
        "stale",
        None,
    )
    fed.take(message, arrival_ns=later_ns)
    assert fed.status_at(later_ns).state == "stale"
    assert "not used" in fed.status_at(later_ns).notice


def test_a_listed_symbol_that_never_trades():
    fed = Fed()
    fed.engine.start("A", now_ns=START_NS)
    assert (fed.status.state, fed.status.notice) == ("warming_up", "no tick has come yet")
    assert fed.status_at(START_NS + 61 * SECOND).state == "stale"


def test_a_frozen_price_is_stale_until_it_moves():
    day = market(ticks=9_000, jump_every=10**6)
    day.price[3_000:6_000] = day.price[3_000]
    fed = Fed(part(day, 0, 6_000))
    assert fed.status.state == "stale"
    assert f"frozen at {day.price[3_000]}" in fed.status.notice
    fed.take(part(day, 6_000))
    assert (fed.status.state, fed.status.notice) == ("live", None)


@pytest.mark.parametrize("seed", range(20))
def test_so_it_does_for_first_ticks_and_midnights(seed):
    rng, stream, fed = np.random.default_rng(seed), Stream(), Fed(reorder_ms=0)
    time_ns = START_NS // DAY_NS * DAY_NS + np.cumsum(rng.integers(0, 299, 1_500)) * SECOND - 200 * SECOND
    price = np.where(rng.random(1_500) < 0.002, -1.0, 100.0)
    price[0] = -1 if seed % 4 == 0 else 100
    seq = np.arange(1_500) + 7 if seed % 3 else np.full(1_500, -1)
    for message in pieces(TickBatch("A", time_ns, price, seq), (1, 40, 1_500)[seed // 7]):
        rows = map(Row, message.time_ns.tolist(), message.price.tolist(), message.seq.tolist(), repeat(0))
        stream.admit(rows, START_NS + 9 * DAY_NS)
        fed.take(message, arrival_ns=START_NS + 9 * DAY_NS)
    assert fed.engine.instruments["A"].stream == stream
    assert len(stream.timeline.day_starts_ns) >= 3


def test_a_symbol_that_leaves_is_freed_without_the_garbage_collector():
    fed = Fed(market(), horizons=(60,))
    instrument = fed.engine.instruments["A"]
    assert instrument.condition(START_NS, 60) and instrument.saved()  # noqa: PT018
    parts = [
        weakref.ref(part) for part in (instrument, instrument.estimator, instrument.estimator._state.rows)
    ]
    gc.disable()
    try:
        del instrument
        fed.engine.forget("A")
        assert [part() for part in parts] == [None] * 3
    finally:
        gc.enable()


def test_packed_names_find_the_slots_that_a_dict_would_while_symbols_come_and_go():
    rng, engine, outcomes = np.random.default_rng(0), Fed().engine, set()
    names = ["".join(letters) for size in (1, 2, 3) for letters in product("ab é", repeat=size)] + ["x" * 128]
    engine.start("a\nb")
    for _ in range(300):
        name = names[rng.integers(len(names))]
        engine.forget(name) if rng.random() < 0.2 else engine.start(name)
        sent = [names[place] for place in rng.integers(len(names), size=3)]
        batch = MixedBatch.packed("\n".join([*sent, ""]).encode(), np.arange(3), np.ones(3), None)
        expected, found = list(map(engine.slots.slot_of.get, sent)), engine.slots.find(batch)
        assert found is None if None in expected else found.tolist() == expected
        assert [batch.symbols[place] for place in batch.symbol_index] == sent
        outcomes.add(found is None)
    assert outcomes == {True, False}
