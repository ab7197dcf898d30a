import re
import sys

import pytest

from tests.support.daemon import Client, part
from tests.support.in_process import aside, daemon_on
from tests.support.manual import ROOT, line_with, running
from tests.support.market import JUMP_TICK, day_with_a_jump
from tests.support.mosquitto import Mosquitto


@pytest.mark.slow
async def test_the_quoting_loop_pulls_its_quotes_at_a_jump_and_when_the_daemon_goes(tmp_path):
    day, script = day_with_a_jump(), ROOT / "examples/quoting_loop.py"
    with Mosquitto(tmp_path) as mosquitto, Client(mosquitto.port) as client:
        async with running(sys.executable, script, mosquitto.url, "A") as loop:

            async def assert_quotes_around(price):
                bid, ask = map(float, re.findall(r"[\d.]+", await line_with("bid", loop.stdout)))
                assert price * 0.999 < bid < ask < price * 1.001

            await line_with("no quotes: offline", loop.stdout)
            async with daemon_on(mosquitto):
                await aside(client.publish, part(day, 0, JUMP_TICK))
                await assert_quotes_around(day.price[JUMP_TICK - 1])
                await aside(client.publish, part(day, JUMP_TICK, JUMP_TICK + 1))
                await line_with("no quotes: jump_suspected", loop.stdout)
                await aside(client.publish, part(day, JUMP_TICK + 1))
                await assert_quotes_around(day.price[-1])
            await line_with("no quotes: offline", loop.stdout)
