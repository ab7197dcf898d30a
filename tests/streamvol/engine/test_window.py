"""By default, ticks wait as long as their feed's lateness needs, and no longer."""

from dataclasses import replace

import numpy as np
import pytest

from streamvol_connectors.source import TickBatch
from tests.support.daemon import START_NS, in_turn, library, market, part, pieces
from tests.support.engine import Fed, fast_feed, jittered, mixed

SECOND = 10**9


def width_ms(fed):
    return fed.engine.instruments["A"].saved().window.seen["lateness.width_ns"] / 1e6


def flushed(fed):
    fed.take(arrival_ns=START_NS + 5 * SECOND, wake=True)
    return fed


@pytest.mark.parametrize("numbered", ["before the jitter", "after it", "not at all"])
def test_jitter_costs_a_few_ticks_at_first_and_then_none(numbered):
    feed = fast_feed(20_000)
    mixed_up = jittered(feed, 100)
    mixed_up.seq = {"before the jitter": mixed_up.seq, "after it": feed.seq, "not at all": None}[numbered]
    fed = Fed(part(mixed_up, 0, 1_000))
    early = fed.status.drops["late"], fed.status.gaps
    fed.take(*pieces(part(mixed_up, 1_000), 100))
    status = flushed(fed).status
    assert (status.drops["late"], status.gaps) == early
    assert (status.ticks, status.lost_ticks, "duplicate" in status.drops) == (len(feed), 0, False)
    assert early[0] < 100
    assert 100 < width_ms(fed) <= 200
    assert status.estimate.volatility == pytest.approx(library(feed)[0][-1].volatility, rel=0.03)


@pytest.mark.parametrize("numbered", [True, False])
def test_the_events_are_the_same_in_any_chunking_and_across_restarts(numbered):
    day = market(ticks=8_000, numbered=numbered)
    for first in (500, 6_000):  # The window opens, shuts and opens again.
        rows = slice(first, first + 400)
        mixed_up = jittered(part(day, rows.start, rows.stop), 2_500)
        for column in ("time_ns", "price", "seq")[: 2 + numbered]:
            getattr(day, column)[rows] = getattr(mixed_up, column)
    whole, restarted, widths = Fed(day), Fed(), []
    for number, message in enumerate(pieces(day, 7)):
        restarted.take(message)
        widths.append(width_ms(restarted) > 0)
        if number % 23 == 0:
            restarted.engine.restore(restarted.engine.save("A"))
    assert np.count_nonzero(np.diff(widths)) >= 3
    assert (restarted.estimates, restarted.jumps) == (whole.estimates, whole.jumps)
    one, other = (fed.engine.instruments["A"].saved() for fed in (restarted, whole))
    assert (one.stream, one.window) == (other.stream, other.window)


@pytest.mark.parametrize("fault", ["none", "a stray tick", "resends", "numbered resends"])
def test_a_feed_without_jitter_gains_no_delay(fault):
    feed, fed = fast_feed(3_000), Fed()
    feed.seq = feed.seq if fault == "numbered resends" else None
    feed.time_ns[1_500] -= SECOND * (fault == "a stray tick")
    for first in range(0, len(feed), 20):
        fed.take(part(feed, max(first - 30 * ("resends" in fault), 0), first + 20))
        assert fed.engine.instruments["A"].estimator.time_ns == feed.time_ns[first + 19]


def test_the_window_has_a_bound():
    fed = Fed(jittered(market(), 30_000))
    assert width_ms(fed) == 5_000


def test_a_message_sent_twice_is_used_once_while_its_ticks_wait():
    messages = pieces(jittered(fast_feed(5_000), 100), 50)
    once = flushed(Fed(*messages))
    twice = flushed(Fed(*messages[:9], *(message for message in messages[9:] for _ in range(2))))
    assert twice.estimates == once.estimates
    assert twice.status.drops["duplicate"] == 5_000 - 9 * 50


def test_one_symbols_jitter_delays_no_other():
    feed = fast_feed(2_000)
    fed = Fed(jittered(feed, 100), TickBatch("B", feed.time_ns, feed.price))
    assert fed.engine.instruments["A"].ticks < fed.engine.instruments["B"].ticks == len(feed)


def test_many_symbols_wait_side_by_side_while_others_come_and_go():
    feeds = {symbol: fast_feed(3_000, seed) for seed, symbol in enumerate("ABCD")}
    fed = Fed(reorder_ms=100)
    for message in mixed([replace(jittered(feed, 100), symbol=s) for s, feed in feeds.items()], 300):
        fed.take(message, replace(part(feeds["A"], 0, 50), symbol="GONE"))
        fed.engine.forget("GONE")
        fed.engine.restore(fed.engine.save("B"))
    flushed(fed)
    for symbol, feed in feeds.items():
        found = [estimate for estimate in fed.estimates if estimate.symbol == symbol]
        assert found == library(replace(feed, symbol=symbol))[0]


def test_at_most_ten_thousand_ticks_wait():
    fed = Fed(fast_feed(12_000), reorder_ms=60_000)
    assert fed.status.ticks == 2_000


def test_old_ticks_do_not_disturb_a_live_symbols_window():
    messages, old = pieces(jittered(fast_feed(5_000), 100), 50), pieces(market(day=-3, ticks=1_000), 20)
    calm, disturbed = Fed(*messages), Fed(*messages[:9], *in_turn(messages[9:], old))
    assert disturbed.estimates == calm.estimates


def test_seq_may_begin_again_while_ticks_wait():
    feed = fast_feed(6_000)
    feed.seq[3_000:] -= 3_000
    halves = [jittered(half, 100) for half in pieces(feed, 3_000)]
    status = flushed(Fed(*pieces(halves[0], 100), *pieces(halves[1], 100))).status
    assert status.ticks - status.drops["late"] > 5_950
