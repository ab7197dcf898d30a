"""Symbols that come and go, and settings that change, with crashes in between."""

import random
import time
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from streamvol.runners.daemon.storage import checkpoints, earlier_runs, roster
from streamvol.runners.shared.settings import load_settings
from streamvol_connectors.source import MixedBatch
from tests.support.daemon import DAY_NS, START_NS, in_turn, library, market, part, pieces
from tests.support.engine import jittered
from tests.support.state_fixture import crash, feed, open_state, run_sql, stored_history

MINUTE_NS = 60 * 10**9


def in_minutes(minutes):
    return time.time_ns() + minutes * MINUTE_NS


def test_a_dead_symbol_makes_room_and_goes_on_as_if_it_had_never_left(tmp_path):
    day, settings = market(), {"max_symbols": 2, "history_step_seconds": 0.001}
    durable = open_state(tmp_path / "first", **settings)
    feed(durable, part(day, 0, 1_500), market("B", 5), market("C", 7), arrival_ns=in_minutes(0))
    assert durable.counters.drops == {"too_many_symbols": 7}

    durable.commit([market("C"), part(market("B"), 5)], in_minutes(2))
    assert (set(durable.engine.instruments), durable.roster.left) == ({"B", "C"}, ["A"])
    durable = open_state(crash(durable, tmp_path / "second"), **settings)
    assert (set(durable.engine.instruments), durable.roster.retired) == ({"B", "C"}, {"A"})

    feed(durable, part(day, 1_500), arrival_ns=in_minutes(4))
    with closing(open_state(crash(durable, tmp_path / "third"), **settings)) as durable:
        estimates, jumps = library(day)
        assert durable.engine.instruments["A"].estimate == estimates[-1]
        history, stored_jumps = stored_history(durable, "A")
        assert (history[0], stored_jumps, len(durable.roster.retired)) == (estimates[0], jumps, 1)


def test_a_listed_symbol_is_there_before_it_trades_and_is_never_blocked_or_retired(tmp_path):
    with closing(open_state(tmp_path, max_symbols=1)) as durable:
        feed(durable, market("A", 5), arrival_ns=in_minutes(0))
    with closing(open_state(tmp_path, max_symbols=1, symbols=["L", "TYPO"])) as durable:
        assert list(durable.engine.instruments) == ["A", "L", "TYPO"]
        feed(durable, market("L", 5), arrival_ns=in_minutes(0))
        feed(durable, market("NEW", 5), arrival_ns=in_minutes(9))
        assert {s: each.ticks for s, each in durable.engine.instruments.items()} == {"L": 5, "TYPO": 0}
    with closing(open_state(tmp_path, max_symbols=1, symbols=["A", "L"])) as durable:
        assert {s: each.ticks for s, each in durable.engine.instruments.items()} == {"A": 5, "L": 5}


def test_made_up_symbols_cannot_fill_the_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(roster, "RETIRED_PER_PLACE", 2)
    with closing(open_state(tmp_path, max_symbols=1)) as durable:
        for number, symbol in enumerate("ABCDA"):
            feed(durable, market(symbol, 5), arrival_ns=in_minutes(2 * number))
        assert (list(durable.engine.instruments), durable.roster.retired) == (["A"], {"B", "C"})
        assert durable.counters.drops == {"too_many_symbols": 5}


def test_a_crowd_of_new_symbols_is_taken_at_once_and_the_dead_leave_a_few_at_a_time(tmp_path):
    old, new = ([market(f"{name}{number}", 5) for number in range(20)] for name in ("old", "new"))
    with closing(open_state(tmp_path, max_symbols=20)) as durable:
        durable.commit(old, in_minutes(0))
        durable.commit([*new, market("one too many", 3)], in_minutes(2))
        assert all(durable.engine.instruments[batch.symbol].ticks == 5 for batch in new)
        assert (len(durable.roster.retired), durable.counters.drops) == (4, {"too_many_symbols": 3})
        survivor = next(iter(durable.roster.leaving))
        durable.commit([market(survivor, 5, day=1, numbered=False)], in_minutes(2))
        while durable.roster.leaving:
            durable.commit([], in_minutes(2))
        assert set(durable.engine.instruments) == {survivor, *(batch.symbol for batch in new)}
        assert len(durable.roster.retired) == 19


def test_the_alert_of_a_symbol_that_is_retired_is_cleared(tmp_path):
    with closing(open_state(tmp_path, max_symbols=1, alerts=[{"name": "s", "when": "stale"}])) as durable:
        feed(durable, market("A", 5), arrival_ns=in_minutes(0))
        durable.commit([], in_minutes(2), wake=True)
        feed(durable, market("B", 5), arrival_ns=in_minutes(3))
        assert [(a.symbol, a.state) for _, a in durable.store.undelivered()] == [
            ("A", "raised"),
            ("A", "cleared"),
        ]


@pytest.mark.parametrize("seed", range(2))
def test_crashes_change_nothing_around_reloads_waking_and_lost_ticks(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(checkpoints, "JOURNAL_BYTES", 3_000)
    jumpy, silent = {"name": "j", "when": "jump"}, {"name": "s", "when": "stale", "quiet_seconds": 0}
    phases = [{"alerts": [jumpy]}, {"alerts": [silent], "reorder_ms": 5_000}, {"alerts": [jumpy, silent]}]
    messages = in_turn(*(pieces(market(s, numbered=False, jump_every=300), 100) for s in "AB"))
    messages[41] = replace(messages[41], lost=77)

    def outcome(directory, crash_chance):
        rng, durable = random.Random(seed), open_state(directory / "first")
        for number, message in enumerate(messages):
            now_ns = START_NS + DAY_NS + number * 2 * MINUTE_NS
            if number % 20 == 0:
                durable.configure(load_settings(**phases[number // 20]))
            feed(durable, message, arrival_ns=now_ns)
            durable.commit([], now_ns + 30 * 10**9, wake=True)
            if rng.random() < crash_chance:
                durable = open_state(crash(durable, directory / str(number)), **phases[number // 20])
        with closing(durable):
            return {s: durable.engine.save(s) for s in "AB"}, durable.store.undelivered(), durable.engine

    *crashed, _ = outcome(tmp_path / "crashing", 0.15)
    *calm, engine = outcome(tmp_path / "calm", 0)
    assert crashed == calm
    assert {getattr(event, "rule", "a jump") for _, event in calm[1]} == {"j", "s", "a jump"}
    assert engine.instruments["B"].lost_ticks == 77


def test_messages_of_many_symbols_are_replayed_without_those_that_were_refused(tmp_path):
    days, durable = [market(symbol) for symbol in "ABC"], open_state(tmp_path / "first", max_symbols=2)
    for number, parts in enumerate(zip(*(pieces(day, 500) for day in days), strict=True)):
        columns = (np.concatenate([getattr(p, name) for p in parts]) for name in ("time_ns", "price", "seq"))
        feed(durable, MixedBatch([*"ABC"], np.repeat([0, 1, 2], 500), *columns))
        if number == 2:
            durable.checkpoints.save(["A"])
    with closing(open_state(crash(durable, tmp_path / "second"))) as durable:
        assert durable.engine.newest() == [library(day)[0][-1] for day in days[:2]]
        assert durable.counters.drops == {"too_many_symbols": 3_000}


def test_the_journal_is_replayed_under_the_rules_of_its_time(tmp_path):
    durable = open_state(tmp_path / "first", alerts=[{"name": "old", "when": "volatility", "above": 0.01}])
    feed(durable, market(jump_every=10**6))
    new = [{"name": "new", "when": "volatility", "above": 0.01}]
    with closing(open_state(crash(durable, tmp_path / "second"), alerts=new)) as durable:
        feed(durable, market(day=1, numbered=False, jump_every=10**6))
        told = [(a.seq, a.rule, a.state) for _, a in durable.store.undelivered() if hasattr(a, "rule")]
    assert told == [(0, "old", "raised"), (1, "old", "cleared"), (2, "new", "raised")]


def test_only_the_wall_clock_expires_earlier_runs_and_their_jumps_stay(tmp_path, monkeypatch):
    monkeypatch.setattr(earlier_runs, "MOST_RUNS", 3)

    def runs(table):
        return [run for (run,) in run_sql(tmp_path, f"SELECT DISTINCT run FROM {table} ORDER BY run")]

    with closing(open_state(tmp_path)) as durable:
        for _ in range(6):
            feed(durable, market())
            durable.checkpoints.empty_journal()
        durable.expire_runs(time.time_ns() + 6 * DAY_NS)
        assert (runs("estimates"), runs("jumps")) == ([0, 1, 2, 5], [0, 1, 2, 3, 4, 5])
        durable.expire_runs(time.time_ns() + 8 * DAY_NS)
        assert (runs("estimates"), runs("jumps")) == ([5], [0, 1, 2, 3, 4, 5])
        feed(durable, market())
    assert (runs("earlier_runs"), runs("estimates")) == ([5], [5, 6])


def test_stamps_a_year_ahead_delete_no_history(tmp_path):
    day, settings = market(numbered=False), {"history_step_seconds": 0.001}
    with closing(open_state(tmp_path, **settings)) as durable:
        for message in (
            day,
            market(ticks=1_000, day=365, numbered=False),
            market(ticks=600, day=1, numbered=False),
        ):
            feed(durable, *pieces(message, 100), arrival_ns=START_NS + 2 * DAY_NS)
            durable.checkpoints.empty_journal()
        (history, stored_jumps), (estimates, jumps) = stored_history(durable, "A"), library(day)
    assert (history[0], stored_jumps[: len(jumps)]) == (estimates[0], jumps)


def test_adopting_settings_clears_the_old_estimators_alerts(tmp_path):
    rules = [{"name": "any", "when": "volatility", "above": 0.01}]
    with closing(open_state(tmp_path, alerts=rules)) as durable:
        feed(durable, market("A", 800))
    with closing(
        open_state(tmp_path, alerts=rules, estimator={"block_ticks": 8}, adopt_settings=True)
    ) as durable:
        assert [alert.state for _, alert in durable.store.undelivered()] == ["raised", "cleared"]


def test_after_a_replay_and_a_crash_a_symbol_resumes_its_history(tmp_path):
    days = [market(day=day, seed=day, numbered=False) for day in range(3)]
    durable = open_state(tmp_path / "first")
    feed(durable, days[1], *pieces(days[0], 500), arrival_ns=in_minutes(0))
    durable.checkpoints.empty_journal()
    feed(durable, part(days[2], 0, 500), arrival_ns=in_minutes(1))
    with closing(open_state(crash(durable, tmp_path / "second"))) as durable:
        feed(durable, part(days[2], 500), arrival_ns=in_minutes(2))
        durable.checkpoints.empty_journal()
        durable.expire_runs(in_minutes(99_999))
        (estimates, jumps), (history, stored_jumps) = library(*days[1:]), stored_history(durable, "A")
        assert [jump.time_ns for jump in stored_jumps] == [jump.time_ns for jump in jumps]
        assert history[0] == estimates[0]
        assert durable.engine.instruments["A"].estimate.volatility == estimates[-1].volatility
        assert run_sql(tmp_path / "second", "SELECT DISTINCT run FROM estimates") == [(0,)]


def test_crashes_change_no_event_of_a_feed_with_jitter(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "JOURNAL_BYTES", 10_000)
    messages = pieces(jittered(market(), 2_500), 60)

    def outcome(directory, crash_every):
        durable = open_state(directory / "first")
        for number, message in enumerate([*messages, None], 1):
            durable.commit([message] if message else [], in_2015 + number * 9 * 10**9, wake=number % 17 == 0)
            durable.tidy()
            if number % crash_every == 0:
                durable = open_state(crash(durable, directory / str(number)))
        with closing(durable):
            symbol = durable.engine.instruments["A"]
            assert (symbol.ticks, symbol.drops()["late"] < 30) == (3_000, True)
            return symbol.estimate, symbol.drops(), durable.store.undelivered()

    in_2015 = START_NS + 400 * DAY_NS
    assert outcome(tmp_path / "crashing", 4) == outcome(tmp_path / "calm", 99)
