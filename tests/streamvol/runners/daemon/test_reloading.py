"""New settings in a running daemon, and the daemon under systemd."""

import asyncio
import os
import signal
import socket
import tempfile
from contextlib import closing
from dataclasses import dataclass, field

import pytest

from streamvol import InputError, StreamvolError
from streamvol.runners.daemon import preflight, systemd
from streamvol.runners.daemon.service import Daemon
from streamvol.runners.daemon.storage.database import DiskFaultError
from streamvol.runners.shared.settings import load_settings
from streamvol_connectors.mqtt.faults import ConnectionLostError, LoginRefusedError
from streamvol_connectors.source import Source
from tests.support.cli import free_port
from tests.support.daemon import Client, Running, in_turn, library, market, part, pieces, until
from tests.support.in_process import aside, embedded, soon


@dataclass(eq=False)
class Venue(Source):
    """Stands in for an exchange's feed."""

    spec: str
    queue: asyncio.Queue = field(default_factory=asyncio.Queue)
    is_open: bool = False

    def __post_init__(self):
        name, _, symbols = self.spec.partition(":")
        super().__init__(name)
        self.symbols, self.exclusive = [f"{name}:{s}" for s in symbols.split(",")], name == "alone"

    async def batches(self):
        self.is_open = True
        try:
            if self.name == "typo":
                raise InputError("no such symbol")
            while True:
                yield await self.queue.get()
        finally:
            self.is_open = False


@pytest.fixture
def venues(monkeypatch):
    made = []
    monkeypatch.setattr(preflight, "open_feed", lambda spec, **_: made.append(Venue(spec)) or made[-1])
    return made


def settings(**given):
    return load_settings(listen="127.0.0.1:0", **given)


@pytest.mark.slow
async def test_symbols_pairs_and_rules_change_under_a_stream_of_ticks_and_none_is_lost(mosquitto, client):
    def listing(symbols, **more):
        return load_settings(broker=mosquitto.url, symbols=list(symbols), **more)

    day, rule = market("A", numbered=False), {"name": "high", "when": "volatility", "above": 0.01}
    async with Daemon(listing("AB")) as daemon:
        sending = asyncio.create_task(aside(client.publish, *pieces(part(day, 0, 2_000), 10)))
        await soon(lambda: daemon.view.symbol("A").ticks)
        await daemon.reload(listing("AC", pairs=["A,C"], alerts=[rule], overrides={"C": {"block_ticks": 8}}))
        await sending
        await aside(client.publish, *in_turn(pieces(part(day, 2_000), 50), pieces(market("C"), 50)))
        await aside(client.await_estimate, library(day)[0][-1])
        await aside(client.await_estimate, library(market("C"), block_ticks=8)[0][-1])
        assert {status.symbol: status.ticks for status in daemon.view.symbols()} == {"A": 3_000, "C": 3_000}
        assert (list(daemon.view.derived()), len(daemon.view.raised())) == ([("pair", ("A", "C"))], 2)
        await daemon.reload(listing("AC", overrides={"C": {"block_ticks": 8}}))
        await soon(lambda: [m["state"] for m in client.heard["streamvol/alerts/A"]] == ["raised", "cleared"])
        assert (dict(daemon.view.derived()), daemon.view.raised()) == ({}, [])


@pytest.mark.slow
async def test_a_feed_keeps_its_connection_when_its_symbols_change(venues, caplog):
    def connections():
        return [venue.spec for venue in venues if venue.is_open]

    async with embedded(feeds=["v:A,B", "gone:A", "alone:A"]) as daemon:
        first, gone, _ = venues
        gone.health.drops["malformed"] = 2
        await daemon.reload(settings(feeds=["v:A,C", "alone:A,B", "typo:X"]))
        await soon(lambda: "the new feed typo has stopped: no such symbol" in caplog.text)
        assert sorted(connections()) == ["alone:A,B", "v:A,B", "v:C"]
        assert first.is_open
        for symbol in ("v:B", "v:A"):
            first.queue.put_nowait(market(symbol, 5))
        await soon(lambda: daemon.view.symbol("v:A").ticks)
        assert (daemon.view.symbol("v:B"), daemon.view.drops()) == (None, {"malformed": 2})

        await daemon.reload(settings(feeds=["v:B"]))
        first.queue.put_nowait(market("v:B", 5))
        await soon(lambda: daemon.view.symbol("v:B").ticks)
        assert (connections(), list(daemon.view.sources())) == (["v:A,B"], ["mqtt", "v"])
        await daemon.reload(settings())
        assert (connections(), daemon.view.unready()) == ([], [])


@pytest.mark.slow
async def test_symbols_added_to_a_real_feed_get_a_connection_of_their_own():
    with socket.socket() as unreachable:
        unreachable.bind(("127.0.0.1", 0))
        url = f"ws://127.0.0.1:{unreachable.getsockname()[1]}"
        async with embedded(feeds=["kraken:BTC/USD"], feed_urls=[url]) as daemon:
            first = daemon.view.sources()["kraken"]
            await daemon.reload(settings(feeds=["kraken:btc/usd,AAPLx/USD"], feed_urls=[url]))
            assert daemon.view.sources()["kraken"] is first
            assert list(daemon.view.sources()) == ["mqtt", "kraken", "kraken 2"]
            assert [status.symbol for status in daemon.view.symbols()] == [
                "kraken:BTC/USD",
                "kraken:AAPLx/USD",
            ]


@pytest.mark.slow
async def test_what_cannot_change_is_said_and_a_bad_file_changes_nothing(venues, caplog):
    async with embedded(feeds=["v:A"]) as daemon:
        venues[0].queue.put_nowait(market("v:A", 5))
        await soon(lambda: daemon.view.symbol("v:A").ticks)
        before = daemon.settings
        with pytest.raises(InputError, match="in two feeds"):
            await daemon.reload(settings(feeds=["v:B", "v:B"], stale_seconds=1))
        assert daemon.settings is before
        await daemon.reload(
            settings(feeds=["v:A"], stale_seconds=1, prefix="p", estimator={"block_ticks": 8})
        )
        assert daemon.settings == settings(feeds=["v:A"], stale_seconds=1)
    assert "prefix cannot change without a restart" in caplog.text
    assert "block_ticks from None to 8), which needs a restart with --adopt-settings" in caplog.text


@pytest.mark.slow
def test_the_process_tells_systemd_and_reloads_on_sighup(tmp_path):
    port, config = free_port(), tmp_path / "settings.toml"
    config.write_text(base := f"listen = {port}\n")
    with (
        tempfile.TemporaryDirectory() as short,
        closing(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)) as manager,
    ):
        manager.bind(f"{short}/notify")
        manager.settimeout(120)
        environment = os.environ | {"NOTIFY_SOCKET": f"{short}/notify", "WATCHDOG_USEC": "600000000"}
        with Running(tmp_path, "--config", config, env=environment) as daemon, Client(port) as client:
            assert [manager.recv(99), manager.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
            config.write_text("listen = ")
            daemon.process.send_signal(signal.SIGHUP)
            until(lambda: "the old settings still hold: the settings file" in daemon.log)
            config.write_text(f"{base}symbols = ['NEW']\nlog_level = 'warning'")
            daemon.process.send_signal(signal.SIGHUP)
            until(lambda: client.report("NEW")["ticks"] == 0)
            assert (daemon.stop(), manager.recv(99)) == (0, b"STOPPING=1")
    assert "INFO stopped" not in daemon.log


def test_systemd_restarts_only_after_a_fault_that_may_pass(monkeypatch):
    faults = ConnectionLostError(), DiskFaultError(), LoginRefusedError(), InputError(), StreamvolError()
    monkeypatch.delenv("NOTIFY_SOCKET", raising=False)
    assert not any(map(systemd.should_restart_after, faults))
    monkeypatch.setenv("NOTIFY_SOCKET", "unused")
    assert list(map(systemd.should_restart_after, faults)) == [True, True, False, False, False]
