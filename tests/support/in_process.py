"""A daemon inside the test's own event loop."""

import asyncio
from functools import partial

from streamvol.runners.daemon.service import Daemon
from streamvol.runners.shared.settings import load_settings
from streamvol_connectors.source import Source
from tests.support.daemon import until

aside = asyncio.to_thread
eventually = partial(aside, until)


async def soon(condition):
    """Like `eventually`, for a condition that must be asked on the daemon's loop."""
    async with asyncio.timeout(120):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.01)


class Listed(Source):
    """Yields each batch, raises each exception, and waits for each event."""

    def __init__(self, *steps):
        super().__init__("listed")
        self.steps, self.acknowledged, self.positions = steps, [], None

    async def batches(self):
        for step in self.steps:
            if isinstance(step, Exception):
                raise step
            if isinstance(step, asyncio.Event):
                await step.wait()
            else:
                yield step

    def resume(self, positions):
        self.positions = positions

    def acknowledge(self, batch):
        self.acknowledged.append(batch)


def embedded(*sources, **settings):
    return Daemon(load_settings(listen="127.0.0.1:0", **settings), sources)


def daemon_on(mosquitto, *sources, **settings):
    return Daemon(load_settings(broker=mosquitto.url, durability="off", **settings), sources)
