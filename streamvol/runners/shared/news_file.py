"""A runner's calendar of releases: read at the start and whenever it changes, and watched for its end."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable

from streamvol.core.news import News
from streamvol.engine.engine import Engine
from streamvol.runners.shared.settings import Settings
from streamvol_connectors.errors import InputError
from streamvol_connectors.times import format_rfc3339

POLL_SECONDS = 1.0
_LAST_DAY_NS = 86_400 * 10**9

_log = logging.getLogger(__name__)


class NewsFile:
    """`settings` may be replaced. The next look then reads the file that they name."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.news: News | None = None
        """The last good version."""
        self._read: object = None
        self._seen: object = None
        self._next_look = 0.0
        self._warned: tuple[int, str] | None = None

    def at_start(self, stored: News | None) -> News | None:
        """A bad file stops a first start. A daemon that comes back goes on with the calendar that it had."""
        self._read = self._seen = self._version()
        try:
            self.news = self._news()
        except InputError as error:
            if stored is None:
                raise
            _log.warning("%s; going on with the releases read before", error)
            self.news = stored
        return self.news

    async def watch(self, engine: Engine, take: Callable[[News | None], None]) -> None:
        """Give `take` each good version."""
        while True:
            await asyncio.sleep(POLL_SECONDS)
            if self._has_changed() and await asyncio.to_thread(self._read_again):
                take(self.news)
            self._warn_of_end([engine])

    def poll(self, engines: Iterable[Engine]) -> bool:
        """`watch` for a runner without an event loop, which calls it often. True if `news` is new."""
        if time.monotonic() < self._next_look:
            return False
        self._next_look = time.monotonic() + POLL_SECONDS
        self._warn_of_end(engines)
        return self._has_changed() and self._read_again()

    def _has_changed(self) -> bool:
        """A version counts once it has stood still from one look to the next."""
        before, self._seen = self._seen, self._version()
        return self._seen == before != self._read

    def _read_again(self) -> bool:
        self._read = self._seen
        try:
            self.news = self._news()
        except InputError as error:
            _log.warning("%s; going on with the releases read before", error)
            return False
        return True

    def _version(self) -> object:
        path, zone = self.settings.news, self.settings.news_tz
        try:
            return path and (path, zone, (stat := path.stat()).st_mtime_ns, stat.st_size, stat.st_ino)
        except OSError:
            return path, zone

    def _news(self) -> News | None:
        if news := self.settings.read_news(_log.warning):
            last = format_rfc3339(news.last_ns)[:19]
            _log.info("read %s releases from %s, the last at %sZ", f"{len(news):,}", self.settings.news, last)
        return news

    def _warn_of_end(self, engines: Iterable[Engine]) -> None:
        """By the ticks' clock, so that a replay is judged in its own time. Each stage is told once."""
        if not (news := self.news):
            return
        newest_ns = (int(each.slots.table["stream"]["newest_ns"].max(initial=0)) for each in engines)
        left_ns = news.last_ns - max(newest_ns, default=0)
        stage = "has run out" if left_ns < 0 else "runs out within a day"
        if left_ns < _LAST_DAY_NS and self._warned != (news.last_ns, stage):
            self._warned = news.last_ns, stage
            last = format_rfc3339(news.last_ns)[:19]
            _log.warning(
                "the calendar of releases %s: its last is at %sZ; renew %s", stage, last, self.settings.news
            )
