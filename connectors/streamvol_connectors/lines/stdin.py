"""Lines from standard input, be it a pipe, a file or a terminal."""

import asyncio
import os
import stat
import sys
from collections.abc import AsyncGenerator

from streamvol_connectors.errors import InputError
from streamvol_connectors.limits import MAX_LINE_BYTES
from streamvol_connectors.lines.decoder import LineDecoder
from streamvol_connectors.source import MixedBatch, Source, TickBatch
from streamvol_connectors.tick_queue import TickQueue


class StdinSource(Source):
    """Ends when the input does. Ticks that name no symbol belong to `symbol`."""

    def __init__(self, symbol: str | None = None) -> None:
        super().__init__("stdin")
        self._symbol = symbol

    def batches(self) -> AsyncGenerator[TickBatch | MixedBatch, None]:
        queue = TickQueue()
        return queue.batches(self._read(queue))

    async def _read(self, queue: TickQueue) -> None:
        decoder = LineDecoder(self.health.drops, self.name, self._symbol)
        while data := await _read_some():
            queue.extend(decoder.feed(data))
            await queue.room()
        queue.extend(decoder.finish(trust_last_line=True))


async def _read_some() -> bytes:
    """A thread blocked in a read would hold up a stop, and non-blocking mode would upset the user's shell."""
    try:
        descriptor = sys.stdin.fileno()
        await _readable(descriptor)
        return os.read(descriptor, MAX_LINE_BYTES)
    except (AttributeError, OSError, ValueError) as error:  # Closed at the start, sys.stdin is None.
        raise InputError("standard input cannot be read; pipe ticks into it, or name another feed") from error


async def _readable(descriptor: int) -> None:
    loop, ready = asyncio.get_running_loop(), asyncio.Event()
    if stat.S_ISREG(os.fstat(descriptor).st_mode):
        return await asyncio.sleep(0)
    try:
        loop.add_reader(descriptor, ready.set)
    except PermissionError:  # Like a file, /dev/null cannot be watched and never blocks.
        return await asyncio.sleep(0)
    try:
        await ready.wait()
    finally:
        loop.remove_reader(descriptor)
    return None
