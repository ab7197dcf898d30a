"""The state folder: recovery, bounds, history, and each way in which it is refused."""

import os
import random
from contextlib import closing

import pytest

from streamvol import StreamvolError
from streamvol.runners.daemon.storage import alert_history, checkpoints, history
from streamvol.runners.daemon.storage.database import FILE_NAME
from streamvol.runners.daemon.storage.upkeep import back_up
from tests.support.daemon import START_NS, in_turn, library, market, part, pieces
from tests.support.state_fixture import crash, feed, open_state, run_sql, stored_history


def data_files(directory):
    return {p.name: p.read_bytes() for p in directory.iterdir() if p.stat().st_size and "shm" not in p.name}


def assert_refused(directory, *words, **settings):
    before = data_files(directory)
    with pytest.raises(StreamvolError) as refusal:
        open_state(directory, **settings)
    assert all(word in str(refusal.value) for word in words), refusal.value
    assert "\n" not in str(refusal.value)
    assert data_files(directory) == before


def thinned(estimates, step_seconds):
    firsts = {}
    for estimate in estimates:
        firsts.setdefault(estimate.time_ns // (step_seconds * 10**9), estimate)
    return list(firsts.values())


@pytest.fixture
def usual_umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


@pytest.fixture
def crashed(tmp_path):
    """A checkpoint of A, and a journal after it with A and B."""
    with closing(open_state(tmp_path / "first")) as durable:
        feed(durable, part(market(), 0, 1_500))
    durable = open_state(tmp_path / "first")
    feed(durable, *pieces(part(market(), 1_500), 500), market("B"))
    return crash(durable, tmp_path / "crashed")


@pytest.mark.parametrize("seed", range(3))
def test_crashes_change_nothing_even_around_replays_duplicates_and_pairs(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(checkpoints, "JOURNAL_BYTES", 10_000)
    rng, pairs = random.Random(seed), ["A,B", "C,A"]
    day = in_turn(*(pieces(market(symbol, 2_000, numbered=symbol != "B"), 40) for symbol in "ABC"))
    messages = [*day, *day[-9:], *day, market("D", 5)]

    def outcome(directory, crash_chance):
        durable = open_state(directory / "first", pairs=pairs)
        for number, message in enumerate(messages):
            durable.commit([message], START_NS, {"malformed": 1})
            durable.tidy()
            if rng.random() < crash_chance:
                durable = open_state(crash(durable, directory / str(number)), pairs=pairs)
        durable.close()
        with closing(open_state(durable.store.database.path.parent, pairs=pairs)) as durable:
            assert durable.recovered_entries == 0
            engine = durable.engine
            assert (durable.counters.drops, engine.instruments["B"].run) == (
                {"malformed": len(messages)},
                1,
            )
            instruments = {
                s: (t.stream, t.estimate, t.drops(), stored_history(durable, s))
                for s, t in engine.instruments.items()
            }
            return instruments, engine.newest(), durable.store.undelivered()

    assert outcome(tmp_path / "crashing", 0.05) == outcome(tmp_path / "calm", 0)


def test_the_journal_stays_bounded_and_checkpoints_cost_half_as_much(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "JOURNAL_BYTES", 50_000)
    messages = in_turn(*(pieces(market(symbol, 40_000), 200) for symbol in "ABC"))
    with closing(open_state(tmp_path, durability="process_death")) as durable:
        saved_bytes, save = [], durable.store.save

        def count_and_save(written, *rest):
            saved_bytes.append(sum(len(checkpoint.body) for checkpoint in written))
            save(written, *rest)

        monkeypatch.setattr(durable.store, "save", count_and_save)
        feed(durable, market("QUIET", 10), *messages)
        state_bytes = sum(len(durable.engine.save(symbol)) for symbol in durable.engine.instruments)
        journal_bytes = sum(len(body) for _, body in durable.store.journal())
        assert journal_bytes == durable.checkpoints.schedule.journal_bytes < 60_000 + 3 * state_bytes
        assert 0 < sum(saved_bytes[:-1]) <= 13 * sum(map(len, messages))


def test_estimates_are_thinned_and_expire_by_the_ticks_own_time_and_jumps_stay(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "JOURNAL_BYTES", 10_000)
    day, settings = market(ticks=30_000), {"history_hours": 1, "history_step_seconds": 30}
    with closing(open_state(tmp_path, **settings)) as durable:
        feed(durable, *pieces(day, 250))
    estimates, jumps = library(day)
    horizon_ns = estimates[-1].time_ns - 3_600 * 10**9
    with closing(open_state(tmp_path, **settings)) as durable:
        stored_estimates, stored_jumps = stored_history(durable, "A")
    wanted = thinned(estimates, 30)
    assert stored_estimates == wanted[-len(stored_estimates) :]
    assert day.time_ns[15_000] < stored_estimates[0].time_ns <= horizon_ns + 60 * 10**9
    assert stored_jumps == jumps
    assert jumps[0].time_ns < horizon_ns
    assert run_sql(tmp_path, "SELECT count(*) FROM outbox") == [(2 * len(jumps),)]  # flagged, and settled


def test_only_their_number_bounds_jumps_and_alerts(tmp_path, monkeypatch):
    monkeypatch.setattr(history, "_PRUNE_EVERY_JUMPS", 4)
    for module in (history, alert_history):
        monkeypatch.setattr(module, "KEPT_PER_SYMBOL", 5)
    rule = {"name": "any", "when": "jump", "quiet_seconds": 0}
    with closing(open_state(tmp_path, alerts=[rule])) as durable:
        feed(durable, market("B"), market("A", 10_000))
        alerts = durable.engine.instruments["A"].alerts
    query = "SELECT seq FROM {} WHERE symbol = ? ORDER BY seq"
    assert run_sql(tmp_path, query.format("jumps"), "A") == list(zip(range(4, 10)))
    assert run_sql(tmp_path, query.format("alerts"), "A") == list(zip(range(alerts)[-5:]))
    assert run_sql(tmp_path, query.format("jumps"), "B") == list(zip(range(3)))


@pytest.mark.usefixtures("usual_umask")
def test_no_file_is_open_to_other_users(tmp_path):
    def modes():
        return {path.name: path.stat().st_mode & 0o777 for path in tmp_path.rglob("*") if path.is_file()}

    with closing(open_state(tmp_path, record=tmp_path / "ticks")) as durable:
        feed(durable, market(ticks=5))
        back_up(tmp_path, tmp_path / "copy.db")
        assert list(modes().values()) == [0o600] * 6
    for name in (FILE_NAME, "lock"):  # as 0.2.0 left them
        (tmp_path / name).chmod(0o644)
    with closing(open_state(tmp_path)):
        assert list(modes().values()) == [0o600] * 6
    (tmp_path / FILE_NAME).chmod(0o640)
    (tmp_path / "shared").mkdir()
    (tmp_path / "shared").chmod(0o2750)
    with closing(open_state(tmp_path, record=tmp_path / "shared")) as durable:
        feed(durable, market(ticks=5, day=1, numbered=False))
    assert modes()[FILE_NAME] == next((tmp_path / "shared").iterdir()).stat().st_mode & 0o777 == 0o640


def test_the_overview_keeps_both_ends_and_the_peak(tmp_path):
    day = market(ticks=20_000)
    with closing(open_state(tmp_path)) as durable:
        feed(durable, day)
    wanted = thinned(library(day)[0], 5)
    with closing(open_state(tmp_path)) as durable, durable.store.database.reader() as connection:
        whole, middle = (
            history.span("A", 0, -(10**30)),
            history.span("A", 0, *(wanted[i].time_ns for i in (5, 9))),
        )
        few = history.spread_estimates(connection, whole, history.NO_ROWS, 10)
        assert history.spread_estimates(connection, whole, history.NO_ROWS, 1) == wanted[-1:]
        assert history.spread_estimates(connection, middle, history.NO_ROWS, 10) == wanted[5:10]
        assert history.newest_estimates(connection, whole, history.NO_ROWS, 600) == wanted[-600:]
    assert (len(few), few[0], few[-1]) == (10, wanted[0], wanted[-1])
    assert max(wanted, key=lambda estimate: estimate.volatility) in few


def test_a_second_daemon_is_locked_out_until_the_first_has_gone(tmp_path):
    with closing(open_state(tmp_path)), pytest.raises(StreamvolError, match="in use by another daemon"):
        open_state(tmp_path)
    open_state(tmp_path).close()


@pytest.mark.parametrize("symbol", ["A", "B"])
def test_changed_settings_are_refused_and_putting_them_back_loses_nothing(crashed, symbol):
    overrides = {symbol: {"false_jumps_per_day": 2.5}}
    assert_refused(
        crashed, f"of {symbol} ", "false_jumps_per_day", "2.5", "--adopt-settings", overrides=overrides
    )
    with closing(open_state(crashed, overrides={"UNSEEN": {"false_jumps_per_day": 2.5}})) as durable:
        assert durable.engine.instruments[symbol].estimate == library(market(symbol))[0][-1]


def test_adopted_settings_keep_history_and_numbering(crashed, tmp_path):
    changed = {"overrides": {"A": {"seconds_per_year": 1e6}}}
    (old_estimates, old_jumps), second = library(market()), market(day=1)
    second.seq += 3_000
    durable = open_state(crashed, adopt_settings=True, **changed)
    feed(durable, *pieces(part(second, 0, 1_000), 1), part(second, 1_000))
    with closing(open_state(crash(durable, tmp_path / "again"), **changed)) as durable:
        fresh_estimates, fresh_jumps = library(second, seconds_per_year=1e6)
        newest, (estimates, jumps) = durable.engine.instruments["A"].estimate, stored_history(durable, "A")
        assert durable.engine.instruments["B"].estimate == library(market("B"))[0][-1]
    assert newest.volatility == fresh_estimates[-1].volatility
    assert newest.seq == len(old_estimates) + len(fresh_estimates) - 1
    assert newest.tick == fresh_estimates[-1].tick + 3_000
    assert estimates[0] == old_estimates[0]
    assert [jump.seq for jump in jumps] == list(range(len(old_jumps) + len(fresh_jumps)))


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ("PRAGMA user_version = 99", ["format version 99", "upgrade"]),
        ("PRAGMA application_id = 7", ["another program's"]),
        ("UPDATE checkpoints SET body = zeroblob(99) WHERE name = 'A'", ["damaged", "checksum", "'A'"]),
        ("UPDATE journal SET body = 'text' WHERE position = 3", ["damaged", "journal entry 3"]),
        ("DELETE FROM journal WHERE position = 3", ["damaged", "entry 3 is missing"]),
        ("DROP TABLE journal", ["damaged", "journal"]),
    ],
)
def test_a_database_that_was_tampered_with_is_refused_and_left_alone(crashed, statement, words):
    run_sql(crashed, statement)
    assert_refused(crashed, *words)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: random.Random(0).randbytes(len(data)),
        lambda data: data[:4096] + b"\xff" * 8192 + data[12288:],
    ],
)
def test_a_damaged_file_is_refused_and_left_alone(crashed, damage):
    open_state(crashed).close()
    (crashed / FILE_NAME).write_bytes(damage((crashed / FILE_NAME).read_bytes()))
    assert_refused(crashed, "damaged", "left as it is", str(crashed))


def test_a_log_without_its_database_is_not_mistaken_for_a_fresh_start(crashed):
    (crashed / FILE_NAME).unlink()
    assert_refused(crashed, "damaged", "missing")


def test_a_full_disk_stops_the_engine_at_its_last_commit(tmp_path):
    messages, stored = pieces(market(ticks=20_000), 500), 0
    with closing(open_state(tmp_path)) as durable:
        durable.store._writer.execute("PRAGMA max_page_count = 40")
        with pytest.raises(StreamvolError, match="is full: free some space"):  # noqa: PT012
            for message in messages:
                feed(durable, message)
                stored += 1
    with closing(open_state(tmp_path)) as durable:
        assert durable.engine.instruments["A"].ticks == stored * 500
        feed(durable, *messages[stored:])
        assert durable.engine.instruments["A"].estimate == library(*messages)[0][-1]
