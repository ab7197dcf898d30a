import asyncio
import json
import re
from dataclasses import replace

import pytest

import streamvol as sv
from streamvol.protocol import subscriber
from streamvol.protocol.encoding import encode_event, encode_forecasts
from streamvol.protocol.states import HEARTBEAT_SECONDS
from streamvol.protocol.status import Status, encode_status
from streamvol.protocol.topics import Topics
from streamvol_connectors.mqtt import Publisher
from tests.support.daemon import library, market
from tests.support.events import alert, covolatility, estimate, event_fields, forecast, jump
from tests.support.feeds import until
from tests.support.in_process import Listed, daemon_on
from tests.support.mosquitto import Mosquitto
from tests.support.mqtt import Relay, publish, take

pytestmark = pytest.mark.slow


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path, "set_tcp_nodelay true", "log_type all", persistence=True) as running:
        yield running


async def announce(broker, *events):
    async with Publisher(broker) as publisher:
        for event in events:
            await publisher.send(Topics().of(event), encode_event(event))


async def test_the_newest_estimate_comes_at_once_and_leaving_the_loop_hangs_up(mosquitto):
    day = market("BTC/USD")
    async with daemon_on(mosquitto, Listed(day, asyncio.Event())) as daemon:
        await until(lambda: daemon.view.symbol("BTC/USD"))
        async for event in sv.subscribe(mosquitto.url, "BTC/USD"):
            if isinstance(event, sv.Estimate):
                break
        assert event == library(day)[0][-1]
        await until(lambda: re.search(r"Received DISCONNECT from streamvol-\w{12}", mosquitto.log))


async def test_a_dead_daemon_s_estimate_is_withheld_also_once_another_has_its_name(mosquitto, caplog):
    async with sv.subscribe(mosquitto.url, "A") as witness:
        async with daemon_on(mosquitto, Listed(market(), asyncio.Event())):
            await until(lambda: witness.state("A") == "live")
        await until(lambda: witness.state("A") == "offline")
    assert "the daemon 'main' is offline" in caplog.text
    async with sv.subscribe(mosquitto.url, forecasts=True) as events:
        async with daemon_on(mosquitto, Listed(market(ticks=5), asyncio.Event()), stale_seconds=0.1):
            await until(lambda: events.state("A") == "stale")
            await asyncio.sleep(1.2 * HEARTBEAT_SECONDS)
        await announce(mosquitto.broker, jump())
        assert await take(events, 1) == [jump()]


async def test_only_the_chosen_symbols_and_kinds_come(mosquitto):
    sent = [estimate("C"), covolatility("A", "C"), covolatility(), estimate("B"), jump("C"), jump("A")]
    async with (
        sv.subscribe(mosquitto.url) as everything,
        sv.subscribe(mosquitto.url, ["A", "B"], covolatility=True) as chosen,
    ):
        await announce(mosquitto.broker, *sent)
        assert await take(everything, 4) == [estimate("C"), estimate("B"), jump("C"), jump("A")]
        assert await take(chosen, 3) == [covolatility(), estimate("B"), jump("A")]
    assert [event async for event in chosen] == []


async def test_forecasts_and_alerts_come_only_when_asked_for_and_an_alert_once(mosquitto):
    ahead, last = [forecast(), forecast(horizon_s=1800.0)], jump()
    async with (
        sv.subscribe(mosquitto.url) as plain,
        sv.subscribe(mosquitto.url, "A", forecasts=True, alerts=True) as asking,
    ):
        await publish(mosquitto.broker, "streamvol/forecasts/A", encode_forecasts(ahead))
        await announce(mosquitto.broker, alert("B"), alert(), alert(), last)
        assert await take(plain, 1) == [last]
        assert await take(asking, 4) == [*ahead, alert(), last]
        assert asking.skipped == {"repeated": 1}


async def test_jumps_and_alerts_that_never_came_are_counted(mosquitto):
    sent = [replace(jump(), seq=seq) for seq in (4, 5, 8, 0)]
    sent += [replace(jump("B"), seq=20), replace(alert(), seq=9), replace(alert(), seq=11)]
    async with sv.subscribe(mosquitto.url, alerts=True) as events:
        await announce(mosquitto.broker, *sent)
        assert await take(events, len(sent)) == sent
        assert events.skipped == {"missed": 3}


async def test_junk_is_counted_and_skipped(mosquitto):
    fields = event_fields(jump())
    wrong = [
        fields | change for change in ({"schema": 2}, {"seq": "1"}, {"size": float("nan")}, {"tick": 10**30})
    ]
    junk = [b"\xff", "[" * 100_000, "{}", encode_event(estimate()), *map(json.dumps, wrong)]
    async with sv.subscribe(mosquitto.url) as events:
        await publish(mosquitto.broker, "streamvol/status/x", "junk")
        await publish(mosquitto.broker, "streamvol/jumps/A", *junk, b"", encode_event(jump()))
        assert await take(events, 1) == [jump()]
        assert events.skipped == {"malformed": len(junk) + 1}


async def test_a_jump_comes_once_unless_a_fresh_daemon_finds_it_again(mosquitto):
    same_seq = replace(jump(), tick=7)
    async with sv.subscribe(mosquitto.url) as events:
        await announce(mosquitto.broker, jump(), jump(), same_seq)
        assert await take(events, 2) == [jump(), same_seq]
        await publish(mosquitto.broker, "streamvol/status/x", encode_status(Status("x", "online")))
        await announce(mosquitto.broker, jump())
        assert await take(events, 1) == [jump()]
        assert events.skipped == {"repeated": 1}


async def test_jumps_wait_at_the_broker_while_we_are_cut_off(mosquitto):
    async with Relay(mosquitto.broker) as relay, sv.subscribe(relay.broker.url) as events:
        relay.admitting = False
        relay.cut()
        await until(lambda: not events.connected)
        await announce(mosquitto.broker, jump(seq=0), jump(seq=1))
        mosquitto.restart()
        relay.admitting = True
        assert await take(events, 2) == [jump(seq=0), jump(seq=1)]


async def test_a_slow_reader_misses_estimates_but_no_jump(mosquitto, monkeypatch):
    monkeypatch.setattr(subscriber, "BEHIND_EVENTS", 10)
    sent = [jump(seq=i) if i % 50 == 25 else estimate(seq=i) for i in range(500)]
    async with sv.subscribe(mosquitto.url) as events:
        await announce(mosquitto.broker, *sent)
        await until(lambda: events.skipped["superseded"] == 479)
        assert await take(events, 21) == [*sent[:10], *sent[25::50], sent[-1]]


async def test_a_full_queue_of_jumps_waits(mosquitto, monkeypatch):
    monkeypatch.setattr(subscriber, "MAX_WAITING_EVENTS", 5)
    sent = [jump(seq=i) for i in range(100)]
    async with sv.subscribe(mosquitto.url) as events:
        await announce(mosquitto.broker, *sent)
        await until(lambda: mosquitto.log.count("Received PUBACK") >= 5)
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(until(lambda: mosquitto.log.count("Received PUBACK") > 5), 0.1)
        assert await take(events, 100) == sent


async def test_an_unreachable_broker_is_an_error(mosquitto):
    mosquitto.stop()
    with pytest.raises(sv.StreamvolError, match="cannot reach the broker"):
        await anext(sv.subscribe(mosquitto.url))
