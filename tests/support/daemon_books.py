"""An hour of three correlated symbols that jump together once, and a daemon to play it to."""

import asyncio

import numpy as np

from streamvol.runners.daemon.service import Daemon
from streamvol.runners.shared.settings import load_settings
from streamvol_connectors.mqtt import publish_ticks
from streamvol_replay.chunks import mixed_batch
from streamvol_replay.source import ReplaySource
from tests.support.portfolios import paths, ticks_of

_LOADINGS = {"A": 0.9, "B": 0.9, "C": -0.6}
BOOK = {"A": 2e6, "B": -1e6, "C": 5e5}
LIMIT = {"name": "limit", "when": "loss_99", "above": 13_000, "horizon_seconds": 300}
TICKS = ticks_of(_LOADINGS, paths(_LOADINGS, 3_600) + 0.01 * (np.arange(3_600)[:, None] >= 3_000))
MESSAGES = list(map(mixed_batch, TICKS.iter_slices(22)))


def book_daemon(**settings):
    """It allows for the turns that the symbols take in `play`."""
    return Daemon(
        load_settings(
            listen="127.0.0.1:0", http="127.0.0.1:0", durability="off", lateness_seconds=120, **settings
        )
    )


async def soon(condition):
    async with asyncio.timeout(60):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.02)


async def play(daemon, ticks=TICKS):
    """Return once the daemon has taken them all."""
    await publish_ticks(ReplaySource(ticks.iter_slices(90), None), daemon.broker)
    await soon(lambda: sum(status.ticks for status in daemon.view.symbols()) == len(ticks))
