"""Which request gets which answer."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from functools import partial
from pathlib import Path

from aiohttp import web

from streamvol.runners.daemon.web.api import Api
from streamvol.runners.daemon.web.books import BookApi
from streamvol.runners.daemon.web.chart_history import chart_history, range_ahead
from streamvol.runners.daemon.web.metrics import metrics
from streamvol.runners.daemon.web.pairs import pair_history, pairs_reply
from streamvol.runners.daemon.web.releases import chart_releases, releases_reply
from streamvol.runners.daemon.web.stream import EventStreams
from streamvol.runners.daemon.web.view import DaemonView
from streamvol.runners.shared.http.access import Access
from streamvol.runners.shared.http.guard import guarded_application
from streamvol.runners.shared.http.server import serve_application
from streamvol_connectors.addresses import Address

_STATIC = Path(__file__).with_name("static")
# Not `mimetypes`: some systems map .js to text/plain, and browsers then refuse to run it.
_MEDIA_TYPES = {".css": "text/css", ".html": "text/html", ".js": "text/javascript", ".svg": "image/svg+xml"}


class _Page:
    """Serves the dashboard's files."""

    def __init__(self, access: Access) -> None:
        self._access = access
        self._files = {
            path.relative_to(_STATIC).as_posix(): path.read_bytes()
            for path in _STATIC.rglob("*")
            if path.is_file()
        }

    async def index(self, request: web.Request) -> web.Response:
        # The page holds no data, and asks for the token itself.
        return self._file("index.html", 200 if self._access.has_token(request) else 401)

    async def file(self, request: web.Request) -> web.Response:
        return self._file(request.match_info["name"])

    def _file(self, name: str, status: int = 200) -> web.Response:
        if name not in self._files:
            raise web.HTTPNotFound
        media_type = _MEDIA_TYPES.get(Path(name).suffix, "text/plain")
        return web.Response(body=self._files[name], status=status, content_type=media_type, charset="utf-8")


def _application(view: DaemonView, access: Access, streams: EventStreams) -> web.Application:
    page, api, books = _Page(access), Api(view), BookApi(view, has_token=bool(access.token))
    app = guarded_application(access, "/ or /api/symbols", view.unready)
    app.add_routes(
        [
            web.get("/", page.index, name="public.page"),
            web.get("/static/{name:.+}", page.file, name="public.file"),
            web.get("/metrics", partial(metrics, view)),
            web.get("/api/symbols", api.symbols),
            web.get("/api/symbols/{symbol:.+}/estimates", api.estimates),
            web.get("/api/symbols/{symbol:.+}/jumps", api.jumps),
            web.get("/api/symbols/{symbol:.+}/forecasts", api.forecasts),
            web.get("/api/symbols/{symbol:.+}/alerts", api.alerts),
            web.get("/api/symbols/{symbol:.+}/runs", api.runs),
            web.get("/api/symbols/{symbol:.+}/releases", partial(releases_reply, view)),
            web.get("/api/forecasts", api.forecasts),
            web.get("/api/alerts", api.alerts),
            web.get("/api/alerts/raised", api.raised),
            web.get("/api/retired", api.retired),
            web.get("/api/pairs", partial(pairs_reply, view)),
            web.get("/api/pairs/{a:[^/]+}/{b:[^/]+}/history", partial(pair_history, view)),
            web.get("/api/books", books.books),
            web.get("/api/books/{book:[^/]+}", books.book),
            web.get("/api/books/{book:[^/]+}/history", books.history),
            web.get("/api/common_jumps", books.common_jumps),
            web.get("/page/books/{book:[^/]+}/correlations", books.correlations),
            web.get("/api/events", streams.serve, name="stream.events", allow_head=False),
            web.get("/page/history", partial(chart_history, view)),
            web.get("/page/forecasts", partial(range_ahead, view)),
            web.get("/page/releases", partial(chart_releases, view)),
        ]
    )
    return app


@asynccontextmanager
async def serve_http(view: DaemonView, host: str, port: int, token: str | None = None) -> AsyncIterator[str]:
    """Serve the page, the API, health checks and metrics, and yield the page's URL. Port 0 picks a free one.

    Raises `InputError` if the address cannot be used, or is not loopback and there is no token.
    """
    streams = EventStreams(view)
    async with serve_application(
        _application(view, Access(host, token), streams), Address(host, port)
    ) as url:
        with closing(streams):
            yield url
