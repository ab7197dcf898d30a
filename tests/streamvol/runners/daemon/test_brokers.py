"""The daemon on brokers that limit it, lose its ticks, or have another of its name."""

import asyncio
import itertools
import json

import pytest

from streamvol import StreamvolError
from streamvol.protocol.subscriber import Subscription
from streamvol.runners.daemon.service import Daemon
from streamvol.runners.shared.settings import load_settings
from streamvol_connectors.mqtt import publisher
from streamvol_connectors.source import Source
from tests.support.daemon import Client, library, market, part
from tests.support.feeds import until
from tests.support.mosquitto import ROOMY, Mosquitto
from tests.support.scripted_broker import ScriptedBroker

pytestmark = pytest.mark.slow

aside = asyncio.to_thread


def daemon_at(url, *sources):
    return Daemon(load_settings(broker=url, durability="off"), sources)


async def test_a_status_too_large_for_the_broker_reaches_a_subscriber_whole(tmp_path):
    day, statuses = market(), []
    with Mosquitto(tmp_path, *ROOMY, "max_packet_size 4000") as mosquitto, Client(mosquitto.port) as client:
        async with daemon_at(mosquitto.url) as daemon:
            await aside(client.publish, *(market(f"S{number}", 2) for number in range(100)))
            await until(lambda: len(daemon.view.symbols()) == 100 and client.status().get("parts"))
            await aside(client.publish, *(part(day, start, start + 50) for start in range(0, 3_000, 50)))
            await aside(client.await_estimate, library(day)[0][-1])
            await until(lambda: client.report("A")["tick_seq"] == 2_999)
            async with Subscription(mosquitto.broker, on_status=statuses.append):
                await until(lambda: statuses)
            assert (len(statuses[0].symbols), statuses[0].state, statuses[0].drops) == (101, "online", {})
        assert "disconnected due to oversize packet" not in mosquitto.log


async def test_a_second_daemon_of_one_name_stops_and_the_first_notices_nothing(tmp_path, caplog):
    with Mosquitto(tmp_path) as mosquitto, Client(mosquitto.port) as client:
        async with daemon_at(mosquitto.url) as first:
            with pytest.raises(StreamvolError, match="another daemon named 'main'"):
                await daemon_at(mosquitto.url).__aenter__()
            await aside(client.publish, part(market(), 0, 100), part(market(), 140, 200))
            await until(lambda: client.report("A")["lost_ticks"] == 40)
            assert first.view.sources()["mqtt"].reconnects == 0
            assert {status["state"] for status in client.heard["streamvol/status/main"]} == {"online"}
    assert "A: lost 40 ticks on the way" in caplog.text


async def test_arrays_of_many_symbols_reach_the_listed_ones():
    days = {symbol: market(symbol) for symbol in "ABC"}
    rows = [
        {"symbol": symbol, "time": int(day.time_ns[i]), "price": day.price[i], "seq": i}
        for i in range(3_000)
        for symbol, day in days.items()
    ]
    async with Daemon(load_settings(listen="127.0.0.1:0", symbols=["A", "C"])) as daemon:
        client = await aside(Client(daemon.broker.port).__enter__)
        try:
            await aside(
                client.publish, *(("ticks", json.dumps(rows[i : i + 1_000])) for i in range(0, 9_000, 1_000))
            )
            for symbol in "AC":
                await aside(client.await_estimate, library(days[symbol])[0][-1])
        finally:
            await aside(client.__exit__)
        assert ([status.symbol for status in daemon.view.symbols()], daemon.view.drops()) == (["A", "C"], {})


async def test_over_its_quota_the_daemon_is_unready_and_then_sends_every_jump_in_order(monkeypatch):
    class Day(Source):
        async def batches(self):
            yield day
            await asyncio.Event().wait()

    monkeypatch.setattr(publisher, "STALL_SECONDS", 0.1)
    day, verdicts = market(ticks=6_000), [itertools.repeat(0x97)]
    seqs = [jump.seq for jump in library(day)[1]]
    assert len(seqs) > 3
    async with (
        ScriptedBroker(verdict=lambda *_: next(verdicts[-1])) as script,
        daemon_at(script.broker.url, Day("day")) as daemon,
    ):
        await until(lambda: "output waiting" in str(daemon.view.unready()))
        verdicts.append(itertools.cycle([0, 0x97]))
        await until(lambda: not daemon.view.queue_depths()["outbox"])
        await until(lambda: not daemon.view.unready())
    assert [json.loads(payload)["seq"] for topic, payload in script.taken if "/jumps/" in topic] == seqs
