import logging
import socket
import sys

import pytest

from streamvol_connectors.errors import InputError, StreamvolError
from streamvol_connectors.kafka.cluster import Cluster, parse_options


@pytest.fixture
def deaf_url():
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        yield f"kafka://127.0.0.1:{bound.getsockname()[1]}"


def test_urls():
    assert Cluster.from_url("kafka://a,b:1,[::1]:2/").servers == "a:9092,b:1,[::1]:2"


@pytest.mark.parametrize(
    "url",
    ["kafka://", "kafka://a:0", "kafka://a,", "kafka://me:hunter2@a:1", "mqtt://a:1", "kafka://a:1/topic"],
)
def test_a_bad_url_is_refused_and_not_quoted(url):
    with pytest.raises(InputError, match="must look like") as refusal:
        Cluster.from_url(url)
    assert "hunter2" not in str(refusal.value)


def test_options_override_the_properties_file(tmp_path, monkeypatch):
    (tmp_path / "client").write_text("# login\nsasl.username = desk\n\nsasl.password=a=b\n")
    monkeypatch.setenv("STREAMVOL_KAFKA_PROPERTIES", str(tmp_path / "client"))
    cluster = Cluster.from_url(
        "kafka://a", parse_options(["sasl.username=me"]) | {"enable.idempotence": False}
    )
    assert cluster.options == {"sasl.username": "me", "sasl.password": "a=b", "enable.idempotence": "false"}
    assert cluster.properties()["enable.metrics.push"] is False
    assert "a=b" not in f"{cluster} {cluster!r} {cluster.explain('the password a=b is wrong')}"


def test_a_bare_secret_is_not_quoted():
    with pytest.raises(InputError, match="KEY=VALUE") as refusal:
        parse_options(["hunter2"])
    assert "hunter2" not in str(refusal.value)


@pytest.mark.slow
def test_an_unknown_option_is_named(deaf_url):
    with pytest.raises(InputError, match=r"No such configuration property.*sasl\.pasword") as refusal:
        Cluster.from_url(deaf_url, {"sasl.pasword": "hunter2"}).partition_counts()
    assert "hunter2" not in str(refusal.value)


@pytest.mark.slow
def test_an_unreachable_cluster_gets_its_reason_and_no_noise(deaf_url, caplog, capfd):
    login = {"security.protocol": "SASL_PLAINTEXT", "sasl.mechanism": "PLAIN", "sasl.username": "desk"}
    options = login | {"sasl.password": "hunter2", "session.timeout.ms": 6000}
    with caplog.at_level(logging.WARNING), pytest.raises(StreamvolError, match=r"cannot reach.*refused"):
        Cluster.from_url(deaf_url, options).partition_counts()
    assert caplog.text + capfd.readouterr().err == ""


@pytest.mark.slow
def test_a_missing_extra_is_named(deaf_url, monkeypatch):
    monkeypatch.setitem(sys.modules, "confluent_kafka.admin", None)
    with pytest.raises(StreamvolError, match=r"pip install '\.\[kafka\]'"):
        Cluster.from_url(deaf_url).partition_counts()
