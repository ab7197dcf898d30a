"""What HTTP costs the daemon: python -m benchmarks.dashboard [holds|page] [SYMBOLS]

holds: the longest turn of the event loop during each request, when all of 20,000 symbols have changed.
page:  the daemon's and Chromium's load, while 1,000 symbols get ten ticks a second after an hour of history.
"""

import asyncio
import gc
import selectors
import sys
import time
from collections.abc import AsyncGenerator, Awaitable, Callable
from contextlib import AsyncExitStack
from functools import partial
from typing import Any
from urllib.request import urlopen

import aiohttp
import numpy as np
import psutil
from playwright.async_api import Page

from streamvol.runners.daemon.service import Daemon
from streamvol.runners.daemon.web.stream import MAX_CLIENTS
from streamvol.runners.shared.settings import load_settings
from streamvol_connectors.source import Source, TickBatch
from tests.support.browser import charted_prices, chromium, new_page

PHASE_SECONDS = 15
REPEATS = 3
ROUTES = (
    *("metrics", "api/symbols", "api/events", "api/forecasts", "api/alerts/raised", "api/alerts?limit=10000"),
    *("api/symbols/S0/estimates?limit=10000", "page/history?symbol=S0&marks"),
)
_FRAMES = """([seconds, pixels]) => new Promise((resolve) => {
  const gaps = [];
  let start, last;
  requestAnimationFrame(function frame(now) {
    if (last) gaps.push(now - last);
    [start, last] = [start ?? now, now];
    document.getElementById("scroller").scrollTop += pixels;
    if (now - start < 1000 * seconds) requestAnimationFrame(frame);
    else resolve(gaps);
  });
})"""


class Market(Source):
    """Random walks: an hour of ticks at once, then ten a second for each symbol."""

    def __init__(self, symbols: int) -> None:
        super().__init__("market")
        self.live = asyncio.Event()
        self._prices = np.full(symbols, 100.0)
        self._rng = np.random.default_rng(0)

    async def batches(self) -> AsyncGenerator[TickBatch, None]:
        now_ns = time.time_ns()
        times = now_ns + np.arange(-3600, 0, 2) * 10**9
        while True:
            started = time.monotonic()
            for i, price in enumerate(self._prices):
                prices = price * np.exp(self._rng.normal(0, 1e-4, len(times)).cumsum())
                self._prices[i] = prices[-1]
                yield TickBatch(f"S{i}", times, prices)
            self.live.set()
            await asyncio.sleep(started + 1 - time.monotonic())
            times = times[-1] + np.arange(1, 11) * 10**8


async def _watch(page: Page, pixels_per_frame: int) -> str:
    tools = await page.context.new_cdp_session(page)
    await tools.send("Performance.enable", {"timeDomain": "threadTicks"})
    gaps_ms = await page.evaluate(_FRAMES, [PHASE_SECONDS, pixels_per_frame])
    await tools.send("HeapProfiler.collectGarbage")
    metrics = {m["name"]: m["value"] for m in (await tools.send("Performance.getMetrics"))["metrics"]}
    await tools.detach()
    return (
        f"page: {len(gaps_ms) / PHASE_SECONDS:.0f} frames/s, p99 {np.percentile(gaps_ms, 99):.0f} ms, "
        f"main thread {metrics['TaskDuration'] / PHASE_SECONDS:.0%} busy, "
        f"heap {metrics['JSHeapUsedSize'] / 1e6:.0f} MB"
    )


async def _phase(name: str, page: Page | None = None, pixels_per_frame: int = 0) -> None:
    cpu, wall = time.process_time(), time.monotonic()
    seen = await (_watch(page, pixels_per_frame) if page else asyncio.sleep(PHASE_SECONDS, ""))
    load = (time.process_time() - cpu) / (time.monotonic() - wall)
    print(
        f"{name:<18} daemon: {load:4.0%} of a core, {psutil.Process().memory_info().rss / 1e6:.0f} MB  {seen}"
    )


async def page_load(symbols: int) -> None:
    market = Market(symbols)
    settings = load_settings(listen="127.0.0.1:0", http="127.0.0.1:0", durability="off")
    async with Daemon(settings, [market]) as daemon:
        await market.live.wait()
        await _phase("no browser")
        async with chromium() as browser, new_page(browser) as page:
            await page.goto(daemon.http_url)
            await page.click("[data-sort=volatility]")
            await charted_prices(page)
            await _phase("page open", page)
            await _phase("page scrolling", page, pixels_per_frame=20)
        async with aiohttp.ClientSession(read_bufsize=1024) as session, AsyncExitStack() as unread:
            for _ in range(MAX_CLIENTS - 1):
                await unread.enter_async_context(session.get(f"{daemon.http_url}api/events"))
            for _ in range(3):
                await _phase(f"{MAX_CLIENTS - 1} stuck clients")


class TimedSelector(selectors.DefaultSelector):
    """Notes the most CPU time that the loop's thread spent between two looks at its sockets."""

    longest_seconds = 0.0
    _since = 0.0

    def select(self, timeout: float | None = None) -> Any:
        self.longest_seconds = max(self.longest_seconds, time.thread_time() - self._since)
        ready = super().select(timeout)
        self._since = time.thread_time()
        return ready


class WideMarket(Source):
    """Warms up every symbol, S0 with a day of history, and then stays silent."""

    def __init__(self, symbols: int) -> None:
        super().__init__("market")
        self._symbols = symbols

    async def batches(self) -> AsyncGenerator[TickBatch, None]:
        rng, now_ns = np.random.default_rng(0), time.time_ns()
        for i in range(self._symbols):
            count = 200 if i else 86_400
            prices = 100 * np.exp(rng.normal(0, 1e-4, count).cumsum())
            yield TickBatch(f"S{i}", now_ns + np.arange(-count, 0) * 10**9, prices)
            if i % 100 == 0:
                await asyncio.sleep(0.001)
        await asyncio.Event().wait()


def _fetch(url: str) -> int:
    """The bytes of an answer, or of a stream up to its first heartbeat."""
    with urlopen(url) as response:
        if "events" not in url:
            return len(response.read())
        size, tail = 0, b""
        while b"event: heartbeat" not in tail:
            size += len(more := response.read1(1 << 20))
            tail = tail[-20:] + more
        return size


async def holds(symbols: int, selector: TimedSelector) -> None:
    local = {"listen": "127.0.0.1:0", "http": "127.0.0.1:0", "durability": "off"}
    rules = [{"name": "all", "when": "volatility", "above": 0.01}]
    settings = load_settings(max_symbols=symbols, stale_seconds=3600, alerts=rules, **local)
    async with Daemon(settings, [WideMarket(symbols)]) as daemon:
        gc.freeze()  # as `streamvol run` does
        view, engine, reporter = daemon.view, daemon._durable.engine, daemon._outlets._reporter
        queues = "group", "estimates", "forecasts", "outbox", "publisher"
        while len(engine.instruments) < symbols or any(map(view.queue_depths().get, queues)):  # noqa: ASYNC110
            await asyncio.sleep(0.5)
        print(f"{sum(status.state == 'live' for status in view.symbols()):,} symbols are live")

        async def measure(name: str, work: Callable[[], Awaitable[object]]) -> float:
            cpu_seconds, longest_seconds = [], []
            for _ in range(REPEATS):
                engine.slots.table["messages"] += 1  # as a tick would, without the work that follows a tick
                await asyncio.sleep(0)
                selector.longest_seconds, started = 0.0, time.thread_time()
                await work()
                await asyncio.sleep(0.1)
                cpu_seconds.append(time.thread_time() - started)
                longest_seconds.append(selector.longest_seconds)
            turns = " ".join(f"{1e3 * seconds:3.0f}" for seconds in longest_seconds)
            print(f"{name:<42} {1e3 * np.median(cpu_seconds):5.0f} ms in all; longest turns {turns} ms")
            return float(np.median(cpu_seconds))

        for route in ROUTES:
            await measure(f"/{route}", partial(asyncio.to_thread, _fetch, f"{daemon.http_url}{route}"))
        seconds = await measure("the status message", reporter.report)
        print(
            f"one every {reporter.pause_seconds:g} s takes {seconds / reporter.pause_seconds:.1%} of a core"
        )


if __name__ == "__main__":
    part, *count = sys.argv[1:] or ["holds"]
    if part == "page":
        asyncio.run(page_load(int(*count or [1_000])))
    else:
        timed = TimedSelector()
        with asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(timed)) as runner:
            runner.run(holds(int(*count or [20_000]), timed))
