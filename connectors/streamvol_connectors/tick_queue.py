"""The bounded buffer between the tasks that read sockets and the consumer of a source."""

import asyncio
from collections.abc import AsyncGenerator, Coroutine, Iterable, Iterator
from typing import Any, NamedTuple

from streamvol_connectors.source import MixedBatch, TickBatch
from streamvol_connectors.wire import Row, batch_of_rows, mixed_of_rows

MAX_WAITING_TICKS = 10_000

_FEWEST_MIXED_SYMBOLS = 4


class _Run(NamedTuple):
    """Ticks with no loss between them, of which all or none have a number."""

    rows: list[Row]
    lost: int


class TickQueue:
    """Gathers ticks by symbol. A prompt consumer gets each at once, and a slow one gets larger batches.

    The ticks of many symbols that have gathered come as one batch.
    """

    def __init__(self) -> None:
        self._runs: dict[str, list[_Run]] = {}
        self._count = 0
        self._news = asyncio.Event()
        self._emptied = asyncio.Event()

    def add(self, symbol: str, row: Row, lost: int = 0) -> None:
        """Take a tick that follows `lost` lost ones. Await `room` between messages, or there is no bound."""
        runs = self._runs.setdefault(symbol, [])
        if lost or not runs or (runs[-1].rows[0][2] is None) != (row[2] is None):
            runs.append(_Run([], lost))
        runs[-1].rows.append(row)
        self._count += 1
        self._news.set()

    def extend(self, ticks: Iterable[tuple[str, Row]]) -> None:
        """`add` each of `ticks`."""
        for symbol, row in ticks:
            self.add(symbol, row)

    async def room(self) -> None:
        """Wait while the buffer is full. A reader that waits here lets TCP hold its sender back."""
        while self._count >= MAX_WAITING_TICKS:
            self._emptied.clear()
            await self._emptied.wait()

    async def batches(
        self, *readers: Coroutine[Any, Any, None]
    ) -> AsyncGenerator[TickBatch | MixedBatch, None]:
        """Run `readers` until one ends or fails, and yield every tick that they added up to then."""
        tasks = [asyncio.create_task(reader) for reader in readers]
        for task in tasks:
            task.add_done_callback(lambda _: self._news.set())
        try:
            while self._runs or not any(task.done() for task in tasks):
                await self._news.wait()
                self._news.clear()
                waiting, self._runs, self._count = self._runs, {}, 0
                self._emptied.set()
                for batch in self._batches_of(waiting):
                    yield batch
            for task in tasks:
                if task.done():
                    task.result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    def _batches_of(self, waiting: dict[str, list[_Run]]) -> Iterator[TickBatch | MixedBatch]:
        # A mixed batch cannot tell of a loss.
        plain = [symbol for symbol, runs in waiting.items() if len(runs) == 1 and not runs[0].lost]
        if len(plain) >= _FEWEST_MIXED_SYMBOLS:
            yield mixed_of_rows([(s, *row) for s in plain for row in waiting.pop(s)[0].rows])
        for symbol, runs in waiting.items():
            for run in runs:
                batch = batch_of_rows(symbol, run.rows)
                batch.lost = run.lost
                yield batch
