import asyncio
import json
import logging
from dataclasses import replace
from functools import partial

import pytest

from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.mqtt import TICKS_PER_MESSAGE, Publisher, publish_ticks
from streamvol_connectors.mqtt.publisher import MAX_UNREAD_RETAINED
from tests.support.feeds import until
from tests.support.mosquitto import ROOMY, Mosquitto
from tests.support.mqtt import CountingSource, Relay, listening, retained

pytestmark = pytest.mark.slow

WILL = ("status", b"offline")


async def test_the_last_value_of_each_topic_arrives_at_a_clean_stop(mosquitto):
    count = 3 * MAX_UNREAD_RETAINED
    async with Publisher(mosquitto.broker, will=WILL) as publisher:
        publisher.retain("status", b"stopped")
        for value in (b"old", b"new"):
            for topic in range(count):
                publisher.retain(f"v/{topic}", value)
            await asyncio.sleep(0)
    async with listening(mosquitto.broker, "v/+", qos=0) as heard:
        await until(lambda: len(heard) == count)
    assert {message.payload for message in heard} == {b"new"}
    assert await retained(mosquitto.broker, "status") == b"stopped"


async def test_values_are_thinned_while_the_broker_does_not_read(mosquitto):
    async with listening(mosquitto.broker, "v") as heard, Publisher(mosquitto.broker) as publisher:
        mosquitto.freeze()
        for value in range(3_000):
            publisher.retain("v", b"%d" % value)
            await asyncio.sleep(0)
        assert publisher.waiting == 1
        mosquitto.thaw()
        await until(lambda: heard and heard[-1].payload == b"2999")
    assert len(heard) == MAX_UNREAD_RETAINED + 1


async def test_a_broker_that_forgot_everything_is_told_again(mosquitto):
    confirmed = []
    async with Publisher(mosquitto.broker) as publisher:
        publisher.retain("v", b"1")
        await publisher.flush()
        mosquitto.freeze()
        for number in range(5):
            await publisher.send("jumps", b"x", partial(confirmed.append, number))
        mosquitto.kill()
        await until(lambda: not publisher.connected)
        assert (confirmed, publisher.waiting) == ([], 5)
        mosquitto.start()
        await publisher.flush()
        assert (confirmed, publisher.reconnects) == ([0, 1, 2, 3, 4], 1)
        assert await retained(mosquitto.broker, "v") == b"1"


async def test_the_will_is_published_and_then_overwritten(mosquitto):
    async with (
        listening(mosquitto.broker, "status") as heard,
        Relay(mosquitto.broker) as relay,
        Publisher(replace(relay.broker, keepalive_seconds=1), will=WILL) as publisher,
    ):
        publisher.retain("status", b"online")
        await publisher.flush()
        relay.admitting = False
        relay.cut()
        await until(lambda: len(heard) == 2)
        relay.admitting = True
        await until(lambda: len(heard) == 3)
        relay.go_silent()
        await publisher.send("jumps", b"x")
        await publisher.flush()
        assert await retained(mosquitto.broker, "status") == b"online"
    assert [message.payload for message in heard[:3]] == [b"online", b"offline", b"online"]


async def test_a_failure_publishes_the_will(mosquitto):
    async def fail():
        async with Publisher(mosquitto.broker, will=WILL) as publisher:
            publisher.retain("status", b"online")
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        await fail()
    assert await retained(mosquitto.broker, "status") == b"offline"


async def test_a_forbidden_topic_is_an_error_and_never_a_confirmation(tmp_path):
    (tmp_path / "acl").write_text("topic read #\n")
    confirmed = []
    with Mosquitto(tmp_path, f"acl_file {tmp_path}/acl") as mosquitto:
        async with Publisher(mosquitto.broker) as publisher:
            await publisher.send("jumps", b"x", partial(confirmed.append, 0))
            with pytest.raises(StreamvolError, match=r"refused a message on jumps \(Not authorized\)"):
                await publisher.watch()
        with pytest.raises(StreamvolError, match="ticks/A"):
            await publish_ticks(CountingSource(1), mosquitto.broker)
    assert not confirmed


async def test_a_fault_in_a_callback_is_not_taken_for_a_lost_connection(mosquitto):
    async with Publisher(mosquitto.broker) as publisher:
        await publisher.send("jumps", b"x", lambda: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            await publisher.watch()


async def test_ticks_are_numbered_and_split(mosquitto, caplog):
    size = 2 * TICKS_PER_MESSAGE + 1
    async with listening(mosquitto.broker, "in/#") as heard:
        await publish_ticks(CountingSource(2, size, "BTC/USD"), mosquitto.broker, prefix="in")
        await until(lambda: len(heard) == 6)
    ticks = [tick for message in heard for tick in json.loads(message.payload)]
    assert [tick["seq"] for tick in ticks] == [tick["price"] for tick in ticks] == list(range(2 * size))
    assert {(str(message.topic), message.qos) for message in heard} == {("in/BTC%2FUSD", 1)}
    assert not caplog.records


async def test_ticks_that_nobody_hears_are_reported(mosquitto, caplog):
    with caplog.at_level(logging.WARNING):
        await publish_ticks(CountingSource(3), mosquitto.broker)
    assert "nobody was subscribed to 3 of the messages" in caplog.text


async def test_every_tick_reaches_a_broker_that_restarts(tmp_path):
    lasting = {"identifier": "test", "clean_session": False}
    with Mosquitto(tmp_path, *ROOMY, persistence=True) as mosquitto:
        async with listening(mosquitto.broker, "ticks/A", **lasting):
            pass
        source = CountingSource(300, before=lambda i: i % 100 == 50 and mosquitto.restart())
        await publish_ticks(source, mosquitto.broker)
        async with listening(mosquitto.broker, "ticks/A", **lasting) as heard:
            await until(lambda: heard and b'"seq":299' in heard[-1].payload)
    assert list(dict.fromkeys(json.loads(message.payload)[0]["seq"] for message in heard)) == list(range(300))


async def test_a_broker_that_stays_away_ends_the_sending(mosquitto):
    source = CountingSource(3, before=lambda i: i == 2 and mosquitto.kill())
    with pytest.raises(StreamvolError, match="some were not delivered"):
        await publish_ticks(source, mosquitto.broker, patience_seconds=0.2)
