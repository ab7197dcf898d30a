"""The daemon's figures in Prometheus' text format."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import get_args

from aiohttp import web
from prometheus_client.core import Metric

from streamvol.core.events import ESTIMATE_COLUMNS, ESTIMATE_ROW, Alert
from streamvol.engine.instrument import State
from streamvol.runners.daemon.turns import in_turns
from streamvol.runners.daemon.web.pairs import pair_metrics
from streamvol.runners.daemon.web.view import DaemonView, Survey, SymbolStatus
from streamvol.runners.shared.http.metrics import family, metrics_reply

_SYMBOL_METRICS = {
    "ticks_total": "Ticks received, dropped ones included.",
    "gaps_total": "Gaps in the publisher's seq.",
    "lost_ticks_total": "Ticks found missing, by seq or trade ids, even if they came later.",
    "jumps_total": "Jumps flagged.",
    "lag_seconds": "The newest tick's age on arrival.",
    "stale": "1 if the symbol's feed has gone silent.",
    "volatility": "Annualised; 0.2 is 20% a year.",
    "usual_volatility": "What is usual at this time of day, annualised.",
}
_VOLATILITY, _USUAL = map((ESTIMATE_COLUMNS.names or ()).index, ("volatility", "usual_volatility"))


def _values(status: SymbolStatus) -> tuple[float | None, ...]:
    """In the order of `_SYMBOL_METRICS`."""
    row = ESTIMATE_ROW.unpack(status.estimate_row) if status.estimate_row else None
    return (
        status.ticks,
        status.gaps,
        status.ever_lost_ticks,
        status.jump.seq + 1 if status.jump else 0,
        status.lag_seconds,
        status.state == "stale",
        row[_VOLATILITY] if row else None,
        row[_USUAL] if row else None,
    )


def _label(text: str) -> str:
    return text.replace("\\", r"\\").replace("\n", r"\n").replace('"', r"\"")


def _heading(name: str, meaning: str) -> bytes:
    kind = "counter" if name.endswith("_total") else "gauge"
    return f"# HELP streamvol_{name} {meaning}\n# TYPE streamvol_{name} {kind}\n".encode()


def _raised_line(alert: Alert) -> bytes:
    labels = f'rule="{_label(alert.rule)}",symbol="{_label(alert.symbol)}"'
    return f"streamvol_alert_raised{{{labels}}} 1.0\n".encode()


async def _of_symbols(view: DaemonView, survey: Survey) -> list[bytes]:
    """Written here, since prometheus_client takes ten times as long for a line, and cannot pause."""
    families = {name: [_heading(name, meaning)] for name, meaning in _SYMBOL_METRICS.items()}

    def add(status: SymbolStatus) -> None:
        label = _label(status.symbol)
        for (name, lines), value in zip(families.items(), _values(status), strict=True):
            if value is not None and math.isfinite(value):
                lines.append(f'streamvol_{name}{{symbol="{label}"}} {float(value)!r}\n'.encode())

    await in_turns(add, survey.statuses)
    raised = [_heading("alert_raised", "1 for each rule that is raised for a symbol.")]
    raised += await in_turns(_raised_line, view.raised())
    return await in_turns(b"".join, [*families.values(), raised])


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
    overall = [*_of_daemon(view, survey), *_of_sources(view), *pair_metrics(view)]
    return metrics_reply(overall, await _of_symbols(view, survey))
