"""How answers are made and sent."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Sequence

import msgspec
from aiohttp import web

WRITE_SECONDS = 20.0
"""How long a client may leave its socket full before it is cut off."""


class Refusal(Exception):
    """A request that will not be served, with its HTTP status and one line that says why."""

    def __init__(self, status: int, reason: str) -> None:
        super().__init__(reason)
        self.status = status


def json_reply(content: object, status: int = 200) -> web.Response:
    """A JSON answer. msgspec writes NaN and infinities as null."""
    return web.Response(body=msgspec.json.encode(content), status=status, content_type="application/json")


def long_reply(parts: Sequence[bytes], content_type: str) -> web.Response:
    """An answer that is sent part by part, since even copying many megabytes holds up ticks."""

    async def body() -> AsyncIterator[bytes]:
        for part in parts:
            yield part
            await asyncio.sleep(0)

    headers = {"Content-Type": content_type, "Content-Length": str(sum(map(len, parts)))}
    return web.Response(body=body(), headers=headers)


def cut_off(request: web.Request) -> None:
    """Drop the connection and its unsent bytes; closing it would wait for the client to read them."""
    if request.transport is not None:
        request.transport.abort()


async def write_in_time(request: web.Request, write: Awaitable[object]) -> bool:
    """Await a write, and say whether the client is still there."""
    try:
        async with asyncio.timeout(WRITE_SECONDS):
            await write
    except (TimeoutError, ConnectionError):
        cut_off(request)
        return False
    return True
