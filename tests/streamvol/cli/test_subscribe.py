import json
import os
import signal
import subprocess
from contextlib import contextmanager

import pytest

from streamvol.core.book_events import Risk
from streamvol.protocol.encoding import encode_event, encode_forecasts
from streamvol.protocol.topics import Topics
from tests.support.cli import PROGRAM, assert_refused, streamvol
from tests.support.daemon import Client
from tests.support.events import estimate, event_fields, jump
from tests.support.mosquitto import Mosquitto

pytestmark = pytest.mark.slow


@contextmanager
def subscribed(*arguments):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*PROGRAM, "subscribe", *arguments], **pipes) as process:
        try:
            assert process.stderr.readline().startswith("subscribed at")
            yield process
        finally:
            process.kill()


def announce(mosquitto, *events):
    with Client(mosquitto.port, listen="nothing") as client:
        client.publish(*((Topics("desk").of(event), encode_event(event)) for event in events))


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_json_lines_come_at_once(tmp_path, stop):
    wanted = estimate("BTC/USD"), jump("BTC/USD")
    with (
        Mosquitto(tmp_path) as mosquitto,
        subscribed("BTC/USD", "--broker", mosquitto.url, "--prefix", "desk", "--json") as process,
    ):
        announce(mosquitto, estimate("OTHER"), *wanted)
        assert [json.loads(process.stdout.readline()) for _ in wanted] == list(map(event_fields, wanted))
        process.send_signal(stop)
        assert process.communicate() == ("", "")
        assert process.returncode == 0


@pytest.mark.parametrize("form", [[], ["--json"]])
def test_it_ends_quietly_when_its_reader_leaves(tmp_path, form):
    with (
        Mosquitto(tmp_path) as mosquitto,
        subscribed("--broker", mosquitto.url, "--prefix", "desk", *form) as process,
    ):
        announce(mosquitto, estimate())
        assert "volatility" in process.stdout.readline()
        process.stdout.close()
        announce(mosquitto, jump())
        assert (process.wait(), process.stderr.read()) == (0, "")


def test_mistakes_get_one_line_without_the_secret(tmp_path):
    environment = os.environ | {"STREAMVOL_BROKER_USERNAME": "desk", "STREAMVOL_BROKER_PASSWORD": "guess"}
    with Mosquitto(tmp_path, users={"desk": "secret"}) as mosquitto:
        refused = streamvol("subscribe", "--broker", mosquitto.url, env=environment)
    assert_refused(refused, "refused our login")
    unreachable = streamvol("subscribe", "--json", "--broker", mosquitto.url.replace("//", "//desk:guess@"))
    assert_refused(unreachable, "cannot reach", mosquitto.url)
    assert "guess" not in refused.stderr + unreachable.stderr


def test_risk_is_shown_if_asked_for(tmp_path):
    risk = Risk("desk", 1_700_000_000 * 10**9, 300.0, 1e3, 1_645.0, 2_326.0, 2_665.0, {"A": 1.0}, {})
    with (
        Mosquitto(tmp_path) as mosquitto,
        subscribed("--broker", mosquitto.url, "--risk") as process,
        Client(mosquitto.port, listen="nothing") as client,
    ):
        client.publish((Topics().risk("desk"), encode_forecasts([risk])))
        shown = "2023-11-14 22:13:20 UTC  book:desk  next 5 min: 95% loss 1,645  99% loss 2,326\n"
        assert process.stdout.readline() == shown
