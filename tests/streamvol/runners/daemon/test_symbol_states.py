import random
import time
from collections import Counter

import pytest

from streamvol.runners.daemon.symbol_states import SymbolStates
from streamvol_connectors.source import TickBatch
from tests.support.daemon import START_NS, market, part
from tests.support.engine import Fed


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
