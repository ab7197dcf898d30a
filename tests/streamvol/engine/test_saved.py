"""The stored form of a symbol. Formats 1 and 2 are in the daemon's and the worker's samples."""

from pathlib import Path

import msgspec
import pytest

from streamvol import InputError
from streamvol.engine import saved
from streamvol.engine.ordering import Change
from tests.support.daemon import DAY_NS, START_NS, library, market, part, pieces
from tests.support.engine import Fed, jittered

SAMPLE = Path(__file__).parent / "fixtures" / "symbol-3.bin"
LATER_NS = START_NS + 99 * DAY_NS


def replaying():
    """A symbol that has day 1 set aside, and ticks of day 0 waiting in its window."""
    fed, old = Fed(), market(ticks=1_000, numbered=False)
    messages = market(day=1, numbered=False), *pieces(part(old, 0, 600), 100), jittered(part(old, 600), 2_500)
    for message in messages:
        fed.take(message, arrival_ns=LATER_NS)
    return fed


def test_the_sample_of_format_3_opens():
    """It is what `replaying().engine.save("A")` gave when that format was new."""
    fed, days = Fed(), [market(day=day, numbered=False) for day in (1, 2)]
    then, now = fed.engine.restore(SAMPLE.read_bytes()).saved(), replaying().engine.instruments["A"].saved()
    assert (then.stream, then.window) == (now.stream, now.window)
    assert then.window.waiting
    fed.take(days[1], arrival_ns=LATER_NS)
    fed.take(arrival_ns=LATER_NS + DAY_NS, wake=True)
    assert (fed.status.ticks, fed.engine.instruments["A"].run) == (7_000, 0)
    assert fed.status.estimate.volatility == pytest.approx(library(*days)[0][-1].volatility, rel=0.25)


def test_a_later_format_is_refused():
    with pytest.raises(InputError, match="upgrade streamvol"):
        saved.decode(msgspec.msgpack.encode({"version": saved.VERSION + 1, "stream": 5}))


def test_the_sample_of_a_pair_with_a_state_set_aside_opens():
    """It was saved after day 1 of A and B, and day 0 of A."""
    fed, calm = Fed(), Fed(pairs=["A,B"])
    key = fed.engine.derived.restore("pair", SAMPLE.with_name("pair.bin").read_bytes())
    assert fed.engine.derived[key].latest is None
    fed.engine.derived.follow("A", Change.RESUMED, ())
    calm.take(market("A", day=1), market("B", day=1), arrival_ns=LATER_NS)
    assert fed.engine.derived[key].latest.time_ns == calm.engine.derived[key].latest.time_ns
