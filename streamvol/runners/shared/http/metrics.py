"""Figures in Prometheus' text format."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from aiohttp import web
from prometheus_client import PROCESS_COLLECTOR, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamvol.runners.shared.http.replies import long_reply


def family(name: str, meaning: str, values: Mapping[Any, float] | float, *labels: str) -> Metric:
    """One value, or one for each value of the label; of several labels, for each tuple of their values."""
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    metric = kind(f"streamvol_{name}", meaning, labels=labels)
    # A copy, since another thread may be counting.
    for key, value in list(values.items()) if isinstance(values, Mapping) else [((), values)]:
        metric.add_metric(key if isinstance(key, tuple) else [str(key)], value)
    return metric


@dataclass
class _Collected(Collector):
    families: Iterable[Metric]

    def collect(self) -> Iterable[Metric]:
        return [*self.families, *PROCESS_COLLECTOR.collect()]


def metrics_reply(families: Iterable[Metric], lines: Iterable[bytes] = ()) -> web.Response:
    """The answer to a scrape: `families`, those of the process, and `lines` that are written already."""
    parts = [generate_latest(_Collected(families)), *lines]
    return long_reply(parts, "text/plain; version=0.0.4; charset=utf-8")
