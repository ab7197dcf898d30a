"""The scheduled releases, with what one symbol expects of each."""

from itertools import islice

from aiohttp import web

from streamvol.engine.releases import Expected
from streamvol.runners.daemon.web.queries import allow_only, count_in, known_symbol, time_in
from streamvol.runners.daemon.web.view import DaemonView
from streamvol.runners.shared.http.replies import json_reply
from streamvol_connectors.times import MAX_TIME_NS, format_rfc3339

MOST_RELEASES = 1_000
_MARKED_FROM_MINUTES = 2.0  # of usual trading; lesser ones would crowd the chart


async def releases_reply(view: DaemonView, request: web.Request) -> web.Response:
    """The first `limit` from `since`, which by default is the symbol's newest estimate."""
    allow_only(request, "since", "until", "limit")
    listed = _expected(
        view, request, request.match_info["symbol"], count_in(request, "limit", 100, MOST_RELEASES)
    )
    return json_reply([{"time": format_rfc3339(each.time_ns), **each._asdict()} for each in listed])


async def chart_releases(view: DaemonView, request: web.Request) -> web.Response:
    """Those that the page marks, for a symbol that is named in the query."""
    listed = _expected(view, request, request.query.get("symbol", ""), MOST_RELEASES)
    return json_reply([each._asdict() for each in listed if each.minutes >= _MARKED_FROM_MINUTES])


def _expected(view: DaemonView, request: web.Request, symbol: str, limit: int) -> list[Expected]:
    since_ns, until_ns = time_in(request, "since"), time_in(request, "until")
    found = view.releases(known_symbol(view, symbol), since_ns, MAX_TIME_NS if until_ns is None else until_ns)
    return list(islice(found, limit))
