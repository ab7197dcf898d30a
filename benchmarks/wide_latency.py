"""How long a daemon of 10,000 symbols keeps others waiting, with default settings, through mosquitto.

First all the symbols come in one message, while another ticks every 10 ms. Then, once they are warm, each
ticks once a second. Holds are in CPU time of the daemon's loop, so other load matters little to them.
"""

import asyncio
import json
import time
from collections import defaultdict
from collections.abc import AsyncGenerator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import streamvol as sv
from benchmarks.speed.many_symbols import MANY, WARM_UP_TICKS, WideMarket, mixed_messages, single_message
from streamvol_connectors.source import MixedBatch, Source, TickBatch
from tests.support.daemon import START_NS, Client, market, part, pieces
from tests.support.mosquitto import ROOMY, Mosquitto

WATCHED_SYMBOLS = 50
STEADY_SECONDS = 10


class Trial(Source):
    """As a source it runs on the daemon's loop, and stops the daemon when it ends."""

    def __init__(self, client: Client, heard: dict[str, list[tuple[float, Any]]]) -> None:
        super().__init__("trial")
        self._client, self._heard, self._market = client, heard, WideMarket(MANY)
        self._holds_seconds: list[float] = []
        self._stored = asyncio.Event()

    def acknowledge(self, batch: Any) -> None:
        self._stored.set()

    async def batches(self) -> AsyncGenerator[TickBatch | MixedBatch, None]:
        watcher, live = asyncio.create_task(self._watch_loop()), market("live", 5_000, jump_every=10**9)
        yield part(live, 0, 2_000)
        await self._stored.wait()
        await self._crowd(part(live, 2_000))
        for batch in self._market.ticks(MANY * WARM_UP_TICKS).split():
            yield batch
        await asyncio.sleep(STEADY_SECONDS)
        await self._steady()
        watcher.cancel()

    async def _watch_loop(self) -> None:
        while True:
            began = time.thread_time()
            await asyncio.sleep(0.001)
            self._holds_seconds.append(time.thread_time() - began)

    async def _crowd(self, live: TickBatch) -> None:
        symbols, ones = self._market.symbols, np.ones(MANY, np.int64)
        crowd = MixedBatch(symbols, np.arange(MANY), ones * (START_NS - 10**9), ones * 100.0, -ones)
        messages, sent = (
            [
                *mixed_messages(crowd, MANY),
                single_message(market("last", 2_000)),
                *map(single_message, pieces(live, 1)),
            ],
            {},
        )
        await asyncio.sleep(1)
        self._holds_seconds.clear()
        began = time.monotonic()
        for tick, message in enumerate(messages, 2_000 - 2):
            sent[tick] = time.monotonic()
            self._client.send(*message)
            await asyncio.sleep(0.01)
            if self._heard["streamvol/estimates/last"]:
                break
        waits = [
            at - sent[each["tick"]]
            for at, each in self._heard["streamvol/estimates/live"]
            if each["tick"] >= 2_000
        ]
        print(f"{MANY:,} new symbols are taken after {time.monotonic() - began:.1f} s")
        await asyncio.sleep(STEADY_SECONDS)
        print(f"  the loop is held for {max(self._holds_seconds) * 1e3:.0f} ms at most")
        print(f"  {len(waits)} estimates of another symbol come within {max(waits) * 1e3:.0f} ms")

    async def _steady(self) -> None:
        parts = [self._market.ticks(1_000) for _ in range(10 * STEADY_SECONDS)]
        messages, sent = [next(mixed_messages(each)) for each in parts], []
        self._holds_seconds.clear()
        began, cpu_seconds = time.monotonic(), time.thread_time()
        for number, message in enumerate(messages):
            await asyncio.sleep(began + number / 10 - time.monotonic())
            sent.append(time.monotonic())
            self._client.send(*message)
        share = (time.thread_time() - cpu_seconds) / (time.monotonic() - began)
        await asyncio.sleep(5)
        lags = []
        for sent_at, ticks in zip(sent, parts, strict=True):
            for row in np.flatnonzero(ticks.symbol_index < WATCHED_SYMBOLS):
                heard = self._heard[f"streamvol/forecasts/S{ticks.symbol_index[row]}"]
                lags.append(
                    next(at for at, each in heard if each[0]["time_ns"] >= ticks.time_ns[row]) - sent_at
                )
        median, worst = np.quantile(lags, [0.5, 0.99])
        print(f"{MANY:,} ticks a second keep the loop {share:.0%} busy")
        print(f"  it is held for {max(self._holds_seconds) * 1e3:.0f} ms at most")
        print(f"  forecasts follow {len(lags)} ticks after {median:.2f} s (median) and {worst:.2f} s (p99)")


def main() -> None:
    heard, topics = defaultdict(list), ["streamvol/estimates/live", "streamvol/estimates/last"]
    topics += [f"streamvol/forecasts/S{number}" for number in range(WATCHED_SYMBOLS)]

    def setup(paho: Any) -> None:
        paho.on_connect = lambda *_: paho.subscribe([(topic, 0) for topic in topics])
        paho.on_message = lambda _, __, m: heard[m.topic].append((time.monotonic(), json.loads(m.payload)))

    with (
        TemporaryDirectory() as name,
        Mosquitto(name, *ROOMY) as mosquitto,
        Client(mosquitto.port, setup=setup) as client,
    ):
        sv.serve(Trial(client, heard), broker=mosquitto.url, state_dir=Path(name, "state"))


if __name__ == "__main__":
    main()
