"""Publish each book's newest risk, and the common jumps."""

import logging
import time

from streamvol.protocol.encoding import encode_forecasts
from streamvol.protocol.topics import Topics
from streamvol.runners.daemon.event_publisher import EventPublisher
from streamvol.runners.daemon.storage.durable_books import DurableBooks
from streamvol_connectors.logs import RateLimitedLog
from streamvol_connectors.mqtt import Publisher

_LATE = (
    "ticks came after their minute had closed, and are missing from the books' correlations: "
    "raise lateness_seconds, or give a fast replay --mixed"
)
_log = RateLimitedLog(logging.getLogger(__name__))


class BookPublisher:
    def __init__(
        self, books: DurableBooks, publisher: Publisher, topics: Topics, events: EventPublisher
    ) -> None:
        self._books, self._publisher, self._topics, self._events = books, publisher, topics, events
        books.changed.update(books.keeper.latest if books.keeper else ())
        self._time_ns = books.keeper and books.keeper.books.time_ns
        self._advanced_at: float | None = None
        self._late_spans = books.keeper.books.cross_section.drops["late"] if books.keeper else 0

    @property
    def silent_seconds(self) -> float | None:
        """Since a minute last closed, by the wall clock. None if none has since the start."""
        return None if self._advanced_at is None else time.monotonic() - self._advanced_at

    def publish(self) -> None:
        """Call it after each commit."""
        books, keeper = self._books, self._books.keeper
        if books.posted:
            self._events.posted(books.posted)
            books.posted = []
        if keeper and keeper.books.time_ns != self._time_ns:
            self._time_ns, self._advanced_at = keeper.books.time_ns, time.monotonic()
        if keeper and (late_spans := keeper.books.cross_section.drops["late"]) > self._late_spans:
            self._late_spans = late_spans
            _log.warning("late", _LATE)
        while books.changed:
            book = books.changed.pop()
            risks = keeper and keeper.latest.get(book)
            self._publisher.retain(self._topics.risk(book), encode_forecasts(risks) if risks else b"")
