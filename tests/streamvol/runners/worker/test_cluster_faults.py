"""What a cluster does to its workers over time: it deletes ticks and offsets, and is away at their start."""

import json
import signal
import socket
from contextlib import closing

import pytest
from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient

from streamvol.protocol.encoding import encode_event
from streamvol.runners.shared.kafka_settings import KafkaSettings
from streamvol.runners.worker.application import classify
from streamvol.runners.worker.holdings import Rejoin
from streamvol.runners.worker.topic_admin import MetadataAdmin
from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.kafka.cluster import Cluster
from tests.support.daemon import library, market, part, pieces, until
from tests.support.kafka import WORKER_TOPICS, Kafka, Worker, mock_kafka, tansu

pytestmark = pytest.mark.slow

SETTINGS = """
[kafka]
partitions = 1
commit_seconds = 0.2
options = { session.timeout.ms = 3000, heartbeat.interval.ms = 300 }

[estimator]
block_ticks = 16
"""
TICKS = market("A", 1_800, numbered=False)
FIRST, SECOND, THIRD = pieces(TICKS, 600)


@pytest.fixture
def flags(tmp_path):
    (tmp_path / "settings.toml").write_text(SETTINGS)
    return "--config", tmp_path / "settings.toml"


def committed(kafka):
    with closing(Consumer(kafka.properties | {"group.id": "streamvol"})) as consumer:
        return consumer.committed([TopicPartition("ticks", 0)], 60)[0].offset


def await_estimates(kafka, worker, *batches):
    """Until the topic holds the library's estimates for these ticks, under one `origin`."""
    wanted = list(map(encode_event, library(*batches, block_ticks=16)[0]))
    with kafka.reading("streamvol.estimates") as records:
        last_ns = json.loads(wanted[-1])["time_ns"]
        until(lambda: any(json.loads(r.value())["time_ns"] == last_ns for r in records()), lambda: worker.log)
        assert list(dict.fromkeys(record.value() for record in records())) == wanted
        assert len({record.headers()[0] for record in records()}) == 1


def test_a_group_whose_offsets_have_expired_goes_on_from_its_state(tmp_path, flags):
    with tansu() as kafka:
        with Worker(kafka, tmp_path / "first", *flags) as worker:
            worker.says("ready:")
            kafka.write_ticks(pieces(FIRST, 200))
            await_estimates(kafka, worker, FIRST)
            worker.stop()
        admin = AdminClient(kafka.properties)
        admin.delete_consumer_groups(["streamvol"])["streamvol"].result()
        assert committed(kafka) < 0
        kafka.write_ticks(pieces(SECOND, 200))
        with Worker(kafka, tmp_path / "empty", *flags, "--kafka-option=auto.offset.reset=latest") as worker:
            await_estimates(kafka, worker, FIRST, SECOND)


def test_ticks_that_expire_unread_are_counted_and_the_state_goes_on(tmp_path, flags):
    with mock_kafka() as kafka:
        kafka.touch(*WORKER_TOPICS)
        with Worker(kafka, tmp_path, *flags) as worker:
            kafka.write_ticks([FIRST], partition=0)
            await_estimates(kafka, worker, FIRST)
            until(lambda: committed(kafka) == 1)
            worker.process.send_signal(signal.SIGSTOP)
            kafka.write_ticks([part(SECOND, 0, 0)], partition=0)  # for the fetch that is under way
            kafka.expire("ticks")
            kafka.write_ticks([SECOND], partition=0)
            worker.process.send_signal(signal.SIGCONT)
            await_estimates(kafka, worker, FIRST, SECOND)
            assert worker.metrics()["state_gaps_total"] == 1
            worker.stop()
        kafka.expire("ticks")
        kafka.write_ticks([THIRD], partition=0)
        with Worker(kafka, tmp_path, *flags) as worker:
            await_estimates(kafka, worker, TICKS)
            assert worker.metrics()["state_gaps_total"] == 1
            assert "going on without them" in worker.log


def test_a_worker_waits_for_a_cluster_that_is_away_at_its_start(tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with Worker(Kafka(f"127.0.0.1:{deaf.getsockname()[1]}", {"log_level": 0}), tmp_path) as worker:
            worker.says("trying again.*cannot reach")
            status, reply = worker.get("readyz")
            assert (status, "cannot reach" in reply) == (503, True)
            worker.stop()


def test_new_topics_get_the_replicas_of_the_ticks_and_a_changelog_that_expires_is_refused(caplog):
    with tansu() as kafka:
        cluster = Cluster.from_url(kafka.url, kafka.options)
        cluster.ensure_topics(["ticks"], 1, 3)
        admin = MetadataAdmin(cluster, ["ticks", "events"], KafkaSettings())
        assert cluster.replicas_of("events") == 3
        assert admin.inspect_topics(["ticks"])["ticks"].replication_factor == 3  # which the changelog gets

        for name, policy in (("sound", "compact"), ("default", "delete"), ("both", "compact,delete")):
            cluster.ensure_topics([name], 1, 1, {"cleanup.policy": policy})
        for name in ("default", "both"):
            with pytest.raises(StreamvolError, match=r"set its cleanup\.policy=compact"):
                admin.check_changelog(name)
        admin.check_changelog("sound")
        assert "has 1 replicas, not 3" in caplog.text


@pytest.mark.parametrize(
    ("error", "kind"),
    [
        (RuntimeError("Recovery stuck for changelog[0]: position has been invalid"), Rejoin),
        (RuntimeError('Failed to get committed offsets for "ticks[0]" from the broker'), Rejoin),
        (KafkaException(KafkaError(KafkaError.INVALID_MSG)), Rejoin),
        (KafkaException(KafkaError(KafkaError.INVALID_SESSION_TIMEOUT)), StreamvolError),
        (RuntimeError("a bug"), RuntimeError),
    ],
)
def test_only_a_fault_that_may_pass_is_tried_again(error, kind):
    assert type(classify(error, Cluster("127.0.0.1:1"))) is kind
