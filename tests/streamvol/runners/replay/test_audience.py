"""A replay into a broker ends well only if somebody took its ticks."""

import asyncio
import socket

import polars as pl
import pytest

import streamvol as sv
from streamvol.cli.progress import ProgressBar
from streamvol.protocol.status import Status, encode_status
from streamvol.protocol.topics import Topics
from streamvol.runners.daemon.service import Daemon
from streamvol.runners.replay import audience, publishing
from streamvol.runners.replay.daemon_backlog import Load
from streamvol.runners.replay.playback import Playback
from streamvol.runners.shared.settings import load_settings
from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.mqtt.publisher import Publisher
from streamvol_replay.opening import merge_files
from streamvol_replay.options import ReadOptions
from tests.support.cli import assert_refused, streamvol_here
from tests.support.daemon import Client, until
from tests.support.mosquitto import Mosquitto
from tests.support.replay import ticks_of, write_csv
from tests.support.scripted_broker import ScriptedBroker


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(audience, "_START_SECONDS", 0.2)
    return write_csv(tmp_path / "ticks.csv", ticks_of("A", "B", "C", ticks=500))


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path) as mosquitto:
        yield mosquitto


async def replay(path, broker, prefix="ticks", topics="streamvol"):
    """Returns the warnings."""
    warnings = []
    playback = Playback(merge_files([path], ReadOptions()), None, 900, ProgressBar(), warnings.append)
    source = publishing.BrokerReplay(playback, broker, Topics(topics))
    with source.opened():
        await source.publish(prefix)
    return warnings


async def announce(broker, state):
    async with Publisher(broker) as publisher:
        publisher.retain("streamvol/status/main", encode_status(Status("main", state)))


@pytest.mark.parametrize("speed", ["max", "60"])
def test_with_nobody_listening_it_stops_at_once(path, mosquitto, speed):
    result = streamvol_here("replay", path, "--speed", speed, "--broker", mosquitto.url)
    assert_refused(result, "nobody", "streamvol run")


def test_a_plain_subscriber_gets_every_tick(path, mosquitto):
    with Client(mosquitto.port, listen="ticks/#") as client:
        assert streamvol_here("replay", path, "--speed", "max", "--broker", mosquitto.url).returncode == 0
        until(lambda: sum(len(ticks) for own in list(client.heard.values()) for ticks in own) == 1_500)


def test_an_offline_daemon_is_refused_before_any_tick_unless_none_is_wanted(path, mosquitto):
    asyncio.run(announce(mosquitto.broker, "offline"))
    arguments = "replay", path, "--speed", "max", "--broker", mosquitto.url
    with Client(mosquitto.port, listen="ticks/A") as client:
        assert_refused(streamvol_here(*arguments), "main", "offline", "--no-daemon")
        assert not client.heard
        result = streamvol_here(*arguments, "--no-daemon")
        assert (result.returncode, "subscribed to 2 of 3 messages" in result.stderr) == (0, True)
        until(lambda: client.heard)


async def test_a_daemon_that_listens_elsewhere_is_no_audience(path, mosquitto):
    await announce(mosquitto.broker, "online")
    with pytest.raises(StreamvolError, match="check --tick-prefix"):
        await replay(path, mosquitto.broker)


async def test_a_broker_that_tells_nothing_needs_a_daemon_to_show_the_ticks(path, monkeypatch):
    async with Daemon(load_settings(listen="127.0.0.1:0", durability="off")) as daemon:
        with pytest.raises(StreamvolError, match="check --prefix"):
            await replay(path, daemon.broker, topics="other")
        for _ in range(2):
            assert await replay(path, daemon.broker) == []
        monkeypatch.setattr(audience, "PATIENCE_SECONDS", 0.5)
        with pytest.raises(StreamvolError, match="check --tick-prefix"):
            await replay(path, daemon.broker, prefix="tick")


async def test_a_silent_daemon_stops_a_replay_and_one_busy_with_other_symbols_does_not(
    path, mosquitto, monkeypatch
):
    async def keep_announcing():
        while True:
            await announce(mosquitto.broker, "online")
            await asyncio.sleep(0.1)

    monkeypatch.setattr(audience, "PATIENCE_SECONDS", 1.5)
    monkeypatch.setattr(publishing, "MOST_AHEAD", Load(messages=2, ticks=10**6))
    await announce(mosquitto.broker, "online")
    with Client(mosquitto.port, listen="ticks/#") as client:
        with pytest.raises(StreamvolError, match="main stopped or hung"):
            await replay(path, mosquitto.broker)
        assert len(client.heard) == 2
        heartbeat = asyncio.create_task(keep_announcing())
        [warning] = await replay(path, mosquitto.broker)
        heartbeat.cancel()
    assert "going on without it" in warning


async def test_times_without_a_zone_are_not_left_to_be_dropped_as_outside_the_hours(tmp_path):
    wall_clock = pl.col("time").dt.convert_time_zone("America/New_York").dt.replace_time_zone(None)
    sv.simulate(500).with_columns(wall_clock).write_csv(path := tmp_path / "ticks.csv")
    settings = {"listen": "127.0.0.1:0", "durability": "off"}
    async with Daemon(load_settings(**settings)) as daemon:
        assert await replay(path, daemon.broker) == []
    async with Daemon(load_settings(**settings, estimator={"calendar": "XNYS"})) as daemon:
        with pytest.raises(StreamvolError, match=r"outside the hours .*; give --tz"):
            await replay(path, daemon.broker)


def test_times_without_a_zone_are_refused_where_the_market_cannot_be_told(tmp_path):
    sv.simulate(500).with_columns(pl.col("time").dt.replace_time_zone(None)).write_csv(
        path := tmp_path / "a.csv"
    )
    (config := tmp_path / "a.toml").write_text(
        '[overrides]\nSIM = {calendar = "XNYS"}\nB = {calendar = "XLON"}'
    )
    arguments = "replay", path, "--speed", "max"
    assert_refused(streamvol_here(*arguments, "--config", config), "several", "--tz")
    assert "a year of 1,6" in streamvol_here(*arguments, "--config", config, "--tz", "UTC").stderr
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = f"kafka://127.0.0.1:{deaf.getsockname()[1]}"
        assert_refused(streamvol_here(*arguments, "--broker", url), "Kafka", "--tz")


@pytest.mark.parametrize("answer", [0x00, 0x87], ids=["takes all", "forbids other topics"])
async def test_an_mqtt_5_broker_that_never_reports_no_subscriber_gets_no_tick_without_a_daemon(path, answer):
    async with ScriptedBroker(verdict=lambda topic, _: 0 if topic.startswith("ticks") else answer) as mute:
        with pytest.raises(StreamvolError, match="no daemon shows its status"):
            await replay(path, mute.broker)
        assert not [topic for topic, _ in mute.taken if topic.startswith("ticks")]


async def test_a_subscriber_to_everything_is_an_audience_and_gets_nothing_but_ticks(path, mosquitto):
    with Client(mosquitto.port, listen="#") as client:
        assert await replay(path, mosquitto.broker) == []
        until(lambda: len(client.heard) >= 3)
        assert sorted(client.heard) == ["ticks/A", "ticks/B", "ticks/C"]
