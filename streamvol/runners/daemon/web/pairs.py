"""What HTTP shows of pairs: their routes and their metrics."""

from collections.abc import Iterator

from aiohttp import web
from prometheus_client.core import Metric

from streamvol.runners.daemon.web.api import event_message, stretch_in
from streamvol.runners.daemon.web.view import DaemonView, DerivedStatus, Survey
from streamvol.runners.shared.http.metrics import family
from streamvol.runners.shared.http.replies import Refusal, json_reply
from streamvol_connectors.logs import excerpt


async def pairs_reply(view: DaemonView, request: web.Request) -> web.Response:
    rows = [
        {"symbol_a": a, "symbol_b": b, "covolatility": event_message(pair.latest)}
        for (a, b), pair in _pairs(view).items()
    ]
    return json_reply(rows)


async def pair_history(view: DaemonView, request: web.Request) -> web.Response:
    since_ns, until_ns, limit = stretch_in(request)
    legs = request.match_info["a"], request.match_info["b"]
    if not (pair := _pairs(view).get(legs)):
        raise Refusal(404, f"no pair {excerpt(','.join(legs))}; /api/pairs lists them")
    if until_ns is None:
        until_ns = pair.latest.time_ns if pair.latest else 0  # Later rows are from before a replay went back.
    events = await view.pair_minutes(legs, until_ns=until_ns, limit=limit + 1)
    return json_reply([event_message(e) for e in events if since_ns <= e.time_ns <= until_ns][-limit:])


def pair_metrics(view: DaemonView, survey: Survey) -> Iterator[Metric]:
    pairs = _pairs(view).items()
    stopped = {s.symbol for s in survey.statuses if s.state in ("stale", "closed")}
    correlations = {
        legs: pair.latest.correlation for legs, pair in pairs if pair.latest and stopped.isdisjoint(legs)
    }
    yield family("correlation", "Spot correlation.", correlations, "symbol_a", "symbol_b")
    thinned = {legs: pair.drops.get("too_far_ahead", 0) for legs, pair in pairs}
    yield family("pair_thinned_total", "Ticks too far ahead.", thinned, "symbol_a", "symbol_b")


def _pairs(view: DaemonView) -> dict[tuple[str, ...], DerivedStatus]:
    return {key.names: status for key, status in view.derived().items() if key.kind == "pair"}
