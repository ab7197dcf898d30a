"""Real workers on a real broker. The tests share them, and one market that goes on from test to test."""

import json
import signal
from collections import defaultdict
from contextlib import ExitStack, closing
from itertools import count

import pytest
from confluent_kafka import Consumer, TopicPartition

from streamvol.engine.engine import Engine
from streamvol.protocol.encoding import encode_event, encode_forecasts
from streamvol.runners.shared.settings import load_settings
from tests.support.daemon import library, market, part, pieces, until
from tests.support.kafka import EVENT_TOPICS, Worker, tansu

pytestmark = pytest.mark.slow

PARTITIONS = 3
STEP_TICKS = 150
SETTINGS = f"""
[kafka]
partitions = {PARTITIONS}
commit_seconds = 2
options = {{ session.timeout.ms = 4000, heartbeat.interval.ms = 300, fetch.queue.backoff.ms = 10 }}

[estimator]
block_ticks = 16

[[alerts]]
name = "jumpy"
when = "jump"
quiet_seconds = 30
"""


class Desk:
    def __init__(self, kafka, folder, stack):
        self._kafka, self._folder, self._stack, self._numbers = kafka, folder, stack, count()
        self._config = folder / "settings.toml"
        self._config.write_text(SETTINGS)
        # One for each partition. Only one has `seq`, so only offsets can tell what a state has had.
        self._markets = [market(s, 5_000, numbered=s == "A", jump_every=300) for s in "ABC"]
        self._sent = 0
        self._replay, self._expected = Engine(load_settings(self._config).engine), defaultdict(list)
        self.workers = []
        self.staff()
        self._records = stack.enter_context(kafka.reading(*EVENT_TOPICS))
        self.trade(1_000)

    def add(self):
        worker = Worker(self._kafka, self._folder / f"worker-{next(self._numbers)}", "--config", self._config)
        self.workers.append(self._stack.enter_context(worker))
        return worker

    def staff(self):
        while len(self.workers) < 2:
            self.add()
        self.settle()

    def commit_all(self):
        """Set the group's offsets to the end of the topic, as a careless operator might."""
        with closing(Consumer(self._kafka.properties | {"group.id": "streamvol"})) as consumer:
            places = [TopicPartition("ticks", number) for number in range(PARTITIONS)]
            for place in places:
                place.offset = consumer.get_watermark_offsets(place)[1]
            consumer.commit(offsets=places, asynchronous=False)

    def settle(self):
        """Wait until every worker holds some partitions, and they hold each once."""

        def is_settled():
            held = [worker.partitions() for worker in self.workers]
            return all(held) and sum(held) == PARTITIONS

        until(is_settled, self.logs, 240)

    def send(self, ticks=STEP_TICKS):
        parts = [part(each, self._sent, self._sent + ticks) for each in self._markets]
        self._sent += ticks
        for number, each in enumerate(parts):
            self._kafka.write_ticks(pieces(each, ticks // 2), partition=number)
            step = self._replay.take_ordered(each)
            for event in (*step.estimate_events(), *step.jumps_and_alerts()):
                topic = f"streamvol.{type(event).__name__.lower()}s"
                self._expected[topic, each.symbol].append(encode_event(event))
            for event in step.settled_jumps:
                self._expected["streamvol.settled_jumps", each.symbol].append(encode_event(event))
            for _, forecasts in step.forecasts:
                self._expected["streamvol.forecasts", each.symbol].append(encode_forecasts(forecasts))

    def trade(self, ticks=STEP_TICKS):
        """Send more, and see that all events so far are those of a replay."""
        self.send(ticks)

        def has_all():
            events = self.events()
            return all(len(events[stream]) >= len(wanted) for stream, wanted in self._expected.items())

        until(has_all, self.logs, 240)
        assert self.events() == self._expected

    def events(self):
        """Without repeats, each of which must equal the first with its number."""
        streams = defaultdict(dict)
        for record in self._records():
            fields = json.loads(record.value())
            number = fields[0]["time_ns"] if isinstance(fields, list) else fields["seq"]
            first = streams[record.topic(), record.key().decode()].setdefault(number, record.value())
            assert record.value() == first
        return defaultdict(list, {stream: list(values.values()) for stream, values in streams.items()})

    def check_against_the_library(self):
        events = self.events()
        assert {topic for topic, _ in events} == set(EVENT_TOPICS)
        for each in self._markets:
            estimates, jumps = library(part(each, 0, self._sent), block_ticks=16)
            assert events["streamvol.estimates", each.symbol] == list(map(encode_event, estimates))
            assert events["streamvol.jumps", each.symbol] == list(map(encode_event, jumps))

    def logs(self):
        return "\n".join(worker.log for worker in self.workers)


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    with tansu() as kafka, ExitStack() as stack:
        yield Desk(kafka, tmp_path_factory.mktemp("desk"), stack)


@pytest.mark.timeout(900)
def test_a_worker_that_stalls_until_it_is_evicted_rolls_nothing_back(desk):
    desk.staff()
    desk.trade()
    sleeper = desk.workers.pop()
    sleeper.process.send_signal(signal.SIGSTOP)  # with ticks that it has taken and not yet committed
    desk.trade()
    desk.trade()
    sleeper.process.send_signal(signal.SIGCONT)
    desk.workers.append(sleeper)
    desk.settle()
    desk.trade()
    desk.check_against_the_library()


@pytest.mark.timeout(900)
def test_the_symbols_of_a_killed_worker_go_on(desk):
    desk.staff()
    desk.trade()
    desk.send()
    desk.workers.pop(0).kill()
    desk.trade()
    desk.settle()
    desk.check_against_the_library()


@pytest.mark.timeout(900)
def test_a_state_that_is_behind_the_offsets_is_noticed_and_repaired(desk):
    while desk.workers:
        desk.settle()  # Tansu never recovers a group whose last member leaves during a rebalance.
        desk.workers.pop().stop()
    desk.send()
    desk.commit_all()
    desk.add()
    desk.trade()
    assert "which will be read again" in desk.logs()
    desk.check_against_the_library()


@pytest.mark.timeout(900)
def test_a_worker_with_an_empty_folder_takes_its_share(desk):
    newcomer = desk.add()
    desk.settle()
    desk.trade()
    assert newcomer.metrics()["ticks_total"] > 0
    desk.check_against_the_library()
