import asyncio
import logging
import traceback
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamvol_connectors.errors import InputError, StreamvolError
from streamvol_connectors.limits import valid_symbol
from streamvol_connectors.mqtt import Broker, MqttSource, Publisher, publish_ticks
from streamvol_connectors.mqtt.topics import symbol_of, topic_of
from tests.support.mosquitto import Mosquitto, write_certificates
from tests.support.mqtt import CountingSource, prices, take

SECRET = "s3cr3t-Pa55"


async def refusal(broker):
    with pytest.raises(StreamvolError) as caught:
        async with Publisher(broker):
            pass
    assert SECRET not in "".join(traceback.format_exception(caught.value))
    assert "\n" not in str(caught.value)
    return str(caught.value)


async def assert_carries_ticks(broker):
    """Enough of them to fill the sockets, and to span many TLS records."""
    async with MqttSource(broker, client_id="test") as source:
        await publish_ticks(CountingSource(4, 40_000), broker)
        assert prices(await take(source.batches(), 20)) == list(range(160_000))


@pytest.fixture
def authority(tmp_path):
    return write_certificates(tmp_path)


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("mqtt://broker.example", "mqtt://broker.example:1883"),
        ("MQTTS://broker.example/", "mqtts://broker.example:8883"),
        ("localhost:1900", "mqtt://localhost:1900"),
        (f"mqtt://desk:{SECRET}@[::1]:1900", "mqtt://[::1]:1900"),
    ],
)
def test_urls(url, expected):
    broker = Broker.from_url(url)
    assert str(broker) == expected
    assert SECRET not in repr(broker)


@pytest.mark.parametrize(
    "url",
    ["", "mqtt://", "http://h", "mqtt://h:0", "mqtt://h:70000", "mqtt://a..b", f"mqtt://u:{SECRET}/x@h"],
)
def test_a_bad_url_is_refused_without_being_quoted(url):
    with pytest.raises(InputError, match="must look like") as caught:
        Broker.from_url(url)
    assert SECRET not in "".join(traceback.format_exception(caught.value))


def test_where_credentials_come_from(tmp_path, monkeypatch):
    def login(url="mqtts://h", **options):
        broker = Broker.from_url(url, **options)
        return broker.username, broker.password

    (tmp_path / "password").write_bytes(b"from file\r\n")
    monkeypatch.setenv("STREAMVOL_BROKER_USERNAME", "desk")
    monkeypatch.setenv("STREAMVOL_BROKER_PASSWORD_FILE", str(tmp_path / "password"))
    assert login() == ("desk", "from file")
    monkeypatch.setenv("STREAMVOL_BROKER_PASSWORD", SECRET)
    assert login() == ("desk", SECRET)
    assert login(username="other", password_file=tmp_path / "password") == ("other", "from file")
    assert login("mqtts://a%40b:c%2Fd@h") == ("a@b", "c/d")


@pytest.mark.parametrize(
    ("url", "variable", "file", "words"),
    [
        ("mqtt://h", "PASSWORD", "x", "needs a user name"),
        ("mqtt://u@h", "PASSWORD_FILE", "absent", "cannot read the password file"),
        ("mqtt://u@h", "PASSWORD_FILE", "empty", "is empty"),
        ("mqtt://h", "CA_FILE", "empty", "use mqtts://"),
        ("mqtts://h", "CA_FILE", "absent", "No such file"),
        ("mqtts://h", "CA_FILE", "empty", "not valid PEM"),
        ("mqtts://h", "CERT_FILE", "empty", "cannot use the certificate"),
        ("mqtts://h", "KEY_FILE", "empty", "needs its certificate"),
    ],
)
def test_unusable_credentials_are_refused_before_connecting(
    tmp_path, monkeypatch, url, variable, file, words
):
    (tmp_path / "empty").touch()
    monkeypatch.setenv(f"STREAMVOL_BROKER_{variable}", str(tmp_path / file))
    with pytest.raises(InputError, match=words):
        Broker.from_url(url)


@pytest.mark.slow
async def test_tls_with_a_password(tmp_path, authority, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("STREAMVOL_BROKER_PASSWORD", SECRET)
    monkeypatch.setenv("STREAMVOL_BROKER_CA_FILE", str(tmp_path / "ca.pem"))
    with Mosquitto(tmp_path, *authority, users={"desk": SECRET}) as mosquitto:
        broker = Broker.from_url(f"mqtts://desk@127.0.0.1:{mosquitto.port}")
        await assert_carries_ticks(broker)
        assert "refused our login" in await refusal(replace(broker, password=SECRET + "x"))
        assert "anonymous" in await refusal(replace(broker, username=None, password=None))
        assert "cannot trust the certificate" in await refusal(replace(broker, ca_file=None))
        assert "mismatch" in await refusal(replace(broker, host="localhost"))
        assert "use mqtts://" in await refusal(replace(broker, tls=False, ca_file=None))
    assert SECRET not in caplog.text


@pytest.mark.slow
async def test_tls_with_a_client_certificate(tmp_path, authority):
    with Mosquitto(tmp_path, *authority, "require_certificate true") as mosquitto:
        stranger = replace(mosquitto.broker, tls=True, ca_file=tmp_path / "ca.pem")
        assert "client certificate" in await refusal(stranger)
        await assert_carries_ticks(
            replace(stranger, cert_file=tmp_path / "client.pem", key_file=tmp_path / "client.key")
        )


@pytest.mark.slow
async def test_tls_to_a_plain_port(mosquitto):
    assert "speaks TLS" in await refusal(replace(mosquitto.broker, tls=True))


@pytest.mark.slow
async def test_a_port_that_is_not_a_broker():
    def answer(reader, writer):
        writer.write(b"HTTP/1.1 400 Bad Request\r\n" + b"x" * 200)
        writer.close()

    async with await asyncio.start_server(answer, "127.0.0.1", 0) as server:
        assert "this port is MQTT's" in await refusal(Broker(*server.sockets[0].getsockname()))


@given(st.text(min_size=1, max_size=20))
def test_any_symbol_is_one_plain_level_of_a_topic(symbol):
    topic = topic_of("a/b", symbol)
    assert topic.isascii()
    assert topic.count("/") == 2
    assert not set(topic) & set("+#\0")
    assert symbol_of("a/b", topic) == (symbol if valid_symbol(symbol) else None)
