"""The step from one contract to the next, which a feed marks, is neither a return nor a loss."""

import numpy as np
import pytest

from streamvol.engine.engine import Engine
from streamvol.engine.settings import EngineSettings
from streamvol_connectors.source import ROLL, TickBatch
from tests.support.market import walk

TIME_NS = 1_700_000_000 * 10**9 + np.arange(6_000) * 10**9


def instrument_after(step, lost, pause_s=0):
    later_ns = TIME_NS[5_000:] + pause_s * 10**9
    price, engine = walk(len(TIME_NS)), Engine(EngineSettings())
    engine.take([TickBatch("ES", TIME_NS[:5_000], price[:5_000])], int(TIME_NS[4_999]))
    engine.take([TickBatch("ES", later_ns, price[5_000:] * step, lost=lost)], int(later_ns[-1]))
    return engine.instruments["ES"]


@pytest.mark.parametrize(("step", "pause_s"), [(1.002, 0), (1.02, 0), (0.8, 0), (1.05, 200), (1.2, 1_500)])
def test_a_roll_is_no_jump(step, pause_s):
    assert instrument_after(step, 0, pause_s).jump.size == pytest.approx(np.log(step), rel=0.3)
    rolled, plain = instrument_after(step, ROLL, pause_s), instrument_after(1, 0, pause_s)
    assert (rolled.jump, rolled.drops()) == (None, {})
    assert rolled.estimate.volatility == pytest.approx(plain.estimate.volatility, rel=0.05)
    assert (rolled.gaps, rolled.lost_ticks) == (0, 0)


def test_a_roll_reaches_a_worker_as_a_skip_in_the_numbers():
    price, seq, engine = walk(len(TIME_NS)), np.arange(len(TIME_NS)), Engine(EngineSettings())
    price[5_000:] *= 1.02
    seq[5_000:] += ROLL
    engine.take([TickBatch("ES", TIME_NS, price, seq)], int(TIME_NS[-1]))
    rolled = engine.instruments["ES"]
    assert (rolled.jump, rolled.lost_ticks, rolled.ticks) == (None, 0, len(TIME_NS))
