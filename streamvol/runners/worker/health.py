"""A worker's /healthz, /readyz and /metrics."""

import asyncio
import threading
from collections.abc import Iterator
from contextlib import AsyncExitStack, contextmanager

from aiohttp import web
from prometheus_client.core import Metric

from streamvol.runners.shared.http.access import Access
from streamvol.runners.shared.http.guard import guarded_application
from streamvol.runners.shared.http.metrics import family, metrics_reply
from streamvol.runners.shared.http.server import serve_application
from streamvol.runners.shared.notify.notifier import Notifier
from streamvol.runners.worker.status import WorkerStatus
from streamvol_connectors.addresses import Address


def _families(status: WorkerStatus, notifier: Notifier) -> Iterator[Metric]:
    yield family("ready", "1 if the worker is in its group and takes ticks.", not status.unready())
    yield family("consumer_lag", "Records yet to be taken.", status.lag, "partition")
    yield family("partitions", "Partitions held.", len(status.lag))
    yield family("symbols", "Symbols in memory.", status.symbols)
    if (seconds := status.stage_behind_seconds) is not None:
        yield family("stage_behind_seconds", "How long books and pairs have waited for a partition.", seconds)
    yield family("records_total", "Records read.", status.records)
    yield family("ticks_total", "Ticks in those records.", status.ticks)
    yield family("written_total", "Records written.", status.written, "topic")
    yield family("drops_total", "Ticks and records dropped.", status.drops, "reason")
    yield family("rejoins_total", "Times the worker began again from its last commit.", status.rejoins)
    yield family(
        "state_gaps_total", "Times a state lacked records that the group had passed.", status.state_gaps
    )
    yield family("notifications_total", "Notifications of alerts.", notifier.counts(), "outcome")


@contextmanager
def serve_health(
    address: Address, token: str | None, status: WorkerStatus, notifier: Notifier
) -> Iterator[str]:
    """Serve on a thread, so that a busy worker still answers, and yield the URL."""

    async def metrics(request: web.Request) -> web.Response:
        return metrics_reply(_families(status, notifier))

    app = guarded_application(Access(address.host, token), "/metrics", status.unready, status.unhealthy)
    app.router.add_get("/metrics", metrics)
    with asyncio.Runner() as runner:
        loop, stack = runner.get_loop(), AsyncExitStack()
        url = loop.run_until_complete(stack.enter_async_context(serve_application(app, address)))
        thread = threading.Thread(target=loop.run_forever, name="health", daemon=True)
        thread.start()
        try:
            yield url
        finally:
            loop.call_soon_threadsafe(loop.stop)
            thread.join()
            loop.run_until_complete(stack.aclose())
