"""One browser for all the tests of a file. Each test has a tab and a daemon's view of its own."""

import pytest_asyncio

from streamvol.runners.daemon.web.routes import serve_http
from tests.support.browser import chromium, new_page


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser():
    async with chromium() as browser:
        yield browser


@pytest_asyncio.fixture(loop_scope="module")
async def page(browser):
    async with new_page(browser, timezone_id="Asia/Kolkata") as page:
        yield page


@pytest_asyncio.fixture(loop_scope="module")
async def phone(browser):
    async with new_page(browser, 390, 700, has_touch=True, is_mobile=True) as page:
        yield page


@pytest_asyncio.fixture(loop_scope="module")
async def url(view):
    async with serve_http(view, "127.0.0.1", 0) as url:
        yield url
