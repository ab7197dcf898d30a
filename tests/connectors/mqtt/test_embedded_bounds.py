"""The embedded broker with clients that are many, silent, slow or wrong, spoken to in raw MQTT 3.1.1."""

import asyncio
import resource
import socket
from contextlib import AsyncExitStack, asynccontextmanager, closing, suppress
from dataclasses import replace

import pytest

from streamvol_connectors.logs import RateLimitedLog
from streamvol_connectors.mqtt import MqttSource
from streamvol_connectors.mqtt.embedded import bounds
from streamvol_connectors.mqtt.embedded.broker import LosslessClient, embedded_broker
from streamvol_connectors.mqtt.inbox import Inbox
from streamvol_connectors.mqtt.packets import packet
from tests.support.feeds import until
from tests.support.mqtt import listening, plain_client, prices, publish, take, tick

pytestmark = pytest.mark.slow

ACCEPTED, PING, PONG = b"\x20\x02\0\0", b"\xc0\0", b"\xd0\0"


def text(data):
    return len(data).to_bytes(2) + data


def login(client_id=b"x", flags=0x02, keepalive_seconds=0, will=(), version=4):
    header = b"\0\x04MQTT" + bytes([version, flags | 0x04 * bool(will)]) + keepalive_seconds.to_bytes(2)
    return packet(0x10, header + b"".join(map(text, (client_id, *will))))


def subscription(name, qos):
    return packet(0x82, b"\0\x01" + text(name) + bytes([qos]))


@asynccontextmanager
async def raw(broker, sent=b"", expected=b""):
    """A client with a small buffer, once it has sent this and heard that."""
    sock = socket.socket()
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
    sock.connect((broker.host, broker.port))
    reader, writer = await asyncio.open_connection(sock=sock)
    with closing(writer):
        async with asyncio.timeout(120):
            writer.write(sent)
            assert await reader.readexactly(len(expected)) == expected
            yield reader, writer


async def rest_of(reader):
    with suppress(ConnectionError):
        return await reader.read()
    return b""


async def test_connections_are_bounded_and_those_that_never_log_in_give_way(monkeypatch, caplog):
    monkeypatch.setattr(resource, "getrlimit", lambda _: (134, 134))
    async with embedded_broker(port=0) as broker, AsyncExitStack() as stack:
        idle = [await stack.enter_async_context(raw(broker)) for _ in range(20)]
        served = [await stack.enter_async_context(raw(broker, login(b"%d" % n), ACCEPTED)) for n in range(3)]
        extra = await stack.enter_async_context(raw(broker, login()))
        assert [await rest_of(reader) for reader, _ in (*idle, extra)] == [b""] * 21
        for reader, writer in served:
            writer.write(PING)
            assert await reader.readexactly(2) == PONG
    assert caplog.text.count("no room for over 3 connections") == 1


async def test_a_silent_client_is_cut_off_with_its_will_and_one_that_pings_is_not():
    async with (
        embedded_broker(port=0) as broker,
        listening(broker, "gone") as heard,
        raw(broker, login(b"a", keepalive_seconds=1, will=(b"gone", b"a")), ACCEPTED) as (reader, writer),
        raw(broker, login(b"b", keepalive_seconds=1, will=(b"gone", b"b")), ACCEPTED),
    ):
        while not heard:
            await asyncio.sleep(0.1)
            writer.write(PING)
            assert await reader.readexactly(2) == PONG
        assert [message.payload for message in heard] == [b"b"]


async def test_our_subscriber_may_be_busy_for_longer_than_it_waits_for_the_broker():
    async with embedded_broker(port=0) as broker:
        inbox = Inbox(replace(broker, keepalive_seconds=1), "busy", [("t", 1)], keep_seconds=0)
        await inbox.link.open()
        inbox.link.connection._misc_task.cancel()  # No more pings, as when its loop is blocked.
        async with raw(broker, login(keepalive_seconds=1), ACCEPTED) as (reader, _):
            await rest_of(reader)
        await publish(broker, "t", b"jump")
        await inbox.wait()
        assert (inbox.take()[1].payload, inbox.link.reconnects) == (b"jump", 0)
        await inbox.link.close()


async def test_a_publisher_that_is_held_back_hears_that_the_broker_lives_and_is_not_cut_off():
    daemon, message = LosslessClient("daemon", asyncio.Event()), packet(0x32, text(b"t") + b"\0\x07")
    async with (
        embedded_broker(port=0, lossless=daemon) as broker,
        raw(broker, login(keepalive_seconds=1) + message + PING, ACCEPTED + PONG * 8) as (reader, _),
    ):
        daemon.subscribed.set()
        assert await reader.readuntil(b"\x40\x02\0\x07")


async def test_slow_subscribers_share_one_bound(monkeypatch, caplog):
    monkeypatch.setattr(bounds, "MAX_BACKLOG_BYTES", 8 << 20)
    backlogs, bound_backlog = [], bounds.Connections.bound_backlog

    def bound_and_measure(connections):
        bound_backlog(connections)
        backlogs.append(sum(each.backlog_bytes for each in connections.behind))

    monkeypatch.setattr(bounds.Connections, "bound_backlog", bound_and_measure)
    async with embedded_broker(port=0) as broker, AsyncExitStack() as stack:
        for number in range(10):
            request = login(b"%d" % number) + subscription(b"t", 1)
            await stack.enter_async_context(raw(broker, request, ACCEPTED + b"\x90\x03\0\x01\x01"))
        async with listening(broker, "t") as heard:
            for count in range(1, 31):
                await publish(broker, "t", bytes(1 << 18))
                await until(lambda count=count: len(heard) == count)
    assert 4 << 20 < max(backlogs) <= 8 << 20
    assert "stopped reading" in caplog.text


async def test_retained_messages_go_at_the_readers_pace_and_the_newest_is_not_missed(monkeypatch):
    monkeypatch.setattr(bounds, "MAX_BACKLOG_BYTES", 2 << 20)
    async with embedded_broker(port=0) as broker, plain_client(broker) as client:
        for number in range(100):
            await client.publish(f"t/{number}", bytes(1 << 18), qos=1, retain=True)
        inbox, newest = Inbox(broker, "reader", [("t/+", 1)], keep_seconds=0), {}
        await inbox.link.open()
        await until(lambda: inbox._paused)
        for payload in (b"newer", b"newest"):
            await client.publish("t/0", payload, retain=True)
        await client.publish("elsewhere", b"", qos=1)
        async with asyncio.timeout(120):
            while len(newest) < 100 or newest["t/0"].payload != b"newest":
                await inbox.wait()
                _, message = inbox.take()
                newest[message.topic] = message
        await inbox.link.close()
    assert (inbox.link.reconnects, bool(newest["t/99"].packet_id), newest["t/0"].packet_id) == (0, True, 0)


@pytest.mark.parametrize(("daemon_fails", "expected"), [(False, [1, 2]), (True, [1, 1, 2])])
async def test_a_tick_of_qos_2_that_is_sent_again_is_stored_once(daemon_fails, expected):
    daemon, received = LosslessClient("daemon", asyncio.Event()), b"\x50\x02\0\x07"
    first, second = (text(b"ticks/A") + b"\0\x07" + tick(number).encode() for number in (1, 2))
    async with embedded_broker(port=0, lossless=daemon) as broker, AsyncExitStack() as stack:
        source = await stack.enter_async_context(MqttSource(broker, client_id="daemon"))
        daemon.subscribed.set()
        async with raw(broker, login(flags=0) + packet(0x34, first), ACCEPTED):
            batches = await take(source.batches(), 1)
        if daemon_fails:
            await stack.aclose()
            source = await stack.enter_async_context(MqttSource(broker, client_id="daemon"))
        async with raw(broker, login(flags=0) + packet(0x3C, first), ACCEPTED) as (reader, writer):
            batches += await take(source.batches(), daemon_fails)
            answer = asyncio.ensure_future(reader.readexactly(4))
            await publish(broker, "elsewhere", b"")
            assert not answer.done()
            source.acknowledge(batches[-1])
            assert await answer == received
            writer.write(packet(0x3C, second))
            batches += await take(source.batches(), 1)
    assert prices(batches) == expected


@pytest.mark.parametrize(
    ("sent", "answer", "logged"),
    [
        (login(version=5), b"\x20\x02\0\x01", "set it to 3.1.1"),
        (login(b"", flags=0), b"\x20\x02\0\x02", ""),
        (login(flags=0x03), b"", "login is malformed"),
        (login() + subscription(b"t", 3), ACCEPTED, "no QoS of 0 to 2"),
        (login() + packet(0x30, text(b"ticks/+")), ACCEPTED, "cut off 'x': a topic"),
        (login() + subscription(b"$share/g/t", 0) + b"\xe0\0", ACCEPTED + b"\x90\x03\0\x01\x80", ""),
    ],
)
async def test_what_mqtt_forbids_or_we_lack_is_refused(sent, answer, logged, monkeypatch, caplog):
    monkeypatch.setattr(bounds, "_FALLBACK_SECONDS", 0)
    monkeypatch.setattr(RateLimitedLog, "warning", lambda log, _, *line: log._logger.warning(*line))
    async with embedded_broker(port=0) as broker, raw(broker, sent) as (reader, _):
        assert await rest_of(reader) == answer
        await until(lambda: logged in caplog.text)
