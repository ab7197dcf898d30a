"""The books and pairs of a group, and what each checkpoint adds to their store. No I/O, no clock."""

import logging
from collections import Counter

import msgspec
import numpy as np

from streamvol.core.derived import DerivedKey
from streamvol.core.events import Covolatility
from streamvol.engine.books import BookEvent, Books
from streamvol.engine.ordering import Change
from streamvol.engine.pairs import Pair
from streamvol.engine.settings import EngineSettings
from streamvol.estimators.market.spans import ClosedSpan, Spans
from streamvol.runners.shared.journal import unpack_columns
from streamvol.runners.worker import stored
from streamvol.runners.worker.stage.merge import Merge
from streamvol.runners.worker.stage.reports import (
    Input,
    LegChange,
    LegTicks,
    Positions,
    decode_report,
    has_books,
)
from streamvol.runners.worker.stored import MOST_JOURNALS, Item, Ledger, Store
from streamvol_connectors.errors import InputError
from streamvol_connectors.logs import RateLimitedLog

StageEvent = BookEvent | Covolatility

_log = RateLimitedLog(logging.getLogger(__name__))


class _Manifest(msgspec.Struct):
    origin: int
    latest_ns: int
    saved: Item
    journals: list[Item]
    """The reports since."""

    def items(self) -> list[Item]:
        return [self.saved, *self.journals]


class _Saved(msgspec.Struct):
    merge: Merge
    books: bytes | None
    pairs: list[bytes]
    configured: dict[str, dict[str, float] | None]
    sent: dict[str, dict[str, float]]


_decode_manifest = msgspec.msgpack.Decoder(_Manifest).decode
_decode_saved = msgspec.msgpack.Decoder(_Saved).decode
_decode_journal = msgspec.msgpack.Decoder(list[bytes]).decode


class Stage:
    """Its state follows from the spans topic alone, so whoever holds it emits the same events."""

    def __init__(self, tick_partitions: int, store: Store) -> None:
        """Take up the newest whole state in `store`. Call `adopt` before the first new record."""
        self.offset = -1
        """Of the last record taken."""
        self.origin = self.latest_ns = 0
        self.merge = Merge([0] * tick_partitions)
        self._books: Books | None = None
        self._pairs: dict[DerivedKey, Pair] = {}
        self._pairs_of: dict[str, list[Pair]] = {}
        self._configured: dict[str, dict[str, float] | None] = {}
        self._sent: dict[str, dict[str, float]] = {}
        """Positions from messages, which go before those of the settings."""
        self._saved: Item | None = None
        """None if the next checkpoint must save all."""
        self._journals: list[Item] = []
        self._taken: list[bytes] = []
        self._credit_bytes = 0
        """What the journals may grow by, until they are as large as the saved state."""
        self._drops, self._ledger = Counter[str](), Ledger(store)
        if found := stored.newest_manifest(store, _decode_manifest):
            self._restore(*found[:2], store)
        self._counted = self._all_drops()

    def adopt(self, settings: EngineSettings) -> None:
        """Go on under today's settings. What they no longer name is given up."""
        self._saved = None  # since the journal is read under the settings of the saved state
        self._set_pairs([self._pairs.get(key) or Pair.start(key, settings) for key in settings.derived])
        self._configured = {
            book: None if held is None else dict(held) for book, held in settings.books.items()
        }
        if not has_books(settings):
            self._books = None
            return
        if not self._books or self._books.horizons_s != settings.risk_horizons_s:
            self.merge.drop_forecasts()
        self._books = self._books or Books(settings)
        self._books.configure(settings)
        for book in list(self._books.positions):
            self._books.drop(book)
        for book in {**self._sent, **self._configured}:
            self._hold(self._books, Positions(book, self._sent.get(book)))

    def take(self, offset: int, timestamp_ns: int, value: bytes) -> list[StageEvent]:
        """Process a record of the spans topic."""
        self.offset, self.latest_ns = offset, max(timestamp_ns, self.latest_ns)
        self.origin = self.origin or timestamp_ns
        self._taken.append(value)
        return self._apply(value)

    def new_drops(self) -> Counter[str]:
        """Since the last call."""
        before, self._counted = self._counted, self._all_drops()
        return self._counted - before

    def checkpoint(self) -> dict[bytes, bytes | None]:
        """The keys to write, and with None to delete. Call it again only once these are committed."""
        if not self._taken:
            return {}
        self._credit_bytes -= sum(map(len, self._taken))
        if self._saved and self._credit_bytes > 0 and len(self._journals) < MOST_JOURNALS:
            item = Item.of("journal", self.offset, value := stored.encode(self._taken))
            self._journals.append(item)
        else:
            books, pairs = self._books and self._books.save(), [pair.save() for pair in self._pairs.values()]
            value = stored.encode(_Saved(self.merge, books, pairs, self._configured, self._sent))
            item = self._saved = Item.of("stage", self.offset, value)
            self._journals, self._credit_bytes = [], len(value)
        self._taken = []
        manifest = _Manifest(self.origin, self.latest_ns, self._saved, self._journals)
        return self._ledger.changes({item: value}, manifest, self.offset)

    def _apply(self, value: bytes) -> list[StageEvent]:
        try:
            report = decode_report(value)
        except ValueError:
            report = None
        if not report or (
            report.reached_second is not None and report.partition >= len(self.merge.reached_seconds)
        ):
            self._drops["malformed"] += 1
            _log.warning("report", "skipped a record among the spans that no worker of this group wrote")
            return []
        self.merge.add(report, self._books.horizons_s if self._books else ())
        return [event for inputs in self.merge.release() for event in self._take_inputs(inputs)]

    def _take_inputs(self, inputs: list[Input]) -> list[StageEvent]:
        events, spans = list[StageEvent](), list[ClosedSpan]()
        for each in inputs:
            if isinstance(each, ClosedSpan):
                spans.append(each)
            elif isinstance(each, LegTicks):
                time_ns, price, _ = unpack_columns(each.times, each.prices, None)
                named_rolls = np.array(each.named_rolls, np.int64)
                for pair in self._pairs_of.get(each.symbol, ()):
                    events += pair.take_leg(each.symbol, time_ns, price, each.roll_at, named_rolls)
            elif isinstance(each, LegChange):
                for pair in self._pairs_of.get(each.symbol, ()):
                    pair.follow(each.symbol, Change[each.change])
            elif self._books:
                self._hold(self._books, each)
        if self._books and spans:
            events += self._books.take(Spans.of(spans, len(self._books.horizons_s)))
        return events

    def _hold(self, books: Books, sent: Positions) -> None:
        book, amounts = sent.book, sent.amounts
        try:
            if (held := self._configured.get(book) if amounts is None else amounts) is None:
                books.drop(book)
            else:
                books.hold(book, held)
        except InputError as error:
            self._drops["bad_positions"] += 1
            _log.warning("positions", "the positions of %s were not taken: %s", book, error)
            return
        if amounts is None:
            self._sent.pop(book, None)
        else:
            self._sent[book] = amounts

    def _set_pairs(self, pairs: list[Pair]) -> None:
        self._pairs, self._pairs_of = {pair.key: pair for pair in pairs}, {}
        for pair in self._pairs.values():
            for symbol in pair.symbols:
                self._pairs_of.setdefault(symbol, []).append(pair)

    def _all_drops(self) -> Counter[str]:
        drops = self._drops + Counter(not_waited_for=self.merge.overflows)
        for pair in self._pairs.values():
            drops["pair_too_far_ahead"] += pair.drops.get("too_far_ahead", 0)
        if self._books:
            drops.update({f"span_{reason}": n for reason, n in self._books.cross_section.drops.items()})
        return drops

    def _restore(self, manifest: _Manifest, offset: int, store: Store) -> None:
        self.offset, self.origin, self.latest_ns = offset, manifest.origin, manifest.latest_ns
        saved = _decode_saved(manifest.saved.read(store) or b"")
        self.merge, self._configured, self._sent = saved.merge, saved.configured, saved.sent
        self._books = Books.restore(saved.books) if saved.books else None
        self._set_pairs(list(map(Pair.restore, saved.pairs)))
        for item in manifest.journals:
            for value in _decode_journal(item.read(store) or b""):
                self._apply(value)
