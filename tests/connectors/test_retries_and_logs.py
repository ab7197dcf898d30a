import logging

from streamvol_connectors.backoff import Backoff
from streamvol_connectors.logs import RateLimitedLog, excerpt


def test_delays_double_up_to_a_cap_with_jitter():
    backoff = Backoff(1, 10)
    for ceiling in [1, 2, 4, 8]:
        assert ceiling / 2 <= backoff.next_delay() <= ceiling
    later = [backoff.next_delay() for _ in range(2000)]
    assert 5 <= min(later) < 6 < 9 < max(later) <= 10
    backoff.reset()
    assert backoff.next_delay() <= 1


def test_a_flood_becomes_one_line_a_minute_for_each_key(caplog):
    now = 0
    log = RateLimitedLog(logging.getLogger("flood"), clock=lambda: now)
    for number in range(1000):
        log.warning("a", "a %d", number)
    log.warning("b", "b")
    now = 60
    log.warning("a", "a %s", "100%")
    assert caplog.messages == ["a 0", "b", "a 100% (and 999 more like it since the last report)"]


def test_an_excerpt_is_one_short_harmless_line():
    shown = excerpt(b"\x1b[2J\n\xff" * 1000)
    assert shown.isprintable()
    assert len(shown) < 300
