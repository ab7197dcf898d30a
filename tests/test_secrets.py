"""No secret is shown, and none leaves this machine unprotected. No test here can use the network."""

import logging
import socket
import sys
import traceback

import pytest
import urllib3  # noqa: F401  (as it is imported, it binds ::1 to see whether there is IPv6)
from hypothesis import given
from hypothesis import strategies as st

import streamvol as sv
from streamvol.cli.main import main
from streamvol.runners.daemon.preflight import preflight
from streamvol.runners.shared.logs import _JsonFormatter, _TextFormatter
from streamvol.runners.shared.notify.receivers import open_receivers
from streamvol.runners.shared.settings import load_settings
from streamvol.runners.worker.forwarding import Forwarder
from streamvol.runners.worker.preflight import preflight as worker_preflight
from streamvol_connectors.errors import InputError
from streamvol_connectors.kafka import cluster
from streamvol_connectors.logs import excerpt
from streamvol_connectors.mqtt import Broker
from streamvol_connectors.redaction import redact

SECRET = "hunter2"
FAR = "far.invalid"
SASL = {"security.protocol": "SASL_PLAINTEXT", "sasl.password": SECRET}
OAUTH = {"security.protocol": "SASL_SSL", "sasl.oauthbearer.token.endpoint.url": f"http://{FAR}:80/token"}


@pytest.fixture(autouse=True)
def no_network(monkeypatch, tmp_path):
    """Even a broken guard cannot get out. librdkafka has sockets of its own, so no client of it is made."""

    def forbidden(*arguments, **_):
        pytest.fail(f"the network was used: {arguments}")

    for name in ("connect", "connect_ex", "bind"):
        monkeypatch.setattr(socket.socket, name, forbidden)
    monkeypatch.setattr(socket, "getaddrinfo", forbidden)
    monkeypatch.setattr(cluster.Cluster, "_client", forbidden)
    monkeypatch.setenv("APCA_API_KEY_ID", "id")
    monkeypatch.setenv("APCA_API_SECRET_KEY", SECRET)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("at mqtt://me:hunter2@h:1883, then", "at mqtt://***@h:1883, then"),
        ("'mqtt://me:hunter 2/#'@x@h' is bad", "'mqtt://***@h' is bad"),
        ("mqtt:/me:hunter2@h: no such file", "mqtt:/***@h: no such file"),
        ("mqtt://me:hunter2", "mqtt://me/***"),
        ("(me:hunter2@h:1883)", "(***@h:1883)"),
        ("wss://h/hunter2?x=hunter2#hunter2", "wss://h/***"),
        ("tgram://123:hunter2/456", "tgram://***"),
        ("got sasl.password=hunter2 and apiKey=hunter2", "got sasl.password=*** and apiKey=***"),
    ],
)
def test_what_is_hidden(text, expected):
    assert redact(text) == redact(expected) == expected


@pytest.mark.parametrize(
    "text",
    [
        "the broker at mqtt://[::1]:1883 refused ticks/a@b: use mqtts:// or kafka://A:9092,B:9092.",
        "dashboard at http://127.0.0.1:8080/; give KEY=VALUE, or mqtt://HOST:PORT",
        'kraken:BTC/USD C:/ticks/a.csv {"time":"12:30:00Z","stream":"btcusdt@trade"} symbol=IBM iq:@ES#',
    ],
)
def test_what_is_left_alone(text):
    assert redact(text) == text


@given(st.text(st.characters(codec="ascii", categories=["L", "P", "S", "Zs"]), max_size=300))
def test_a_password_of_any_characters_and_length_is_hidden(start):
    url = f"mqtt://me:{start}{SECRET}@h"
    assert SECRET not in redact(url) + excerpt(url) + str(InputError(f"bad {url!r}"))


@pytest.mark.parametrize(
    "command",
    [
        "run --check --feed mqtt://me:hunter2@127.0.0.1",
        "run --check --feed amqp://me:hunter2@127.0.0.1",
        "run --check --feed wss://127.0.0.1/hunter2",
        "run --check --feed me:hunter2@127.0.0.1",
        "run --check --feed tcp://me:hunter2@127.0.0.1:7000",
        "run --check --feed okx:wss://127.0.0.1/?k=hunter2",
        "run --check --feed alpaca:id:hunter2@AAPL",
        "run --check --feed kafka://127.0.0.1/ticks?sasl.password=hunter2",
        "run --check --feed okx:BTC-USDT --feed-url http://me:hunter2@127.0.0.1",
        "run --check --broker amqp://me:hunter2@127.0.0.1",
        "run --config https://127.0.0.1/hunter2.toml",
        "run mqtt://me:hunter2@127.0.0.1",
        "run --reorder-ms slack://hunter2/B/C",
        "worker --kafka-option a=b sasl.password=hunter2",
        "subscribe mqtt://me:hunter2@127.0.0.1",
        "replay mqtt://me:hunter2@127.0.0.1",
    ],
)
def test_no_mistake_on_the_command_line_prints_a_secret(command, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["streamvol", *command.split()])
    with pytest.raises(SystemExit, match="2"):
        main()
    printed = "".join(capsys.readouterr())
    assert printed.startswith("streamvol:")
    assert SECRET not in printed.lower()


@pytest.mark.parametrize(
    "settings",
    [
        {"broker_password_file": SECRET},
        {"http_token_file": SECRET},
        {"broker": "mqtts://127.0.0.1", "broker_cert_file": "a.pem", "broker_key_file": SECRET},
        {"feeds": [{"spec": "alpaca:AAPL", "key_file": SECRET}]},
    ],
)
def test_a_secret_in_place_of_its_file_is_not_quoted(settings):
    with pytest.raises(InputError, match="file") as refusal:
        preflight(load_settings(**settings))
    assert SECRET not in "".join(traceback.format_exception(refusal.value))


def test_no_repr_shows_a_secret():
    settings = load_settings(
        broker=f"mqtts://{SECRET}:{SECRET}@h",
        feeds=[f"mqtts://me:{SECRET}@h", {"spec": "okx:A-B", "url": f"wss://h/{SECRET}"}],
        http_token=SECRET,
        kafka={"options": SASL},
        alerts=[{"name": "a", "when": "jump", "notify": [f"jsons://h/{SECRET}"]}],
    )
    checked = preflight(settings.model_copy(update={"feeds": settings.feeds[1:]}))
    assert SECRET not in f"{settings} {settings!r} {checked!r}"


@pytest.mark.parametrize("formatter", [_TextFormatter(), _JsonFormatter()])
def test_the_log_hides_what_other_packages_quote(formatter):
    url = f"https://me:{SECRET}@h/{SECRET}"
    fault = OSError, OSError(url), None
    line = formatter.format(logging.LogRecord("other", logging.ERROR, "", 0, "at %s", (url,), fault))
    assert line.count("https://***@h/***") == 2


def daemon(**settings):
    return preflight(load_settings(**settings))


def forward(broker="kafka://127.0.0.1", feeds=("stdin",), **settings):
    return Forwarder(load_settings(broker=broker, feeds=feeds, **settings))


def notify(url, **settings):
    return open_receivers(load_settings(alerts=[{"name": "a", "when": "jump", "notify": [url]}], **settings))


WITH_SETTINGS = [
    lambda **s: daemon(broker=f"mqtt://me:{SECRET}@{FAR}", **s),
    lambda **s: daemon(feeds=["tcp:0.0.0.0:7000"], **s),
    lambda **s: daemon(feeds=["tcp:[::]:7000"], **s),
    lambda **s: daemon(feeds=[{"spec": "alpaca:AAPL", "url": f"ws://{FAR}"}], **s),
    lambda **s: daemon(feeds=[{"spec": "okx:A-B", "url": f"ws://me:{SECRET}@{FAR}"}], **s),
    lambda **s: daemon(feeds=[{"spec": "okx:A-B", "url": f"ws://{FAR}/?apiKey={SECRET}"}], **s),
    lambda **s: daemon(feeds=[f"kafka://127.0.0.1,{FAR}"], kafka={"options": SASL}, **s),
    lambda **s: forward(feeds=[f"mqtt://me:{SECRET}@{FAR}"], **s),
    lambda **s: forward(feeds=["tcp:0.0.0.0:7000"], **s),
    lambda **s: forward(broker=f"kafka://{FAR}", kafka={"options": SASL}, **s),
    lambda **s: forward(kafka={"options": OAUTH}, **s),
    lambda **s: worker_preflight(load_settings(broker=f"kafka://{FAR}", kafka={"options": SASL}, **s)),
    lambda **s: notify(f"json://me:{SECRET}@{FAR}", **s),
    lambda **s: notify(f"json://{FAR}/?+Authorization={SECRET}", **s),
    lambda **s: notify(f"gotify://{FAR}/{SECRET}", **s),
    lambda **s: notify(f"mailto://me:{SECRET}@{FAR}", **s),
    lambda **s: notify(f"mailtos://me:{SECRET}@{FAR}?mode=insecure", **s),
]
WITHOUT_SETTINGS = [
    lambda: Broker.from_url(f"me:{SECRET}@{FAR}"),
    lambda: sv.subscribe(f"mqtt://me:{SECRET}@{FAR}"),
    lambda: sv.subscribe(f"kafka://{FAR}", kafka_options=SASL),
]


@pytest.mark.parametrize("prepare", WITH_SETTINGS + WITHOUT_SETTINGS)
def test_what_is_unprotected_beyond_loopback_needs_a_trusted_network(prepare, monkeypatch):
    with pytest.raises(InputError, match="STREAMVOL_TRUSTED_NETWORK=true") as refusal:
        prepare()
    assert SECRET not in str(refusal.value)
    if prepare in WITH_SETTINGS:
        prepare(trusted_network=True)
    monkeypatch.setenv("STREAMVOL_TRUSTED_NETWORK", "true")
    prepare()


def test_replay_keeps_a_password_from_the_environment_on_this_machine(monkeypatch, capsys, tmp_path):
    (tmp_path / "a.csv").write_text("time,price\n2024-01-02T10:00:00Z,1\n")
    monkeypatch.setenv("STREAMVOL_BROKER_PASSWORD", SECRET)
    monkeypatch.setattr(sys, "argv", ["streamvol", "replay", "a.csv", "--broker", f"mqtt://me@{FAR}"])
    with pytest.raises(SystemExit, match="2"):
        main()
    assert "unencrypted" in capsys.readouterr().err


def test_tls_loopback_and_addresses_without_a_secret_need_no_setting():
    feeds = ["tcp:7000", {"spec": "binance:A", "url": f"ws://{FAR}/stream?timeUnit=MICROSECOND"}]
    for url in (f"mqtts://me:{SECRET}@{FAR}", f"mqtt://me:{SECRET}@localhost", f"mqtt://{FAR}"):
        assert len(daemon(broker=url, feeds=feeds).feeds) == 2
    assert forward(kafka={"options": SASL})
    assert forward(broker=f"kafka://{FAR}", kafka={"options": SASL | {"security.protocol": "SASL_SSL"}})
    for url in (f"jsons://me:{SECRET}@{FAR}", f"json://{FAR}", f"json://me:{SECRET}@[::1]", "slack://A/B/C"):
        assert notify(url)
