"""The checks that every request passes first, and the health checks."""

from collections.abc import Callable, Sequence
from functools import partial

from aiohttp import web
from aiohttp.typedefs import Handler

from streamvol.runners.shared.http.access import Access
from streamvol.runners.shared.http.replies import Refusal, json_reply, write_in_time
from streamvol_connectors.errors import StreamvolError

MAX_REQUESTS = 32
"""Answers being made or sent at once, besides event streams and health checks."""

_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "Server": "streamvol",
    "X-Content-Type-Options": "nosniff",
}


Faults = Callable[[], Sequence[str]]


class _Guard:
    def __init__(self, access: Access, first_routes: str) -> None:
        self._access, self._first_routes = access, first_routes
        self._requests = 0

    @web.middleware
    async def answer(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            return await self._admit(request, handler)
        except Refusal as refusal:
            return json_reply({"error": str(refusal)}, refusal.status)
        except web.HTTPNotFound:
            return json_reply({"error": f"no such route; start at {self._first_routes}"}, 404)
        except StreamvolError as error:
            return json_reply({"error": str(error)}, 503)

    async def _admit(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if not self._access.allows_host(request):
            raise Refusal(403, "the Host header must name localhost or a loopback address")
        kind = (request.match_info.route.name or "").partition(".")[0]
        if kind == "public":
            return await handler(request)
        if not self._access.has_token(request):
            raise Refusal(401, "send the token as 'Authorization: Bearer TOKEN'")
        if kind == "stream":
            return await handler(request)
        if self._requests >= MAX_REQUESTS:
            raise Refusal(503, f"{MAX_REQUESTS} requests are under way; try again")
        self._requests += 1
        try:
            # Sent here, so that an answer holds its place for as long as it holds memory.
            response = await handler(request)
            if await write_in_time(request, response.prepare(request)):
                await write_in_time(request, response.write_eof())
            return response
        finally:
            self._requests -= 1

    async def check(self, faults: Faults, good: str, bad: str, request: web.Request) -> web.Response:
        if not (reasons := faults()):
            return json_reply({"status": good})
        # Reasons name brokers and feeds, which a stranger need not learn.
        shown = {"reasons": list(reasons)} if self._access.has_token(request) else {}
        return json_reply({"status": bad, **shown}, 503)


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
    if response.status == 401:
        response.headers["WWW-Authenticate"] = "Bearer"


def guarded_application(
    access: Access, first_routes: str, unready: Faults, unhealthy: Faults = tuple
) -> web.Application:
    """An application with /healthz and /readyz. Whoever asks for an unknown route is told of `first_routes`.

    A route that is added with a name `public.*` needs no token, and a `stream.*` bounds its own clients.
    """
    guard = _Guard(access, first_routes)
    app = web.Application(middlewares=[guard.answer])
    app.on_response_prepare.append(_add_headers)
    app.router.add_get("/healthz", partial(guard.check, unhealthy, "ok", "unhealthy"), name="public.health")
    app.router.add_get("/readyz", partial(guard.check, unready, "ready", "unready"), name="public.readiness")
    return app
