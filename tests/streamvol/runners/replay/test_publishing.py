import asyncio
import signal
import socket
import subprocess
from dataclasses import replace

import pytest

import streamvol as sv
from streamvol.cli.progress import ProgressBar
from streamvol.protocol.status import Status, SymbolReport
from streamvol.protocol.topics import Topics
from streamvol.runners.daemon.service import Daemon
from streamvol.runners.replay import publishing
from streamvol.runners.replay.daemon_backlog import Backlog, Load
from streamvol.runners.replay.playback import Playback
from streamvol.runners.replay.publishing import MOST_AHEAD
from streamvol.runners.shared.settings import load_settings
from streamvol_replay.opening import merge_files
from streamvol_replay.options import ReadOptions
from tests.support.cli import PROGRAM, assert_refused, streamvol
from tests.support.daemon import Client, Running, library, market, until
from tests.support.mosquitto import Mosquitto
from tests.support.replay import ticks_of, write_csv


def status(name="main", state="online", **seqs):
    return Status(name, state, None, {s: SymbolReport("live", 1, seq + 1, seq) for s, seq in seqs.items()})


def backlog_of(*statuses):
    """Four messages of ten ticks after the daemons' retained `statuses`, with room for three."""
    backlog = Backlog(Load(messages=3, ticks=1_000))
    for retained in statuses:
        backlog.hear(retained)
    for symbol, seq in [("A", 9), ("B", 9), ("A", 19), ("B", 19)]:
        backlog.sent(symbol, seq, 10)
    return backlog


def test_the_slowest_daemon_holds_a_replay_back():
    backlog = backlog_of(status("one"), status("two"), status("gone", "offline"))
    assert set(backlog.laggards()) == {"one", "two"}
    backlog.hear(status("one", A=19))
    assert set(backlog.laggards()) == {"two"}
    backlog.hear(status("two", B=9))
    assert not backlog.laggards()
    backlog.sent("A", 2_000, 1_981)
    assert set(backlog.laggards()) == {"one", "two"}


def test_the_seq_of_an_earlier_replay_is_not_progress():
    backlog = backlog_of(status(B=19))
    backlog.hear(status(A=9, B=19))
    assert backlog.laggards() == {"main": Load(1, 10)}


def test_a_retained_status_may_come_after_the_first_messages():
    backlog = Backlog(Load(messages=3, ticks=1_000))
    backlog.sent("A", 9, 10)
    backlog.hear(status())
    backlog.sent("A", 19, 10)
    backlog.sent("A", 29, 10)
    backlog.hear(status("newcomer"))
    assert backlog.laggards() == {"main": Load()}


def test_every_part_of_a_split_status_counts_but_only_the_first_tells_who_is_online():
    def part(number, name="main", state="online", **seqs):
        return replace(status(name, state, **seqs), part=number, parts=2)

    backlog = backlog_of(part(1, "gone"), status("gone", "offline"), part(0))
    backlog.hear(part(1, B=19), retained=True)
    assert backlog.laggards() == {"main": Load()}
    backlog.hear(part(1, A=19, B=19))
    assert not backlog.laggards()


def test_a_daemon_that_goes_offline_is_waited_for_at_once():
    backlog = backlog_of(status())
    backlog.hear(status(A=19))
    assert not backlog.laggards()
    backlog.hear(status(state="offline"))
    assert set(backlog.laggards()) == {"main"}


def test_a_daemon_that_was_given_up_is_awaited_once_it_moves():
    backlog = backlog_of(status())
    backlog.give_up_on("main")
    assert not backlog.laggards()
    backlog.hear(status(A=9))
    assert set(backlog.laggards()) == {"main"}


@pytest.mark.slow
def test_max_speed_loses_nothing_behind_a_default_mosquitto(tmp_path):
    """The daemon is frozen at first, and there are more messages than the broker would queue."""
    thin = [f"S{number}" for number in range(1_100)]
    ticks = ticks_of(*thin, ticks=3).vstack(ticks_of("A/B", ticks=20_000, days=[1]))
    path = write_csv(tmp_path / "ticks.csv", ticks)
    busy = ticks.filter(symbol="A/B")
    *_, last = (
        e
        for e in sv.SpotVolatility("A/B").update_many(busy["time"], busy["price"]).events()
        if isinstance(e, sv.Estimate)
    )
    with (
        Mosquitto(tmp_path) as mosquitto,
        Running(tmp_path, "--broker", mosquitto.url) as daemon,
        Client(mosquitto.port) as events,
        Client(mosquitto.port, listen="ticks/#") as wire,
    ):
        until(lambda: events.status()["state"] == "online")
        daemon.process.send_signal(signal.SIGSTOP)
        command = [*PROGRAM, "replay", path, "--speed", "max", "--broker", mosquitto.url]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as replay:
            try:
                until(lambda: len(wire.heard) >= MOST_AHEAD.messages)
                wire.publish(("ticks/marker/for/order", b"{}"))
                until(lambda: "ticks/marker/for/order" in wire.heard)
                assert len(wire.heard) == MOST_AHEAD.messages + 1
                daemon.process.send_signal(signal.SIGCONT)
                assert "published 23,300 ticks of 1,101 symbols" in replay.communicate(timeout=120)[1]
            finally:
                replay.kill()
        assert replay.returncode == 0
        events.await_estimate(last)
        until(lambda: sum(report["ticks"] for report in events.status()["symbols"].values()) == 23_300)
        until(lambda: sum(map(len, wire.heard["ticks/A%2FB"])) >= 20_000)
        assert [tick["seq"] for message in wire.heard["ticks/A%2FB"] for tick in message] == list(
            range(20_000)
        )


@pytest.mark.slow
async def test_a_wide_file_goes_in_few_messages_and_a_daemon_is_followed(tmp_path, monkeypatch):
    monkeypatch.setattr(publishing, "MOST_AHEAD", Load(messages=2, ticks=10**6))
    ticks = ticks_of(*(f"S/{number}" for number in range(300)), ticks=100).vstack(ticks_of("A", days=[1]))
    warnings = []
    files = merge_files([write_csv(tmp_path / "ticks.csv", ticks)], ReadOptions())
    playback = Playback(files, None, 900, ProgressBar(), warnings.append)
    async with Daemon(load_settings(listen="127.0.0.1:0", durability="off")) as daemon:
        source = publishing.BrokerReplay(playback, daemon.broker, Topics("streamvol"), mixed=True)
        with source.opened():
            await source.publish("ticks")
        await asyncio.to_thread(until, lambda: (a := daemon.view.symbol("A")) and a.ticks == 3_000)
        taken = {status.symbol: status.ticks for status in daemon.view.symbols()}
        assert taken == source.ticks == dict(ticks["symbol"].value_counts().iter_rows())
        assert daemon.view.symbol("A").estimate == library(market("A", day=1, seed=1))[0][-1]
    assert (source.messages, warnings) == (5, [])


@pytest.mark.slow
def test_an_unreachable_broker_gets_one_line(tmp_path):
    path = write_csv(tmp_path / "ticks.csv", ticks_of("A", ticks=10))
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        port = deaf.getsockname()[1]
        assert_refused(streamvol("replay", path, "--broker", f"mqtt://127.0.0.1:{port}"), str(port))
