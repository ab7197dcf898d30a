"""Start the daemon's parts, watch over them, and stop them in order."""

import asyncio
import logging
import time
from collections.abc import Coroutine, Iterable
from contextlib import AsyncExitStack, suppress
from typing import Any, Self

from streamvol.core.news import News
from streamvol.engine import book_keeper
from streamvol.engine.engine import compile_kernels
from streamvol.runners.daemon.connections import connect
from streamvol.runners.daemon.group_commit import GroupCommit
from streamvol.runners.daemon.live_view import LiveView
from streamvol.runners.daemon.outlets import Outlets
from streamvol.runners.daemon.preflight import preflight
from streamvol.runners.daemon.reloading import reloadable_part
from streamvol.runners.daemon.running_feeds import RunningFeeds
from streamvol.runners.daemon.storage.durable_engine import DurableEngine
from streamvol.runners.daemon.warm_start import warm_up
from streamvol.runners.daemon.web.view import DaemonView
from streamvol.runners.shared.logs import set_log_level
from streamvol.runners.shared.news_file import NewsFile
from streamvol.runners.shared.settings import Settings
from streamvol_connectors.kafka.source import KafkaSource
from streamvol_connectors.lines.tcp import TcpSource
from streamvol_connectors.mqtt import Broker, MqttSource
from streamvol_connectors.source import Source

_HOUSEKEEPING_SECONDS = 0.5
_EXPIRY_SECONDS = 60
_RESUME_SECONDS = 5  # for feeds to connect after a restart, before their silence is judged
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
    _mqtt: MqttSource
    http_url: str | None = None

    def __init__(self, settings: Settings, sources: Iterable[Source] = ()) -> None:
        self.settings = settings
        self._own_sources = list(sources)
        self._checked = preflight(settings, self._own_sources)
        self._feed_symbols = self._checked.feed_symbols
        self._receivers = self._checked.receivers
        self._news_file = NewsFile(settings)
        self._stopping = asyncio.Event()
        self._tasks: set[asyncio.Task[None]] = set()
        self._failure: BaseException | None = None

    @property
    def symbol_count(self) -> int:
        return len(self._durable.engine.instruments)

    def stop(self) -> None:
        """Make `wait` return."""
        self._stopping.set()

    async def wait(self) -> None:
        """Return after `stop`, or when there were feeds or sources and all have ended."""
        await self._stopping.wait()
        if self._failure:
            raise self._failure

    async def reload(self, settings: Settings) -> None:
        """Take on those of `settings` that can change, and log the others.

        Raises `InputError`, having changed nothing, if they could not be started with.
        """
        engine = self._durable.engine
        await asyncio.to_thread(compile_kernels, settings.engine)
        await self._compile_books(settings)
        planned = reloadable_part(self.settings, settings, engine)[0].model_copy(update={"warm_start": ()})
        checked = await asyncio.to_thread(preflight, planned, self._own_sources)
        if (planned.news, planned.news_tz) != (self.settings.news, self.settings.news_tz):
            await asyncio.to_thread(planned.read_news, _log.debug)  # It is read for use a moment later.
        self._commits.commit()
        settings, notes = reloadable_part(self.settings, settings, engine)  # Symbols may have come meanwhile.
        try:
            self._durable.configure(settings, checked.feed_symbols)
            self.settings = self._news_file.settings = settings
            self._feed_symbols, self._receivers = checked.feed_symbols, checked.receivers
            self._outlets.configure(settings, checked.receivers)
            self._mqtt.change_symbols(settings.symbols)
            await self._mqtt.subscribed()
            await self._feeds.change(checked.feeds, settings)
        except Exception as error:
            self._fail(error)  # half changed
            return
        set_log_level(settings)
        for note in notes:
            _log.warning("%s", note)
        _log.info("reloaded the settings")

    async def _compile_books(self, settings: Settings) -> None:
        if self._durable.books.are_wanted(settings.engine):
            await asyncio.to_thread(book_keeper.compile_kernels, settings.engine.risk_horizons_s)

    def _take_news(self, news: News | None) -> None:
        self._commits.commit()
        self._durable.news = news
        self._durable.configure(self.settings, self._feed_symbols)
        self._outlets.configure(self.settings, self._receivers)

    def spawn(self, name: str, work: Coroutine[None, None, None]) -> asyncio.Task[None]:
        """Run `work` until the daemon stops. If it fails, so does the daemon."""
        self._tasks.add(task := asyncio.create_task(work, name=name))
        task.add_done_callback(self._ended)
        return task

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            self._durable = DurableEngine(self.settings)
            stack.callback(self._durable.close)
            # A named broker can queue ticks meanwhile, but our own must accept none that we may yet refuse.
            if not self._checked.embedded:
                self.broker, self._publisher, self._mqtt = await connect(stack, self.settings, self._checked)
            await asyncio.to_thread(compile_kernels, self.settings.engine)
            self._durable.recover(self._feed_symbols, self._news_file.at_start)
            await self._compile_books(self.settings)
            self._resumed = sum(bool(each.ticks) for each in self._durable.engine.instruments.values())
            if self.settings.warm_start:
                learning = self._durable.engine, self.settings, self._durable.roster.retired
                self._durable.checkpoints.save(await asyncio.to_thread(warm_up, *learning))
            if self._checked.embedded:
                self.broker, self._publisher, self._mqtt = await connect(stack, self.settings, self._checked)
            await self._assemble(stack)
            self._start_tasks()
            stack.push_async_callback(self._finish)
            await self._await_feeds()
            self._stack = stack.pop_all()
        self._announce()
        return self

    async def __aexit__(self, *exception: Any) -> None:
        await self._stack.__aexit__(*exception)
        _log.info("stopped")

    async def _assemble(self, stack: AsyncExitStack) -> None:
        settings, durable = self.settings, self._durable
        self._mqtt.remember(durable.counters.receipts)
        self._commits = GroupCommit(durable, lambda outcome, busy: self._outlets.hear(outcome, busy))
        self._outlets: Outlets = Outlets(settings, durable, self._publisher, self._commits)
        stack.callback(self._outlets.notifier.close, 0)
        self._feeds = RunningFeeds(durable, self._commits, self.spawn, self._end_of_feeds)
        self._feeds.add(self._mqtt)
        parts = durable, self._commits, self._outlets, self._mqtt, self._feeds.sources
        self.view = LiveView(settings.name, *parts, self._stopping)
        if settings.http:
            from streamvol.runners.daemon.web.routes import serve_http  # aiohttp is slow to import

            server = serve_http(self.view, *settings.http, self._checked.http_token)
            self.http_url = await stack.enter_async_context(server)

    def _start_tasks(self) -> None:
        self._outlets.configure(self.settings, self._checked.receivers)
        self._outlets.begin()
        self.spawn("broker intake", self._commits.pump(self._mqtt))
        self.spawn("commits", self._commits.run())
        self.spawn("new symbols", self._commits.waiting_room.run())
        self.spawn("syncs", self._commits.keep_syncing())
        self.spawn("housekeeping", self._keep_house())
        self.spawn("news", self._news_file.watch(self._durable.engine, self._take_news))
        for name, work in self._outlets.tasks().items():
            self.spawn(name, work)
        for setting, source in self._checked.feeds:
            self._feeds.start(setting, source)

    async def _await_feeds(self) -> None:
        """A sender may begin as soon as we say `ready`, so our ports must be open and Kafka reached."""
        feeds = [feed for _, feed in self._checked.feeds if isinstance(feed, TcpSource | KafkaSource)]
        while not (self._stopping.is_set() or all(feed.health.connected for feed in feeds)):  # noqa: ASYNC110
            await asyncio.sleep(_LULL_SECONDS)
        if self._failure:
            raise self._failure

    def _ended(self, task: asyncio.Task[None]) -> None:
        self._tasks.discard(task)
        if not task.cancelled():
            if error := task.exception():
                self._fail(error)
        elif not self._stopping.is_set():
            self._fail(RuntimeError(f"{task.get_name()} was cancelled"))

    def _fail(self, error: BaseException) -> None:
        if not self._failure:
            self._failure = error
            self.stop()
            for task in self._tasks:
                task.cancel()

    def _end_of_feeds(self) -> None:
        async def release_and_stop() -> None:
            if due_ns := self._durable.engine.last_due_ns:
                await asyncio.sleep((due_ns - time.time_ns()) / 1e9 + _LULL_SECONDS)
            self._commits.wake()
            self.stop()

        self.spawn("last ticks", release_and_stop())

    async def _keep_house(self) -> None:
        wake_from, expired_at = time.monotonic() + _RESUME_SECONDS * bool(self._resumed), 0.0
        while True:
            await asyncio.sleep(_HOUSEKEEPING_SECONDS)
            if time.monotonic() >= wake_from:
                self._commits.wake()
            self._commits.store_drops()
            self._outlets.note_progress()
            if not expired_at or time.monotonic() - expired_at > _EXPIRY_SECONDS:
                expired_at = time.monotonic()
                self._durable.expire_runs(time.time_ns())

    async def _finish(self) -> None:
        self.stop()
        try:
            if self._checked.embedded and not self._failure:
                await self._drain()
        finally:
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)
        try:
            if not self._durable.failed:
                self._commits.waiting_room.release_all()
                self._commits.store_drops()
                self._commits.settle()
                await self._outlets.finish()
        finally:
            if self._failure:
                raise self._failure

    async def _drain(self) -> None:
        """The embedded broker stops with us, so take in what it has already accepted."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_DRAIN_SECONDS):
                seen = None
                while seen != self._commits.count or self._commits.waiting_room:
                    seen = self._commits.count
                    await asyncio.sleep(_LULL_SECONDS)

    def _announce(self) -> None:
        durable, settings = self._durable, self.settings
        if symbols := self._resumed:
            how = "from the journal, after an unclean stop" if durable.recovered_entries else "as saved"
            _log.info("resumed %s symbol%s %s", f"{symbols:,}", "s" * (symbols > 1), how)
        _log.info(
            "ready: %s %s, ticks on %s/<symbol>, bars on %s/<symbol>, %s%s",
            "embedded broker" if self._checked.embedded else "broker",
            self.broker,
            settings.tick_prefix,
            settings.bar_prefix,
            "no state kept" if settings.durability == "off" else f"state in {settings.state_path}",
            f", dashboard at {self.http_url}" if self.http_url else "",
        )
