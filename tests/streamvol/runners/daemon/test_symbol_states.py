import random
import time
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from streamvol.runners.daemon.symbol_states import SymbolStates
from streamvol_connectors.source import TickBatch
from tests.support.daemon import DAY_NS, START_NS, market, part
from tests.support.engine import Fed
from tests.support.market import walk


@pytest.mark.parametrize("seed", range(3))
async def test_what_is_reused_equals_a_fresh_look_through_silences_closes_and_reused_slots(monkeypatch, seed):
    rng, now_ns, seen = random.Random(seed), START_NS, set()  # 16:53:20 UTC on a Tuesday
    monkeypatch.setattr(time, "time_ns", lambda: now_ns)
    fed = Fed(overrides={"H": {"trading_hours": "16:00-16:58,17:02-17:09,17:12-17:30", "tz": "UTC"}})
    states = SymbolStates(fed.engine, 25)
    for _ in range(300):
        now_ns += rng.randrange(-1, 14) * 10**9
        symbol, chance = rng.choice("ABCH"), rng.random()
        if chance < 0.3:
            price = rng.choice([100 + rng.random(), -1.0])
            fed.take(TickBatch.single(symbol, now_ns, price), arrival_ns=now_ns)
        elif chance < 0.4 and symbol != "H":
            fed.engine.forget(symbol)
            fed.take(TickBatch.single(rng.choice("ABC"), now_ns, 100.0), arrival_ns=now_ns)
        elif chance < 0.42:
            states.stale_seconds = rng.choice([25, 40.5])
        fresh = SymbolStates(fed.engine, states.stale_seconds).statuses()
        surveyed = await states.survey()
        assert {s.symbol: s for s in surveyed} == {s.symbol: s for s in fresh}
        assert sorted(s.symbol for s in surveyed) == sorted(fed.engine.instruments)
        assert states.drops(Counter()) >= sum((Counter(s.drops) for s in fresh), Counter())
        assert [*map(id, surveyed)] == [*map(id, states.statuses())]
        seen |= {status.state for status in fresh}
    assert seen == {"warming_up", "stale", "closed"}


def test_the_counter_of_lost_ticks_never_falls_and_hides_no_later_loss():
    day, fed = market(ticks=100), Fed()
    states, counts = SymbolStates(fed.engine, 60), []
    for start, stop in [(0, 10), (13, 20), (10, 12), (21, 30)]:
        fed.take(part(day, start, stop))
        (status,) = states.statuses()
        counts.append((status.lost_ticks, status.ever_lost_ticks))
    assert counts == [(0, 0), (3, 3), (1, 3), (2, 4)]


def at(new_york_time):
    return pd.Timestamp(new_york_time, tz="America/New_York").value


def fed_until(last_tick, arrival):
    time_ns = at(last_tick) + np.arange(-1_999, 1) * 10**9
    fed = Fed(estimator={"calendar": "XNYS"})
    fed.take(TickBatch("A", time_ns, walk(2_000)), arrival_ns=at(arrival))
    return fed


@pytest.mark.parametrize(
    ("last_tick", "arrival", "after_0_40_and_70_seconds"),
    [
        pytest.param("2024-10-18 12:00", "2024-10-19 12:00", "live live stale", id="replayed on a Saturday"),
        pytest.param("2024-10-18 15:59:30", "2024-10-21 12:00", "live closed closed", id="a replayed close"),
        pytest.param("2024-10-18 15:59:30", "2024-10-18 15:59:31", "live closed closed", id="a real close"),
        pytest.param("2024-10-21 12:00", "2024-10-19 12:00", "live live stale", id="a simulated Monday"),
    ],
)
def test_open_and_closed_follow_the_ticks_clock(monkeypatch, last_tick, arrival, after_0_40_and_70_seconds):
    states = SymbolStates(fed_until(last_tick, arrival).engine, 60)
    for seconds, expected in zip((0, 40, 70), after_0_40_and_70_seconds.split(), strict=True):
        monkeypatch.setattr(time, "time_ns", lambda seconds=seconds: at(arrival) + seconds * 10**9)
        assert [status.state for status in states.statuses()] == [expected]


def test_a_warm_start_is_no_replay():
    fed, now_ns = Fed(estimator={"calendar": "XNYS"}), at("2024-10-21 12:00")
    fed.engine.start("A", now_ns=now_ns)
    fed.engine.warm_up_from("A", at("2024-10-18 16:00") + np.arange(-2_000, 0) * 10**9, walk(2_000))
    assert fed.status_at(now_ns + 70 * 10**9).state == "stale"


def test_a_jump_is_suspected_from_its_first_tick_to_its_flag_and_a_bad_print_until_the_next_tick():
    price, fed, suspected = walk(2_000), Fed(), []
    price[1_500] *= 1.01
    price[1_800:] *= 1.01
    for tick in range(2_000):
        fed.take(TickBatch.single("A", START_NS + tick * 10**9, price[tick]))
        suspected += [tick] * fed.status.jump_suspected if tick > 1_000 else []
    (jump,) = fed.jumps
    assert suspected == [1_500, *range(1_800, jump.detected_tick)]


@pytest.mark.parametrize("behind_days", [0, 3])
def test_the_short_look_at_a_steady_symbol_equals_a_fresh_one(monkeypatch, behind_days):
    rng, seen, closer = random.Random(0), Counter(), Counter()
    fed = Fed(overrides={"H": {"trading_hours": "16:00-17:20,17:23-18:00", "tz": "UTC"}})
    states, price = SymbolStates(fed.engine, 25), walk(3_600)
    price[[1_111, 1_333]], price[1_500:] = (-1, 150), price[1_500:] * 1.01
    price[2_000:2_600] = price[2_000]
    look_closer = states._look_closer
    states._look_closer = lambda slot, *rest: closer.update([slot]) or look_closer(slot, *rest)
    for first in range(0, len(price), 9):
        time_ns = START_NS + np.arange(first, first + 9) * 10**9
        arrival_ns = int(time_ns[-1]) + behind_days * DAY_NS
        for symbol in "AH":
            fed.take(TickBatch(symbol, time_ns, price[first : first + 9]), arrival_ns=arrival_ns)
        now_ns = arrival_ns + rng.choice([0, 0, 0, 0, 8, 8, 30]) * 10**9
        monkeypatch.setattr(time, "time_ns", lambda now_ns=now_ns: now_ns)
        fresh = SymbolStates(fed.engine, 25).statuses()
        assert states.statuses() == fresh
        seen.update(
            each for status in fresh for each in (status.state, status.notice and "notice", *status.drops)
        )
    assert {"live", "stale", "closed", "notice", "bad_price", "bad_print"} <= set(seen)
    assert closer[0] < 300  # of 400
