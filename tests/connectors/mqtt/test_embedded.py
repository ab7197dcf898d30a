import asyncio
import gc
import itertools
import shutil
import socket
from contextlib import suppress
from dataclasses import replace
from functools import partial

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from paho.mqtt.client import topic_matches_sub

from streamvol_connectors.errors import InputError, StreamvolError
from streamvol_connectors.mqtt import MqttSource, Publisher, publish_ticks
from streamvol_connectors.mqtt.embedded import bounds, client_connection, router
from streamvol_connectors.mqtt.embedded.broker import LosslessClient, check_listener, embedded_broker
from streamvol_connectors.mqtt.inbox import Inbox
from tests.support.feeds import until
from tests.support.mqtt import (
    CountingSource,
    Relay,
    listening,
    plain_client,
    prices,
    publish,
    retained,
    take,
    tick,
)


@pytest.mark.slow
async def test_it_carries_ticks_in_order_and_leaves_nothing_behind(caplog):
    async with embedded_broker(port=0) as broker, MqttSource(broker, client_id="daemon") as source:
        await publish_ticks(CountingSource(300), broker)
        assert prices(await take(source.batches(), 300)) == list(range(300))
    assert broker.host == "127.0.0.1"
    await until(lambda: asyncio.all_tasks() == {asyncio.current_task()})
    assert not caplog.records


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("mosquitto_pub"), reason="install mosquitto's clients")
@pytest.mark.parametrize("qos", ["0", "1", "2"])
async def test_what_comes_just_before_a_goodbye_is_delivered(qos):
    async with embedded_broker(port=0) as broker, listening(broker, "t") as heard:
        for number in range(5):
            command = f"mosquitto_pub -h 127.0.0.1 -p {broker.port} -t t -q {qos} -m {number} --repeat 20"
            assert await (await asyncio.create_subprocess_exec(*command.split())).wait() == 0
        await until(lambda: len(heard) == 100)
    assert sorted(int(message.payload) for message in heard) == sorted([*range(5)] * 20)
    assert {message.qos for message in heard} == {min(int(qos), 1)}


@pytest.mark.slow
async def test_retained_messages_go_only_to_those_who_ask():
    async with embedded_broker(port=0) as broker, listening(broker, "#"):
        async with Publisher(broker) as publisher:
            publisher.retain("other", b"1")
            publisher.retain("wanted", b"2")
        assert await retained(broker, "wanted") == b"2"


@pytest.mark.slow
async def test_a_will_and_a_takeover():
    async with (
        embedded_broker(port=0) as broker,
        listening(broker, "status") as heard,
        Relay(broker) as relay,
        Publisher(replace(relay.broker, keepalive_seconds=1), will=("status", b"offline")) as publisher,
    ):
        publisher.retain("status", b"online")
        await publisher.flush()
        relay.go_silent()
        await until(lambda: len(heard) == 3)
        assert [message.payload for message in heard] == [b"online", b"offline", b"online"]


@pytest.mark.slow
async def test_a_wrong_password_cannot_disturb_a_client():
    async with (
        embedded_broker(port=0, username="desk", password="secret") as broker,
        MqttSource(broker, client_id="daemon") as source,
    ):
        for stranger in (replace(broker, password="guess"), replace(broker, username=None, password=None)):
            with pytest.raises(StreamvolError, match="refused"):
                await Publisher(stranger, client_id="daemon").__aenter__()
        await publish(broker, "ticks/A", tick(1))
        assert prices(await take(source.batches(), 1)) == [1]
        assert source.health.reconnects == 0


@pytest.mark.parametrize("host", ["0.0.0.0", "", "::", "broker.example"])
def test_only_loopback_does_without_credentials(host):
    with pytest.raises(InputError, match="without credentials"):
        check_listener(host, None, None)
    with pytest.raises(InputError, match="both a user name and a password"):
        check_listener(host, "desk", "")
    check_listener(host, "desk", "secret")


@pytest.mark.slow
async def test_a_port_in_use():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="port is in use"):
        async with embedded_broker(*taken.getsockname()):
            pass


@pytest.mark.slow
async def test_a_tick_that_comes_before_the_lossless_client_waits_for_it():
    daemon = LosslessClient("daemon", asyncio.Event())
    async with embedded_broker(port=0, lossless=daemon) as broker, Publisher(broker) as early:
        await early.send("ticks/A", tick(7).encode())
        async with MqttSource(broker, client_id="daemon") as source:
            daemon.subscribed.set()
            [batch] = await take(source.batches(), 1)
            source.acknowledge(batch)
    assert prices([batch]) == [7]


@pytest.mark.slow
async def test_a_tick_is_confirmed_only_when_the_lossless_client_acknowledges_it():
    daemon, confirmed = LosslessClient("daemon", asyncio.Event()), []
    async with embedded_broker(port=0, lossless=daemon) as broker, Publisher(broker) as publisher:
        async with MqttSource(broker, client_id="daemon") as source:
            daemon.subscribed.set()
            exactly_once = asyncio.create_task(publish(broker, "ticks/A", tick(0), qos=2))
            await until(lambda: source.waiting)
            for topic, number in (("ticks/A", 1), ("elsewhere", 0), ("ticks/A", 2)):
                await publisher.send(topic, tick(number).encode(), partial(confirmed.append, number))
            batches = await take(source.batches(), 3)
            await publish(broker, "elsewhere", b"")
            assert not confirmed
            assert not exactly_once.done()
            source.acknowledge(batches[1])
            await exactly_once
            await until(lambda: 0 in confirmed)
        assert confirmed == [1, 0]
        async with MqttSource(broker, client_id="daemon") as source:
            [again] = await take(source.batches(), 1)
            source.acknowledge(again)
            await until(lambda: 2 in confirmed)
    assert prices([again]) == [2]


@pytest.mark.slow
async def test_publishers_wait_for_the_lossless_client_but_only_on_its_topics():
    daemon = LosslessClient("daemon", asyncio.Event())
    async with (
        embedded_broker(port=0, lossless=daemon) as broker,
        MqttSource(broker, client_id="daemon") as source,
    ):
        daemon.subscribed.set()
        sending = asyncio.create_task(
            publish(broker, "ticks/A", *(tick(i, 1_000_000) for i in range(80)), qos=0)
        )
        await until(lambda: source.waiting >= 4)
        await publish(broker, "elsewhere", *[b"x"] * 500)
        assert not sending.done()
        assert prices(await take(source.batches(), 80)) == list(range(80))
        await sending


@pytest.mark.slow
async def test_a_subscriber_who_stops_reading_is_thinned_and_then_cut_off(monkeypatch, caplog):
    monkeypatch.setattr(bounds, "MAX_BACKLOG_BYTES", 4 << 20)
    async with embedded_broker(port=0) as broker:
        stalled = Inbox(broker, "stalled", [("t", 1)], keep_seconds=0)
        await stalled.link.open()
        await publish(broker, "t", *[bytes(1 << 20)] * 60, qos=0)
        assert "cut off" not in caplog.text
        await publish(broker, "t", *[bytes(1 << 20)] * 10)
        await until(lambda: "cut off 'stalled'" in caplog.text)
        await stalled.link.close()


@pytest.mark.slow
@pytest.mark.parametrize(
    "junk", [b"GET / HTTP/1.1\r\n\r\n", b"\x10\xff\xff\xff\x7f", b"\x10\x07\x00\x04MQTT\x04", b"\x10\x00"]
)
@pytest.mark.parametrize("greeting", [b"", b"\x10\x0d\x00\x04MQTT\x04\x02\x00\x00\x00\x01x"])
async def test_junk_ends_only_its_own_connection(greeting, junk, caplog):
    async with embedded_broker(port=0) as broker, listening(broker, "t") as heard:
        reader, writer = await asyncio.open_connection(broker.host, broker.port)
        writer.write(greeting + junk)
        writer.write_eof()
        with suppress(ConnectionError):
            await asyncio.wait_for(reader.read(), 60)
        writer.close()
        await publish(broker, "t", b"x")
        await until(lambda: heard)
    gc.collect()
    assert not [record for record in caplog.records if record.exc_info]


LOGIN = b"\x10\x0d\x00\x04MQTT\x04\x02\x00\x00\x00\x01x"
PACKETS = st.builds(
    lambda kind, body: bytes([kind, len(body)]) + body,
    st.sampled_from([0x30, 0x31, 0x32, 0x34, 0x36, 0x40, 0x62, 0x82, 0xA2, 0xC0]),
    st.lists(st.sampled_from(b"\x00\x00\x01\x02a/+#\xff"), max_size=9).map(bytes),
)


@pytest.mark.slow
@settings(max_examples=60, deadline=None)
@given(st.lists(PACKETS | st.binary(max_size=6), max_size=4))
async def test_arbitrary_packets_raise_nothing(packets):
    faults = []
    asyncio.get_running_loop().set_exception_handler(lambda loop, fault: faults.append(fault))
    async with embedded_broker(port=0) as broker:
        reader, writer = await asyncio.open_connection(broker.host, broker.port)
        writer.write(LOGIN + b"".join(packets))
        writer.write_eof()
        assert (await reader.read()).startswith(b"\x20\x02\x00\x00")
        writer.close()
    assert not faults


@pytest.mark.slow
async def test_packets_may_come_a_byte_at_a_time_and_qos_2_twice():
    message = b"\xcd\x01\x00\x01t\x00\x07" + b"x" * 200
    async with embedded_broker(port=0) as broker, listening(broker, "t") as heard:
        reader, writer = await asyncio.open_connection(broker.host, broker.port)
        for byte in LOGIN + b"\x34" + message + b"\x3c" + message + b"\x62\x02\x00\x07\x30\x04\x00\x01t!":
            writer.write(bytes([byte]))
            await asyncio.sleep(0)
        assert await reader.readexactly(16) == bytes.fromhex("20020000 50020007 50020007 70020007")
        await until(lambda: len(heard) == 2)
        writer.close()
    assert [message.payload for message in heard] == [b"x" * 200, b"!"]


def test_filters_match_as_in_paho():
    def names(*levels):
        return {"/".join(some) for n in (1, 2, 3) for some in itertools.product(levels, repeat=n)} - {""}

    for name in names("a", ".", "", "+", "#", "a+"):
        session = router.Session()
        is_filter = "#" not in name[:-1] and "a+" not in name
        assert router.Router(None).subscribe(session, name.encode(), 1) == is_filter
        for topic in names("a", ".", "") if is_filter else ():
            assert (session.qos_for(topic.encode()) == 1) == topic_matches_sub(name, topic), (name, topic)


@pytest.mark.slow
async def test_a_flood_of_ticks_holds_up_no_other_message(monkeypatch):
    monkeypatch.setattr(router, "MAX_UNACKNOWLEDGED", 500)
    daemon = LosslessClient("daemon", asyncio.Event())
    async with (
        embedded_broker(port=0, lossless=daemon) as broker,
        MqttSource(broker, client_id="daemon") as source,
        Publisher(broker) as output,
        listening(broker, "out/+") as heard,
    ):
        daemon.subscribed.set()
        _, flood = await asyncio.open_connection(broker.host, broker.port)
        bodies = (b"\x00\x07ticks/A" + (i + 1).to_bytes(2) + tick(i).encode() for i in range(5_000))
        flood.write(LOGIN + b"".join(bytes([0x32, len(body)]) + body for body in bodies))
        batches, ticks = source.batches(), []
        for turn in range(1, 11):
            await until(lambda: source.waiting == 500)
            output.retain("out/estimate", b"x")
            await output.send("out/jump", b"x")
            await until(lambda count=2 * turn: len(heard) == count)
            ticks += await take(batches, 500)
            source.acknowledge(ticks[-1])
        flood.close()
    assert prices(ticks) == list(range(5_000))


@pytest.mark.slow
async def test_retained_messages_are_bounded_and_can_be_cleared(monkeypatch, caplog):
    monkeypatch.setattr(router, "MAX_RETAINED_BYTES", 25_000)
    async with embedded_broker(port=0) as broker:
        async with plain_client(broker) as client:
            for topic, size in zip("abcad", [10_000, 10_000, 10_000, 0, 10_000], strict=True):
                await client.publish(topic, bytes(size), qos=1, retain=True)
        async with listening(broker, "+") as heard:
            await until(lambda: heard and str(heard[-1].topic) == "d")
    assert [str(message.topic) for message in heard] == ["b", "d"]
    assert "no room to retain" in caplog.text


@pytest.mark.slow
async def test_clients_that_have_left_take_no_memory():
    def count():
        gc.collect()
        return sum(
            isinstance(thing, router.Session | client_connection.ClientConnection)
            for thing in gc.get_objects()
        )

    async with embedded_broker(port=0) as broker:
        before = count()
        for number in range(30):
            async with listening(
                broker, f"t/{number}", identifier=f"c{number}", clean_session=False
            ) as heard:
                await publish(broker, f"t/{number}", b"x")
                await until(lambda heard=heard: heard)
        await until(lambda: count() <= before + 5)
