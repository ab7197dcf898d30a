"""A subscription on standard output."""

import asyncio
import signal
import sys
from collections.abc import Coroutine, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

from streamvol.messaging.encoding import encode_event
from streamvol.messaging.status import Status
from streamvol.messaging.subscriber import Subscription
from streamvol_connectors.mqtt.broker import Broker

if TYPE_CHECKING:
    from streamvol.cli.live_table import LiveTable


def run_until_stopped(work: Coroutine[Any, Any, None]) -> None:
    """Run `work`. SIGINT and SIGTERM are the usual way to end it: it is cancelled, and can tidy up."""

    async def run() -> None:
        task = asyncio.ensure_future(work)
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        with suppress(asyncio.CancelledError):
            await task

    asyncio.run(run())


async def print_json(broker: Broker, symbols: Sequence[str], prefix: str) -> None:
    async with Subscription(broker, symbols, prefix=prefix, covolatility=True) as events:
        _say(f"subscribed at {broker}")
        async for event in events:
            sys.stdout.buffer.write(encode_event(event) + b"\n")
            sys.stdout.buffer.flush()


async def show_table(broker: Broker, symbols: Sequence[str], prefix: str) -> None:
    from streamvol.cli.live_table import LiveTable

    table = LiveTable()
    hear = partial(show_status, table, frozenset(symbols), {})
    async with Subscription(broker, symbols, prefix=prefix, covolatility=True, on_status=hear) as events:
        _say(f"subscribed at {broker}; Ctrl-C stops")
        with table:
            while True:
                table.title = "" if events.connected else "The broker is away: these values are old."
                table.refresh()
                with suppress(TimeoutError):
                    async with asyncio.timeout(0.1):
                        while True:
                            table.add(await anext(events))


def show_status(
    table: "LiveTable", wanted: frozenset[str], symbols_of: dict[str, list[str]], status: Status
) -> None:
    """`symbols_of` remembers each daemon's symbols, since its will does not list them."""
    if status.symbols:
        symbols_of[status.name] = [symbol for symbol in status.symbols if not wanted or symbol in wanted]
    for symbol in symbols_of.get(status.name, ()):
        if status.state == "online" and (report := status.symbols.get(symbol)):
            table.set_state(symbol, report.state, report.warm_up)
        else:
            table.set_state(symbol, "offline")


def _say(note: str) -> None:
    print(note, file=sys.stderr, flush=True)
