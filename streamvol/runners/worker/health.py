"""A worker's /healthz, /readyz and /metrics."""

import hmac
import socket
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import PROCESS_COLLECTOR, CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamvol.runners.notify.notifier import Notifier
from streamvol.runners.worker.figures import Figures
from streamvol_connectors.addresses import Address, listening_fault
from streamvol_connectors.errors import InputError

MAX_CONNECTIONS = 32


class _Metrics(Collector):
    def __init__(self, figures: Figures, notifier: Notifier) -> None:
        self._figures, self._notifier = figures, notifier

    def collect(self) -> Iterator[Metric]:
        figures = self._figures
        yield _family("ready", "1 if the worker is in its group and takes ticks.", not figures.unready())
        yield _family("consumer_lag", "Records yet to be taken.", figures.lag, "partition")
        yield _family("partitions", "Partitions held.", len(figures.lag))
        yield _family("symbols", "Symbols in memory.", figures.symbols)
        yield _family("records_total", "Records read.", figures.records)
        yield _family("ticks_total", "Ticks in those records.", figures.ticks)
        yield _family("written_total", "Records written.", figures.written, "topic")
        yield _family("drops_total", "Ticks and records dropped.", figures.drops, "reason")
        yield _family("rejoins_total", "Times the worker began again from its last commit.", figures.rejoins)
        yield _family(
            "state_gaps_total", "Times a state lacked records that were committed.", figures.repairs
        )
        yield _family("notifications_total", "Notifications of alerts.", self._notifier.counts(), "outcome")
        yield from PROCESS_COLLECTOR.collect()


def _family(
    name: str, meaning: str, values: Mapping[str, int] | Mapping[int, int] | int, label: str = ""
) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    if isinstance(values, int):
        return kind(f"streamvol_{name}", meaning, values)
    family = kind(f"streamvol_{name}", meaning, labels=[label])
    for text, value in list(values.items()):
        family.add_metric([str(text)], value)
    return family


@contextmanager
def serve_health(address: Address, token: str | None, figures: Figures, notifier: Notifier) -> Iterator[str]:
    """Serve on threads, so that a busy worker still answers, and yield the URL. `token` guards /metrics."""
    registry = CollectorRegistry()
    registry.register(_Metrics(figures, notifier))
    checks = {"/healthz": figures.unhealthy, "/readyz": figures.unready}
    room = threading.Semaphore(MAX_CONNECTIONS)

    def answer(path: str, authorization: str) -> tuple[int, bytes]:
        if path in checks:
            return (503, f"{fault}\n".encode()) if (fault := checks[path]()) else (200, b"ok\n")
        if path != "/metrics":
            return 404, b"a worker serves /healthz, /readyz and /metrics\n"
        if token and not hmac.compare_digest(authorization.encode(), f"Bearer {token}".encode()):
            return 401, b"send the header Authorization: Bearer TOKEN\n"
        return 200, generate_latest(registry)

    class Handler(BaseHTTPRequestHandler):
        timeout = 5

        def handle(self) -> None:
            if room.acquire(blocking=False):
                try:
                    with suppress(OSError):
                        super().handle()
                finally:
                    room.release()

        def do_GET(self) -> None:
            status, body = answer(self.path.partition("?")[0], self.headers.get("Authorization", ""))
            self.send_response(status)
            self.send_header("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *arguments: object) -> None:
            """A request may hold the token."""

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in address.host else socket.AF_INET

    try:
        server = Server(address, Handler)
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"cannot serve HTTP on {address}: {listening_fault(error)}; name another with --http"
        ) from error
    with server:
        threading.Thread(target=server.serve_forever, name="health", daemon=True).start()
        try:
            yield f"http://{Address(address.host, server.server_port)}/"
        finally:
            server.shutdown()
