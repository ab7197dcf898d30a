import aiohttp
import pytest

from streamvol.runners.daemon.web.routes import serve_http
from tests.support.dashboard import MemoryView


@pytest.fixture
def view():
    return MemoryView()


@pytest.fixture
async def url(view):
    async with serve_http(view, "127.0.0.1", 0) as url:
        yield url


@pytest.fixture
async def client(url):
    async with aiohttp.ClientSession(url) as session:
        yield session
