"""A subscription on standard output."""

import asyncio
import signal
import sys
from collections.abc import Callable, Coroutine, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

from streamvol.core.book_events import CommonJump
from streamvol.protocol.encoding import Event, encode_event
from streamvol.protocol.kafka_subscriber import KafkaSubscription
from streamvol.protocol.status import Status
from streamvol.protocol.subscriber import Subscription

if TYPE_CHECKING:
    from streamvol.cli.live_table import LiveTable

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def run_until_stopped(work: Coroutine[Any, Any, object]) -> bool:
    """Run `work`. SIGINT and SIGTERM are the usual way to end it: it is cancelled, and can tidy up.

    So is the leaving of whoever reads our output. True if the work ran to its own end.
    """

    async def run() -> bool:
        task = asyncio.ensure_future(work)

        def stop() -> None:
            task.cancel()
            for number in _STOP_SIGNALS:
                signal.signal(number, signal.SIG_DFL)  # A second one does not wait.

        for number in _STOP_SIGNALS:
            asyncio.get_running_loop().add_signal_handler(number, stop)
        with suppress(asyncio.CancelledError, BrokenPipeError):
            await task
            return True
        return False

    return asyncio.run(run())


async def first_to_end(*jobs: Coroutine[Any, Any, None]) -> None:
    """Run the jobs until one returns or raises. Unlike a task group, this raises the bare error."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in done:
        task.result()


async def follow(events: Subscription | KafkaSubscription, hear: Callable[[Event], None]) -> None:
    async for event in events:
        if isinstance(event, Event):
            hear(event)


async def print_json(events: Subscription | KafkaSubscription) -> None:
    async with events:
        _say(f"subscribed at {events.broker}")
        async for event in events:
            sys.stdout.buffer.write(encode_event(event) + b"\n")
            sys.stdout.buffer.flush()


async def show_table(events: Subscription | KafkaSubscription, symbols: Sequence[str]) -> None:
    from streamvol.cli.live_table import LiveTable

    table = LiveTable()
    if isinstance(events, Subscription):
        events.on_status = partial(show_status, table, frozenset(symbols), {})
    async with events:
        _say(f"subscribed at {events.broker}; Ctrl-C stops")

        def note_absence() -> None:
            table.title = "" if events.connected else "The broker is away: these values are old."

        async def fill() -> None:
            async for event in events:
                if not isinstance(event, CommonJump):
                    table.add(event)

        with table:
            await first_to_end(fill(), table.keep_fresh(note_absence))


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
    """As `progress.say`, which would make JSON lines wait for polars."""
    print(note, file=sys.stderr, flush=True)
