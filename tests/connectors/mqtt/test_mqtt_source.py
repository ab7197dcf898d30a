import asyncio
import itertools
import json
import re
from contextlib import aclosing, asynccontextmanager, nullcontext
from dataclasses import replace

import aiomqtt
import pytest
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from streamvol_connectors.errors import InputError, StreamvolError
from streamvol_connectors.limits import MAX_MESSAGE_BYTES
from streamvol_connectors.mqtt import MqttSource, Publisher, connection, inbox, publish_ticks
from streamvol_connectors.mqtt.embedded.broker import embedded_broker
from streamvol_connectors.mqtt.receipts import Receipts
from tests.support.feeds import until
from tests.support.mosquitto import ROOMY, Mosquitto
from tests.support.mqtt import CountingSource, Relay, plain_client, prices, publish, take, tick


@asynccontextmanager
async def reading(broker, **options):
    async with (
        MqttSource(broker, client_id="test", **options) as source,
        aclosing(source.batches()) as batches,
    ):
        yield source, batches


@pytest.mark.slow
async def test_only_what_was_acknowledged_stays_away(mosquitto):
    async with reading(mosquitto.broker) as (source, batches):
        await publish(mosquitto.broker, "ticks/BTC%2FUSD", *map(tick, range(100)))
        first = await take(batches, 100)
        source.acknowledge(first[29])
    await publish(mosquitto.broker, "ticks/BTC%2FUSD", tick(100))
    async with reading(mosquitto.broker) as (source, batches):
        assert prices(await take(batches, 71)) == list(range(30, 101))
    assert prices(first) == list(range(100))
    assert {batch.symbol for batch in first} == {"BTC/USD"}


@pytest.mark.slow
async def test_receipts_tell_a_redelivery_from_an_equal_trade(mosquitto):
    async with reading(mosquitto.broker) as (source, batches):
        await publish(mosquitto.broker, "ticks/A", *[tick(7)] * 10, tick(8))
        stored = await take(batches, 6)
        await until(lambda: source.waiting == 5)
    async with reading(mosquitto.broker) as (source, batches):
        source.remember(batch.receipt for batch in stored)
        assert prices(await take(batches, 5)) == [7, 7, 7, 7, 8]
        assert source.redelivered == 6
        assert not source.health.drops


def test_receipts_forget_a_reused_packet_id_and_an_earlier_session():
    first, second, second_reused = 1 << 32 | 7, 2 << 32 | 8, 2 << 32 | 9
    receipts = Receipts([first, second, 0, second_reused])
    assert [receipt in receipts for receipt in (first, second, second_reused)] == [True, False, True]
    receipts.add(first)
    assert [receipt in receipts for receipt in (first, second_reused)] == [True, False]


@pytest.mark.slow
async def test_a_restart_in_the_middle_of_a_backlog_repeats_no_tick(tmp_path, monkeypatch):
    monkeypatch.setattr(connection, "RECEIVE_WINDOW", 10)
    with Mosquitto(tmp_path, *ROOMY, persistence=True) as mosquitto:
        async with reading(mosquitto.broker) as (source, batches):
            await publish_ticks(CountingSource(100), mosquitto.broker)
            seen = await take(batches, 10)
            source.acknowledge(seen[4])
            seen += await take(batches, 5)
            mosquitto.restart()
            while len(seen) < 100:
                source.acknowledge(seen[-1])
                seen += await take(batches, 1)
    assert prices(seen) == list(range(100))


@pytest.mark.slow
@pytest.mark.parametrize("symbols", [None, ["C", "B"]])
async def test_an_array_of_many_symbols_is_one_delivery(mosquitto, symbols):
    def array(names):
        return json.dumps([json.loads(tick(i)) | {"symbol": name, "seq": i} for i, name in enumerate(names)])

    async with reading(mosquitto.broker, symbols=symbols) as (source, batches):
        await publish(mosquitto.broker, "ticks", array("ABACB"), array("A"), array("C"))
        first, second = await take(batches, 2)
        source.acknowledge(first)
        assert not source.health.drops
    wanted = [(name, i, i) for i, name in enumerate("ABACB") if not symbols or name in symbols]
    names = [first.symbols[i] for i in first.symbol_index]
    assert list(zip(names, first.price, first.seq, strict=True)) == wanted
    assert (first.symbols, second.symbols) == ((["B", "C"], ["C"]) if symbols else (["A", "B", "C"], ["A"]))
    async with reading(mosquitto.broker, symbols=symbols) as (source, batches):
        source.remember([second.receipt])
        await publish(mosquitto.broker, "ticks/B", tick(9))
        assert prices(await take(batches, 1 if symbols else 2))[-1] == 9
        assert source.redelivered == 1


@pytest.mark.slow
async def test_a_bad_message_is_acknowledged_in_its_turn(mosquitto):
    async with reading(mosquitto.broker) as (source, batches):
        await publish(mosquitto.broker, "ticks/A", "junk", tick(0), "junk", tick(1), "junk", tick(2))
        source.acknowledge((await take(batches, 3))[0])
        assert source.health.drops == {"malformed": 3}
    async with reading(mosquitto.broker) as (source, batches):
        assert prices(await take(batches, 2)) == [1, 2]
        assert source.health.drops == {"malformed": 1}


@pytest.mark.slow
async def test_a_broker_restart_neither_loses_nor_repeats_a_tick(mosquitto):
    async with reading(mosquitto.broker) as (source, batches):
        await publish(mosquitto.broker, "ticks/A", *map(tick, range(10)))
        await take(batches, 10)
        mosquitto.stop()
        await until(lambda: not source.health.connected)
        mosquitto.start()
        await publish(mosquitto.broker, "ticks/A", tick(10))
        (last,) = await take(batches, 1)
        await until(lambda: source.health.connected)
        assert (prices([last]), source.redelivered, source.health.reconnects) == ([10], 10, 1)
        source.acknowledge(last)
    await publish(mosquitto.broker, "ticks/A", tick(11))
    async with reading(mosquitto.broker) as (source, batches):
        assert prices(await take(batches, 1)) == [11]


@pytest.mark.slow
async def test_an_old_acknowledgement_never_hits_a_new_message(mosquitto):
    async with reading(mosquitto.broker) as (source, batches):
        await publish(mosquitto.broker, "ticks/A", tick(0))
        (old,) = await take(batches, 1)
        mosquitto.kill()  # The session is lost, so packet ids start again.
        mosquitto.start()
        await until(lambda: source.health.reconnects)
        await publish(mosquitto.broker, "ticks/A", tick(1))
        (new,) = await take(batches, 1)
        assert old.receipt >> 32 == new.receipt >> 32
        source.acknowledge(old)
    async with reading(mosquitto.broker) as (source, batches):
        assert prices(await take(batches, 1)) == [1]


@pytest.mark.slow
async def test_a_lost_session_is_reported(mosquitto, caplog):
    async with reading(mosquitto.broker) as (source, batches):
        await publish(mosquitto.broker, "ticks/A", tick(0))
        receipts = [batch.receipt for batch in await take(batches, 1)]
    async with reading(mosquitto.broker) as (source, _):
        source.remember(receipts)
        assert "session" not in caplog.text
        mosquitto.kill()
        mosquitto.start()
        await until(lambda: source.health.reconnects)
        assert (caplog.text.count("has lost our session"), source.health.gaps) == (1, 1)
    mosquitto.kill()
    mosquitto.start()
    async with reading(mosquitto.broker) as (source, _):
        source.remember(receipts)
    assert caplog.text.count("has lost our session") == 2


@pytest.mark.slow
async def test_an_overflow_of_the_brokers_queue_is_reported(tmp_path, caplog):
    with Mosquitto(tmp_path, "sys_interval 1") as mosquitto:
        async with reading(mosquitto.broker):
            pass
        await publish_ticks(CountingSource(1_200), mosquitto.broker)
        async with reading(mosquitto.broker) as (_, batches):
            assert prices(await take(batches, 1_000)) == list(range(1_000))
            await until(lambda: "max_queued_messages" in caplog.text)
    assert 0 < int(re.search(r"has dropped (\d+) messages", caplog.text)[1]) <= 200


@pytest.mark.slow
@pytest.mark.parametrize("embedded", [False, True])
async def test_symbols_change_without_losing_or_repeating_a_tick(mosquitto, embedded):
    async with (
        embedded_broker(port=0) if embedded else nullcontext(mosquitto.broker) as broker,
        reading(broker) as (source, batches),
        Publisher(broker) as publisher,
    ):
        numbers = itertools.count()
        for symbols in (["A", "B"], ["A", "C"], None, ["A", *map(str, range(600))], ["B", "A"]):
            source.change_symbols(symbols)
            during = list(itertools.islice(numbers, 50))
            for number in during:
                await publisher.send("ticks/A", tick(number).encode())
                await asyncio.sleep(0)
            assert prices(await take(batches, 50)) == during
            await source.subscribed()
            for symbol in "BCA":
                await publisher.send(f"ticks/{symbol}", tick(-1).encode())
            wanted = [symbol for symbol in "BCA" if not symbols or symbol in symbols]
            assert [batch.symbol for batch in await take(batches, len(wanted))] == wanted
        with pytest.raises(InputError):
            source.change_symbols([""])
    assert not source.health.drops


@pytest.mark.slow
async def test_a_half_open_connection_is_given_up(mosquitto):
    async with (
        Relay(mosquitto.broker) as relay,
        reading(replace(relay.broker, keepalive_seconds=1)) as (source, batches),
    ):
        relay.go_silent()
        await publish(mosquitto.broker, "ticks/A", tick(0), tick(1))
        assert prices(await take(batches, 2)) == [0, 1]
        await until(lambda: source.health.reconnects)


@pytest.mark.slow
@pytest.mark.parametrize("qos", [0, 1])
async def test_a_flood_waits_with_the_broker(mosquitto, qos):
    async with reading(mosquitto.broker) as (source, batches):
        await publish(mosquitto.broker, "ticks/A", *(tick(i, 100_000) for i in range(200)), qos=qos)
        most = inbox.MAX_WAITING_BYTES // 100_000 + 2
        await until(lambda: source.waiting >= most - 2)
        for i in range(200):
            await asyncio.sleep(0)
            assert source.waiting <= most
            assert prices(await take(batches, 1)) == [i]


@pytest.mark.slow
async def test_a_reader_who_stalls_keeps_the_connection(mosquitto, monkeypatch):
    monkeypatch.setattr(inbox, "MAX_WAITING_BYTES", 2)
    broker = replace(mosquitto.broker, keepalive_seconds=2)
    async with reading(broker) as (source, batches):
        await publish(broker, "ticks/A", tick(0), qos=0)
        # A client that is really gone marks the time after which the broker would have dropped us.
        async with Relay(broker) as relay, Publisher(relay.broker, client_id="gone") as gone:
            relay.go_silent()
            await until(lambda: gone.reconnects)
        await publish(broker, "ticks/A", tick(1), qos=0)
        assert prices(await take(batches, 2)) == [0, 1]
        assert source.health.reconnects == 0


@pytest.mark.slow
async def test_more_than_the_default_queue_may_await_acknowledgement(mosquitto):
    async with reading(mosquitto.broker) as (_, batches):
        await publish_ticks(CountingSource(6_000), mosquitto.broker)
        assert prices(await take(batches, 6_000)) == list(range(6_000))


@pytest.mark.slow
async def test_a_backlog_ahead_of_the_subscription_does_not_block_the_start(mosquitto):
    async with reading(mosquitto.broker):
        pass
    await publish(mosquitto.broker, "ticks/A", *(tick(i, 1_000_000) for i in range(10)))
    async with reading(mosquitto.broker) as (_, batches):
        assert prices(await take(batches, 10)) == list(range(10))


@pytest.mark.slow
async def test_bad_topics_large_messages_and_retained_ticks_are_counted(mosquitto):
    await publish(mosquitto.broker, "ticks/A", tick(0), retain=True)
    async with reading(mosquitto.broker) as (source, batches):
        for topic in ("ticks", "ticks/", "ticks/BTC/USD", "ticks/%ff", "ticks/%1B", "ticks/" + "x" * 200):
            await publish(mosquitto.broker, topic, tick(1))
        await publish(mosquitto.broker, "ticks/A", tick(2, MAX_MESSAGE_BYTES), tick(3), retain=True)
        assert prices(await take(batches, 1)) == [3]
        assert source.health.drops == {"retained": 1, "bad_symbol": 1, "bad_topic": 5, "too_large": 1}


@pytest.mark.slow
@pytest.mark.parametrize("symbols", [None, ["A"]])
async def test_a_publishers_own_properties_are_passed_over(mosquitto, symbols):
    properties = Properties(PacketTypes.PUBLISH)
    properties.UserProperty = ("note", "\ufeff" + "x" * 300)
    async with reading(mosquitto.broker, symbols=symbols) as (_, batches):
        async with plain_client(mosquitto.broker, protocol=aiomqtt.ProtocolVersion.V5) as client:
            await client.publish("ticks/A", tick(4), qos=1, properties=properties)
        assert prices(await take(batches, 1)) == [4]


@pytest.mark.slow
async def test_listed_symbols_are_heard_however_they_are_spelled(mosquitto):
    async with reading(mosquitto.broker, prefix="desk/ticks/", symbols=["ES=F", "#"]) as (_, batches):
        for i, level in enumerate(["OTHER", "ES%3DF", "ES=F", "%23"]):
            await publish(mosquitto.broker, f"desk/ticks/{level}", tick(i))
        assert [batch.symbol for batch in await take(batches, 3)] == ["ES=F", "ES=F", "#"]


@pytest.mark.slow
@pytest.mark.parametrize("before", [{}, {"symbols": ["A", "B"]}, {"symbols": ["A"]}, {"prefix": "old"}])
@pytest.mark.parametrize("symbols", [None, ["A"]])
async def test_earlier_subscriptions_bring_no_tick_twice_and_no_stranger(mosquitto, before, symbols):
    async with reading(mosquitto.broker, **before):
        pass
    await publish(mosquitto.broker, "old/A", tick(99))
    async with reading(mosquitto.broker, symbols=symbols) as (source, batches):
        for i in (0, 2):
            source.health.drops.clear()
            await publish(mosquitto.broker, "old/A", tick(99))
            await publish(mosquitto.broker, "ticks/B", tick(i))
            await publish(mosquitto.broker, "ticks/A", tick(i + 1), tick(i + 1))
            expected = [i + 1, i + 1] if symbols else [i, i + 1, i + 1]
            assert prices(await take(batches, len(expected))) == expected
        assert not source.health.drops


@pytest.mark.slow
async def test_without_a_block_the_first_batch_connects(mosquitto):
    source = MqttSource(mosquitto.broker, client_id="test")
    async with aclosing(source.batches()) as batches:
        first = asyncio.ensure_future(take(batches, 1))
        await until(lambda: source.health.connected)
        await publish(mosquitto.broker, "ticks/A", tick(5))
        assert prices(await first) == [5]
    mosquitto.stop()
    with pytest.raises(StreamvolError, match=f"cannot reach the broker at {mosquitto.url}"):
        await anext(source.batches())


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"prefix": ""}, {"prefix": "a/#"}, {"prefix": "$SYS"}, {"symbols": [""]}]
)
def test_impossible_topics_are_refused(mosquitto, options):
    with pytest.raises(InputError):
        MqttSource(mosquitto.broker, client_id="test", **options)
