"""The daemon's figures in Prometheus' text format."""

import asyncio
from collections.abc import Callable, Iterable, Iterator, Mapping

from aiohttp import web
from prometheus_client import PROCESS_COLLECTOR, CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamvol.runners.daemon.web.view import DaemonView, SymbolStatus

_STATES = ("warming_up", "live", "stale")
_SYMBOL_METRICS: tuple[tuple[str, str, Callable[[SymbolStatus], float | None]], ...] = (
    ("ticks_total", "Ticks received, dropped ones included.", lambda s: s.ticks),
    ("gaps_total", "Gaps in the publisher's seq.", lambda s: s.gaps),
    ("jumps_total", "Jumps flagged.", lambda s: s.jump.seq + 1 if s.jump else 0),
    ("lag_seconds", "The newest tick's age on arrival.", lambda s: s.lag_seconds),
    ("stale", "1 if the symbol's feed has gone silent.", lambda s: s.state == "stale"),
    ("volatility", "Annualised; 0.2 is 20% a year.", lambda s: s.estimate.volatility if s.estimate else None),
)


def _family(name: str, meaning: str, label_name: str, values: Mapping[str, float | None]) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"streamvol_{name}", meaning, labels=[label_name])
    for label, value in values.items():
        if value is not None:
            family.add_metric([label], value)
    return family


class _Snapshot(Collector):
    """The view's figures at one moment, safe to format on another thread."""

    def __init__(self, view: DaemonView) -> None:
        self._ready = not view.unready()
        self._symbols = tuple(view.symbols())
        self._pairs = dict(view.pairs())
        self._thinned = dict(view.thinned_ticks())
        self._drops = dict(view.drops())
        self._queues = dict(view.queue_depths())
        self._sources = {name: (h.connected, h.reconnects, h.gaps) for name, h in view.sources().items()}

    def collect(self) -> Iterable[Metric]:
        yield from self._of_daemon()
        yield from self._of_sources()
        yield from self._of_symbols()
        yield from self._of_pairs()
        yield from PROCESS_COLLECTOR.collect()

    def _of_daemon(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("streamvol_ready", "1 if the daemon can take ticks and publish.", self._ready)
        states = {state: sum(s.state == state for s in self._symbols) for state in _STATES}
        yield _family("symbols", "Symbols in each state.", "state", states)
        yield _family("drops_total", "Ticks and messages dropped.", "reason", self._drops)
        yield _family("queue_depth", "Items waiting in each queue.", "queue", self._queues)

    def _of_sources(self) -> Iterator[Metric]:
        columns = (
            ("source_connected", "1 if the source is connected."),
            ("reconnects_total", "Times the source connected again."),
            ("source_gaps_total", "Gaps in the source's own trade ids."),
        )
        for column, (name, meaning) in enumerate(columns):
            yield _family(name, meaning, "source", {s: row[column] for s, row in self._sources.items()})

    def _of_symbols(self) -> Iterator[Metric]:
        for name, meaning, value in _SYMBOL_METRICS:
            yield _family(name, meaning, "symbol", {s.symbol: value(s) for s in self._symbols})

    def _of_pairs(self) -> Iterator[Metric]:
        labels = ["symbol_a", "symbol_b"]
        correlation = GaugeMetricFamily("streamvol_correlation", "Spot correlation.", labels=labels)
        thinned = CounterMetricFamily("streamvol_pair_thinned_total", "Ticks too far ahead.", labels=labels)
        for pair, event in self._pairs.items():
            thinned.add_metric(pair, self._thinned[pair])
            if event is not None:
                correlation.add_metric(pair, event.correlation)
        yield from (correlation, thinned)


async def metrics(view: DaemonView, request: web.Request) -> web.Response:
    """The answer to a scrape. Thousands of lines are formatted off the event loop, so ticks keep moving."""
    registry = CollectorRegistry()
    registry.register(_Snapshot(view))
    body = await asyncio.to_thread(generate_latest, registry)
    return web.Response(body=body, headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"})
