"""`streamvol run` as a process."""

import json
import resource
import signal
import ssl

import pytest
import trustme

from tests.support.cli import assert_refused, free_port, streamvol
from tests.support.daemon import Client, Running, library, market, pieces, until
from tests.support.mosquitto import ROOMY, Mosquitto

pytestmark = pytest.mark.slow


def test_a_day_replayed_across_a_clean_restart_is_estimated_again_and_the_user_is_told(tmp_path):
    day, port = market(), free_port()
    last, flags = library(day)[0][-1], ("--listen", f"127.0.0.1:{port}")
    with Running(tmp_path, *flags) as daemon, Client(port) as client:
        client.publish(*pieces(day, 100))
        assert_refused(streamvol("run", "--listen", "127.0.0.1:0"), "in use by another daemon")
        assert daemon.stop(signal.SIGINT) == 0
        client.await_estimate(last)
        until(lambda: client.status()["state"] == "offline")

    with Running(tmp_path, *flags, "--log-format", "json") as daemon, Client(port) as client:
        client.await_estimate(last)
        client.publish(*pieces(day, 100))
        until(lambda: client.report("A")["ticks"] == 2 * len(day))
        assert daemon.stop(signal.SIGTERM) == 0
        assert (client.report("A")["restarts"], client.report("A")["state"]) == (1, "live")
        until(lambda: client.estimates("A")[-1].tick == last.tick + len(day))
        assert client.estimates("A")[-1].volatility == last.volatility
    lines = [json.loads(line) for line in daemon.log.splitlines()]
    assert [line["level"] for line in lines if "A: time went back" in line["message"]] == ["warning"]
    assert_refused(streamvol("run", *flags, "--false-jumps-per-day", "3"), "changed", "--adopt-settings")


def test_standard_input_ends_the_daemon_and_its_recording_replays_to_the_same_estimate(tmp_path):
    day = market()
    day.time_ns[1_000] -= 10**12
    lines = "".join(f"A,{t},{p!r}\n" for t, p in zip(day.time_ns.tolist(), day.price.tolist(), strict=True))
    with Mosquitto(tmp_path) as mosquitto, Client(mosquitto.port) as client:
        flags = "--broker", mosquitto.url, "--feed", "stdin", "--record", tmp_path / "ticks"
        result = streamvol("run", *flags, input=lines)
        assert (result.returncode, result.stdout) == (0, ""), result.stderr
        client.await_estimate(library(day)[0][-1])
        until(lambda: client.jumps("A") == library(day)[1])
    output = tmp_path / "replayed.jsonl"
    result = streamvol("replay", *(tmp_path / "ticks").iterdir(), "--speed", "max", "--output", output)
    assert result.returncode == 0, result.stderr
    replayed = [
        event for event in map(json.loads, output.read_text().splitlines()) if event["type"] == "estimate"
    ]
    assert replayed[-1].items() <= client.heard["streamvol/estimates/A"][-1].items()


def test_a_full_disk_ends_the_daemon_and_the_broker_keeps_what_was_not_stored(tmp_path):
    day = market(ticks=60_000, numbered=False)
    with Mosquitto(tmp_path, *ROOMY) as mosquitto, Client(mosquitto.port) as client:
        with Running(tmp_path, "--broker", mosquitto.url) as daemon:
            resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (400_000, 400_000))
            client.publish(*pieces(day, 500))
            assert daemon.process.wait(120) == 2
        assert "is full" in daemon.log.splitlines()[-1]
        assert "Traceback" not in daemon.log
        until(lambda: client.status()["state"] == "offline")
        with Running(tmp_path, "--broker", mosquitto.url):
            client.await_estimate(library(day)[0][-1])


def test_an_unreachable_broker_gets_one_line():
    url = f"mqtt://127.0.0.1:{free_port()}"
    assert_refused(streamvol("run", "--broker", url), "cannot reach", url)


def test_a_failing_feed_ends_the_process(tmp_path):
    with Mosquitto(tmp_path) as mosquitto:
        result = streamvol("run", "--broker", mosquitto.url, "--feed", f"tcp:{mosquitto.port}")
    assert "ready:" not in result.stderr
    assert_refused(result, "in use")


def test_tls_with_a_client_certificate_and_a_password_that_is_never_logged(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    for name in ("server", "client"):
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
            tmp_path / f"{name}.pem"
        )
    (tmp_path / "password").write_text("hunter2\n")
    server = tmp_path / "server.pem"
    tls = f"cafile {tmp_path}/ca.pem", f"certfile {server}", f"keyfile {server}", "require_certificate true"

    def log_in(paho):
        context = ssl.create_default_context(cafile=tmp_path / "ca.pem")
        context.load_cert_chain(tmp_path / "client.pem")
        paho.tls_set_context(context)
        paho.username_pw_set("desk", "hunter2")

    with Mosquitto(tmp_path, *tls, users={"desk": "hunter2"}) as mosquitto:
        (config := tmp_path / "streamvol.toml").write_text(
            f'broker = "mqtts://127.0.0.1:{mosquitto.port}"\nbroker_username = "desk"\nlog_level = "debug"\n'
            'broker_password_file = "password"\nbroker_ca_file = "ca.pem"\nbroker_cert_file = "client.pem"\n'
        )
        with Running(tmp_path, "--config", config) as daemon, Client(mosquitto.port, setup=log_in) as client:
            client.publish(market())
            client.await_estimate(library(market())[0][-1])
            assert daemon.stop() == 0
        assert "hunter2" not in daemon.log
        (tmp_path / "password").write_text("hunter3\n")
        result = streamvol("run", "--config", config)
        assert_refused(result, "refused our login")
        assert "hunter3" not in result.stderr
