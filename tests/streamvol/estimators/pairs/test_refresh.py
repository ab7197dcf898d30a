import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamvol.estimators.pairs.refresh import Refresh, WaitingTick, synchronise, whole_steps

stamps = st.lists(st.integers(-20, 40), min_size=1, max_size=40).map(lambda times: np.sort(times) * 10**9)


def literal_refreshes(a_ns, a, b_ns, b):
    """Each refresh time is the later of the legs' first ticks after the one before."""
    now = -np.inf
    while a_ns[-1] > now and b_ns[-1] > now:
        now = max(a_ns[a_ns > now][0], b_ns[b_ns > now][0])
        yield now, a[a_ns <= now][-1], b[b_ns <= now][-1]


@given(stamps, stamps)
def test_steps_follow_the_definition_of_refresh_times(a_ns, b_ns):
    a, b = np.sin(np.arange(len(a_ns))), np.cos(np.arange(len(b_ns)))
    expected = np.array(list(literal_refreshes(a_ns, a, b_ns, b)))
    steps = whole_steps(a_ns, a, b_ns, b)
    assert steps["time_ns"].tolist() == expected[1:, 0].tolist()
    assert steps["seconds"] == pytest.approx(np.diff(expected[:, 0]) / 1e9)
    assert np.array_equal(steps["returns"], np.diff(expected[:, 1:], axis=0))


def test_a_lead_longer_than_the_queue_gives_fewer_steps_that_are_still_right():
    states, queue = Refresh().rows, np.empty(64, WaitingTick.dtype)
    seconds = np.arange(200)
    assert not len(synchronise(states, queue, 0, seconds * 10**9, 2.0 * seconds))
    steps = synchronise(states, queue, 1, seconds * 10**9, -1.0 * seconds)
    assert len(steps) == 200 - states["thinned"][0] - 2
    assert 32 <= len(steps) <= 64
    assert steps["returns"] == pytest.approx(np.outer(steps["seconds"], [2, -1]))
