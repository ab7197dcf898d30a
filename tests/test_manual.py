"""The README's examples and the subscriber's, as they stand but for addresses; and the manual's links."""

import asyncio
import json
import os
import re
import shlex
import subprocess
import sys
from contextlib import asynccontextmanager
from pathlib import Path
from urllib.request import urlopen

import pytest

import streamvol as sv
from tests.support.cli import PROGRAM, free_port, streamvol
from tests.support.feeds import START_MS, binance_frame, exchange
from tests.support.market import walk

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text()
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]

SIMULATE, REPLAY, RUN, SUBSCRIBE = (
    shlex.split(line)
    for line in re.findall(r"^streamvol (run .*|subscribe|simulate .*|replay .*)$", README, re.MULTILINE)
)
PYTHON_BLOCK = re.compile(r"```python\n(.*?)```", re.DOTALL)
(ON_A_FILE,) = PYTHON_BLOCK.findall(README)
(SUBSCRIBER,) = PYTHON_BLOCK.findall((ROOT / "docs/messages.md").read_text())


@pytest.mark.slow
def test_replaying_a_day_and_the_library_agree(tmp_path):
    for command in (SIMULATE, REPLAY):
        result = streamvol(*command, cwd=tmp_path)
        assert result.returncode == 0, result.stderr
    assert (tmp_path / "day.png").read_bytes().startswith(b"\x89PNG")
    events = [json.loads(line) for line in (tmp_path / "events.jsonl").read_text().splitlines()]
    (jump,) = (event for event in events if event["type"] == "jump")
    assert jump["size"] == pytest.approx(0.004, rel=0.1)

    printed = subprocess.check_output([sys.executable, "-c", ON_A_FILE], cwd=tmp_path, text=True)
    assert f"a jump of {jump['size']:+.2%} at tick {jump['tick']}" in printed
    assert f"volatility at the close: {events[-1]['volatility']:.1%}" in printed
    assert "the next five minutes move less than 0." in printed
    assert "volatility at midday" in printed


@asynccontextmanager
async def running(*command, **environment):
    process = await asyncio.create_subprocess_exec(
        *command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env=os.environ | {"PYTHONUNBUFFERED": "1"} | environment,
    )
    try:
        yield process
    finally:
        process.kill()
        await process.communicate()


async def line_with(word, stream):
    async for line in stream:
        if word in line.decode():
            return line.decode()
    pytest.fail(f"the output ended without {word!r}")


@pytest.mark.slow
async def test_a_daemon_on_a_feed_and_its_subscribers():
    prices = walk(1_000).tolist()
    frames = [binance_frame(i, price, time_ms=START_MS + 1_000 * i) for i, price in enumerate(prices)]
    broker, page = (f"127.0.0.1:{free_port()}" for _ in range(2))
    run = [page if word == "127.0.0.1:8080" else word for word in RUN]
    async with (
        exchange(frames) as venue,
        running(*PROGRAM, *run, "--feed-url", f"binance={venue.url}", "--listen", broker) as daemon,
    ):
        await line_with("ready:", daemon.stderr)
        async with running(*PROGRAM, *SUBSCRIBE, STREAMVOL_BROKER=f"mqtt://{broker}") as table:
            assert "%" in await line_with("binance:BTCUSDT", table.stdout)
        async with running(sys.executable, "-c", SUBSCRIBER.replace("127.0.0.1:1883", broker)) as script:
            assert "%" in await line_with("binance:BTCUSDT", script.stdout)
        assert b"<title>streamvol" in await asyncio.to_thread(lambda: urlopen(f"http://{page}").read())


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    assert f"(docs/{page.name})" in README.partition("## Manual")[2] or page.name == "README.md"
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


@pytest.mark.parametrize("name", sv.__all__)
def test_every_public_name_loads_and_is_in_the_manual(name):
    assert getattr(sv, name).__doc__
    assert any(re.search(rf"\b{name}\b", page.read_text()) for page in PAGES)
