import time

import msgspec
import pytest

from streamvol.protocol.encoding import encode_event
from streamvol.protocol.newest import Newest
from streamvol.protocol.states import NULL, Heartbeat, SymbolState
from tests.support.events import TIME_NS, estimate


class Desk:
    """A reader whose clocks move only when told to."""

    def __init__(self):
        self.seconds, self.newest = 0.0, Newest()

    def beat(self, started_ns=1, *, behind_s=0, retained=False):
        sent_ns = time.time_ns() - round(behind_s * 1e9)
        self.newest.liveness.hear_heartbeat(Heartbeat("g/0", started_ns, sent_ns), retained=retained)

    def hear(self, state, started_ns=1, seq=0, offset_ns=0):
        numbers = msgspec.Raw(encode_event(estimate(seq=seq))), msgspec.Raw(b"[]")
        self.newest.hear_state(SymbolState("A", state, "g/0", started_ns, True, offset_ns, NULL, *numbers))

    @property
    def now(self):
        return self.newest.read("A", connected=True)


@pytest.fixture
def desk(monkeypatch):
    made = Desk()
    monkeypatch.setattr(time, "monotonic", lambda: made.seconds)
    monkeypatch.setattr(time, "time_ns", lambda: TIME_NS + round(made.seconds * 1e9))
    return made


@pytest.mark.parametrize("skew_s", [0, 3_600, -3_600])
def test_five_seconds_without_a_heartbeat_is_offline_whatever_the_publisher_s_clock_says(desk, skew_s):
    desk.hear("live")
    desk.beat(behind_s=skew_s, retained=True)
    assert desk.now.usable == (skew_s == 0)
    desk.beat(behind_s=skew_s)
    desk.seconds = 4.9
    assert (desk.now.state, desk.now.age_s) == ("live", 4.9)
    desk.seconds = 5.1
    assert desk.now.state == "offline"


def test_a_reader_that_works_through_a_backlog_is_offline_until_it_has_caught_up(desk):
    desk.hear("live")
    desk.beat()
    desk.seconds, usable_at = 30, []
    for behind_s in range(29, -1, -1):
        desk.beat(behind_s=behind_s)
        usable_at += [behind_s] * desk.now.usable
    assert usable_at == list(range(7, -1, -1))


def test_a_successor_must_speak_for_itself_and_a_replaced_worker_is_not_heard(desk):
    desk.hear("live", seq=9)
    desk.beat(2)
    assert (desk.now.state, desk.now.estimate) == ("warming_up", None)
    desk.hear("jump_suspected", 2, seq=3)
    desk.hear("live", seq=10)
    desk.beat()
    assert (desk.now.state, desk.now.estimate.seq) == ("jump_suspected", 3)


def test_a_repeated_state_takes_back_no_newer_estimate_and_no_age(desk):
    desk.hear("live", offset_ns=-(10**12))
    desk.newest.hear_estimate(encode_event(estimate(seq=1)), is_news=True, in_order=False)
    desk.seconds = 3
    desk.beat()
    for seq in (0, 1):
        desk.hear("live", seq=seq, offset_ns=-(10**12))
    assert (desk.now.estimate.seq, desk.now.age_s, desk.now.replay) == (1, 3, True)
