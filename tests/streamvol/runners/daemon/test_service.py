"""The daemon inside the test's own event loop: sources, faults and the view."""

import asyncio
import errno
import os
import threading
from contextlib import closing

import aiohttp
import numpy as np
import pytest

from streamvol import InputError, StreamvolError
from streamvol.runners.daemon.service import Daemon
from streamvol.runners.daemon.storage.database import Database
from streamvol.runners.shared.settings import load_settings
from streamvol_connectors.mqtt.topics import topic_of
from streamvol_connectors.source import TickBatch
from streamvol_connectors.wire import encode_ticks
from tests.support.daemon import Client, in_turn, library, market, part, pieces
from tests.support.in_process import Listed, aside, embedded, eventually
from tests.support.state_fixture import open_state

pytestmark = pytest.mark.slow


async def test_a_source_is_used_to_its_end_and_its_history_survives_a_restart():
    day, heard = market(), []
    source, (estimates, jumps) = Listed(*pieces(day, 1)), library(day)
    async with embedded(source, history_step_seconds=0.001) as daemon:
        with daemon.view.listen(heard.append):
            await daemon.wait()
        before = await daemon.view.estimates("A", since_ns=None, limit=50)
    assert source.acknowledged[-1] is source.steps[-1]
    assert [event for event in heard if event in jumps] == jumps
    assert before[-1] == estimates[-1]
    assert set(before) <= set(estimates)

    async with embedded(history_step_seconds=0.001, http="127.0.0.1:0", pairs=["A,B"]) as daemon:
        view = daemon.view
        assert await view.estimates("A", since_ns=None, limit=50) == before
        assert await view.jumps("A", since_ns=jumps[1].time_ns, limit=50) == jumps[1:]
        assert (await view.overview("A", since_ns=None, until_ns=None, points=2)) == [
            estimates[0],
            estimates[-1],
        ]
        assert (await view.estimates("?", since_ns=None, limit=1), view.symbol("?")) == ([], None)
        async with aiohttp.request("GET", f"{daemon.http_url}metrics") as reply:
            metrics = await reply.text()
        assert 'streamvol_ticks_total{symbol="A"} 3000' in metrics
        assert 'streamvol_pair_thinned_total{symbol_a="A",symbol_b="B"} 0' in metrics


async def test_estimates_go_out_before_the_disk_answers_and_acknowledgements_after(monkeypatch):
    day, heard = market(jump_every=10**6), []
    source, disk_answers = Listed(go := asyncio.Event(), day, asyncio.Event()), threading.Event()
    async with embedded(source, forecast_horizons=[]) as daemon:
        monkeypatch.setattr(Database, "sync", lambda _: disk_answers.wait(60))
        with daemon.view.listen(heard.append):
            go.set()
            await eventually(lambda: heard)
        assert (heard, source.acknowledged) == ([library(day)[0][-1]], [])
        disk_answers.set()
        await eventually(lambda: source.acknowledged == [day])


async def test_nothing_is_acknowledged_once_the_disk_has_failed_a_sync(monkeypatch):
    faults = [OSError(errno.EIO, "Input/output error")]

    def fail_once(file):
        if faults:
            raise faults.pop()

    source = Listed(go := asyncio.Event(), market(jump_every=10**6), asyncio.Event())
    with pytest.raises(StreamvolError, match="failing"):  # noqa: PT012
        async with embedded(source) as daemon:
            monkeypatch.setattr(os, "fdatasync", fail_once)
            go.set()
            await daemon.wait()
    assert source.acknowledged == []


async def test_bad_messages_are_counted_for_good_and_disturb_nobody(mosquitto, client, caplog):
    day = market()
    day.price[[700, 800, 900]] = 0, -1, np.nan
    bad = [
        ("ticks/A", b"{"),
        ("ticks/A", b"[" * 99),
        ("ticks/A", b'{"time": 1e9}'),
        ("ticks/" + "X" * 200, b"{}"),
    ]
    counts = {"malformed": 1, "too_deep": 1, "no_price": 1, "bad_topic": 1, "bad_price": 3, "duplicate": 1}
    async with Daemon(load_settings(broker=mosquitto.url)) as daemon:
        await aside(client.publish, part(day, 0, 1_500), *bad[1:], part(day, 9, 10), part(day, 1_500), bad[0])
        await aside(client.await_estimate, library(day)[0][-1])
        await eventually(lambda: counts.items() <= client.status()["drops"].items(), client.status)
    assert "A: dropped 3 ticks (bad_price)" in caplog.text
    async with Daemon(load_settings(broker=mosquitto.url)) as daemon:
        assert counts.items() <= daemon.view.drops().items()


async def test_a_silent_symbol_turns_stale_and_comes_back(mosquitto, client):
    day = market()
    async with Daemon(load_settings(broker=mosquitto.url, stale_seconds=1.5)):
        await aside(client.publish, part(day, 0, 10))
        await eventually(lambda: client.report("A")["state"] == "stale")
        for message in pieces(part(day, 10), 10):
            await aside(client.publish, message)
            if client.report("A")["state"] == "live":
                break
            await asyncio.sleep(0.01)
        await eventually(
            lambda: any(s["symbols"].get("A", {}).get("state") == "live" for s in statuses(client))
        )
    await eventually(lambda: client.status()["state"] == "offline")


def statuses(client):
    return list(client.heard["streamvol/status/main"])


@pytest.mark.parametrize("fault", ["restart", "half open"])
async def test_the_daemon_rides_out_its_broker(mosquitto, client, fault):
    over_mqtt, direct, go = market("A", numbered=False), market("B"), asyncio.Event()
    fail, mend = (
        (mosquitto.stop, mosquitto.start) if fault == "restart" else (mosquitto.freeze, mosquitto.thaw)
    )
    settings = load_settings(broker=mosquitto.url, keepalive_seconds=2)
    async with Daemon(settings, [Listed(go, direct, asyncio.Event())]) as daemon:
        assert not daemon.view.unready()
        await aside(client.publish, *pieces(part(over_mqtt, 0, 1_500), 10))
        await aside(fail)
        go.set()
        await eventually(lambda: len(daemon.view.unready()) == 2, "to notice")
        waiting = len(library(direct)[1])
        await eventually(lambda: daemon.view.queue_depths()["outbox"] >= waiting > 0, "for the jumps")
        await aside(mend)
        await eventually(lambda: not daemon.view.unready() and client.connected)
        await aside(client.publish, *pieces(part(over_mqtt, 1_500), 10))
        await eventually(lambda: daemon.view.queue_depths()["outbox"] == 0)
        for batch in (over_mqtt, direct):
            estimates, jumps = library(batch)
            await aside(client.await_estimate, estimates[-1])
            await eventually(lambda: set(client.jumps(batch.symbol)) == set(jumps))  # noqa: B023
        await eventually(lambda: client.status()["state"] == "online")
        assert daemon.view.sources()["mqtt"].reconnects > 0


async def test_jumps_wait_in_the_outbox_for_the_next_start_if_the_broker_is_away(mosquitto, client):
    day, go = market(), asyncio.Event()
    async with Daemon(load_settings(broker=mosquitto.url), [Listed(go, day)]) as daemon:
        await aside(mosquitto.stop)
        await eventually(lambda: len(daemon.view.unready()) == 2)
        go.set()
        await daemon.wait()
    await aside(mosquitto.start)
    async with Daemon(settings := load_settings(broker=mosquitto.url)):
        await eventually(lambda: client.jumps("A") == library(day)[1])
        await aside(client.await_estimate, library(day)[0][-1])
    with closing(open_state(settings.state_path)) as durable:
        assert durable.store.undelivered() == []


async def test_overload_thins_estimates_and_skips_no_jump(mosquitto, client):
    day = market(ticks=60_000, jump_every=700)
    estimates, jumps = library(day)
    async with Daemon(load_settings(broker=mosquitto.url), [Listed(*pieces(day, 10))]) as daemon:
        await daemon.wait()
    await aside(client.await_estimate, estimates[-1])
    await eventually(lambda: client.jumps("A") == jumps)
    assert len(client.estimates("A")) < len(estimates) / 10


@pytest.mark.parametrize("split_by", ["symbols", "tick_prefix"])
async def test_daemons_that_split_the_symbols_give_what_one_would(mosquitto, client, split_by):
    markets = [market(symbol) for symbol in ("A", "B/C", "D")]
    shares = {"one": ["A", "B/C"], "two": ["D"]}
    messages = in_turn(*(pieces(batch, 50) for batch in markets))

    def share(name):
        choice = {split_by: shares[name] if split_by == "symbols" else f"shares/{name}"}
        return Daemon(load_settings(broker=mosquitto.url, name=name, **choice))

    whole = Daemon(load_settings(broker=mosquitto.url, prefix="whole"))
    async with share("one") as first, share("two") as second, whole:
        await aside(client.publish, *messages)
        if split_by == "tick_prefix":
            prefixes = {symbol: f"shares/{name}" for name, symbols in shares.items() for symbol in symbols}
            await aside(
                client.publish, *((topic_of(prefixes[m.symbol], m.symbol), encode_ticks(m)) for m in messages)
            )
        for batch in markets:
            estimates, jumps = library(batch)
            await aside(client.await_estimate, estimates[-1])
            await eventually(lambda: client.jumps(batch.symbol) == jumps)  # noqa: B023
        await eventually(lambda: [status.ticks for status in whole.view.symbols()] == [3_000] * 3)
        assert [s.estimate for s in whole.view.symbols()] == [client.estimates(b.symbol)[-1] for b in markets]
        assert [[s.symbol for s in daemon.view.symbols()] for daemon in (first, second)] == [*shares.values()]


@pytest.mark.parametrize(
    ("step", "error"),
    [(ZeroDivisionError(), ZeroDivisionError), (TickBatch("A", np.arange(3), np.ones(2)), InputError)],
)
async def test_a_failing_source_stops_the_daemon_and_loses_nothing(step, error):
    with pytest.raises(error):
        async with embedded(Listed(market(), step), Listed(asyncio.Event())) as daemon:
            await daemon.wait()
    async with embedded() as daemon:
        assert daemon.view.symbol("A").estimate == library(market())[0][-1]


async def test_leaving_takes_in_what_the_embedded_broker_has_accepted():
    day = market()
    async with embedded() as daemon:
        client = await aside(Client(daemon.broker.port).__enter__)
        await aside(client.publish, *pieces(day, 20))
        await aside(client.__exit__)
    async with embedded() as daemon:
        assert daemon.view.symbol("A").ticks == len(day)


async def test_durability_off_keeps_nothing_and_still_has_history():
    async with embedded(Listed(market()), durability="off") as daemon:
        await daemon.wait()
        assert await daemon.view.jumps("A", since_ns=None, limit=9) == library(market())[1]
    assert not daemon.settings.state_path.exists()
