"""Keep the books in the store.

Their correlations are far larger than a symbol, so they have a checkpoint and a journal of their own. That
journal holds closed spans and messages, and is written in the transaction of the ticks that it came from.
A symbol's open span is saved with the symbol.
"""

import io
import sqlite3
from collections.abc import Mapping

import msgspec
import numpy as np

from streamvol.core.book_events import CommonJump
from streamvol.core.events import Alert
from streamvol.engine.book_keeper import BookKeeper, BookNews, spans_of, start_keeper
from streamvol.engine.books import MOST_BOOKS
from streamvol.engine.outcome import Outcome
from streamvol.engine.settings import EngineSettings
from streamvol.engine.span_cutter import SpanCutter
from streamvol.estimators.market import archive
from streamvol.estimators.market.spans import Spans, span_columns
from streamvol.runners.daemon.storage import minute_history
from streamvol.runners.daemon.storage.minute_history import MinuteHistory
from streamvol.runners.daemon.storage.schema import seal, unseal
from streamvol.runners.daemon.storage.store import Checkpoint, Store, post, post_alerts, put_checkpoints
from streamvol_connectors.errors import InputError

LEAST_JOURNAL_BYTES = 1 << 20
"""A checkpoint is due when the journal is as large as the last one, and at least this."""


class Message(msgspec.Struct, omit_defaults=True):
    """What came on a book's topic. A stored format."""

    book: str
    positions: dict[str, float] | None = None
    refusal: str = ""


class _Entry(msgspec.Struct, omit_defaults=True):
    """A stored format. The rows of spans are in numpy's format, which names their fields."""

    spans: list[tuple[list[str], bytes]] = []
    message: Message | None = None


class DurableBooks:
    """Does nothing until there is a `keeper`. The caller publishes the news, and empties it."""

    def __init__(self, store: Store) -> None:
        self.keeper: BookKeeper | None = None
        self.minutes = MinuteHistory()
        self.changed: set[str] = set()
        """The books whose newest risk is another, or has gone."""
        self.posted: list[CommonJump] = []
        """They are in the outbox."""
        self._store = store
        self._cutter = SpanCutter(EngineSettings())
        self._journal_bytes = self._checkpoint_bytes = 0

    def restore(self, saved: bytes, open_spans: Mapping[str, bytes], settings: EngineSettings) -> None:
        """Take up the checkpoint and its journal, whose events are stored already. Then call `replay`."""
        self.keeper, self._cutter = BookKeeper.restore(saved), SpanCutter(settings)
        for symbol, body in open_spans.items():
            self._cutter.restore_symbol(symbol, body)
        columns = span_columns(len(self.keeper.books.horizons_s))
        with self._store.database.explained(), self._store.database.reader() as connection:
            for (sealed,) in connection.execute("SELECT body FROM book_journal ORDER BY id"):
                entry = msgspec.msgpack.decode(unseal(sealed, "journal of the books"), type=_Entry)
                for symbols, rows in entry.spans:
                    self.keeper.take(Spans(symbols, archive.records(np.load(io.BytesIO(rows)), columns)))
                if entry.message:
                    _hear(self.keeper, entry.message)
                self.keeper.news = BookNews()

    def replay(self, outcome: Outcome) -> None:
        """Bring the open spans up to date. The closed ones were in the books' own journal."""
        if self.keeper:
            list(spans_of(self._cutter, outcome))

    def open_span(self, symbol: str, position: int) -> list[Checkpoint]:
        return [Checkpoint("span", symbol, position, self._cutter.save_symbol(symbol))] if self.keeper else []

    def are_wanted(self, settings: EngineSettings) -> bool:
        sent = list(filter(self.keeper.is_sent, self.keeper.books.positions)) if self.keeper else []
        if len({*sent, *settings.books}) > MOST_BOOKS:
            raise InputError(f"with those from messages there would be over {MOST_BOOKS} books; drop some")
        return bool(sent or settings.books or settings.correlated)

    def configure(self, settings: EngineSettings, *, wanted: bool) -> list[Alert]:
        """Start, change or end the keeper, and return its alerts. To start, the ticks' journal is empty."""
        if not (keeper := self.keeper):
            if not wanted:
                return []
            keeper, self._cutter = start_keeper(settings), SpanCutter(settings)
        self._cutter.configure(settings)
        keeper.configure(settings)
        self.keeper = keeper if wanted else None
        with self._store.transaction() as connection:
            news = self._store_news(connection, keeper)
            post_alerts(connection, news.alerts)
            self._checkpoint(connection)
        return news.alerts

    def take(self, connection: sqlite3.Connection, outcome: Outcome, message: Message | None) -> None:
        """Add the books' alerts to `outcome`, and store the rest. A `message` may get a refusal."""
        for event in outcome.derived.values():
            self.minutes.add_pair(connection, event)
        if not (keeper := self.keeper):
            return
        entry = _Entry(message=message)
        for spans in map(keeper.wanted, spans_of(self._cutter, outcome)):
            if len(spans.rows):
                np.save(rows := io.BytesIO(), spans.rows)
                entry.spans.append((list(spans.symbols), rows.getvalue()))
                keeper.take(spans)
        if message:
            _hear(keeper, message)
        if entry.spans or message:
            body = seal(msgspec.msgpack.encode(entry))
            connection.execute("INSERT INTO book_journal (body) VALUES (?)", (body,))
            self._journal_bytes += len(body)
            outcome.alerts += self._store_news(connection, keeper).alerts

    def tidy(self) -> None:
        if self._journal_bytes > max(self._checkpoint_bytes, LEAST_JOURNAL_BYTES):
            self.empty_journal()

    def empty_journal(self) -> None:
        if self._journal_bytes:
            with self._store.transaction() as connection:
                self._checkpoint(connection)

    def _checkpoint(self, connection: sqlite3.Connection) -> None:
        connection.execute("DELETE FROM book_journal")
        if self.keeper:
            put_checkpoints(connection, [Checkpoint("books", "", 0, body := self.keeper.save())])
            self._checkpoint_bytes = len(body)
        else:
            connection.execute("DELETE FROM checkpoints WHERE kind IN ('books', 'span')")
        self._journal_bytes = 0

    def _store_news(self, connection: sqlite3.Connection, keeper: BookKeeper) -> BookNews:
        news, keeper.news = keeper.news, BookNews()
        for risks, profit in news.minutes:
            self.minutes.add_book(connection, risks, profit)
        for book in news.dropped:
            if book not in keeper.books.positions:
                minute_history.delete(connection, "book", book)
        for jump in news.common_jumps:
            minute_history.add_common_jump(connection, jump, post(connection, "common_jump", jump))
        self.changed.update(news.dropped, (risks[0].book for risks in news.risks))
        self.posted += news.common_jumps
        return news


def _hear(keeper: BookKeeper, message: Message) -> None:
    try:
        if not message.refusal:
            keeper.hear(message.book, message.positions)
    except InputError as error:
        message.positions, message.refusal = None, str(error)
    if message.refusal:
        keeper.refuse(message.book, message.refusal)
