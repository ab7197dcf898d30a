import os
import signal
import socket

import pytest

from tests.support.cli import streamvol
from tests.support.daemon import Client, Running, library, market, part, pieces, until
from tests.support.events import event_fields
from tests.support.kafka import mock_kafka
from tests.support.mosquitto import Mosquitto


@pytest.mark.slow
def test_a_daemon_reads_a_topic_and_a_kill_repeats_no_tick(tmp_path):
    ticks = market("A", numbered=False)
    halves = part(ticks, 0, 1_500), part(ticks, 1_500)
    with mock_kafka() as kafka, Mosquitto(tmp_path) as mosquitto, Client(mosquitto.port) as client:
        kafka.touch("ticks")
        heard = client.heard["streamvol/estimates/A"]
        for number, half in enumerate(halves):
            # A new group has no offsets, as when the kill comes before any commit.
            flags = "--feed", kafka.url, "--kafka-option", f"group.id=try-{number}", "--broker", mosquitto.url
            kafka.write_ticks(pieces(half, 100))
            with Running(tmp_path, *flags, "--state-dir", tmp_path / "state") as daemon:
                newest = event_fields(library(*halves[: number + 1])[0][-1])
                until(lambda: heard and heard[-1]["time_ns"] == newest["time_ns"], lambda: daemon.log)  # noqa: B023
                until(lambda: newest in heard, lambda: heard[-1], 10)  # noqa: B023
                daemon.stop(signal.SIGKILL)


@pytest.mark.slow
def test_a_cluster_that_is_away_at_the_start_has_systemd_try_again(tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        flags = "--feed", f"kafka://127.0.0.1:{deaf.getsockname()[1]}", "--listen", "127.0.0.1:0"
        under_systemd = os.environ | {"NOTIFY_SOCKET": str(tmp_path / "nobody")}
        ended = streamvol("run", *flags, "--state-dir", tmp_path, env=under_systemd)
    assert (ended.returncode, "cannot reach" in ended.stderr, "ready:" in ended.stderr) == (75, True, False)
