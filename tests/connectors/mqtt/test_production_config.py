"""config/mosquitto.conf, as shipped but for its paths and ports."""

import getpass
import re
from dataclasses import replace
from operator import methodcaller
from pathlib import Path

import pytest

from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.mqtt import MqttSource, Publisher, publish_ticks
from tests.support.cli import free_port
from tests.support.daemon import Client, until
from tests.support.mosquitto import Mosquitto, write_certificates
from tests.support.mqtt import CountingSource, prices, retained, take

pytestmark = pytest.mark.slow

CONFIG = Path(__file__).parents[3] / "config"


def production(directory, *switched_on, tls_port=None):
    mosquitto = Mosquitto(directory, users=dict.fromkeys(["streamvol", "feed", "desk", "risk"], "secret"))
    text = (CONFIG / "mosquitto.conf").read_text()
    for setting in switched_on:
        text = text.replace(f"\n#{setting} ", f"\n{setting} ")
    assert set(re.findall(r"^listener \d+ ?(.*)", text, re.MULTILINE)) == {"127.0.0.1"}
    for shipped, ours in {
        "/etc/mosquitto/acl": CONFIG / "mosquitto.acl",
        "/etc/mosquitto/certs": directory,
        "/etc/mosquitto": mosquitto.directory,
        "/var/lib/mosquitto": mosquitto.directory,
        "listener 1883": f"listener {mosquitto.port}",
        "listener 8883": f"listener {tls_port}",
        "syslog": "stderr",
    }.items():
        text = text.replace(shipped, str(ours))
    mosquitto.config.write_text(f"user {getpass.getuser()}\n{text}")
    return mosquitto


def login(mosquitto, user):
    return replace(mosquitto.broker, username=user, password="secret")


async def test_ticks_wait_for_an_absent_daemon_through_a_restart(tmp_path):
    with production(tmp_path) as mosquitto:
        async with MqttSource(login(mosquitto, "streamvol"), client_id="daemon"):
            pass
        mosquitto.restart()
        await publish_ticks(CountingSource(3_000), login(mosquitto, "feed"))
        mosquitto.restart()
        async with MqttSource(login(mosquitto, "streamvol"), client_id="daemon") as source:
            assert prices(await take(source.batches(), 3_000)) == list(range(3_000))


async def test_each_user_has_its_own_rights(tmp_path):
    with production(tmp_path) as mosquitto:
        async with Publisher(login(mosquitto, "streamvol")) as publisher:
            publisher.retain("streamvol/status/main", b"online")
        for user in ("desk", "feed"):
            assert await retained(login(mosquitto, user), "streamvol/status/+") == b"online"
        with pytest.raises(StreamvolError, match="Not authorized"):
            await publish_ticks(CountingSource(1), login(mosquitto, "desk"))
        with pytest.raises(StreamvolError, match="anonymous"):
            await publish_ticks(CountingSource(1), mosquitto.broker)


async def test_positions_and_their_risk_are_kept_from_ordinary_subscribers(tmp_path):
    with production(tmp_path) as mosquitto:
        async with Publisher(login(mosquitto, "risk")) as publisher:
            publisher.retain("positions/desk", b"held")
        async with Publisher(login(mosquitto, "streamvol")) as publisher:
            publisher.retain("streamvol/risk/desk", b"at risk")
        assert await retained(login(mosquitto, "streamvol"), "positions/+") == b"held"
        assert await retained(login(mosquitto, "risk"), "streamvol/risk/+") == b"at risk"
        for user in ("desk", "feed"):
            with Client(
                mosquitto.port, listen="#", setup=methodcaller("username_pw_set", user, "secret")
            ) as client:
                async with Publisher(login(mosquitto, "streamvol")) as publisher:
                    await publisher.send("streamvol/risk/market/jumps", b"1")
                    await publisher.send("streamvol/status/main", b"1")
                    await publisher.flush()
                until(lambda: client.heard)
                assert list(client.heard) == ["streamvol/status/main"]


async def test_the_commented_lines_let_a_certificate_stand_for_a_user(tmp_path):
    write_certificates(tmp_path, client_name="feed")
    lines = "listener", "certfile", "keyfile", "cafile", "require_certificate", "use_identity_as_username"
    port = free_port()
    with production(tmp_path, *lines, tls_port=port) as mosquitto:
        files = {"ca_file": "ca.pem", "cert_file": "client.pem", "key_file": "client.key"}
        feed = replace(mosquitto.broker, port=port, tls=True, **{k: tmp_path / v for k, v in files.items()})
        async with MqttSource(login(mosquitto, "streamvol"), client_id="daemon") as source:
            await publish_ticks(CountingSource(2), feed)
            assert prices(await take(source.batches(), 2)) == [0, 1]
