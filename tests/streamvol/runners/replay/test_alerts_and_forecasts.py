import socket

import numpy as np
import polars as pl
import pytest

import streamvol as sv
from streamvol.runners.replay.event_file import FORMATS
from streamvol.runners.replay.setup import load_setup
from streamvol_replay.chunks import split_by_symbol
from tests.support.engine import Fed
from tests.support.events import event_fields
from tests.support.replay import read_events, replay_here, ticks_of, write_csv

RULES = """
[estimator]
seconds_per_year = 1e7
[overrides."B*"]
seconds_per_year = 4e7
[[alerts]]
name = "=wild"
when = "volatility"
above = 0.5
quiet_seconds = 60
[[alerts]]
name = "big"
when = "jump"
above = 50
symbols = ["A"]
[[alerts]]
name = "fast"
when = "fast_move"
[[alerts]]
name = "elsewhere"
when = "jump"
symbols = ["Z*"]
[[alerts]]
name = "silent"
when = "stale"
"""


@pytest.fixture(scope="module")
def ticks():
    return ticks_of("A", "B/C", ticks=2_000, days=range(2))


@pytest.fixture
def path(tmp_path, ticks):
    return write_csv(tmp_path / "ticks.csv", ticks)


def settings_file(folder, text):
    (folder / "desk.toml").write_text(text)
    return folder / "desk.toml"


def daemons_alerts(ticks, config):
    """Messages of a few ticks, each arriving at the time of its last."""
    fed = Fed(config=config)
    for few in ticks.iter_slices(7):
        for batch, _ in split_by_symbol(few):
            fed.take(batch, arrival_ns=int(batch.time_ns[-1]))
    return by_symbol(map(event_fields, fed.alerts))


def by_symbol(events):
    return sorted(events, key=lambda event: event["symbol"])


def of_type(kind, events):
    return [event for event in events if event["type"] == kind]


def test_every_format_has_the_daemons_alerts_and_no_forecast(tmp_path, path, ticks, capsys):
    config = settings_file(tmp_path, RULES)
    wanted = daemons_alerts(ticks, config)
    assert {(a["rule"], a["state"]) for a in wanted} >= {
        ("=wild", "raised"),
        ("big", "cleared"),
        ("fast", "raised"),
    }
    for output in (tmp_path / f"events.{name}" for name in FORMATS):
        assert replay_here(path, "--config", config, "--output", output) == 0
        events = read_events(output)
        mark = "'" * (output.suffix == ".csv")  # lest a spreadsheet take the name for a formula
        assert by_symbol(of_type("alert", events)) == [
            alert | {"rule": alert["rule"].replace("=", f"{mark}=")} for alert in wanted
        ]
        assert {event["type"] for event in events} == {"estimate", "jump", "alert"}
        emitted = [event.get("detected_time_ns", event["time_ns"]) for event in events]
        assert emitted == sorted(emitted)
    said = capsys.readouterr().err
    raised = [alert["rule"] for alert in wanted if alert["state"] == "raised"]
    assert f"{len(raised)} alerts raised (=wild {raised.count('=wild')}, big {raised.count('big')}," in said
    assert "passed over: silent" in said
    assert "elsewhere watches none" in said


@pytest.mark.slow
def test_what_only_a_daemon_needs_is_left_alone(tmp_path, path, capsys):
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"127.0.0.1:{server.getsockname()[1]}"
        config = settings_file(
            tmp_path,
            f"""
            broker = "mqtt://{address}"
            broker_password_file = "absent"
            http = "{address}"
            http_token_file = "absent"
            state_dir = "state"
            record = "recorded"
            feeds = [{{spec = "binance:BTCUSDT", url = "ws://{address}"}}]
            alerts = [{{name = "any", when = "jump", notify = ["json://{address}/secret"]}}]
            """,
        )
        assert replay_here(path, "--config", config, "--plot", tmp_path / "day.svg") == 0
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
    shown = capsys.readouterr()
    assert "alert any raised" in shown.out
    assert "secret" not in shown.out + shown.err
    assert sorted(file.name for file in tmp_path.iterdir()) == ["day.svg", "desk.toml", "ticks.csv"]
    assert "<!-- any (" in (tmp_path / "day.svg").read_text()


def test_symbols_that_the_daemon_would_not_hear_raise_nothing(tmp_path, path, capsys):
    config = settings_file(tmp_path, 'symbols = ["A"]\nalerts = [{name = "any", when = "jump"}]')
    for flags, symbol in [((), "A"), (("--symbol", "B/C"), "B/C")]:
        assert replay_here(path, "--config", config, "--output", tmp_path / "events.jsonl", *flags) == 0
        assert {alert["symbol"] for alert in of_type("alert", read_events(tmp_path / "events.jsonl"))} == {
            symbol
        }
    assert capsys.readouterr().err.count("passed over 4,000 ticks") == 1


def test_flags_overrule_the_file_for_every_symbol(tmp_path):
    config = settings_file(
        tmp_path,
        """
        estimator = {calendar = "XNYS", block_ticks = 16, false_jumps_per_day = 1}
        overrides = {B = {calendar = "XLON", block_ticks = 32, false_jumps_per_day = 2}}
        """,
    )
    engine = load_setup(config, {"block_ticks": 8, "trading_hours": "10:00-12:00", "tz": "UTC"}, ()).engine
    used = [engine.estimator_for(symbol) for symbol in "AB"]
    assert [(each.block_ticks, each.trading_hours, each.calendar) for each in used] == [
        (8, "10:00-12:00", None)
    ] * 2
    assert [each.false_jumps_per_day for each in used] == [1, 2]


def test_forecasts_are_the_librarys_on_the_first_tick_of_each_minute(tmp_path, path, ticks, capsys):
    own, estimator, wanted = ticks.filter(symbol="A"), sv.SpotVolatility("A"), []
    time_ns = own["time"].to_physical().to_numpy()
    is_first, due = np.diff(time_ns // 60_000_000_000, prepend=0), None
    for tick, (now_ns, price) in enumerate(zip(time_ns.tolist(), own["price"], strict=True)):
        estimator.update(now_ns, price)
        if is_first[tick]:
            # The first price after a gap is held until three more ticks have confirmed it.
            due = tick if estimator.time_ns == now_ns else tick + 3
        if tick == due:
            wanted += map(event_fields, filter(None, map(estimator.forecast, (90, 1_800))))
    assert len(wanted) > 40
    for output in (tmp_path / f"events.{name}" for name in FORMATS):
        assert replay_here(path, "--symbol", "A", "--forecast", "30m, 90,1800", "--output", output) == 0
        assert of_type("forecast", read_events(output)) == wanted
    assert f"{len(wanted)} forecasts" in capsys.readouterr().err


def test_unasked_there_are_no_new_columns(tmp_path, path):
    assert replay_here(path, "--config", settings_file(tmp_path, ""), "--output", tmp_path / "a.parquet") == 0
    assert not {"horizon_s", "rule"} & set(pl.read_parquet_schema(tmp_path / "a.parquet"))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--forecast", "6d"], "from 1 s to 5 days"),
        (["--forecast", "5m,"], "as in 300"),
        (["--forecast", ",".join(map(str, range(60, 77)))], "at most 16"),
        (["--config", "absent.toml"], "absent.toml"),
        (["--mixed"], "give --broker"),
    ],
)
def test_a_mistake_gets_one_line(path, flags, words, capsys):
    assert replay_here(path, *flags) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert words in line


@pytest.mark.parametrize(("hours", "is_drawn"), [(6.0, True), (6.5, False)])
def test_the_range_ahead_is_drawn_unless_the_file_ends_at_the_close(tmp_path, hours, is_drawn):
    sv.simulate(4_000, day_seconds=hours * 3_600, times="poisson").write_csv(tmp_path / "day.csv")
    assert replay_here(tmp_path / "day.csv", "--calendar", "XNYS", "--plot", tmp_path / "day.svg") == 0
    assert ("Range of the next 30m" in (tmp_path / "day.svg").read_text()) == is_drawn
