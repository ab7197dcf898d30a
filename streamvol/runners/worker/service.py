"""Start a worker, and keep it in its group."""

import gc
import logging
import signal
import threading
import time
from contextlib import closing

from streamvol.engine import book_keeper
from streamvol.engine.engine import compile_kernels
from streamvol.runners.shared.logs import start_logging
from streamvol.runners.shared.notify.notifier import Notifier
from streamvol.runners.shared.notify.receivers import open_receivers
from streamvol.runners.shared.settings import Settings
from streamvol.runners.worker.health import serve_health
from streamvol.runners.worker.preflight import own_folder, preflight
from streamvol.runners.worker.stage.reports import has_books
from streamvol.runners.worker.status import WorkerStatus
from streamvol_connectors.backoff import Backoff
from streamvol_connectors.kafka.cluster import Unreachable

_SOUND_SECONDS = 60.0  # a membership this long ends a run of failures

_log = logging.getLogger(__name__)


def work(settings: Settings) -> None:
    """Run a worker until SIGINT or SIGTERM. Raises `StreamvolError` for a fault that waiting cannot mend."""
    checked, status, stopping, backoff = preflight(settings), WorkerStatus(), threading.Event(), Backoff()
    from streamvol.runners.worker.application import Membership, classify  # now that the extra is there
    from streamvol.runners.worker.holdings import Rejoin

    start_logging(settings)
    for number in (signal.SIGINT, signal.SIGTERM):  # Quix has its own while it runs.
        signal.signal(number, lambda *_: stopping.set())
    with (
        own_folder(settings, checked.group) as folder,
        closing(Notifier(open_receivers(settings), f"streamvol {checked.group}")) as notifier,
        serve_health(checked.http, checked.http_token, status, notifier) as url,
    ):
        _log.info("group %s at %s, state in %s, health at %s", checked.group, checked.cluster, folder, url)
        compile_kernels(engine := settings.engine)  # before joining, since the group would wait for it
        if has_books(engine):
            book_keeper.compile_kernels(engine.risk_horizons_s)
        gc.freeze()
        while not stopping.is_set():
            began = time.monotonic()
            try:
                Membership(settings, checked, folder, notifier, status, stopping).run()
            except Exception as error:
                reason = classify(error, checked.cluster)
                if not isinstance(reason, Rejoin | Unreachable):
                    raise reason from (None if reason is error else error)
                _log.warning("trying again, from what the group has committed: %s", reason)
                status.note_rejoin(str(reason))
                if time.monotonic() - began > _SOUND_SECONDS:
                    backoff.reset()
                stopping.wait(backoff.next_delay())
    _log.info("stopped")
