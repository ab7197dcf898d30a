"""Which request gets which answer, and the guards that each passes first."""

from functools import partial
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

from streamvol.runners.daemon.web.access import Access
from streamvol.runners.daemon.web.api import Api
from streamvol.runners.daemon.web.chart_history import chart_history, range_ahead
from streamvol.runners.daemon.web.metrics import metrics
from streamvol.runners.daemon.web.replies import Refusal, json_reply, write_in_time
from streamvol.runners.daemon.web.stream import EventStreams
from streamvol.runners.daemon.web.view import DaemonView
from streamvol_connectors.errors import StreamvolError

MAX_REQUESTS = 32
"""Answers being made or sent at once, besides event streams and health checks."""

_STATIC = Path(__file__).with_name("static")
# Not `mimetypes`: some systems map .js to text/plain, and browsers then refuse to run it.
_MEDIA_TYPES = {".css": "text/css", ".html": "text/html", ".js": "text/javascript", ".svg": "image/svg+xml"}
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


class _Site:
    """Guards every request, and answers those that are not the API's."""

    def __init__(self, view: DaemonView, access: Access) -> None:
        self._view, self._access = view, access
        self._requests = 0
        self._files = {
            path.relative_to(_STATIC).as_posix(): path.read_bytes()
            for path in _STATIC.rglob("*")
            if path.is_file()
        }

    @web.middleware
    async def guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            return await self._admit(request, handler)
        except Refusal as refusal:
            return json_reply({"error": str(refusal)}, refusal.status)
        except web.HTTPNotFound:
            return json_reply({"error": "no such route; start at / or /api/symbols"}, 404)
        except StreamvolError as error:
            return json_reply({"error": str(error)}, 503)

    async def _admit(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if not self._access.allows_host(request):
            raise Refusal(403, "the Host header must name localhost or a loopback address")
        if request.match_info.route.name in ("page", "file", "health", "readiness"):
            return await handler(request)
        if not self._access.has_token(request):
            raise Refusal(401, "send the daemon's token as 'Authorization: Bearer TOKEN'")
        if request.match_info.route.name == "events":
            return await handler(request)
        if self._requests >= MAX_REQUESTS:
            raise Refusal(503, f"{MAX_REQUESTS} requests are under way; try again")
        self._requests += 1
        try:
            # Sent here, so that an answer holds its place for as long as it holds memory.
            response = await handler(request)
            await response.prepare(request)
            await write_in_time(request, response.write_eof())
            return response
        finally:
            self._requests -= 1

    async def page(self, request: web.Request) -> web.Response:
        # The page holds no data, and asks for the token itself.
        return self._file("index.html", 200 if self._access.has_token(request) else 401)

    async def file(self, request: web.Request) -> web.Response:
        return self._file(request.match_info["name"])

    def _file(self, name: str, status: int = 200) -> web.Response:
        if name not in self._files:
            raise web.HTTPNotFound
        media_type = _MEDIA_TYPES.get(Path(name).suffix, "text/plain")
        return web.Response(body=self._files[name], status=status, content_type=media_type, charset="utf-8")

    async def health(self, request: web.Request) -> web.Response:
        return json_reply({"status": "ok"})

    async def readiness(self, request: web.Request) -> web.Response:
        reasons = self._view.unready()
        if not reasons:
            return json_reply({"status": "ready"})
        # Reasons name brokers and feeds, which a stranger need not learn.
        shown = {"reasons": list(reasons)} if self._access.has_token(request) else {}
        return json_reply({"status": "unready", **shown}, 503)


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
    if response.status == 401:
        response.headers["WWW-Authenticate"] = "Bearer"


def application(view: DaemonView, access: Access, streams: EventStreams) -> web.Application:
    site, api = _Site(view, access), Api(view)
    app = web.Application(middlewares=[site.guard])
    app.on_response_prepare.append(_add_headers)
    app.add_routes(
        [
            web.get("/", site.page, name="page"),
            web.get("/static/{name:.+}", site.file, name="file"),
            web.get("/healthz", site.health, name="health"),
            web.get("/readyz", site.readiness, name="readiness"),
            web.get("/metrics", partial(metrics, view)),
            web.get("/api/symbols", api.symbols),
            web.get("/api/symbols/{symbol:.+}/estimates", api.estimates),
            web.get("/api/symbols/{symbol:.+}/jumps", api.jumps),
            web.get("/api/symbols/{symbol:.+}/forecasts", api.forecasts),
            web.get("/api/symbols/{symbol:.+}/alerts", api.alerts),
            web.get("/api/symbols/{symbol:.+}/runs", api.runs),
            web.get("/api/forecasts", api.forecasts),
            web.get("/api/alerts", api.alerts),
            web.get("/api/alerts/raised", api.raised),
            web.get("/api/retired", api.retired),
            web.get("/api/pairs", api.pairs),
            web.get("/api/events", streams.serve, name="events", allow_head=False),
            web.get("/page/history", partial(chart_history, view)),
            web.get("/page/forecasts", partial(range_ahead, view)),
        ]
    )
    return app
