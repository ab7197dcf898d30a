"""`streamvol state`: backup, repair and forget."""

import random
import signal
import subprocess
import sys
import threading
from contextlib import closing

import pytest

from streamvol import Jump, StreamvolError
from streamvol.cli.commands.state import state
from streamvol.runners.daemon.dry_run import dry_run
from streamvol.runners.daemon.storage.database import FILE_NAME
from streamvol.runners.daemon.storage.repair import repair
from streamvol.runners.daemon.storage.upkeep import back_up, forget
from streamvol.runners.shared.settings import load_settings
from tests.support.daemon import START_NS, library, market, part, pieces
from tests.support.state_fixture import crash, feed, open_state, run_sql, stored_history

SETTINGS = {"pairs": ["A,B"], "estimator": {"seconds_per_year": 1e6}}


def expected(symbol):
    return library(market(symbol), **SETTINGS["estimator"])


@pytest.fixture
def crashed(tmp_path):
    """Checkpoints of A and B with a journal after them, and x:C in the journal alone."""
    with closing(open_state(tmp_path / "first", **SETTINGS)) as durable:
        feed(durable, part(market("A"), 0, 1_500), part(market("B"), 0, 1_500))
    durable = open_state(tmp_path / "first", **SETTINGS)
    feed(durable, *pieces(part(market("A"), 1_500), 500), part(market("B"), 1_500), market("x:C"))
    return crash(durable, tmp_path / "crashed")


def flip_a_bit(directory, table, choice):
    ((rowid, body),) = run_sql(directory, f"SELECT rowid, body FROM {table} WHERE {choice} LIMIT 1")
    run_sql(directory, f"UPDATE {table} SET body = ? WHERE rowid = ?", bytes([body[0] ^ 1]) + body[1:], rowid)


def test_a_backup_finishes_under_live_ticks_and_is_of_one_moment(tmp_path):
    day, stored = market(ticks=10**6), 0
    with closing(open_state(tmp_path / "live", durability="process_death")) as durable:
        feed(durable, part(day, 0, stored := 50_000))
        copying = threading.Thread(target=back_up, args=(tmp_path / "live", tmp_path / "copy"))
        copying.start()
        while copying.is_alive():
            feed(durable, part(day, stored, stored := stored + 5))
    assert [path.name for path in (tmp_path / "copy").iterdir()] == [FILE_NAME]
    with closing(open_state(tmp_path / "copy")) as durable:
        restored = durable.engine.instruments["A"]
        estimates, jumps = library(part(day, 0, restored.ticks))
        assert 50_000 <= restored.ticks <= stored
        assert restored.estimate == estimates[-1]
        assert [event for _, event in durable.store.undelivered() if type(event) is Jump] == jumps


def test_a_backup_overwrites_nothing_and_makes_up_no_state(crashed, tmp_path):
    state("backup", [str(tmp_path / "copy.db")], crashed)
    for target in (tmp_path / "copy.db", crashed):
        with pytest.raises(StreamvolError, match="exists already"):
            back_up(crashed, target)
    for action, names in (("backup", [str(tmp_path / "other")]), ("repair", []), ("forget", ["A"])):
        with pytest.raises(StreamvolError, match=r"there is no state\.db"):
            state(action, names, tmp_path / "typo")
    assert not (tmp_path / "typo").exists()


@pytest.mark.parametrize("fate", ["SIG_DFL", "SIG_IGN"], ids=["killed", "out of space"])
def test_no_daemon_starts_cold_on_a_backup_that_did_not_finish(crashed, tmp_path, fate):
    """A write beyond the limit on a file's size kills a process, or fails if that signal is ignored."""
    script = f"""
import resource, signal, sys
from pathlib import Path
from streamvol.runners.daemon.storage.upkeep import back_up
signal.signal(signal.SIGXFSZ, signal.{fate})
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (65_536, 65_536))
back_up(*map(Path, sys.argv[1:]))
"""
    target = tmp_path / "monday"
    ended = subprocess.run([sys.executable, "-c", script, crashed, target], capture_output=True, text=True)
    assert ended.returncode == -signal.SIGXFSZ if fate == "SIG_DFL" else "check both disks" in ended.stderr
    for start in (open_state, lambda folder: dry_run(load_settings(state_dir=folder, listen=0))):
        with pytest.raises(StreamvolError, match="a backup that did not finish"):
            start(target)

    back_up(crashed, target)
    assert [path.name for path in target.iterdir()] == [FILE_NAME]
    with closing(open_state(target, **SETTINGS)) as durable:
        assert durable.engine.instruments["B"].estimate == expected("B")[0][-1]


def test_a_damaged_checkpoint_costs_only_that_symbol_its_warm_up(crashed, capsys):
    flip_a_bit(crashed, "checkpoints", "name = 'A'")
    with pytest.raises(StreamvolError, match="streamvol state repair"):
        open_state(crashed, **SETTINGS)
    state("repair", None, crashed)
    assert "A will warm up afresh" in capsys.readouterr().out
    (kept,) = crashed.glob("damaged-*")
    with pytest.raises(StreamvolError, match="wrong checksum in the state of 'A'"):
        open_state(kept, **SETTINGS)

    with closing(open_state(crashed, **SETTINGS)) as durable:
        instruments, (estimates, jumps) = durable.engine.instruments, expected("A")
        assert [instruments[s].estimate for s in ("A", "B", "x:C")] == [
            None,
            expected("B")[0][-1],
            expected("x:C")[0][-1],
        ]
        durable.checkpoints.history_hours = 48
        feed(durable, market("A", day=1), arrival_ns=2 * 10**18)
        durable.checkpoints.empty_journal()
        history, stored_jumps = stored_history(durable, "A")
    assert (history[0], stored_jumps[: len(jumps)]) == (estimates[0], jumps)
    assert [jump.seq for jump in stored_jumps] == list(range(len(stored_jumps))) > [j.seq for j in jumps]
    assert repair(crashed).kept_in is None


def test_a_day_replayed_after_a_repair_is_a_new_run(crashed):
    flip_a_bit(crashed, "checkpoints", "name = 'A'")
    repair(crashed)
    with closing(open_state(crashed, **SETTINGS)) as durable:
        repaired = durable.engine.instruments["A"]
        assert "was damaged" in repaired.condition(START_NS, 60)[1]
        feed(durable, market("A"))
        assert (repaired.run, repaired.estimate.volatility) == (1, expected("A")[0][-1].volatility)


@pytest.mark.parametrize(
    ("table", "choice"),
    [
        ("journal", "position = 3"),
        ("journal", "position = 4"),
        ("outbox", "true"),
        ("jumps", "symbol = 'A' AND seq = 0"),
        ("estimates", "symbol = 'A'"),
        *(("checkpoints", f"kind = '{kind}'") for kind in ("pair", "daemon", "terms")),
    ],
)
def test_any_damaged_record_is_set_aside_and_no_jump_number_is_used_twice(crashed, table, choice):
    flip_a_bit(crashed, table, choice)
    assert repair(crashed).records == {table: 1}
    with closing(open_state(crashed, **SETTINGS)) as durable:
        assert durable.engine.instruments["B"].estimate == expected("B")[0][-1]
        assert stored_history(durable, "A")[1][-1] == expected("A")[1][-1]
        assert durable.store.undelivered()
        (_, jump), *_ = durable.commit([market("A", day=1, numbered=False)], 2 * 10**18).jumps
        assert jump.seq == len(expected("A")[1])


@pytest.mark.parametrize("seed", range(6))
def test_a_page_of_rubbish_or_a_cut_end_leaves_a_state_that_starts(crashed, seed):
    open_state(crashed, **SETTINGS).close()
    run_sql(crashed, "VACUUM")
    rng, data = random.Random(seed), bytearray((crashed / FILE_NAME).read_bytes())
    start = 4096 * rng.randrange(1, len(data) // 4096)
    data[start : start + 4096] = rng.randbytes(4096)
    (crashed / FILE_NAME).write_bytes(data[: -4096 if seed == 0 else None])
    assert repair(crashed).kept_in
    assert run_sql(crashed, "PRAGMA integrity_check") == [("ok",)]
    with closing(open_state(crashed, **SETTINGS)) as durable:
        assert len([each for each in durable.engine.instruments.values() if each.ticks]) >= 2


def test_a_database_without_its_first_page_is_left_alone(crashed):
    open_state(crashed, **SETTINGS).close()
    (crashed / FILE_NAME).write_bytes(data := bytes(4096) + (crashed / FILE_NAME).read_bytes()[4096:])
    with pytest.raises(StreamvolError, match="beyond repair"):
        repair(crashed)
    assert (crashed / FILE_NAME).read_bytes() == data


def test_forgetting_takes_state_history_and_journal_and_leaves_the_rest(crashed):
    with pytest.raises(StreamvolError, match="no stored symbol matches 'Z'"):
        forget(crashed, ["B", "Z"])
    assert forget(crashed, ["A", "x:*"]) == ["A", "x:C"]
    assert run_sql(crashed, "SELECT symbol FROM estimates UNION SELECT symbol FROM jumps") == [("B",)]
    for left in (["A", "x:C"], []):
        with closing(open_state(crashed, estimator=SETTINGS["estimator"])) as durable:
            assert (durable.engine.newest(), durable.roster.left) == ([expected("B")[0][-1]], left)
            with pytest.raises(StreamvolError, match="in use: stop its daemon first"):
                forget(crashed, ["B"])


def test_forgetting_clears_a_raised_alert_for_subscribers_and_people(tmp_path):
    rules = [{"name": "any", "when": "volatility", "above": 0.01}]
    with closing(open_state(tmp_path, alerts=rules)) as durable:
        feed(durable, market("A", 800), market("B", 800))
    forget(tmp_path, ["A"])
    with closing(open_state(tmp_path, alerts=rules)) as durable:
        sent = [(alert.symbol, alert.seq, alert.state) for _, alert in durable.store.undelivered()]
        assert sent == [("A", 0, "raised"), ("B", 0, "raised"), ("A", 1, "cleared")]
        assert run_sql(tmp_path, "SELECT symbol, seq FROM alerts ORDER BY id") == [("B", 0), ("A", 1)]
        feed(durable, market("A", 800))
        assert run_sql(tmp_path, "SELECT symbol, seq FROM alerts ORDER BY id") == [("B", 0), ("A", 0)]
