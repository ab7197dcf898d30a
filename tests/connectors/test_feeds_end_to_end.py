"""Feeds and recordings through the real commands."""

import asyncio
import json
import re
import signal
import subprocess
import sys
from collections import Counter
from contextlib import asynccontextmanager
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest

import streamvol as sv
from streamvol_connectors.feeds import VENUES
from streamvol_connectors.lines.decoder import LineDecoder
from tests.support.cli import PROGRAM, assert_refused, free_port, streamvol
from tests.support.feeds import START_MS, binance_frame, drop, exchange, until

MANUAL = (Path(__file__).parents[2] / "docs" / "connectors.md").read_text()
SYMBOL = "binance:BTCUSDT"


def example(language):
    return re.search(f"```{language}\n(.*?)```", MANUAL, re.DOTALL)[1]


def rough_market(count=3000):
    """Times in ms and prices, with a jump, a late tick and a stamp ten years ahead."""
    random = np.random.default_rng(5)
    times_ms = START_MS + np.cumsum(random.integers(0, 400, count))
    returns = random.normal(0, 1e-4, count)
    returns[2000] = 0.01
    times_ms[1200] -= 60_000
    times_ms[1700] += 10 * 365 * 86_400_000
    return times_ms, 100 * np.exp(np.cumsum(returns))


def fields_of(event):
    """As in JSON, where what is not yet known is null."""
    return {name: None if value != value else value for name, value in asdict(event).items()}


def library_events(symbol, times_ms, prices):
    updates = sv.SpotVolatility(symbol).update_many(times_ms * 10**6, prices)
    return [fields_of(event) for event in updates.events()]


def assert_replays_to(directory, expected):
    output = directory.parent / "events.jsonl"
    result = streamvol("replay", *directory.iterdir(), "--speed", "max", "--output", output)
    assert result.returncode == 0, result.stderr
    events = [json.loads(line) for line in output.read_text().splitlines()]
    assert len(events) == len(expected) > 0
    assert [
        {key: event[key] for key in fields} for event, fields in zip(events, expected, strict=True)
    ] == expected


def recorded_rows(directory):
    return sum(max(path.read_bytes().count(b"\n") - 2, 0) for path in directory.glob("*"))


def on_free_port():
    return "--listen", f"127.0.0.1:{free_port()}"


@asynccontextmanager
async def daemon(*arguments, **options):
    process = await asyncio.create_subprocess_exec(*PROGRAM, "run", *map(str, arguments), **options)
    try:
        yield process
    finally:
        if process.returncode is None:
            process.kill()
        await process.wait()


@pytest.mark.slow
async def test_an_exchange_recorded_across_a_kill_replays_to_the_daemons_own_estimates(tmp_path):
    times_ms, prices = rough_market()
    frames = [binance_frame(i, float(prices[i]), time_ms=int(times_ms[i])) for i in range(len(prices))]
    expected = library_events(SYMBOL, times_ms, prices)
    newest = next(event for event in reversed(expected) if "volatility" in event)
    port, directory = free_port(), tmp_path / "ticks"

    async with exchange([*frames[:900], drop], frames[800:1500], frames[1500:]) as server:
        arguments = "--feed", SYMBOL, "--feed-url", f"binance={server.url}", "--record", directory
        arguments += "--listen", f"127.0.0.1:{port}"
        async with daemon(*arguments):
            await until(lambda: recorded_rows(directory) == 1500)
        last = max(directory.iterdir())
        last.write_bytes(last.read_bytes()[:-9])

        async with daemon(*arguments) as process:
            await until(lambda: recorded_rows(directory) == len(frames))
            async for event in sv.subscribe(f"mqtt://127.0.0.1:{port}", [SYMBOL]):
                if isinstance(event, sv.Estimate) and event.seq == newest["seq"]:
                    break
            process.send_signal(signal.SIGTERM)
            assert await process.wait() == 0

    assert fields_of(event) == newest
    assert_replays_to(directory, expected)


@pytest.mark.slow
async def test_a_refused_subscription_ends_the_daemon_with_the_venues_words():
    refusal = '{"method":"subscribe","success":false,"error":"Currency pair not supported XBT/USD"}'
    async with exchange([refusal]) as server:
        arguments = "--feed", "kraken:XBT/USD", "--feed-url", f"kraken={server.url}", *on_free_port()
        result = await asyncio.to_thread(streamvol, "run", *arguments)
    assert (result.returncode, len(server.requests)) == (2, 1)
    assert "Currency pair not supported XBT/USD" in result.stderr.splitlines()[-1]
    assert "Traceback" not in result.stderr


@pytest.mark.slow
def test_a_wrong_feed_is_refused():
    assert_refused(streamvol("run", "--feed", "nyse:IBM", "--check"), "nyse", "binance")


@pytest.mark.slow
def test_piped_lines_with_bad_prices_replay_alike(tmp_path):
    times_ms, prices = rough_market()
    prices[[700, 800, 900]] = 0, -1, np.nan
    lines = "".join(f'"=A,B",{time_ms},{price}\n' for time_ms, price in zip(times_ms, prices, strict=True))
    arguments = "--feed", "stdin", "--record", tmp_path / "ticks", *on_free_port()
    result = streamvol("run", *arguments, input="not a tick\n" + lines)
    assert result.returncode == 0, result.stderr
    assert_replays_to(tmp_path / "ticks", library_events("=A,B", times_ms, prices))
    assert len(sv.read_ticks(max((tmp_path / "ticks").iterdir()))) > 0


@pytest.mark.slow
async def test_an_open_standard_input_does_not_hold_up_a_stop(tmp_path):
    arguments = "--feed", "stdin:A", "--record", tmp_path, *on_free_port()
    async with daemon(*arguments, stdin=subprocess.PIPE) as process:
        process.stdin.write(b"1700000000,100\n")
        await until(lambda: recorded_rows(tmp_path) == 1)
        process.send_signal(signal.SIGTERM)
        await until(lambda: process.returncode is not None)
    assert process.returncode == 0


@pytest.mark.slow
def test_the_manuals_own_source(tmp_path, monkeypatch):
    monkeypatch.setenv("STREAMVOL_LISTEN", f"127.0.0.1:{free_port()}")
    command = [sys.executable, "-c", example("python")]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=240)
    assert result.returncode == 0, result.stderr
    assert recorded_rows(tmp_path / "ticks") == 3000


def test_the_manuals_lines_and_table_of_venues():
    drops = Counter()
    ticks = LineDecoder(drops, "manual").feed(example("text").encode())
    assert ([round(row[1], 2) for _, row in ticks], drops) == ([101.25, 101.26, 101.26, 101.27], {})
    for venue in VENUES.values():
        assert re.search(f"`{venue.name}:{venue.example_symbol}`.*`{re.escape(venue.url)}`", MANUAL)
