"""The books and pairs of a group, and what each checkpoint adds to their store. No I/O, no clock."""

import logging
from collections import Counter
from typing import NamedTuple

import msgspec

from streamvol.core.derived import DerivedKey
from streamvol.core.events import Covolatility
from streamvol.engine.book_keeper import BookKeeper, BookNews
from streamvol.engine.books import Books
from streamvol.engine.pairs import Pair
from streamvol.engine.settings import EngineSettings
from streamvol.estimators.market.spans import ClosedSpan, Spans
from streamvol.runners.worker import stored
from streamvol.runners.worker.stage.merge import Merge
from streamvol.runners.worker.stage.reports import (
    Input,
    LegChange,
    Positions,
    decode_report,
    has_books,
)
from streamvol.runners.worker.stage.timed_pair import TimedPair
from streamvol.runners.worker.stored import MOST_JOURNALS, Item, Ledger, Store
from streamvol_connectors.errors import InputError
from streamvol_connectors.logs import RateLimitedLog

_log = RateLimitedLog(logging.getLogger(__name__))


class StageEvents(NamedTuple):
    values: list[Covolatility]
    books: BookNews
    first_risk: int
    """How many arrays of risks came before these."""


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
    risks: int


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
        self._keeper: BookKeeper | None = None
        self._pairs: dict[DerivedKey, TimedPair] = {}
        self._pairs_of: dict[str, list[TimedPair]] = {}
        self._risks = 0
        """How many arrays of them it has made."""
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
        self._set_pairs([self._pairs.get(k) or TimedPair(Pair.start(k, settings)) for k in settings.derived])
        if self._horizons_s != settings.risk_horizons_s:
            self.merge.drop_forecasts()
        self._keeper = (self._keeper or BookKeeper(Books(settings))) if has_books(settings) else None
        if self._keeper:
            self._keeper.configure(settings)

    def take(self, offset: int, timestamp_ns: int, value: bytes) -> StageEvents:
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
            books = self._keeper.save() if self._keeper else None
            pairs = [pair.save() for pair in self._pairs.values()]
            value = stored.encode(_Saved(self.merge, books, pairs, self._risks))
            item = self._saved = Item.of("stage", self.offset, value)
            self._journals, self._credit_bytes = [], len(value)
        self._taken = []
        manifest = _Manifest(self.origin, self.latest_ns, self._saved, self._journals)
        return self._ledger.changes({item: value}, manifest, self.offset)

    @property
    def _horizons_s(self) -> tuple[float, ...]:
        return self._keeper.books.horizons_s if self._keeper else ()

    def _apply(self, value: bytes) -> StageEvents:
        try:
            self.merge.add(decode_report(value), self._horizons_s)
        except ValueError:
            self._drops["malformed"] += 1
            _log.warning("report", "skipped a record among the spans that no worker of this group wrote")
        values = [value for inputs in self.merge.release() for value in self._take_inputs(inputs)]
        events = StageEvents(values, BookNews(), self._risks)
        if self._keeper:
            self._keeper.news, events = BookNews(), events._replace(books=self._keeper.news)
            self._risks += len(events.books.risks)
        return events

    def _take_inputs(self, inputs: list[Input]) -> list[Covolatility]:
        values, spans = list[Covolatility](), list[ClosedSpan]()
        for each in inputs:
            if isinstance(each, ClosedSpan):
                spans.append(each)
            elif isinstance(each, Positions):
                self._hear(each)
            else:
                for pair in self._pairs_of.get(each.symbol, ()):
                    if isinstance(each, LegChange):
                        pair.follow(each)
                    else:
                        values += pair.take(each)
        if (keeper := self._keeper) and spans:
            keeper.take(keeper.wanted(Spans.of(spans, len(self._horizons_s))))
        return values

    def _hear(self, positions: Positions) -> None:
        try:
            if self._keeper:
                self._keeper.hear(positions.book, positions.amounts)
        except InputError as error:
            self._drops["bad_positions"] += 1
            _log.warning("positions", "the book %r stays as it was: %s", positions.book, error)

    def _set_pairs(self, pairs: list[TimedPair]) -> None:
        self._pairs, self._pairs_of = {timed.pair.key: timed for timed in pairs}, {}
        for timed in self._pairs.values():
            for symbol in timed.pair.symbols:
                self._pairs_of.setdefault(symbol, []).append(timed)

    def _all_drops(self) -> Counter[str]:
        drops = self._drops + Counter(not_waited_for=self.merge.overflows)
        for timed in self._pairs.values():
            drops["pair_too_far_ahead"] += timed.pair.drops.get("too_far_ahead", 0)
        if self._keeper:
            drops.update(
                {f"span_{reason}": n for reason, n in self._keeper.books.cross_section.drops.items()}
            )
        return drops

    def _restore(self, manifest: _Manifest, offset: int, store: Store) -> None:
        self.offset, self.origin, self.latest_ns = offset, manifest.origin, manifest.latest_ns
        saved = _decode_saved(manifest.saved.read(store) or b"")
        self.merge, self._risks = saved.merge, saved.risks
        self._keeper = BookKeeper.restore(saved.books) if saved.books else None
        self._set_pairs(list(map(TimedPair.restore, saved.pairs)))
        for item in manifest.journals:
            for value in _decode_journal(item.read(store) or b""):
                self._apply(value)
