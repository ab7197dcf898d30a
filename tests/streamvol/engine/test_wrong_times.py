"""Stamps far ahead, resends, jitter and lost ticks: none may cost history, or bend the estimate."""

from itertools import chain

import numpy as np
import pytest

from streamvol_connectors.source import TickBatch
from tests.support.daemon import DAY_NS, START_NS, library, market, part, pieces
from tests.support.engine import Fed, fast_feed, jittered
from tests.support.market import VARIANCE_PER_TICK, walk

SECOND = 10**9
MS = 10**6
YEAR_NS = 365 * DAY_NS
LIVE, REPLAYED = START_NS + 2_000 * SECOND, START_NS + 9 * YEAR_NS


def spliced(day, at, count, ahead_ns):
    """The day's messages, with `count` more ticks that are stamped ahead."""
    wrong_ns = day.time_ns[at] + ahead_ns + np.arange(count) * SECOND
    wrong = TickBatch("A", wrong_ns, np.full(count, day.price[at]))
    return pieces(part(day, 0, at), 50), pieces(wrong, 50), pieces(part(day, at), 50)


def without_numbers(events):
    return [(event.time_ns, getattr(event, "size", None) or event.volatility) for event in events]


@pytest.mark.parametrize(
    ("arrival_ns", "ahead_ns", "count"),
    [(LIVE, YEAR_NS, 20), (LIVE, YEAR_NS, 12_000), (LIVE, 7_200 * SECOND, 600), (REPLAYED, YEAR_NS, 5_000)],
)
def test_stamps_far_ahead_are_dropped_however_many(arrival_ns, ahead_ns, count):
    day, fed = market(numbered=False), Fed()
    for messages in spliced(day, 1_500, count, ahead_ns):
        fed.take(*messages, arrival_ns=arrival_ns)
    estimates, jumps = library(day)
    assert without_numbers(fed.estimates + fed.jumps) == without_numbers(estimates + jumps)
    assert (fed.status.drops["future_time"], fed.status.restarts) == (count, 0)


def test_a_leap_that_was_believed_is_undone_and_never_moved_the_history():
    day, fed = market(numbered=False), Fed()
    before, wrong, after = spliced(day, 1_500, 700, 3 * DAY_NS)
    fed.take(*before, *wrong, arrival_ns=REPLAYED)
    assert fed.status.estimate.time_ns > day.time_ns[-1]
    assert fed.engine.instruments["A"].history_end_ns < day.time_ns[-1]
    fed.take(*after, arrival_ns=REPLAYED)
    assert fed.status.restarts == 0
    assert 16 <= fed.status.drops["late"] <= 20
    assert [jump.time_ns for jump in fed.jumps] == [jump.time_ns for jump in library(day)[1]]
    assert fed.engine.instruments["A"].history_end_ns == fed.status.estimate.time_ns <= day.time_ns[-1]


def test_a_day_of_another_year_is_believed_once_the_old_time_stays_away():
    days, fed = (market(numbered=False), market(day=400, numbered=False)), Fed()
    fed.take(*days, arrival_ns=REPLAYED)
    assert not fed.engine.is_due(REPLAYED + 9 * SECOND)
    assert fed.engine.is_due(REPLAYED + 10 * SECOND)
    fed.take(arrival_ns=REPLAYED + 10 * SECOND, wake=True)
    fed.assert_like(*library(*days))


@pytest.mark.parametrize("count", [1, 20, 199])
def test_a_few_stamps_a_year_ahead_are_never_believed(count):
    day, fed = market(numbered=False), Fed()
    before, wrong, after = spliced(day, 1_500, count, YEAR_NS)
    fed.take(*before, *wrong, arrival_ns=REPLAYED)
    assert not fed.engine.is_due(REPLAYED + DAY_NS)
    assert fed.engine.instruments["A"].position.time_ns == day.time_ns[1_499]
    assert fed.status.drops["future_time"] == count
    fed.take(*after, arrival_ns=REPLAYED + DAY_NS, wake=True)
    assert without_numbers(fed.estimates + fed.jumps) == without_numbers(chain(*library(day)))


@pytest.mark.parametrize("count", [300, 12_000])
def test_many_stamps_a_year_ahead_leave_no_trace_once_the_old_time_goes_on(count):
    days, fed = [market(day=day, numbered=False) for day in range(2)], Fed()
    fed.take(days[0], market(day=365, ticks=count, seed=5, numbered=False), arrival_ns=REPLAYED)
    fed.take(arrival_ns=REPLAYED + 10 * SECOND, wake=True)
    assert fed.status.estimate.time_ns > START_NS + YEAR_NS
    fed.take(days[1], arrival_ns=REPLAYED + 11 * SECOND)
    kept = [event for event in fed.estimates + fed.jumps if event.time_ns < START_NS + YEAR_NS]
    assert without_numbers(kept) == without_numbers(chain(*library(*days)))


def test_a_leap_that_has_stood_for_a_day_is_not_undone_by_a_stray_tick():
    days, fed = [market(day=day, numbered=False) for day in (0, 400, 401, 402, 403)], Fed()
    for number, day in enumerate([*days[:-1], part(market(day=1, numbered=False), 0, 1), days[-1]]):
        fed.take(day, arrival_ns=REPLAYED + 20 * number * SECOND)
        fed.take(arrival_ns=REPLAYED + (20 * number + 10) * SECOND, wake=True)
    assert without_numbers(fed.estimates) == without_numbers(library(*days)[0])


def test_a_first_stamp_a_year_ahead_costs_no_other_tick():
    day = market(numbered=False)
    fed = Fed()
    fed.take(TickBatch.single("A", START_NS + YEAR_NS, 100.0), *pieces(day, 50), arrival_ns=REPLAYED)
    assert without_numbers(fed.estimates + fed.jumps) == without_numbers(chain(*library(day)))


@pytest.mark.parametrize("size", [1, 100])
@pytest.mark.parametrize("count", [600, 2_900, 3_550])
def test_a_resend_without_seq_is_no_restart(size, count):
    """The longest goes back through the start of the second day."""
    first, second = market(numbered=False, ticks=1_000), market(day=0, numbered=False)
    first.time_ns -= 7_200 * SECOND
    both = TickBatch("A", np.r_[first.time_ns, second.time_ns], np.r_[first.price, second.price])
    fed = Fed(*pieces(both, 100), *pieces(part(both, -count), size))
    assert (fed.status.restarts, fed.jumps) == (0, library(both)[1])
    assert count - 5 <= fed.status.drops["late"] <= count


def test_replaying_the_newest_of_several_days_is_a_restart():
    days = [market(day=day, numbered=False) for day in range(3)]
    fed = Fed(*days, *pieces(days[2], 100))
    assert (fed.status.restarts, "late" in fed.status.drops) == (1, False)


def level(estimates):
    return np.mean([estimate.volatility for estimate in estimates[len(estimates) // 4 :]])


@pytest.mark.parametrize("numbered", [True, False])
def test_without_a_window_jitter_leaves_the_level_and_a_late_tick_is_never_a_duplicate(numbered):
    feed = fast_feed()
    feed.seq = feed.seq if numbered else None
    fed = Fed(*pieces(jittered(feed, 50), 1_000), reorder_ms=0)
    assert level(fed.estimates) == pytest.approx(level(library(feed)[0]), rel=0.1)
    assert ("duplicate" in fed.status.drops, fed.status.restarts, fed.status.ticks) == (False, 0, len(feed))
    assert fed.status.lost_ticks == 0


@pytest.mark.parametrize("ahead_ms", [300, 2_000, 20_000])
def test_a_tenth_of_the_stamps_ahead(ahead_ms):
    feed = fast_feed()
    expected = level(library(feed)[0])
    feed.time_ns[np.random.default_rng(2).random(len(feed)) < 0.1] += ahead_ms * MS
    fed = Fed(*pieces(feed, 1_000))
    assert level(fed.estimates) == pytest.approx(expected, rel=0.1)
    assert sum(fed.status.drops.values()) < 0.2 * len(feed)


@pytest.mark.parametrize("numbered", [True, False])
def test_a_window_puts_ticks_in_order_and_loses_none(numbered):
    feed, fed = fast_feed(20_000), Fed(reorder_ms=50)
    feed.seq = feed.seq if numbered else None
    for message in pieces(jittered(feed, 50), 4_000):
        fed.take(message)
        fed.engine.restore(fed.engine.save("A"))
    assert fed.status.ticks < len(feed)
    assert fed.engine.is_due(START_NS + SECOND)
    fed.take(arrival_ns=START_NS + SECOND, wake=True)
    assert (fed.status.ticks, fed.status.gaps, fed.estimates) == (len(feed), 0, library(feed)[0])
    assert not fed.engine.is_due(START_NS + 9 * SECOND)


@pytest.mark.parametrize("by_seq", [True, False])
@pytest.mark.parametrize(("kept", "lost"), [(9, 1), (80, 20), (400, 100), (700, 300)])
def test_ticks_known_to_be_lost_are_counted_and_do_not_lower_the_estimate(kept, lost, by_seq):
    ticks = 40_000
    feed = TickBatch(
        "A", START_NS + np.arange(ticks) * SECOND // 4, walk(ticks, noise_sd=2e-5), np.arange(ticks)
    )
    messages = [part(feed, first, first + kept) for first in range(0, ticks, kept + lost)]
    for message in () if by_seq else messages:
        message.seq, message.lost = None, lost * (message is not messages[0])
    fed = Fed(*messages)
    assert level(fed.estimates) == pytest.approx((4 * VARIANCE_PER_TICK * 365 * 86_400) ** 0.5, rel=0.05)
    assert (fed.status.gaps, fed.status.lost_ticks) == (len(messages) - 1, lost * (len(messages) - 1))
    assert not fed.jumps
