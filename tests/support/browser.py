"""A page in the system's Chromium, which fails its user on any script error, dialog or outside request."""

import os
import shutil
from contextlib import asynccontextmanager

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


@asynccontextmanager
async def chromium():
    path = os.environ.get("STREAMVOL_CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
    assert path, "install chromium, or name it in STREAMVOL_CHROMIUM"
    expect.set_options(timeout=PATIENCE_MS)
    async with async_playwright() as playwright:
        async with await playwright.chromium.launch(executable_path=path, args=_QUIET) as browser:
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
