"""The section `many-symbols`: what a wide feed costs, in the daemon and in replay.

A daemon is paused while the broker queues a round's messages, so the publisher's cost is left out. It is
timed from then until it has published the estimate of a symbol that comes last.
"""

import asyncio
import os
import resource
import statistics
import subprocess
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import polars as pl
import psutil

from benchmarks.bare_client import connect
from benchmarks.speed.measuring import PROGRAM, Row, compare
from streamvol_connectors.mqtt import Publisher
from streamvol_connectors.source import MixedBatch, TickBatch
from streamvol_connectors.wire import encode_mixed, encode_ticks
from tests.support.daemon import START_NS, Running, in_turn, market, pieces
from tests.support.mosquitto import ROOMY, Mosquitto

FEW, MANY = 100, 10_000
COLD_TICKS = 1_000_000
WARM_UP_TICKS = 500  # for each symbol
ROOT = Path(__file__).parents[2]

_CLOCKS = "", ", by CPU time"

Message = tuple[str, bytes]


class WideMarket:
    """Noisy random walks, each with a tick a second on average, interleaved at random and numbered."""

    def __init__(self, symbols: int) -> None:
        self.symbols = [f"S{i}" for i in range(symbols)]
        self._rng = np.random.default_rng(symbols)
        self._levels, self._counts = np.zeros(symbols), np.zeros(symbols, np.int64)

    def ticks(self, count: int) -> MixedBatch:
        """The next ticks. Unlike a message, the batch lists every symbol."""
        rng, symbols = self._rng, len(self.symbols)
        time_ns = START_NS + (self._counts.sum() + np.arange(count)) * (10**9 // symbols)
        index = rng.integers(symbols, size=count)
        order, counts = index.argsort(kind="stable"), np.bincount(index, minlength=symbols)
        ends, walk = counts.cumsum(), np.r_[0, rng.normal(0, 1e-4, count).cumsum()]
        levels, seq = np.empty(count), np.empty(count, np.int64)
        levels[order] = walk[1:] + np.repeat(self._levels - walk[ends - counts], counts)
        seq[order] = np.arange(count) + np.repeat(self._counts - (ends - counts), counts)
        self._levels += walk[ends] - walk[ends - counts]
        self._counts += counts
        price = np.round(100 * np.exp(levels + rng.normal(0, 5e-5, count)), 3)
        return MixedBatch(self.symbols, index, time_ns, price, seq)


def mixed_messages(ticks: MixedBatch, size: int = 1_000) -> Iterator[Message]:
    assert ticks.seq is not None
    for start in range(0, len(ticks), size):
        columns = ticks.symbol_index, ticks.time_ns, ticks.price, ticks.seq
        yield "ticks", encode_mixed(MixedBatch(ticks.symbols, *(c[start : start + size] for c in columns)))


def single_messages(ticks: MixedBatch, size: int = 100) -> Iterator[Message]:
    return map(single_message, in_turn(*(pieces(batch, size) for batch in ticks.split())))


def single_message(batch: TickBatch) -> Message:
    return f"ticks/{batch.symbol}", encode_ticks(batch)


class Pace(NamedTuple):
    """Ticks a second, by the clock and by the daemon's CPU time."""

    wall: float
    cpu: float


class Rig:
    """A daemon with default settings on a broker of its own, and the feed that it gets."""

    def __init__(self, mosquitto: Mosquitto, pid: int, symbols: int, *, mixed: bool) -> None:
        self._mosquitto, self._daemon = mosquitto, psutil.Process(pid)
        self._market, self._messages = WideMarket(symbols), mixed_messages if mixed else single_messages
        self._rounds = 0

    def pace(self, ticks: int) -> Pace:
        wall, cpu = asyncio.run(self._seconds(self._messages(self._market.ticks(ticks))))
        return Pace(ticks / wall, ticks / cpu)

    async def _seconds(self, messages: Iterable[Message]) -> tuple[float, float]:
        self._rounds += 1
        last = market(f"END{self._rounds}", 2_000)
        async with connect(self._mosquitto.port) as client:
            await client.subscribe(f"streamvol/estimates/{last.symbol}")
            self._daemon.suspend()
            async with Publisher(self._mosquitto.broker) as publisher:
                for message in messages:
                    await publisher.send(*message)
                await publisher.send(*single_message(last))
                await publisher.flush()
            wall, cpu = time.perf_counter(), sum(self._daemon.cpu_times()[:2])
            self._daemon.resume()
            await asyncio.wait_for(anext(client.messages), 300)
            self._daemon.suspend()  # so that its idle work does not slow another's round
            return time.perf_counter() - wall, sum(self._daemon.cpu_times()[:2]) - cpu


@contextmanager
def rig(symbols: int, *, mixed: bool) -> Iterator[Rig]:
    # The system's temporary folder may be in memory, where fsync would cost nothing.
    with TemporaryDirectory(prefix=".daemon-speed-", dir=ROOT) as name, Mosquitto(name, *ROOMY) as mosquitto:
        flags = "--broker", mosquitto.url, "--state-dir", Path(name, "state")
        with Running(Path(name), *flags, env=os.environ | {"STREAMVOL_KEEPALIVE_SECONDS": "3600"}) as running:
            yield Rig(mosquitto, running.process.pid, symbols, mixed=mixed)


def _daemon(ticks: int, rounds: int) -> Iterator[Row]:
    with rig(FEW, mixed=False) as single, rig(FEW, mixed=True) as few, rig(MANY, mixed=True) as many:
        cold = many.pace(COLD_TICKS)
        many.pace(MANY * WARM_UP_TICKS - COLD_TICKS)
        for each in (single, few):
            each.pace(COLD_TICKS)  # which fills the journal, so that checkpoints begin
        table = [[each.pace(ticks) for each in (single, few, many)] for _ in range(rounds)]
    for place, clock in enumerate(_CLOCKS):
        peer, narrow, wide = (
            statistics.median(pace[place] for pace in paces) for paces in zip(*table, strict=True)
        )
        title = f"Daemon's intake of {MANY:,} symbols beside 100-tick messages of one symbol{clock}"
        yield compare(title, wide, peer, "ticks/s", at_least=0.5)
        title = f"Daemon's time per tick at {MANY:,} symbols beside {FEW}{clock}"
        yield compare(title, 1e6 / wide, 1e6 / narrow, "µs", at_most=1.5)
        yield compare(
            f"Its first {COLD_TICKS:,} ticks beside later ones{clock}", cold[place], wide, "ticks/s"
        )


def _replay_seconds(path: Path) -> tuple[float, float]:
    wall, cpu = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([*PROGRAM, "replay", "--speed", "max", path], check=True, capture_output=True)
    return time.perf_counter() - wall, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - cpu


def _write(path: Path, ticks: MixedBatch) -> Path:
    symbol = pl.Series(ticks.symbols).gather(ticks.symbol_index)
    pl.DataFrame({"symbol": symbol, "time": ticks.time_ns, "price": ticks.price}).write_csv(path)
    return path


def _replay(ticks: int, rounds: int) -> Iterator[Row]:
    with TemporaryDirectory() as name:
        paths = [
            _write(Path(name, f"{symbols}-{rows}.csv"), WideMarket(symbols).ticks(rows))
            for rows in (ticks, COLD_TICKS)
            for symbols in (MANY, FEW)
        ]
        table = np.median([list(map(_replay_seconds, paths)) for _ in range(rounds)], axis=0)
    for (wide, narrow, wide_start, narrow_start), clock in zip(table.T.tolist(), _CLOCKS, strict=True):
        title = f"`replay` of {ticks:,} rows of {MANY:,} symbols beside {FEW}, start-up included{clock}"
        yield compare(title, wide, narrow, "s")
        later = (
            (whole - start) / (ticks - COLD_TICKS) * 1e6
            for whole, start in ((wide, wide_start), (narrow, narrow_start))
        )
        yield compare(f"Its time per tick after the first {COLD_TICKS:,}{clock}", *later, "µs", at_most=1.5)


def many_symbols(quick: bool) -> Iterator[Row]:
    """Default settings. Symbols tick once a second, interleaved at random; a message has 1,000 ticks."""
    yield from _daemon(2_000_000, 1) if quick else _daemon(4_000_000, 3)
    yield from _replay(5_000_000, 1) if quick else _replay(20_000_000, 3)
