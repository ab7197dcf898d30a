"""A jump's settled size, from the daemon to its subscribers and its history."""

import asyncio

import numpy as np
import pytest

import streamvol as sv
from streamvol_connectors.source import TickBatch
from tests.support.daemon import market, part
from tests.support.in_process import Listed, daemon_on, embedded

pytestmark = pytest.mark.slow

CHANCE = 0.003  # three standard deviations of a minute


def two_waves_each():
    """Jumps of 100 bp at ticks 900 and 1,900, which go 60 bp further within 20 s."""
    day = market(ticks=2_500)
    waves = np.isin(np.arange(len(day)), [920, 1_920]).cumsum() * 0.006
    return TickBatch("A", day.time_ns, day.price * np.exp(waves), day.seq)


async def first_jumps(events, count):
    found = []
    async with asyncio.timeout(120):
        while len(found) < count:
            if isinstance(event := await anext(events), sv.Jump):
                found.append(event)
    return found


async def test_only_those_who_ask_hear_a_jump_again(mosquitto):
    day, go, again = two_waves_each(), asyncio.Event(), asyncio.Event()
    async with (
        daemon_on(mosquitto, Listed(go, part(day, 0, 1_500), again, part(day, 1_500), asyncio.Event())),
        sv.subscribe(mosquitto.url) as plain,
        sv.subscribe(mosquitto.url, settled_jumps=True) as asked,
    ):
        go.set()
        flag, settled = await first_jumps(asked, 2)
        again.set()
        assert [(type(jump), jump.seq) for jump in await first_jumps(plain, 2)] == [
            (sv.Jump, 0),
            (sv.Jump, 1),
        ]
    estimator = sv.SpotVolatility("A")
    events = [
        e
        for tick in zip(day.time_ns, day.price, strict=True)
        for e in estimator.update(*tick, settled_jumps=True)
    ]
    assert [flag, settled] == [event for event in events if isinstance(event, sv.Jump)][:2]
    assert [flag.size, settled.size] == pytest.approx([0.01, 0.016], abs=CHANCE)


async def test_history_has_the_settled_size_though_the_daemon_stopped_within_the_minute():
    day = two_waves_each()
    for ticks, sizes in ((part(day, 0, 930), [0.01]), (part(day, 930), [0.016, 0.016])):
        async with embedded(Listed(ticks)) as daemon:
            await daemon.wait()
            stored = await daemon.view.jumps("A", since_ns=None, limit=9)
            assert [jump.size for jump in stored] == pytest.approx(sizes, abs=CHANCE)
            assert daemon.view.symbol("A").jump == stored[-1]
