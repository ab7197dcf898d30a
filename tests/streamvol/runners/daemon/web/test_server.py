import asyncio
import logging

import aiohttp
import pytest
from aiohttp import web
from yarl import URL

from streamvol.runners.daemon.web.routes import serve_http
from streamvol.runners.shared.http import guard, server
from streamvol.runners.shared.http.access import Access
from streamvol_connectors.errors import InputError
from tests.support.dashboard import an_estimate
from tests.support.feeds import until

TOKEN = "s3cret-é"
GUARDED = [
    *("", "metrics", "api/symbols", "api/pairs", "api/events", "page/history?symbol=A"),
    *("api/symbols/A/estimates", "api/symbols/A/jumps"),
]


async def status(client, path, **options):
    async with client.get(path, **options) as response:
        return response.status


@pytest.fixture
async def locked(view):
    view.emit(an_estimate("A"))
    async with serve_http(view, "127.0.0.1", 0, TOKEN) as url, aiohttp.ClientSession(url) as session:
        yield session


@pytest.mark.slow
async def test_a_port_in_use_is_one_line(view, url):
    with pytest.raises(InputError, match=rf"^cannot serve HTTP on 127.0.0.1:{URL(url).port}: .*in use.*$"):
        async with serve_http(view, "127.0.0.1", URL(url).port):
            pass


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "desk.example", "localhost.example"])
@pytest.mark.parametrize("token", [None, ""])
def test_other_machines_need_a_token(host, token):
    with pytest.raises(InputError, match="TOKEN"):
        Access(host, token)
    assert TOKEN not in repr(Access(host, TOKEN))


@pytest.mark.slow
@pytest.mark.parametrize("host", ["localhost", "LOCALHOST:9", "127.0.0.1:8000", "[::1]:8000"])
async def test_a_local_host_header_passes_on_any_port(client, host):
    assert await status(client, "api/symbols", headers={"Host": host}) == 200


@pytest.mark.slow
@pytest.mark.parametrize("host", ["evil.example", "127.0.0.1.evil.example", "localhost:80@evil.example", "["])
async def test_another_host_header_is_refused_everywhere(client, host):
    for path in (*GUARDED, "healthz", "static/main.js"):
        assert await status(client, path, headers={"Host": host}) == 403


@pytest.mark.slow
@pytest.mark.parametrize("path", GUARDED)
async def test_data_needs_the_token(locked, path):
    assert await status(locked, path) == 401
    assert await status(locked, path, headers={"Authorization": f"Bearer {TOKEN}x"}) == 401
    assert await status(locked, path, params={"token": ""}) == 401
    assert await status(locked, path, headers={"Authorization": f"Bearer {TOKEN}"}) == 200
    assert await status(locked, path, params={"token": TOKEN}) == 200


@pytest.mark.slow
async def test_health_checks_need_no_token_and_give_strangers_no_reasons(view, locked):
    assert (await status(locked, "healthz"), await status(locked, "readyz")) == (200, 200)
    view.reasons = ["the broker is away"]
    assert await status(locked, "healthz") == 200
    async with locked.get("readyz") as response:
        assert (response.status, await response.json()) == (503, {"status": "unready"})
    async with locked.get("readyz", params={"token": TOKEN}) as response:
        assert (response.status, (await response.json())["reasons"]) == (503, view.reasons)


@pytest.mark.slow
async def test_the_token_is_never_logged(view, caplog):
    caplog.set_level(logging.DEBUG)
    async with serve_http(view, "127.0.0.1", 0, "s3cret") as url:
        for request, expected in [
            (b"GET /api/symbols?token=s3cret HTTP/1.1\r\nHost: localhost", b"200"),
            (b"GET /api/symbols?token=s3cret oops HTTP/1.1\r\nHost: localhost", b"400"),
            (b"GET / HTTP/1.1\r\nHost: localhost\r\nAuthorization : Bearer s3cret", b"400"),
        ]:
            reader, writer = await asyncio.open_connection("127.0.0.1", URL(url).port)
            writer.write(request + b"\r\n\r\n")
            assert (await reader.readline()).split()[1] == expected
            writer.close()
    assert "s3cret" not in caplog.text + url


@pytest.mark.slow
async def test_the_page_may_load_only_its_own_files(client):
    async with client.get("") as response:
        policy = response.headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy
    assert "unsafe" not in policy
    async with client.get("static/vendor/uPlot.LICENSE.txt") as response:
        assert "MIT License" in await response.text()


@pytest.mark.slow
async def test_requests_beyond_the_bound_are_refused_while_health_checks_pass(view, client):
    view.emit(an_estimate("A"))
    waiting, release = [], asyncio.Event()

    async def slow_history(*_, **__):
        waiting.append(None)
        await release.wait()
        return []

    view.jumps = slow_history
    slow = asyncio.gather(*(status(client, "api/symbols/A/jumps") for _ in range(guard.MAX_REQUESTS)))
    await until(lambda: len(waiting) == guard.MAX_REQUESTS)
    assert (await status(client, "api/symbols"), await status(client, "healthz")) == (503, 200)
    release.set()
    assert set(await slow) == {200}
    assert await status(client, "api/symbols") == 200


@pytest.mark.slow
async def test_connections_beyond_the_bound_are_closed(url, client, monkeypatch):
    monkeypatch.setattr(server, "MAX_CONNECTIONS", 1)
    assert await status(client, "healthz") == 200
    reader, writer = await asyncio.open_connection("127.0.0.1", URL(url).port)
    assert await asyncio.wait_for(reader.read(), 60) == b""
    writer.close()
    assert await status(client, "healthz") == 200


@pytest.mark.slow
@pytest.mark.parametrize("path", ["api/events", "api/symbols"])
async def test_a_client_that_leaves_before_its_answer_logs_nothing(client, caplog, monkeypatch, path):
    prepare, prepared = web.StreamResponse.prepare, []

    async def prepare_too_late(response, request):
        request.transport.close()
        prepared.append(response)
        return await prepare(response, request)

    monkeypatch.setattr(web.StreamResponse, "prepare", prepare_too_late)
    with pytest.raises(aiohttp.ClientConnectionError):
        await status(client, path)
    assert prepared
    assert not caplog.records
