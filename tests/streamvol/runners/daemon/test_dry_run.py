"""`--check` refuses what the start would, and changes nothing."""

import shutil
import socket
from contextlib import closing

import pytest

from streamvol import StreamvolError
from streamvol.runners.daemon.dry_run import dry_run
from streamvol.runners.daemon.service import Daemon
from streamvol.runners.shared.settings import load_settings
from streamvol_connectors.recorder import Recorder
from tests.support.daemon import market
from tests.support.state_fixture import FIXTURES, crash, feed, open_state, run_sql

pytestmark = pytest.mark.slow


@pytest.fixture
def busy_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield server.getsockname()[1]


def files(folder):
    return {p: p.read_bytes() for p in folder.rglob("*") if p.is_file() and "-shm" not in p.name}


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"state_dir": "text/state"}, "state folder"),
        ({"record": "text"}, "is a file"),
        ({"record": "foreign"}, "foreign/ticks-2020-01-01.csv is not a recording"),
        ({"record": "taken"}, "another process is recording"),
        ({"state_dir": "crashed", "estimator": {"block_ticks": 8}}, "--adopt-settings"),
        ({"state_dir": "newer"}, "format version 99"),
        ({"state_dir": "damaged"}, "state repair"),
        ({"http": "BUSY"}, "in use"),
        ({"listen": "BUSY"}, "in use"),
        ({"feeds": ["tcp:BUSY"]}, "in use"),
        ({"warm_start": ["none-*.csv"]}, "no file matches"),
        ({"warm_start": ["text"]}, "warm_start"),
        ({"alerts": [{"name": "a", "when": "jump", "notify": ["nosuch://x"]}]}, "receiver 1"),
        (
            {"overrides": {"a:*": {"method": "asve", "block_ticks": 2}, "*B?": {"method": "adaptive"}}},
            "clash",
        ),
    ],
)
async def test_the_check_and_the_start_refuse_alike(tmp_path, monkeypatch, request, busy_port, given, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "text").write_text("no ticks\n")
    (tmp_path / "foreign").mkdir()
    (tmp_path / "foreign/ticks-2020-01-01.csv").write_text("time,price\n")
    request.addfinalizer(Recorder(tmp_path / "taken").close)
    if (name := given.get("state_dir")) in ("crashed", "newer", "damaged"):
        feed(durable := open_state(tmp_path / "first"), market(ticks=5))
        crash(durable, tmp_path / name)
        if statement := {"newer": "PRAGMA user_version = 99", "damaged": "UPDATE journal SET body = 1"}.get(
            name
        ):
            run_sql(tmp_path / name, statement)
    ports = {"BUSY": busy_port, "['tcp:BUSY']": [f"tcp:{busy_port}"]}
    settings = load_settings(**{"listen": 0} | {key: ports.get(str(x), x) for key, x in given.items()})
    before = {path: data for path, data in files(tmp_path).items() if data}
    with pytest.raises(StreamvolError, match=words):
        dry_run(settings)
    assert {path: data for path, data in files(tmp_path).items() if data} == before
    with pytest.raises(StreamvolError, match=words):
        async with Daemon(settings):
            pass


def test_other_settings_in_a_state_of_the_first_release_get_a_warning(tmp_path):
    shutil.copy(FIXTURES / "version-1/state.db", tmp_path)
    assert "will be refused" in dry_run(load_settings(state_dir=tmp_path, listen=0))
    assert dry_run(load_settings(state_dir=tmp_path, listen=0, adopt_settings=True)) is None


def test_the_ports_of_a_running_daemon_are_its_own_but_cannot_be_shared(tmp_path, busy_port):
    apart = {"a:*": {"method": "asve", "block_ticks": 2}, "b:*": {"method": "adaptive"}}
    with closing(open_state(tmp_path)):
        dry_run(load_settings(state_dir=tmp_path, listen=busy_port, overrides=apart))
        with pytest.raises(StreamvolError, match="would both listen"):
            dry_run(load_settings(state_dir=tmp_path, listen=busy_port, http=busy_port))
