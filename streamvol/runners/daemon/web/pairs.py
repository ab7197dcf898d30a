"""What HTTP shows of pairs: their route and their metrics."""

from collections.abc import Iterator

from aiohttp import web
from prometheus_client.core import Metric

from streamvol.runners.daemon.web.api import event_message
from streamvol.runners.daemon.web.view import DaemonView, DerivedStatus, Survey
from streamvol.runners.shared.http.metrics import family
from streamvol.runners.shared.http.replies import json_reply


async def pairs_reply(view: DaemonView, request: web.Request) -> web.Response:
    rows = [
        {"symbol_a": a, "symbol_b": b, "covolatility": event_message(pair.latest)}
        for (a, b), pair in _pairs(view).items()
    ]
    return json_reply(rows)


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
