"""The daemon's figures in Prometheus' text format."""

from collections import Counter
from collections.abc import Iterator
from typing import get_args

from aiohttp import web
from prometheus_client.core import Metric

from streamvol.engine.instrument import State
from streamvol.runners.daemon.web.books import book_metrics
from streamvol.runners.daemon.web.pairs import pair_metrics
from streamvol.runners.daemon.web.symbol_metrics import symbol_metrics
from streamvol.runners.daemon.web.view import DaemonView, Survey
from streamvol.runners.shared.http.metrics import family, metrics_reply


def _of_daemon(view: DaemonView, survey: Survey) -> Iterator[Metric]:
    states = Counter(status.state for status in survey.statuses)
    yield family("ready", "1 if the daemon can take ticks and publish.", not view.unready())
    yield family("symbols", "Symbols in each state.", {s: states[s] for s in get_args(State)}, "state")
    yield family("drops_total", "Ticks and messages dropped.", survey.drops, "reason")
    yield family("queue_depth", "Items waiting in each queue.", view.queue_depths(), "queue")
    meaning = "Messages sent and abandoned, and tries that failed."
    yield family("notifications_total", meaning, view.notifications(), "outcome")


def _of_sources(view: DaemonView) -> Iterator[Metric]:
    columns = {
        "source_connected": "1 if the source is connected.",
        "reconnects_total": "Times the source connected again.",
        "source_gaps_total": "Gaps in the source's own trade ids.",
        "source_lost_ticks_total": "Ticks missing in the gaps whose length is known.",
        "source_refused_symbols": "Subscribed symbols that the source refuses to serve.",
    }
    rows = {
        name: (h.connected, h.reconnects, h.gaps, h.lost_ticks, len(h.refused_symbols))
        for name, h in view.sources().items()
    }
    for column, (name, meaning) in enumerate(columns.items()):
        yield family(name, meaning, {source: row[column] for source, row in rows.items()}, "source")


async def metrics(view: DaemonView, request: web.Request) -> web.Response:
    """The answer to a scrape."""
    survey = await view.survey()
    overall = [*_of_daemon(view, survey), *_of_sources(view), *pair_metrics(view, survey)]
    overall += book_metrics(view.books())
    return metrics_reply(overall, await symbol_metrics(view, survey))
