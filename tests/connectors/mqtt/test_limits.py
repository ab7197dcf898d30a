"""Brokers that limit the size of a packet, the filters in a request, or what a client may send."""

import itertools
import json
import random
from functools import partial

import numpy as np
import pytest

from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.mqtt import MqttSource, Publisher, publish_ticks
from streamvol_connectors.mqtt import publisher as publishing
from streamvol_connectors.mqtt.tick_publisher import ticks_per_message
from streamvol_connectors.source import TickBatch
from streamvol_connectors.wire import encode_ticks
from tests.support.feeds import until
from tests.support.mosquitto import Mosquitto
from tests.support.mqtt import CountingSource, listening, prices, take
from tests.support.scripted_broker import ScriptedBroker

QUOTA_EXCEEDED = 0x97


@pytest.fixture
def narrow(tmp_path):
    with Mosquitto(tmp_path, "max_packet_size 2000") as mosquitto:
        yield mosquitto.broker


@pytest.mark.slow
async def test_what_is_too_large_is_counted_and_the_rest_goes_on(narrow, caplog):
    confirmed = []
    async with listening(narrow, "#") as heard, Publisher(narrow) as publisher:
        for size in (2_000, publisher.max_payload_bytes("v")):
            publisher.retain("v", bytes(size))
            await publisher.send("j", bytes(size), partial(confirmed.append, size))
            await publisher.flush()
        await until(lambda: len(heard) == 2)
    assert [len(message.payload) for message in heard] == confirmed * 2 == [1_989, 1_989]
    assert (publisher.drops(), publisher.reconnects) == ({"too_large_to_publish": 2}, 0)
    assert "max_packet_size" in caplog.text


@pytest.mark.slow
async def test_ticks_and_subscriptions_are_split_to_fit(narrow):
    symbols = [f"SYMBOL-{number}" for number in range(700)]
    async with MqttSource(narrow, client_id="test", symbols=symbols) as source:
        await publish_ticks(CountingSource(1, 190, "SYMBOL-99"), narrow)
        assert prices(await take(source.batches(), 10)) == list(range(190))
        assert source.health.reconnects == 0


def test_the_longest_ticks_fit():
    count = ticks_per_message(10_200)
    columns = (np.full(count, value) for value in (-1, -1.2345678901234567e-300, 2**63 - 1))
    assert 10_000 < len(encode_ticks(TickBatch("A", *columns))) <= 10_200


@pytest.mark.slow
async def test_a_tick_that_cannot_fit_is_an_error(tmp_path):
    with (
        Mosquitto(tmp_path, "max_packet_size 100") as mosquitto,
        pytest.raises(StreamvolError, match="2 mess"),
    ):
        await publish_ticks(CountingSource(2, symbol="X" * 100), mosquitto.broker)


@pytest.mark.slow
async def test_a_limit_that_the_broker_does_not_state_is_found():
    async with ScriptedBroker(version=4, max_bytes=30_000) as script, Publisher(script.broker) as publisher:
        publisher.retain("large", bytes(50_000))
        publisher.retain("small", b"x")
        await publisher.flush()
        assert 20_000 < publisher.max_payload_bytes("large") < 30_000
    assert (script.taken, publisher.reconnects, publisher.too_large) == ([("small", b"x")], 2, 1)


@pytest.mark.slow
async def test_a_broker_may_take_one_filter_at_a_time():
    symbols = [f"S{number}" for number in range(30)]
    async with (
        ScriptedBroker(max_filters=1) as script,
        MqttSource(script.broker, client_id="x", symbols=symbols),
    ):
        assert {f"ticks/{symbol}" for symbol in symbols} <= set(script.filters)


@pytest.mark.slow
async def test_a_refused_filter_is_named():
    async with ScriptedBroker(forbidden=["ticks/B"]) as script:
        with pytest.raises(StreamvolError, match="refused a subscription to ticks/B: let this user read it"):
            await MqttSource(script.broker, client_id="x", symbols="ABC").__aenter__()


@pytest.mark.slow
async def test_listed_symbols_can_do_without_the_topic_of_many(caplog):
    async with (
        ScriptedBroker(forbidden=["ticks"]) as script,
        MqttSource(script.broker, client_id="x", symbols="A"),
    ):
        assert "arrays of many symbols are missed" in caplog.text


@pytest.mark.slow
async def test_jumps_over_the_quota_are_sent_again_in_order(caplog):
    chance, confirmed = random.Random(0), []
    jumps = [(f"jumps/{number % 7}", b"%d" % number) for number in range(150)]
    async with (
        ScriptedBroker(verdict=lambda *_: QUOTA_EXCEEDED * (chance.random() < 0.1)) as script,
        Publisher(script.broker, in_order=True) as publisher,
    ):
        for jump in jumps:
            await publisher.send(*jump, partial(confirmed.append, jump))
        await publisher.flush()
    assert script.taken == confirmed
    assert sorted(script.taken, key=lambda jump: jump[0]) == sorted(jumps, key=lambda jump: jump[0])
    assert caplog.text.count("(Quota exceeded): sending it again") == 1


@pytest.mark.slow
async def test_ticks_over_the_quota_are_sent_again_and_those_overtaken_reported():
    calls = itertools.count()
    async with ScriptedBroker(verdict=lambda *_: QUOTA_EXCEEDED * (next(calls) in (3, 150))) as script:
        with pytest.raises(StreamvolError, match="took 1 messages only after later ones"):
            await publish_ticks(CountingSource(200), script.broker)
    seqs = [json.loads(payload)[0]["seq"] for _, payload in script.taken]
    assert sorted(seqs) == list(range(200))
    assert [seq for seq in seqs if seq != 3] == [0, 1, 2, *range(4, 200)]


@pytest.mark.slow
async def test_output_that_is_refused_for_long_is_a_fault(monkeypatch):
    codes = [QUOTA_EXCEEDED]
    async with ScriptedBroker(verdict=lambda *_: codes[-1]) as script, Publisher(script.broker) as publisher:
        await publisher.send("jumps", b"x")
        assert not publisher.faults()
        monkeypatch.setattr(publishing, "STALL_SECONDS", 0.1)
        await until(publisher.faults)
        codes.append(0)
        await publisher.flush()
        assert not publisher.faults()


@pytest.mark.slow
async def test_a_single_value_that_the_broker_does_not_read_is_a_fault(mosquitto, monkeypatch):
    monkeypatch.setattr(publishing, "STALL_SECONDS", 0.1)
    monkeypatch.setattr(publishing, "_PROOF_SECONDS", 0.1)
    async with Publisher(mosquitto.broker) as publisher:
        mosquitto.freeze()
        publisher.retain("v", b"x")
        await until(publisher.faults)
        assert "output waiting" in publisher.faults()[0]
        mosquitto.thaw()
        await until(lambda: not publisher.faults())
