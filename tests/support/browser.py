"""A page in the system's Chromium, which fails its user on any script error, dialog or outside request."""

import asyncio
import os
import shutil
from contextlib import asynccontextmanager

import pytest
from playwright.async_api import async_playwright, expect

_QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
PATIENCE_MS = 60_000
PLOTS = "uPlot.sync('charts').plots"


@asynccontextmanager
async def chromium():
    path = os.environ.get("STREAMVOL_CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
    if not path:
        pytest.skip("install chromium, or name it in STREAMVOL_CHROMIUM, to test the page")
    expect.set_options(timeout=PATIENCE_MS)
    async with (
        async_playwright() as playwright,
        await playwright.chromium.launch(executable_path=path, args=_QUIET) as browser,
    ):
        yield browser


@asynccontextmanager
async def new_page(browser, width=1440, height=900, **options):
    faults = []

    def on_console(message):
        # Failed requests are logged as errors too, and tests cause those on purpose.
        if message.type == "error" and "Failed to load resource" not in message.text:
            faults.append(message.text)

    def on_request(request):
        if not request.url.startswith("http://127.0.0.1:"):
            faults.append(f"requested {request.url}")

    async with await browser.new_context(viewport={"width": width, "height": height}, **options) as context:
        page = await context.new_page()
        page.set_default_timeout(PATIENCE_MS)
        page.on("console", on_console)
        page.on("request", on_request)
        page.on("pageerror", lambda error: faults.append(error.stack or error.message))
        page.on("dialog", lambda dialog: faults.append(f"dialog: {dialog.message}"))
        yield page
    assert not faults, faults


async def settled(page, expression, condition=bool):
    """The value of a JavaScript expression, once it meets the condition."""
    async with asyncio.timeout(PATIENCE_MS / 1000):
        while not condition(value := await page.evaluate(expression)):  # noqa: ASYNC110
            await asyncio.sleep(0.05)
    return value


async def charted_prices(page, condition=bool):
    """The prices in the first chart, once they meet the condition."""
    return await settled(page, f"{PLOTS}[0]?.data[1] ?? []", condition)


def prices_of(seqs):
    """A condition for `charted_prices`: they are those of `an_estimate` with these numbers."""
    return lambda prices: prices == [100 + seq for seq in seqs]


async def set_hidden(page, hidden):
    await page.evaluate(
        """(value) => {
          Object.defineProperty(document, "hidden", { value, configurable: true });
          document.dispatchEvent(new Event("visibilitychange", { bubbles: true }));
        }""",
        hidden,
    )
