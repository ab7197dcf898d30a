"""The feeds that are being read. A change of settings leaves alone every connection that it can."""

import asyncio
import logging
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass, field
from itertools import count

from streamvol.runners.daemon.group_commit import GroupCommit
from streamvol.runners.daemon.preflight import open_source, symbols_of
from streamvol.runners.daemon.storage.durable_engine import DurableEngine
from streamvol.runners.shared.setting_types import Feed
from streamvol.runners.shared.settings import Settings
from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.source import Source

_log = logging.getLogger(__name__)


@dataclass(eq=False)
class _Running:
    setting: Feed | None
    source: Source
    label: str
    task: asyncio.Task[None] | None = None
    unwanted: set[str] = field(default_factory=set)
    """Symbols that left the settings while others of this connection stayed."""
    dismissed: bool = False

    def serves(self, setting: Feed, source: Source) -> bool:
        """Whether it can stand in for that feed, or for some of its symbols."""
        if self.setting is None or not symbols_of(source):
            return self.setting == setting
        mine, theirs = set(symbols_of(self.source)), set(symbols_of(source))
        same_login = (self.setting.url, self.setting.key_file) == (setting.url, setting.key_file)
        return same_login and (theirs <= mine if getattr(source, "exclusive", False) else bool(mine & theirs))


class RunningFeeds:
    """`spawn` starts a task that the daemon watches over. `on_end` is called when the last feed has ended."""

    def __init__(
        self,
        durable: DurableEngine,
        commits: GroupCommit,
        spawn: Callable[[str, Coroutine[None, None, None]], asyncio.Task[None]],
        on_end: Callable[[], None],
    ) -> None:
        self.sources: dict[str, Source] = {}
        """By a name that is unique."""
        self._durable, self._commits, self._spawn, self._on_end = durable, commits, spawn, on_end
        self._running: list[_Running] = []

    def add(self, source: Source) -> str:
        """Count its drops and show its health."""
        numbered = (f"{source.name} {number}" for number in count(len(self.sources)))
        label = source.name
        while label in self.sources:
            label = next(numbered)
        self.sources[label] = source
        self._commits.add(source)
        return label

    def start(self, setting: Feed | None, source: Source, *, is_vital: bool = True) -> None:
        """A fault in a vital feed stops the daemon. In another it is logged."""
        instruments = self._durable.engine.instruments
        positions = {
            s: instruments[s].position for s in symbols_of(source) or instruments if s in instruments
        }
        source.resume({symbol: position for symbol, position in positions.items() if position})
        if source.name == "kafka" and (remember := getattr(source, "remember", None)):
            remember(self._durable.counters.bookmarks)
        self._running.append(feed := _Running(setting, source, self.add(source)))
        feed.task = self._spawn(feed.label, self._read(feed, is_vital))

    async def change(self, feeds: Sequence[tuple[Feed | None, Source]], settings: Settings) -> None:
        """Read `feeds` from now on. A program's own sources stay."""
        wanted = [(setting, source) for setting, source in feeds if setting]
        for feed in [feed for feed in self._running if feed.setting]:
            if served := [source for setting, source in wanted if feed.serves(setting, source)]:
                feed.unwanted.clear()
                feed.unwanted.update(set(symbols_of(feed.source)).difference(*map(symbols_of, served)))
            else:
                await self._dismiss(feed)
        for setting, source in wanted:
            serving = [feed.source for feed in self._running if feed.serves(setting, source)]
            covered = {symbol for each in serving for symbol in symbols_of(each)}
            if not serving:
                self.start(setting, source, is_vital=False)
            elif added := [s.removeprefix(f"{source.name}:") for s in symbols_of(source) if s not in covered]:
                rest = setting.model_copy(update={"spec": f"{source.name}:{','.join(added)}"})
                self.start(rest, open_source(rest, settings), is_vital=False)

    async def _read(self, feed: _Running, is_vital: bool) -> None:
        try:
            await self._commits.pump(feed.source, feed.unwanted)
        except asyncio.CancelledError:
            if not feed.dismissed:
                raise
        except StreamvolError as error:
            if is_vital or self._durable.failed:
                raise
            _log.error("the new feed %s has stopped: %s", feed.label, error)
            self._remove(feed)
        else:
            _log.info("the feed %s has ended", feed.label)
            if not any(each.task and not each.task.done() for each in self._running if each is not feed):
                self._on_end()

    async def _dismiss(self, feed: _Running) -> None:
        assert feed.task
        await asyncio.sleep(0)  # A task that has not begun could not tell this from a fault.
        feed.dismissed = True
        feed.task.cancel()
        await asyncio.wait([feed.task])
        self._remove(feed)

    def _remove(self, feed: _Running) -> None:
        if feed in self._running:
            self._running.remove(feed)
            self._commits.remove(self.sources.pop(feed.label))
