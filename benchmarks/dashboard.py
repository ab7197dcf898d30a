"""What the page costs the browser and the daemon: python -m benchmarks.dashboard [SYMBOLS]

Every symbol gets ten ticks a second, after an hour of history. Needs Chromium.
"""

import asyncio
import sys
import time
from collections.abc import AsyncGenerator
from contextlib import AsyncExitStack

import aiohttp
import numpy as np
import psutil
from playwright.async_api import Page

from streamvol.runners.daemon.service import Daemon
from streamvol.runners.daemon.web.stream import MAX_CLIENTS
from streamvol.runners.settings import load_settings
from streamvol_connectors.source import Source, TickBatch
from tests.support.browser import charted_prices, chromium, new_page

PHASE_SECONDS = 15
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


async def main(symbols: int) -> None:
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


if __name__ == "__main__":
    asyncio.run(main(int(sys.argv[1]) if sys.argv[1:] else 1000))
