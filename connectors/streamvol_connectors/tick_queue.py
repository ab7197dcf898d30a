"""The bounded buffer between the tasks that read sockets and the consumer of a source."""

import asyncio
from collections.abc import AsyncGenerator, Coroutine, Iterable
from itertools import groupby
from typing import Any

from streamvol_connectors.source import TickBatch
from streamvol_connectors.wire import Row, batch_of_rows

MAX_WAITING_TICKS = 10_000


class TickQueue:
    """Gathers ticks by symbol. A prompt consumer gets each at once, and a slow one gets larger batches."""

    def __init__(self) -> None:
        self._rows: dict[str, list[Row]] = {}
        self._count = 0
        self._news = asyncio.Event()
        self._emptied = asyncio.Event()

    def extend(self, ticks: Iterable[tuple[str, Row]]) -> None:
        """Take the ticks of one message. Await `room` between messages, or the buffer has no bound."""
        for symbol, row in ticks:
            self._rows.setdefault(symbol, []).append(row)
            self._count += 1
        self._news.set()

    async def room(self) -> None:
        """Wait while the buffer is full. A reader that waits here lets TCP hold its sender back."""
        while self._count >= MAX_WAITING_TICKS:
            self._emptied.clear()
            await self._emptied.wait()

    async def batches(self, *readers: Coroutine[Any, Any, None]) -> AsyncGenerator[TickBatch, None]:
        """Run `readers` until one ends or fails, and yield every tick that they added up to then."""
        tasks = [asyncio.create_task(reader) for reader in readers]
        for task in tasks:
            task.add_done_callback(lambda _: self._news.set())
        try:
            while self._rows or not any(task.done() for task in tasks):
                await self._news.wait()
                self._news.clear()
                waiting, self._rows, self._count = self._rows, {}, 0
                self._emptied.set()
                for symbol, rows in waiting.items():
                    for _, run in groupby(rows, key=_is_numbered):
                        yield batch_of_rows(symbol, list(run))
            for task in tasks:
                if task.done():
                    task.result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)


def _is_numbered(row: Row) -> bool:
    return row[2] is not None
