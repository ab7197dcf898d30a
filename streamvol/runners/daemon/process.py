"""The daemon as a process: its log, its signals and its supervisor."""

import asyncio
import gc
import logging
import signal
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from streamvol.runners.daemon import systemd
from streamvol.runners.daemon.service import Daemon
from streamvol.runners.shared.logs import start_logging
from streamvol.runners.shared.settings import Settings, load_settings
from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.source import Source

_SLOW_COLLECTION_SECONDS = 0.015

_log = logging.getLogger(__name__)


def serve(
    *sources: Source,
    config: Path | str | None = None,
    name: str | None = None,
    broker: str | None = None,
    listen: str | int | None = None,
    http: str | int | None = None,
    state_dir: Path | str | None = None,
    symbols: Sequence[str] | None = None,
    feeds: Sequence[str | Mapping[str, Any]] | None = None,
    pairs: Sequence[str | Sequence[str]] | None = None,
    alerts: Sequence[Mapping[str, Any]] | None = None,
    estimator: Mapping[str, Any] | None = None,
    overrides: Mapping[str, Mapping[str, Any]] | None = None,
    **settings: Any,
) -> None:
    """Run the daemon until SIGINT or SIGTERM, or until every feed and source has ended. SIGHUP reloads.

    The positional arguments are sources of your own: `serve(MySource(), http="127.0.0.1:8080")`. `config` is
    a TOML file, and the keywords override it. Every setting of docs/settings.md is a keyword. Inside an event
    loop, use `streamvol.runners.daemon.service.Daemon`.
    """
    settings |= {"name": name, "broker": broker, "listen": listen, "http": http, "state_dir": state_dir}
    settings |= {"symbols": symbols, "feeds": feeds, "pairs": pairs, "alerts": alerts}
    read_settings = partial(load_settings, config, estimator=estimator, overrides=overrides, **settings)
    run_daemon(Daemon(read_settings(), sources), read_settings)


def run_daemon(daemon: Daemon, read_settings: Callable[[], Settings]) -> None:
    """Run until SIGINT or SIGTERM, or until every feed has ended. SIGHUP calls `read_settings`."""
    start_logging(daemon.settings)
    try:
        asyncio.run(_run(daemon, read_settings))
    except StreamvolError:
        raise
    except Exception as error:
        _log.critical("stopped by an unexpected error: %r", error)
        raise


async def _run(daemon: Daemon, read_settings: Callable[[], Settings]) -> None:
    loop, hung_up = asyncio.get_running_loop(), asyncio.Event()

    def stop(number: signal.Signals) -> None:
        daemon.stop()
        # A second signal kills, which is as safe as any crash.
        loop.remove_signal_handler(number)
        signal.signal(number, signal.SIG_DFL)

    async def reload_on_request() -> None:
        while await hung_up.wait():
            hung_up.clear()
            try:
                await daemon.reload(read_settings())
            except StreamvolError as error:
                _log.error("not reloaded, so the old settings still hold: %s", error)

    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            loop.add_signal_handler(number, stop, number)
        loop.add_signal_handler(signal.SIGHUP, hung_up.set)
    async with daemon:
        gc.freeze()  # A full collection over the compiler's objects would hold ticks up for 0.1 s.
        gc.callbacks.append(freezer := _Freezer())
        systemd.notify("READY=1")
        daemon.spawn("watchdog", systemd.feed_watchdog())
        daemon.spawn("reloads", reload_on_request())
        try:
            await daemon.wait()
        finally:
            gc.callbacks.remove(freezer)
            systemd.notify("STOPPING=1")


class _Freezer:
    """A callback for the garbage collector, which takes what has outlived a slow collection out of its sight.

    Each symbol adds microseconds to a full collection. It has no cycles, so it is still freed when it leaves.
    """

    _started = 0.0

    def __call__(self, phase: str, info: Mapping[str, int]) -> None:
        if phase == "start":
            self._started = time.thread_time()
        elif info["generation"] == 2 and time.thread_time() - self._started > _SLOW_COLLECTION_SECONDS:
            gc.freeze()
