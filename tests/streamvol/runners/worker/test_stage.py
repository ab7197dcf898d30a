import json
import random
import tomllib
from dataclasses import replace
from functools import cache
from itertools import chain
from pathlib import Path

import msgspec
import pytest

from streamvol.runners.shared.settings import load_settings
from streamvol.runners.worker import stored
from streamvol.runners.worker.partition import Partition
from streamvol.runners.worker.stage import merge, reporter, reports
from streamvol.runners.worker.stage.reports import Positions, Report, decode_report
from streamvol.runners.worker.stage.state import Stage
from streamvol_connectors.source import TickBatch
from tests.streamvol.runners.worker.test_partition import apply
from tests.support import stage as example
from tests.support.portfolios import SECOND
from tests.support.stage import JUMPS, PAIRS, PARTITION_OF, PARTITIONS, RISK, replayed, rounds

SETTINGS = load_settings(**tomllib.loads(example.SETTINGS)).engine
FIRST_SECOND = 1_750_000_000
NOW_NS = (FIRST_SECOND + 10**6) * SECOND
FIXTURES = Path(__file__).parent / "fixtures"


def topic(turns):
    """Each partition's records, and then one of the clock. A second of arrival ends in mid-turn."""
    partitions = [[] for _ in range(PARTITIONS)]
    for number, batch in enumerate(chain(*turns)):
        own = partitions[PARTITION_OF[batch.symbol]]
        own.append((len(own), FIRST_SECOND * SECOND + number * SECOND // 11, batch))
    return [[*own, (len(own), (FIRST_SECOND + 999) * SECOND, None)] for own in partitions]


def worker(store, settings=SETTINGS):
    (state := Partition(settings, store)).adopt(settings, renew=False)
    return state


def report(state, partition, records, at_once=True):
    state.take(records)
    return list(state.reporter.reports(partition, state.origin, NOW_NS, at_once=at_once))


def stage(store, settings=SETTINGS):
    (state := Stage(PARTITIONS, store)).adopt(settings)
    return state


def take(state, values):
    return [state.take(state.offset + 1, NOW_NS, value) for value in values]


def by_topic(made):
    parts = [(each.books.risks, each.books.common_jumps, each.books.alerts, each.values) for each in made]
    return example.by_topic(*(chain(*own) for own in zip(*parts, strict=True)))


@cache
def backlog():
    """The spans topic, if each partition is read to its end before the next."""
    return [value for n, own in enumerate(topic(rounds(60))) for value in report(worker({}), n, own)]


def in_step():
    """Likewise, if none falls behind."""
    return [backlog()[-1], *sorted(backlog()[:-1], key=lambda value: decode_report(value).second)]


@cache
def expected():
    events = replayed(SETTINGS)
    assert len(events[JUMPS]) == 2
    assert json.loads(events[RISK][-1])[0]["unpriced"] == {}
    assert all(events.values())
    return events


def positions(offset, second, amounts, book="desk"):
    entry = (offset, "", 0), [Positions(book, amounts)]
    return reports.encode(Report(0, 0, FIRST_SECOND + second, [entry]))


def test_a_partition_that_is_hours_behind_is_waited_for():
    state = stage({})
    assert not any(by_topic(take(state, backlog()[:-1])).values())
    assert state.merge.needed_second == FIRST_SECOND + 1
    assert by_topic(take(state, backlog()[-1:])) == expected()
    assert (state.merge.needed_second, state.merge.waiting_bytes, state.new_drops()) == (None, 0, {})


@pytest.mark.parametrize("seed", range(3))
def test_kills_and_late_writes_of_workers_and_of_the_stage_change_no_event(seed, monkeypatch):
    monkeypatch.setattr(reporter, "SPANS_PER_ENTRY", 4)
    monkeypatch.setattr(reporter, "REPORT_BYTES", 500)
    rng, records, spans, late = random.Random(seed), topic(rounds(60)), [], []
    stores = [{} for _ in records]
    states = [worker({}) for _ in records]
    while behind := [n for n, state in enumerate(states) if state.offset + 1 < len(records[n])]:
        state = states[n := rng.choice(behind)]
        written = report(state, n, records[n][state.offset + 1 :][: rng.randrange(1, 20)])
        if rng.random() < 0.7:
            spans += written
            apply(stores[n], state.checkpoint())
        else:
            cut = rng.randrange(len(written) + 1)
            spans += written[:cut]
            late.append(written[cut:])
            states[n] = worker(stores[n])
        if late and rng.random() < 0.3:
            spans += late.pop(0)

    store, state, made = {}, stage({}), {}
    while (offset := state.offset + 1) < len(spans):
        for place, value in enumerate(spans[offset:][: rng.randrange(1, 30)], offset):
            events = take(state, [value])
            assert by_topic(made.setdefault(place, events)) == by_topic(events)
            assert made[place][0].first_risk == events[0].first_risk
        if rng.random() < 0.7:
            apply(store, state.checkpoint())
        else:
            state = stage(store)
    assert by_topic(chain(*made.values())) == expected()


def test_the_store_does_not_grow():
    store, state = {}, stage({})
    for value in in_step():
        take(state, [value])
        apply(store, state.checkpoint())
    sizes = dict.fromkeys(("stage", "journal", "manifest"), 0)
    for key, value in store.items():
        sizes[stored.item_of(key).kind] += len(value)
    assert sum(sizes.values()) < 3 * sizes["stage"] < sum(map(len, backlog()))


def test_what_waits_is_bounded_and_the_spans_that_were_not_waited_for_are_counted(monkeypatch):
    monkeypatch.setattr(merge, "MOST_WAITING_BYTES", 20_000)
    state = stage({})
    for value in backlog():
        take(state, [value])
        assert state.merge.waiting_bytes <= 20_000
    assert {"not_waited_for", "span_late"} <= state.new_drops().keys()


def test_a_producer_whose_clock_is_ahead_keeps_nothing_waiting():
    (value,) = report(worker({}), 0, [(0, 2 * NOW_NS, rounds(60)[0][0])])
    assert decode_report(value).second == NOW_NS // SECOND + 1


def test_a_day_that_is_replayed_again_restarts_the_pair_and_the_risk():
    turns = rounds(60)
    spans = [value for n, own in enumerate(topic(turns + turns)) for value in report(worker({}), n, own)]
    found = by_topic(take(stage({}), spans))
    for name, read in ((PAIRS, json.loads), (RISK, lambda value: json.loads(value)[0])):
        assert found[name][: len(expected()[name])] == expected()[name]
        last_ns = read(expected()[name][-1])["time_ns"]
        assert [read(value)["time_ns"] for value in found[name]].count(last_ns) == 2


def test_positions_from_a_message_outlast_a_restart_and_a_repeat_until_they_are_withdrawn():
    def held_after(values):
        return list(json.loads(by_topic(take(state, values))[RISK][-1])[0]["contributions"])

    spans, old = in_step(), positions(0, 0, {"A": 1.0})
    state, third = stage({}), len(spans) // 3
    assert held_after([old, positions(1, 0, {"D": 1e6}), *spans[: 2 * third]]) == ["D"]
    state = stage(apply({}, state.checkpoint()))
    assert held_after([old, *spans[2 * third : -9]]) == ["D"]
    assert held_after([positions(2, 0, None), *spans[-9:]]) == ["A", "B", "C"]


def test_foreign_records_are_counted_and_change_nothing():
    state, beyond = stage({}), reports.encode(Report(PARTITIONS, 0, 0, [], 0))
    assert by_topic(take(state, [b"", b'{"a": 1}', beyond, *backlog()])) == expected()
    assert state.new_drops() == {"malformed": 3}


def test_forecasts_for_other_horizons_are_not_taken_for_the_stages_own():
    other = replace(SETTINGS, forecast_horizons=(60.0, 900.0))
    take(state := stage({}), backlog()[:20])
    risks = by_topic(take(stage(apply({}, state.checkpoint()), other), backlog()[20:]))[RISK]
    assert {risk["sd"] for value in risks for risk in json.loads(value)} == {None}


def test_books_can_be_added_to_a_state_of_release_0_2_0():
    store = msgspec.msgpack.decode((FIXTURES / "release-0.2.0.msgpack").read_bytes())
    state = worker(store)
    newest_ns = state.engine.instruments["A"].estimator.time_ns

    def record(number):
        first = rounds(60)[number][0]
        time_ns = first.time_ns - rounds(60)[0][0].time_ns[0] + newest_ns + 5 * SECOND
        return [(122 + number, state.latest_ns + SECOND, TickBatch("A", time_ns, first.price))]

    report(state, 0, record(0))
    successor, second = worker(apply(store, state.checkpoint())), record(1)
    (value,) = report(successor, 0, second)
    assert [value] == report(state, 0, second)
    assert any(span.variances for span in decode_report(value).entries[-1][1])


def sample():
    """Partition 0's store, the stage's store and the reports that it has yet to read, in mid-run."""
    records, spans = topic(rounds(60))[0], in_step()
    (state := worker({})).take(records[:100])
    ticks = apply({}, state.checkpoint())
    state.take(records[100:102])
    cut, store, own = len(spans) * 4 // 5, {}, stage({})
    for values in ([positions(0, 0, {"D": 1.0}, "other"), *spans[:cut]], spans[cut : cut + 2]):
        take(own, values)
        apply(store, own.checkpoint())
    return apply(ticks, state.checkpoint()), store, spans[cut + 2 :]


def test_the_stored_sample_opens_and_goes_on():
    """It is `sample()`, as the first release with books wrote it."""
    ticks, store, spans = msgspec.msgpack.decode((FIXTURES / "stage-1.msgpack").read_bytes())
    (value,) = report(worker(ticks), 0, topic(rounds(60))[0][102:103])
    assert None not in [span.log_return for span in decode_report(value).entries[-1][1]]

    found = by_topic(take(stage(store), spans))
    (desk, _), (other, _), (wanted, _) = map(json.loads, (*found[RISK][-2:], expected()[RISK][-1]))
    assert (other["book"], list(other["contributions"])) == ("other", ["D"])
    assert (desk["unpriced"], desk["sd"]) == ({}, pytest.approx(wanted["sd"], rel=0.2))
    assert [json.loads(value)["seq"] for value in found[JUMPS]] == [1]
    assert json.loads(found[PAIRS][-1])["correlation"] == pytest.approx(0.63, abs=0.15)
