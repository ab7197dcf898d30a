"""A symbol's history, thinned for the page's charts and sparklines. It is no part of the public API."""

from aiohttp import web

from streamvol.runners.daemon.web.queries import count_in, known_symbol, time_in
from streamvol.runners.daemon.web.view import DaemonView
from streamvol.runners.shared.http.replies import json_reply

MAX_POINTS = 2_000
MAX_MARKS = 1_000


async def chart_history(view: DaemonView, request: web.Request) -> web.Response:
    """At most `points` estimates spread from `since` to `until`, and on request the jumps and alerts."""
    symbol = known_symbol(view, request.query.get("symbol", ""))
    since_ns, until_ns = time_in(request, "since"), time_in(request, "until")
    points = count_in(request, "points", MAX_POINTS, MAX_POINTS)
    estimates = await view.overview(symbol, since_ns=since_ns, until_ns=until_ns, points=points)
    marked = "marks" in request.query
    jumps = await view.jumps(symbol, since_ns=since_ns, until_ns=until_ns, limit=MAX_MARKS) if marked else []
    alerts = await view.alerts(symbol, until_ns=until_ns, limit=MAX_MARKS) if marked else []
    return json_reply({"estimates": estimates, "jumps": jumps, "alerts": alerts})


async def range_ahead(view: DaemonView, request: web.Request) -> web.Response:
    """The forecasts of a symbol that is named in the query, as a browser would rewrite `..` in a path."""
    return json_reply(view.forecasts(known_symbol(view, request.query.get("symbol", ""))))
