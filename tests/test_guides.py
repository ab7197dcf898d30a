"""The guides' commands and Python, run straight from the page in an empty folder.

Only the ports and the address of an exchange differ from what a reader types.
"""

import asyncio
import json
import os
import shlex
import subprocess
import sys
import sysconfig
from urllib.request import urlopen

import pandas as pd
import pytest

from tests.support.cli import free_port
from tests.support.feeds import START_MS, binance_frame, exchange
from tests.support.manual import blocks, line_with, running
from tests.support.market import walk

pytestmark = pytest.mark.slow

SIMULATED_VARIANCE_PER_SECOND = 1e-4 / 23_400
SD_30_MINUTES = (1_800 * SIMULATED_VARIANCE_PER_SECOND) ** 0.5


@pytest.fixture(autouse=True)
def _empty_folder_and_installed_program(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)


def follow(steps):
    """Run the blocks in turn, and return the names that the Python ones defined."""
    names = {}
    for language, code in steps:
        if language == "python":
            exec(code, names)
        else:
            subprocess.run(["sh", "-ec", code], check=True)
    return names


def assert_pictures(folder, *names):
    for name in names:
        assert (folder / name).read_bytes().startswith(b"\x89PNG")


def with_free_ports(steps):
    broker, page = (f"127.0.0.1:{free_port()}" for _ in range(2))
    return (
        [code.replace("127.0.0.1:1883", broker).replace("127.0.0.1:8080", page) for _, code in steps],
        broker,
        page,
    )


async def get(url):
    return await asyncio.to_thread(lambda: urlopen(url).read())


async def test_watch_a_feed(tmp_path, capfd):
    on_a_file, *with_a_daemon, _ = blocks("watch.md", "sh", "python")
    follow([on_a_file])
    assert_pictures(tmp_path, "week.png")
    assert "2024-01-12 17:45" in capfd.readouterr().out  # the jump, in UTC

    (serve, replay, subscribe, program), _, page = with_free_ports(with_a_daemon)
    async with running(*shlex.split(serve)) as daemon:
        await line_with("ready", daemon.stderr)
        async with running(*shlex.split(replay)), running(*shlex.split(subscribe)) as table:
            assert "%" in await line_with("ACME", table.stdout)
            async with running(sys.executable, "-c", program) as script:
                await line_with("in five minutes", script.stdout)
            assert b"<title>streamvol" in await get(f"http://{page}")
            (row,) = json.loads(await get(f"http://{page}/api/symbols"))
            assert 0.05 < row["estimate"]["volatility"] < 0.5


async def test_watch_a_real_feed_and_subscribe_to_it():
    prices = walk(1_000).tolist()
    frames = [binance_frame(i, price, time_ms=START_MS + 1_000 * i) for i, price in enumerate(prices)]
    steps = [blocks("watch.md", "sh")[-1], *blocks("messages.md", "python")]
    (serve, subscriber), broker, _ = with_free_ports(steps)
    async with (
        exchange(frames) as venue,
        running(*shlex.split(serve), "--feed-url", f"binance={venue.url}", "--listen", broker) as daemon,
    ):
        await line_with("ready:", daemon.stderr)
        async with running(sys.executable, "-c", subscriber) as script:
            assert "%" in await line_with("binance:BTCUSDT", script.stdout)


def test_add_a_column_to_research(tmp_path, capfd):
    names = follow(blocks("research.md", "sh", "python"))
    assert_pictures(tmp_path, "grid.png")
    for known in (names["known"], names["from_bars"]):
        assert (known["last_jump_size"] < -0.008).tolist() == [False, True, True]
        assert known["move_95_1800"][0] == pytest.approx(1.96 * SD_30_MINUTES, rel=0.3)
    assert len(names["grid"]) == 5 * 78
    volatility = names["days"]["volatility"]
    assert (volatility[0], volatility[4]) == (None, pytest.approx(0.24, abs=0.025))
    assert "a jump of -1." in capfd.readouterr().out


def test_hold_a_books_risk(tmp_path, capfd):
    names = follow(blocks("book.md", "sh", "python"))
    assert_pictures(tmp_path, "book.png")
    assert "loss_99 was exceeded" in capfd.readouterr().err
    true_sd = SD_30_MINUTES * (2e6**2 + 5e5**2 - 2 * 0.7 * 2e6 * 5e5) ** 0.5
    assert (names["risk"].sd, names["risk"].unpriced) == (pytest.approx(true_sd, rel=0.2), {})
    hedge = names["market"].hedge(names["book"], using=["INDEX"])
    assert hedge == {"INDEX": pytest.approx(-0.7 * (2e6 - 5e5), rel=0.25)}


def test_the_pages_that_go_on_from_the_simulated_week(tmp_path, capfd):
    (tmp_path / "desk.toml").write_text(blocks("alerts.md", "toml")[0][1])
    steps = [
        step for page in ("analysis.md", "replay.md", "alerts.md") for step in blocks(page, "sh", "python")
    ]
    names = follow([blocks("research.md", "sh")[0], *steps])
    assert_pictures(tmp_path, "verdict.png", "event.png", "alerts.png")
    assert names["fit"].volatility.mean() == pytest.approx(0.15, rel=0.2)
    correlation = names["together"].correlation[:, 0, 1]
    assert correlation[:100].mean() < 0.5 < correlation[-100:].mean()
    events = pd.read_parquet("events.parquet")
    assert (
        pd.read_parquet("results/jumps")["size"].tolist() == events.query("type == 'jump'")["size"].tolist()
    )
    assert "big-jump" in capfd.readouterr().out
