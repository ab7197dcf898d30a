"""Old ticks cost a symbol nothing that it has learned, and a day that is replayed on purpose is estimated."""

import math
from dataclasses import replace

import pytest

from streamvol.estimators.live.settings import EstimatorSettings
from tests.support.daemon import DAY_NS, START_NS, in_turn, library, market, part, pieces
from tests.support.engine import Fed

LATER_NS = START_NS + 999 * DAY_NS


def week(numbered=False):
    days = [market(ticks=4_000, seed=day, day=day, numbered=numbered) for day in range(5)]
    for number, day in enumerate(days if numbered else ()):
        day.seq += number * len(day)
    return days


def values(events):
    return [replace(event, seq=0, tick=0) for event in events]


def live(fed, *messages):
    """Each arrives at the time of its last tick, or at once if that is past."""
    for message in messages:
        now_ns = max(message.time_ns[-1], *(each.arrival_ns for each in fed.engine.instruments.values()), 0)
        fed.take(message, arrival_ns=int(now_ns))


@pytest.mark.parametrize("interleaved", [True, False])
@pytest.mark.parametrize(("numbered", "old_numbered"), [(True, True), (False, True), (False, False)])
@pytest.mark.parametrize("old_day", [-400, 1, 4])
def test_a_live_symbol_emits_what_it_would_have_without_them(old_day, numbered, old_numbered, interleaved):
    days, fed = week(numbered), Fed()
    old = pieces(market(ticks=1_000, seed=old_day % 9, day=old_day, numbered=old_numbered), 100)
    rest = pieces(part(days[4], 2_000), 100)
    live(fed, *days[:4], part(days[4], 0, 2_000), *(in_turn(old, rest) if interleaved else old + rest))
    assert (fed.estimates, fed.jumps) == library(*days)
    assert not math.isnan(fed.status.estimate.usual_volatility)
    drops = fed.status.drops
    assert (drops.get("late", 0) + drops.get("duplicate", 0), fed.status.gaps, fed.notices) == (1_000, 0, [])


def test_a_symbol_that_has_been_live_for_only_minutes_is_not_restarted_either():
    day, fed = market(ticks=1_400, numbered=False), Fed()
    day.time_ns[:] = START_NS + (day.time_ns - START_NS) // 10 + range(len(day))
    live(fed, part(day, 0, 1_200), *pieces(part(day, 0, 1_000), 100), part(day, 1_200))
    assert (fed.status.restarts, fed.status.drops["late"]) == (0, 1_000)


@pytest.mark.parametrize("restarts", [True, False])
@pytest.mark.parametrize("numbered", [True, False])
@pytest.mark.parametrize("old_days", [[-400], [0], [3], [2, -5, 1]])
def test_a_closed_market_plays_old_days_and_then_goes_on_as_it_would_have(old_days, numbered, restarts):
    days, fed = week(numbered), Fed()

    def take(batch):
        fed.estimates.clear()
        for message in pieces(batch, 400):
            fed.take(message, arrival_ns=LATER_NS)
            if restarts:
                fed.engine.restore(fed.engine.save("A"))
        return values(fed.estimates)

    fed.take(*days[:4], arrival_ns=LATER_NS)
    for number, day in enumerate(old_days):
        old = market(ticks=1_000, seed=day % 9, day=day, numbered=numbered)
        played = take(old)
        if day == 3:  # It is not learned from yet, so the days before it are still known.
            assert played[-1].usual_volatility > 0
        else:
            assert number or played == values(library(old)[0])
    expected = [estimate for estimate in library(*days)[0] if estimate.time_ns >= days[4].time_ns[0]]
    assert take(days[4]) == values(expected)
    assert not math.isnan(expected[-1].usual_volatility)
    assert (fed.engine.instruments["A"].run, fed.status.gaps) == (0, 0)
    assert "resumed" in fed.status.notice


def test_a_replay_that_covers_all_and_goes_further_gives_the_librarys_events():
    first, again, fed = market(ticks=1_500), market(seed=1), Fed()
    fed.take(first, arrival_ns=LATER_NS)
    fed.estimates.clear()
    fed.take(*pieces(again, 100), arrival_ns=LATER_NS)
    assert values(fed.estimates) == values(library(again)[0])
    assert fed.engine.instruments["A"].aside is None


def test_what_was_set_aside_takes_new_settings_too():
    days, fed, settings = week(), Fed(), EstimatorSettings(block_ticks=8)
    fed.take(days[2], *pieces(days[0], 500), arrival_ns=LATER_NS)
    fed.engine.renew("A", settings)
    fed.take(days[3], arrival_ns=LATER_NS)
    assert values([fed.status.estimate]) == values(library(days[3], block_ticks=8)[0][-1:])


def test_no_alert_outlives_its_run():
    days, fed = week(), Fed(alerts=[{"name": "any", "when": "volatility", "above": 0.01}])
    fed.take(days[2], *pieces(days[0], 500), days[3], arrival_ns=LATER_NS)
    assert [(alert.state, (alert.time_ns - START_NS) // DAY_NS) for alert in fed.alerts] == [
        ("raised", 2),
        ("cleared", 2),
        ("raised", 0),
        ("cleared", 0),
        ("raised", 3),
    ]


@pytest.mark.parametrize("replayed", ["A", "AB"])
def test_a_pair_resumes_with_its_legs(replayed):
    def day(number, symbols="AB"):
        return in_turn(*(pieces(market(s, day=number, numbered=False), 500) for s in symbols))

    key, calm, fed = ("pair", ("A", "B")), Fed(pairs=["A,B"]), Fed(pairs=["A,B"])
    for message in [*day(1), *day(2)]:
        calm.take(message, arrival_ns=LATER_NS)
    for message in [*day(1), *day(0, replayed), *day(2)]:
        fed.take(message, arrival_ns=LATER_NS)
        saved = fed.engine.derived[key].save()
        fed.engine.derived.remove(key)
        fed.engine.derived.restore("pair", saved)
    found, expected = fed.engine.derived[key].latest, calm.engine.derived[key].latest
    assert replace(found, seq=expected.seq) == expected
    assert (found.seq > expected.seq) == (replayed == "AB")
