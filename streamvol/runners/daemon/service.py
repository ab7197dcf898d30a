"""Start the daemon's parts, watch over them, and stop them in order."""

import asyncio
import gc
import logging
import signal
import threading
from collections.abc import Coroutine, Iterable
from contextlib import AsyncExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any, Self

from streamvol.engine.engine import Outcome, compile_kernels
from streamvol.protocol.status import Status, encode_status
from streamvol.protocol.topics import Topics
from streamvol.runners.daemon.event_publisher import EventPublisher
from streamvol.runners.daemon.group_commit import GroupCommit
from streamvol.runners.daemon.live_view import LiveView
from streamvol.runners.daemon.preflight import preflight
from streamvol.runners.daemon.status_reporter import StatusReporter
from streamvol.runners.daemon.storage.durable_engine import DurableEngine
from streamvol.runners.daemon.symbol_states import SymbolStates
from streamvol.runners.daemon.web.view import DaemonView
from streamvol.runners.logs import start_logging
from streamvol.runners.settings import Settings, load_settings
from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.lines.tcp import TcpSource
from streamvol_connectors.mqtt import Broker, MqttSource, Publisher
from streamvol_connectors.mqtt.embedded.broker import LosslessClient, embedded_broker
from streamvol_connectors.source import Source

_HOUSEKEEPING_SECONDS = 0.5
_DRAIN_SECONDS = 5
_LULL_SECONDS = 0.05

_log = logging.getLogger(__name__)


class Daemon:
    """Estimates from the broker's ticks, the settings' feeds and `sources`, while inside `async with`.

    On entry it has recovered its state and subscribed. On the way out it publishes the newest estimates
    and saves. If one of its tasks fails it takes no more ticks, and `wait`, or else leaving, raises.
    """

    broker: Broker
    """The broker in use, with the port that the embedded one got."""
    view: DaemonView
    http_url: str | None = None

    def __init__(self, settings: Settings, sources: Iterable[Source] = ()) -> None:
        self.settings = settings
        self._checked = preflight(settings, sources)
        self._topics = Topics(settings.prefix)
        self._client_id = f"streamvol-{settings.name}"
        self._stopping = asyncio.Event()
        self._tasks: list[asyncio.Task[None]] = []
        self._failure: BaseException | None = None

    def stop(self) -> None:
        """Make `wait` return."""
        self._stopping.set()

    async def wait(self) -> None:
        """Return after `stop`, or when there were feeds or sources and all have ended."""
        await self._stopping.wait()
        if self._failure:
            raise self._failure

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            self._durable = DurableEngine(self.settings)
            stack.callback(self._durable.close)
            # A named broker can queue ticks meanwhile, but our own must accept none that we may yet refuse.
            if not self._checked.embedded:
                await self._connect(stack)
            await asyncio.to_thread(compile_kernels, self.settings.engine, pairs=bool(self.settings.pairs))
            self._durable.recover()
            if self._checked.embedded:
                await self._connect(stack)
            await self._assemble(stack)
            self._start_tasks()
            stack.push_async_callback(self._finish)
            await self._await_listeners()
            self._stack = stack.pop_all()
        self._announce()
        return self

    async def __aexit__(self, *exception: Any) -> None:
        await self._stack.__aexit__(*exception)
        _log.info("stopped")

    async def _connect(self, stack: AsyncExitStack) -> None:
        self.broker = broker = self._checked.broker
        subscribed = asyncio.Event()
        if self._checked.embedded:
            login = {"username": broker.username, "password": broker.password}
            lossless = LosslessClient(self._client_id, subscribed)
            server = embedded_broker(broker.host, broker.port, **login, lossless=lossless)
            self.broker = await stack.enter_async_context(server)
        will = self._topics.status(self.settings.name), encode_status(Status(self.settings.name, "offline"))
        # A fixed id makes the broker publish a dead predecessor's will before our status, not after it.
        self._publisher = Publisher(self.broker, client_id=f"{self._client_id}.out", will=will)
        self._mqtt = MqttSource(
            self.broker,
            client_id=self._client_id,
            prefix=self.settings.tick_prefix,
            symbols=self.settings.symbols,
        )
        try:
            await stack.enter_async_context(self._publisher)
            await stack.enter_async_context(self._mqtt)
        finally:
            subscribed.set()

    async def _assemble(self, stack: AsyncExitStack) -> None:
        settings, durable, engine = self.settings, self._durable, self._durable.engine
        self._mqtt.remember(durable.counters.receipts)
        sources = _by_name([self._mqtt, *self._checked.feeds])
        states = SymbolStates(engine, settings.stale_seconds)
        self._events = EventPublisher(self._publisher, self._topics, durable.store)
        self._commits = GroupCommit(durable, list(sources.values()), self._hear)
        publish = partial(self._publisher.retain, self._topics.status(settings.name))
        self._reporter = StatusReporter(settings.name, engine, states, self._commits.drops, publish)
        parts = durable, states, self._commits, self._events, self._publisher, self._mqtt, sources
        self.view = LiveView(settings.name, *parts, self._stopping)
        if settings.http:
            from streamvol.runners.daemon.web.server import serve_http  # aiohttp is slow to import

            server = serve_http(self.view, *settings.http, self._checked.http_token)
            self.http_url = await stack.enter_async_context(server)

    def _start_tasks(self) -> None:
        self._events.retain(self._durable.engine.newest())
        self._reporter.send_now("online")
        self._spawn("broker intake", self._commits.pump(self._mqtt))
        self._spawn("commits", self._commits.run())
        self._spawn("syncs", self._commits.keep_syncing())
        self._spawn("estimates", self._events.send_estimates())
        self._spawn("jumps", self._events.send_jumps())
        self._spawn("publisher", self._publisher.watch())
        self._spawn("status", self._reporter.run())
        self._spawn("housekeeping", self._keep_house())
        self._feeding = len(self._checked.feeds)
        for feed in self._checked.feeds:
            self._spawn(feed.name, self._feed(feed))

    async def _await_listeners(self) -> None:
        """A sender may connect as soon as we say `ready`, so our own ports must be open by then."""
        listeners = [feed for feed in self._checked.feeds if isinstance(feed, TcpSource)]
        while not (self._stopping.is_set() or all(feed.health.connected for feed in listeners)):  # noqa: ASYNC110
            await asyncio.sleep(_LULL_SECONDS)
        if self._failure:
            raise self._failure

    def _spawn(self, name: str, work: Coroutine[None, None, None]) -> None:
        self._tasks.append(task := asyncio.create_task(work, name=name))
        task.add_done_callback(self._ended)

    def _ended(self, task: asyncio.Task[None]) -> None:
        error: BaseException | None
        if task.cancelled():
            error = None if self._stopping.is_set() else RuntimeError(f"{task.get_name()} was cancelled")
        else:
            error = task.exception()
        if error and not self._failure:
            self._failure = error
            self.stop()
            for other in self._tasks:
                other.cancel()

    def _hear(self, outcome: Outcome, busy: bool) -> None:
        self._events.offer(outcome, busy)
        self._reporter.tell(outcome.notices)

    async def _feed(self, feed: Source) -> None:
        await self._commits.pump(feed)
        _log.info("the feed %s has ended", feed.name)
        self._feeding -= 1
        if not self._feeding:
            self.stop()

    async def _keep_house(self) -> None:
        while True:
            await asyncio.sleep(_HOUSEKEEPING_SECONDS)
            self._commits.store_drops()
            self._events.forget_delivered()

    async def _finish(self) -> None:
        self.stop()
        try:
            if self._checked.embedded and not self._failure:
                await self._drain()
        finally:
            for task in self._tasks:
                task.cancel()
            await asyncio.wait(self._tasks)
        try:
            if not self._durable.failed:
                self._commits.store_drops()
                self._commits.settle()
                await self._events.finish()
                self._reporter.send_now("offline")
        finally:
            if self._failure:
                raise self._failure

    async def _drain(self) -> None:
        """The embedded broker stops with us, so take in what it has already accepted."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_DRAIN_SECONDS):
                seen = None
                while seen != self._commits.count:
                    seen = self._commits.count
                    await asyncio.sleep(_LULL_SECONDS)

    def _announce(self) -> None:
        durable, settings = self._durable, self.settings
        if symbols := len(durable.engine.instruments):
            how = "from the journal, after an unclean stop" if durable.recovered_entries else "as saved"
            _log.info("resumed %s symbol%s %s", f"{symbols:,}", "s" * (symbols > 1), how)
        _log.info(
            "ready: %s %s, ticks on %s/<symbol>, %s%s",
            "embedded broker" if self._checked.embedded else "broker",
            self.broker,
            settings.tick_prefix,
            "no state kept" if settings.durability == "off" else f"state in {settings.state_path}",
            f", dashboard at {self.http_url}" if self.http_url else "",
        )


def _by_name(sources: Iterable[Source]) -> dict[str, Source]:
    named: dict[str, Source] = {}
    for source in sources:
        named[f"{source.name} {len(named)}" if source.name in named else source.name] = source
    return named


def serve(*sources: Source, config: Path | str | None = None, **settings: Any) -> None:
    """Run the daemon until SIGINT or SIGTERM, or until every feed and source has ended.

    `config` is a TOML file, and the keywords override it: `serve(MySource(), http="127.0.0.1:8080")`.
    Inside an event loop, use `streamvol.runners.daemon.service.Daemon`.
    """
    daemon = Daemon(load_settings(config, **settings), sources)
    start_logging(daemon.settings)
    try:
        asyncio.run(_run(daemon))
    except StreamvolError:
        raise
    except Exception as error:
        _log.critical("stopped by an unexpected error: %r", error)
        raise


async def _run(daemon: Daemon) -> None:
    loop = asyncio.get_running_loop()

    def stop(number: signal.Signals) -> None:
        daemon.stop()
        # A second signal kills, which is as safe as any crash.
        loop.remove_signal_handler(number)
        signal.signal(number, signal.SIG_DFL)

    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            loop.add_signal_handler(number, stop, number)
    async with daemon:
        gc.freeze()  # A full collection over the compiler's objects would hold ticks up for 0.1 s.
        await daemon.wait()
