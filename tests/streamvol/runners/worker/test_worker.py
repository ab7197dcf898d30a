import json
import subprocess
import sys
import time

import pytest

from streamvol.protocol.encoding import encode_event
from streamvol.runners.shared.settings import load_settings
from streamvol.runners.worker.preflight import own_folder, preflight
from streamvol.runners.worker.status import WorkerStatus, decode_statistics
from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.source import TickBatch
from streamvol_connectors.times import format_rfc3339
from tests.support.cli import assert_refused, streamvol
from tests.support.daemon import library, market, part, until
from tests.support.kafka import WORKER_TOPICS, Program, Worker, mock_kafka
from tests.support.receivers import Webhook

SETTINGS = """
reorder_ms = 1500
http_token = "sesame"

[kafka]
commit_seconds = 0.2
options = {{ "session.timeout.ms" = 4000, "heartbeat.interval.ms" = 300, "ssl.key.password" = "hunter3" }}

[[alerts]]
name = "silent"
when = "stale"
above = 1
symbols = ["QUIET"]
notify = ["{webhook}"]
"""
TOKEN = {"Authorization": "Bearer sesame"}


@pytest.fixture(scope="module")
def kafka():
    with mock_kafka() as broker:
        broker.touch(*WORKER_TOPICS)
        yield broker


@pytest.fixture(scope="module")
def webhook():
    with Webhook() as hook:
        yield hook


@pytest.fixture(scope="module")
def config(tmp_path_factory, webhook):
    (path := tmp_path_factory.mktemp("worker") / "settings.toml").write_text(
        SETTINGS.format(webhook=webhook.url)
    )
    return path


@pytest.fixture(scope="module")
def worker(kafka, config):
    with Worker(kafka, config.parent, "--config", config) as running:
        running.says("ready:")
        yield running
        running.stop()
        assert "hunter" not in running.log
        assert "Traceback" not in running.log


def estimates_of(kafka, symbol, count):
    with kafka.reading("streamvol.estimates") as records:

        def own():
            return list(dict.fromkeys(r.value() for r in records() if r.key() == symbol.encode()))

        until(lambda: len(own()) >= count)
        return own()


@pytest.mark.slow
def test_a_replayed_file_reaches_a_subscriber(kafka, worker, tmp_path):
    ticks = market("BTC/USD")
    rows = zip(ticks.time_ns.tolist(), ticks.price.tolist(), strict=True)
    (tmp_path / "day.csv").write_text("symbol,time,price\n" + "".join(f"BTC/USD,{t},{p}\n" for t, p in rows))
    wanted = {encode_event(event) for events in library(ticks) for event in events}
    with Program(
        tmp_path, "subscribe", "BTC/USD", "--json", *kafka.flags, stdout=subprocess.PIPE
    ) as subscriber:
        subscriber.says("subscribed at")
        replay = streamvol("replay", tmp_path / "day.csv", "--speed", "max", *kafka.flags)
        assert "published 3,000 ticks" in replay.stderr
        assert {subscriber.process.stdout.readline().strip() for _ in wanted} == wanted
        subscriber.stop()


@pytest.mark.slow
def test_late_ticks_are_put_in_order_and_silence_raises_an_alert(kafka, worker, webhook):
    ticks = market("QUIET", 1_200, numbered=False)
    ticks.time_ns[:] = ticks.time_ns[0] + 10**9 * (ticks.time_ns * 0 + range(1_200))
    swapped = [number ^ 1 for number in range(1_200)]
    kafka.write_ticks([TickBatch("QUIET", ticks.time_ns[swapped], ticks.price[swapped])])
    wanted = list(map(encode_event, library(ticks)[0]))
    assert estimates_of(kafka, "QUIET", len(wanted)) == wanted
    with kafka.reading("streamvol.alerts") as records:
        alert = json.loads(until(records)[0].value())
    assert (alert["symbol"], alert["rule"], alert["state"]) == ("QUIET", "silent", "raised")
    assert "QUIET" in str(until(lambda: webhook.messages))


@pytest.mark.slow
def test_bad_records_are_counted_and_health_is_served(kafka, worker):
    free = json.dumps({"time": 1_700_000_000, "price": -1})
    kafka.write("ticks", ("X", b"{"), ("X", None), (None, free), (b"\xff", free), ("X", free))
    wanted = {
        f'drops_total{{reason="{r}"}}': n for r, n in [("malformed", 2), ("bad_symbol", 2), ("bad_price", 1)]
    }
    until(lambda: wanted.items() <= worker.metrics(**TOKEN).items(), lambda: worker.metrics(**TOKEN))
    assert [worker.get(path)[0] for path in ("healthz", "metrics", "other")] == [200, 401, 401]
    assert [worker.get("other", **TOKEN)[0], worker.get("metrics", Host="a.example", **TOKEN)[0]] == [
        404,
        403,
    ]
    until(lambda: worker.get("readyz")[0] == 200)
    until(lambda: [n for name, n in worker.metrics(**TOKEN).items() if "consumer_lag" in name] == [0] * 4)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"broker": "mqtt://127.0.0.1:1"}, "needs --broker kafka://"),
        ({"correlated": ["*"], "positions_prefix": "streamvol.spans"}, "read its own"),
        ({"warm_start": ["days/*.csv"]}, "learns only from its topic"),
        ({"kafka": {"options": {"group.protocol": "consumer"}}}, "group.protocol=classic"),
        ({"feeds": ["stdin"]}, "streamvol forward"),
        ({"broker_username": "desk"}, "--kafka-option"),
        ({"tick_prefix": "desk/ticks"}, "Kafka topic"),
        ({"tick_prefix": "streamvol.jumps"}, "read its own"),
        ({"http": "0.0.0.0:9000"}, "open to other machines"),
        ({"kafka": {"options": {"enable": {"auto": {"commit": True}}}}}, "enable.auto.commit itself"),
    ],
)
def test_what_a_worker_cannot_do_is_refused_before_it_connects(settings, words):
    with pytest.raises(StreamvolError, match=words):
        preflight(load_settings(**{"broker": "kafka://127.0.0.1:1"} | settings))


def test_each_worker_has_its_own_folder(tmp_path):
    with own_folder(load_settings(), "g") as first, own_folder(load_settings(), "g") as second:
        assert (first.name, second.name) == ("worker-1", "worker-2")
    named = load_settings(state_dir=tmp_path), "g"
    with own_folder(*named), pytest.raises(StreamvolError, match="another worker is"), own_folder(*named):
        pass


@pytest.mark.slow
def test_its_state_is_closed_to_other_users(worker, config):
    modes = {path.name: path.stat().st_mode & 0o777 for path in (config.parent / "state").iterdir()}
    assert modes == {"streamvol": 0o700, "worker.lock": 0o600}


def test_lag_counts_from_the_last_record_taken_or_else_the_commit():
    offsets = {"0": {"lo_offset": 5, "hi_offset": 100, "committed_offset": 40}, "-1": {}}
    statistics = decode_statistics(json.dumps({"topics": {"ticks": {"partitions": offsets}}}))
    assert [statistics.lag("ticks", 0, taken) for taken in (None, 89, 99)] == [60, 10, 0]
    assert statistics.unready_reason()


def test_a_loop_that_has_stopped_turning_is_first_unready_and_then_unhealthy():
    states = [
        WorkerStatus(unready_reason=None, polled_at=time.monotonic() - seconds) for seconds in (0, 30, 400)
    ]
    assert [(bool(s.unready()), bool(s.unhealthy())) for s in states] == [(0, 0), (1, 0), (1, 1)]


@pytest.mark.slow
def test_without_the_extra_the_daemon_loads_and_a_worker_says_what_to_install(kafka):
    script = (
        "import sys; sys.modules.update(quixstreams=None, confluent_kafka=None); "
        "import streamvol.runners.daemon.service, streamvol.protocol.subscriber; "
        "from streamvol.cli.main import main; main()"
    )
    result = subprocess.run(
        [sys.executable, "-c", script, "worker", *kafka.flags], capture_output=True, text=True
    )
    assert_refused(result, "pip install '.[kafka]'")


@pytest.mark.slow
def test_a_worker_follows_the_file_of_news(tmp_path):
    day = market("USD", 2_000)
    (jump_ns,) = (jump.time_ns for jump in library(day)[1] if jump.tick > 1_500)
    (path := tmp_path / "news.csv").write_text("time,name\n2001-01-01T00:00Z,Old\n")
    with mock_kafka() as kafka:
        kafka.touch(*WORKER_TOPICS)
        with Worker(kafka, tmp_path, "--news", path) as worker, kafka.reading("streamvol.jumps") as jumps:
            worker.says("ready:")
            kafka.write_ticks([part(day, 0, 1_500)])
            until(jumps)
            path.write_text(f"time,name,currency,importance\n{format_rfc3339(jump_ns)},Payrolls,USD,3\n")
            worker.says("read 1 releases .* the last at 2014")
            kafka.write_ticks([part(day, 1_500)])
            until(lambda: len(jumps()) == 2)
            assert [json.loads(record.value())["release"] for record in jumps()] == ["", "Payrolls"]
