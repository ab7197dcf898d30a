"""Starts and stops the HTTP server."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing

from aiohttp import web
from aiohttp.http import HttpProcessingError

from streamvol_connectors.addresses import Address, listening_fault
from streamvol_connectors.errors import InputError

MAX_CONNECTIONS = 256
"""More are closed at once, so that file descriptors are left for the feeds and the state."""

log = logging.getLogger(__name__)
# aiohttp logs a malformed request with its offending line, which may hold the token.
log.addFilter(lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError)))


class _HangUp(asyncio.Protocol):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        transport.close()


async def _listen(http: web.Server, address: Address) -> asyncio.Server:
    def protocol() -> asyncio.Protocol:
        return http() if len(http.connections) < MAX_CONNECTIONS else _HangUp()

    try:
        return await asyncio.get_running_loop().create_server(protocol, *address)
    except (OSError, OverflowError, UnicodeError) as error:
        raise InputError(
            f"cannot serve HTTP on {address}: {listening_fault(error)}; name another with --http"
        ) from error


@asynccontextmanager
async def serve_application(app: web.Application, address: Address) -> AsyncIterator[str]:
    """Yield the URL at which `app` is served. Raises `InputError` if the address cannot be used."""
    runner = web.AppRunner(
        app,
        access_log=None,  # a URL may hold the token
        logger=log,
        handler_cancellation=True,
        keepalive_timeout=75,
        shutdown_timeout=1,
    )
    await runner.setup()
    try:
        assert runner.server is not None
        with closing(await _listen(runner.server, address)) as listener:
            yield f"http://{Address(*listener.sockets[0].getsockname()[:2])}/"
    finally:
        await runner.cleanup()
