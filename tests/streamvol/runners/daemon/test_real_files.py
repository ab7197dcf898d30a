"""The main job: real files through a real mosquitto and the daemon, to two kinds of subscriber."""

import json
import subprocess
from contextlib import ExitStack

import pytest

from tests.support.cli import PROGRAM, streamvol
from tests.support.daemon import Running, until
from tests.support.mosquitto import Mosquitto

FILES = {
    "APEUSDT-aggTrades-2024-10-18.zip": [],
    "taq_sampleMultiTradeData.csv.gz": ["--tz", "America/New_York"],
}


def last_estimates(path):
    events = map(json.loads, path.read_text().split("\n")[:-1])
    return {
        event["symbol"]: event for event in events if isinstance(event, dict) and event["type"] == "estimate"
    }


@pytest.mark.slow
def test_the_last_estimate_equals_that_of_a_replay_without_a_broker(tmp_path, ticks_dir):
    expected = {}
    for name, flags in FILES.items():
        output = tmp_path / "direct.jsonl"
        result = streamvol("replay", ticks_dir / "files" / name, *flags, "--speed", "max", "--output", output)
        assert result.returncode == 0, result.stderr
        expected |= last_estimates(output)
    assert len(expected) > 2

    def matches(path):
        heard = last_estimates(path)
        return heard.keys() == expected.keys() and all(
            e.items() <= heard[s].items() for s, e in expected.items()
        )

    with ExitStack() as stack:
        mosquitto = stack.enter_context(Mosquitto(tmp_path))
        daemon = stack.enter_context(Running(tmp_path, "--broker", mosquitto.url))
        subscribers = {
            tmp_path / "ours": [*PROGRAM, "subscribe", "--broker", mosquitto.url, "--json"],
            tmp_path / "theirs": [
                "mosquitto_sub",
                "-h",
                "127.0.0.1",
                "-p",
                str(mosquitto.port),
                "-t",
                "streamvol/#",
            ],
        }
        for path, command in subscribers.items():
            process = stack.enter_context(
                subprocess.Popen(command, stdout=stack.enter_context(path.open("w")))
            )
            stack.callback(process.kill)
        for name, flags in FILES.items():
            file = ticks_dir / "files" / name
            result = streamvol("replay", file, *flags, "--speed", "max", "--broker", mosquitto.url)
            assert result.returncode == 0, result.stderr
        until(lambda: all(map(matches, subscribers)), lambda: f"for {expected}\n{daemon.log}")
        assert daemon.stop() == 0
