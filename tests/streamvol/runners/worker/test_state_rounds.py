import time

from streamvol.protocol.states import Heartbeat, decode_state
from streamvol.runners.worker.state_rounds import StateRounds
from tests.support.daemon import START_NS, market
from tests.support.engine import Fed


def test_a_wide_partition_tells_changes_within_a_second_and_repeats_200_symbols_a_second(monkeypatch):
    monkeypatch.setattr(time, "monotonic", lambda: second)
    monkeypatch.setattr(time, "time_ns", lambda: START_NS + second * 10**9)
    second, said = 0, []
    rounds = StateRounds(Fed(*(market(f"S{n}", 2) for n in range(600))).engine, "g/0", 4.5)
    for second in range(6):  # noqa: B007
        *states, last = map(decode_state, rounds.beat(600))
        assert isinstance(last, Heartbeat)
        assert not list(rounds.beat(600))
        said.append({(state.symbol, state.state) for state in states})
    assert list(map(len, said)) == [600, 200, 200, 200, 200, 600]
    assert set.union(*said[1:4]) == said[0]
    assert {state for _, state in said[5]} == {"stale"}
