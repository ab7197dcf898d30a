"""A loopback exchange that follows a script, and ways to watch a source."""

import asyncio
import json
from collections import defaultdict
from contextlib import aclosing, asynccontextmanager, suppress
from dataclasses import dataclass, field

from websockets.asyncio.server import serve
from websockets.exceptions import ConnectionClosed

from streamvol_connectors.source import MixedBatch

START_MS = 1_700_000_000_000


def binance_frame(trade_id, price=100.0, symbol="BTCUSDT", time_ms=None):
    time_ms = START_MS + trade_id if time_ms is None else time_ms
    trade = {"e": "trade", "E": time_ms + 5, "s": symbol, "t": trade_id, "p": str(price), "T": time_ms}
    return json.dumps({"stream": f"{symbol.lower()}@trade", "data": trade})


async def drop(socket):
    """A step that ends the TCP stream after the frames sent so far, with no closing handshake."""
    socket.transport.write_eof()


@dataclass
class Exchange:
    url: str = ""
    requests: list = field(default_factory=list)
    """For each connection, the texts that the client sent."""


@asynccontextmanager
async def exchange(*scripts, port=0, **server_options):
    """Play one script to each connection, once it has subscribed, and then stall.

    A step is a frame to send, or an async function of the socket.
    """
    state, remaining = Exchange(), iter(scripts)

    async def converse(socket):
        script, requests = next(remaining, ()), []
        state.requests.append(requests)
        with suppress(ConnectionClosed):
            requests.append(await socket.recv())
            for step in script:
                await (step(socket) if callable(step) else socket.send(step))
            async for request in socket:
                requests.append(request)

    async with serve(
        converse, "127.0.0.1", port, compression=None, close_timeout=0.1, **server_options
    ) as server:
        state.url = f"ws://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        yield state


@asynccontextmanager
async def watch(source):
    """Run `source` in the background. Yields its (time, price) pairs so far, by symbol."""
    ticks = defaultdict(list)

    async def consume():
        async with aclosing(source.batches()) as batches:
            async for batch in batches:
                for own in batch.split() if isinstance(batch, MixedBatch) else [batch]:
                    ticks[own.symbol] += zip(own.time_ns.tolist(), own.price.tolist(), strict=True)

    async with asyncio.TaskGroup() as tasks:
        consumer = tasks.create_task(consume())
        yield ticks
        consumer.cancel()


def total(ticks):
    return sum(map(len, ticks.values()))


async def until(condition):
    async with asyncio.timeout(120):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.005)
