"""The tutorial's code, run as it stands but for its ports and the speed of its replay."""

import asyncio
import re
import shlex
import sys
from pathlib import Path
from urllib.request import urlopen

import pandas as pd
import pytest

from streamvol.cli.main import main
from tests.support.cli import PROGRAM, free_port
from tests.test_manual import line_with, running

TUTORIAL = (Path(__file__).parents[1] / "docs/tutorial.md").read_text().replace("\\\n", "")
ON_FILES, WITH_A_DAEMON = TUTORIAL.split("## 5. A daemon")


def commands(text):
    return [shlex.split(line) for line in re.findall(r"^streamvol (.*)$", text, re.MULTILINE)]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(command):
        monkeypatch.setattr(sys, "argv", ["streamvol", *command])
        with pytest.raises(SystemExit) as ending:
            main()
        assert not ending.value.code, command

    return run


def test_from_a_file_to_a_plot_and_a_forecast(run, tmp_path, capfd):
    names = {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", ON_FILES, re.DOTALL):
        if language == "python":
            exec(code, names)
        for command in commands(code):
            run(command)
    for picture in ("week.png", "fit.png", "verdict.png"):
        assert (tmp_path / picture).read_bytes().startswith(b"\x89PNG")
    fit = names["fit"]
    assert fit.volatility.mean() == pytest.approx(0.16, rel=0.2)
    fall = fit.to_pandas("jumps")["size"].nsmallest(1)
    assert fall.item() == pytest.approx(-0.006, rel=0.15)
    assert abs(fall.index[0] - pd.Timestamp("2024-01-10 12:45", tz="America/New_York")).total_seconds() < 60
    assert names["ahead"].move_95 == pytest.approx(1.96 * (1e-4 * 1_800 / 23_400) ** 0.5, rel=0.4)
    printed = capfd.readouterr().out
    assert "held_95" in printed
    assert re.search(r"now [\d.]+%, usually [\d.]+%", printed)


@pytest.mark.slow
async def test_the_daemon_and_its_subscriber(run):
    run(commands(ON_FILES)[0])
    broker, page = (f"127.0.0.1:{free_port()}" for _ in range(2))
    text = WITH_A_DAEMON.replace("127.0.0.1:1883", broker).replace("127.0.0.1:8080", page)
    serve, replay, subscribe = commands(text.replace("--speed 3600", "--speed max"))
    async with running(*PROGRAM, *serve) as daemon:
        await line_with("ready", daemon.stderr)
        async with running(*PROGRAM, *replay) as player:
            assert "30,000 ticks" in await line_with("published", player.stderr)
        async with running(*PROGRAM, *subscribe) as table:
            assert "%" in await line_with("ACME", table.stdout)
        assert b"ACME" in await asyncio.to_thread(lambda: urlopen(f"http://{page}/api/symbols").read())
