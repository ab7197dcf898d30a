"""The daemon's calendar of releases: read at the start and whenever it changes, and watched for its end."""

import asyncio
import logging
from collections.abc import Callable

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
        self._read: object = None
        self._warned: tuple[int, str] | None = None

    def at_start(self, stored: News | None) -> News | None:
        """A bad file stops a first start. A daemon that comes back goes on with the calendar that it had."""
        self._read = self._version()
        try:
            return self._news()
        except InputError as error:
            if stored is None:
                raise
            _log.warning("%s; going on with the releases read before", error)
            return stored

    async def watch(self, engine: Engine, take: Callable[[News | None], None]) -> None:
        """Give `take` each good version, once it has stood still from one look to the next."""
        seen = self._read
        while True:
            await asyncio.sleep(POLL_SECONDS)
            before, seen = seen, self._version()
            if seen == before != self._read:
                self._read = seen
                try:
                    news = await asyncio.to_thread(self._news)
                except InputError as error:
                    _log.warning("%s; going on with the releases read before", error)
                else:
                    take(news)
            self._warn_of_end(engine)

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

    def _warn_of_end(self, engine: Engine) -> None:
        """By the ticks' clock, so that a replay is judged in its own time. Each stage is told once."""
        if not (news := engine.settings.news):
            return
        left_ns = news.last_ns - int(engine.slots.table["stream"]["newest_ns"].max(initial=0))
        stage = "has run out" if left_ns < 0 else "runs out within a day"
        if left_ns < _LAST_DAY_NS and self._warned != (news.last_ns, stage):
            self._warned = news.last_ns, stage
            last = format_rfc3339(news.last_ns)[:19]
            _log.warning(
                "the calendar of releases %s: its last is at %sZ; renew %s", stage, last, self.settings.news
            )
