"""The engine of one partition, and what each checkpoint adds to its store and takes away. No I/O.

A checkpoint writes a journal of the records since the last, and saves only the symbols that are due.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from streamvol.core.events import Alert
from streamvol.core.news import News
from streamvol.engine.engine import Engine
from streamvol.engine.outcome import Outcome
from streamvol.engine.settings import EngineSettings
from streamvol.engine.span_cutter import SpanCutter
from streamvol.runners.shared.changed_settings import changed_symbols, refuse_changes
from streamvol.runners.shared.checkpoint_schedule import CheckpointSchedule
from streamvol.runners.worker import stored
from streamvol.runners.worker.stage.reporter import Reporter
from streamvol.runners.worker.stage.reports import has_books, has_stage
from streamvol.runners.worker.stored import MOST_JOURNALS, Item, Ledger, Manifest, Record, Store

JOURNAL_BYTES_PER_SAVED_BYTE = 20
TICK_BYTES = 16
RECORD_BYTES = 2_048
"""What a record counts for besides its ticks, since replaying it takes as long as 128 of them."""


@dataclass
class _SavedBy:
    """The symbols whose saved state includes the record at `offset`."""

    saved: Mapping[str, Item]
    offset: int

    def __contains__(self, symbol: object) -> bool:
        return isinstance(symbol, str) and self.saved[symbol].offset >= self.offset


class Partition:
    """Its state follows from the partition's records alone, so whoever holds it emits the same events."""

    def __init__(self, settings: EngineSettings, store: Store) -> None:
        """Take up the newest whole state in `store`. Call `adopt` before the first new record."""
        self.engine = Engine(settings)
        self.offset = -1
        """Of the last record taken."""
        self.origin = self.latest_ns = 0
        self.reporter: Reporter | None = None
        """Gathers what the stage of books and pairs needs, if there is one."""
        self._saved: dict[str, Item] = {}
        self._cutter: SpanCutter | None = None
        self._open_spans: dict[str, Item] = {}
        self._journals: list[Item] = []
        self._news: list[Item] = []
        """The stored calendar, while it is the engine's."""
        self._checkpoint_offset = -1
        self._taken: list[Record] = []
        self._schedule = CheckpointSchedule[str]()
        self._urgent: set[str] = set()
        """The symbols that the next checkpoint must save, since no journal tells what has changed."""
        self._drops: dict[str, Counter[str]] = {}
        self._ledger = Ledger(store)
        if found := stored.newest_manifest(store, stored.decode_manifest):
            manifest, offset, is_contested = found
            self._restore(manifest, offset, store)
            # Of two at one offset, one was not committed, and other workers' stores may lack its items.
            if is_contested:
                self._urgent.update(self._saved)
                self._news = []

    def adopt(self, settings: EngineSettings, *, renew: bool) -> list[Alert]:
        """Go on under today's settings, and return the end of alerts whose rule or estimator went.

        Raises `StreamvolError` if a symbol's estimator settings have changed, unless it may `renew` them.
        """
        if not renew:
            refuse_changes(self.engine, settings)
        cleared = []
        for instrument in changed_symbols(self.engine, settings):
            cleared += self.engine.renew(instrument.symbol, settings.estimator_for(instrument.symbol))
            self._urgent.add(instrument.symbol)
        self._report_under(settings)
        return cleared + self.configure(settings)

    def configure(self, settings: EngineSettings) -> list[Alert]:
        """Go on under other rules or news, between any two records. Returns the end of alerts that went."""
        if settings == self.engine.settings:
            return []
        if settings.news != self.engine.settings.news:
            self._news = []
        self._urgent.update(self.engine.instruments)  # A manifest has room for one set of settings.
        return self.engine.configure(settings)

    def take(self, records: Sequence[Record]) -> list[tuple[Outcome, dict[str, int]]]:
        """Process records. Each outcome comes with the offset of each symbol's record in it."""
        results = []
        for group in _groups(records):
            offset, arrival_ns, _ = group[-1]
            self.pass_over(offset, arrival_ns)
            self.origin = self.origin or arrival_ns
            results.append(result := self._apply(group))
            if self.reporter:
                self.reporter.end_records(result[1], arrival_ns)
            outcome, known = result[0], self.engine.instruments
            self._taken += (
                [r for r in group if not r[2] or r[2].symbol in known] if outcome.refused else group
            )
            if outcome.started:
                self._urgent.update(outcome.started)  # which records their estimator settings
        return results

    def pass_over(self, offset: int, timestamp_ns: int) -> None:
        """Note a record, of which the engine may get nothing."""
        if offset > self.offset:
            self.offset = offset
        if timestamp_ns > self.latest_ns:
            self.latest_ns = timestamp_ns

    def new_drops(self) -> Counter[str]:
        """The ticks that the engine has dropped since the last checkpoint. Ask just before the next."""
        drops: Counter[str] = Counter()
        for symbol in self._schedule:
            if now := self.engine.instruments[symbol].drops():
                counted = self._drops.setdefault(symbol, Counter())
                drops += now - counted
                counted |= now
        return drops

    def checkpoint(self) -> dict[bytes, bytes | None]:
        """The keys to write, and with None to delete. Call it again only once these are committed."""
        if self.offset == self._checkpoint_offset:
            return {}
        values: dict[Item, bytes] = {}
        saved = self._save_symbols(values)
        needed_from = self._schedule.needed_position
        self._journals = [journal for journal in self._journals if journal.offset >= needed_from]
        if records := [r for r in self._taken if r[0] >= needed_from and not (r[2] and r[2].symbol in saved)]:
            value = stored.encode_journal(records)
            self._journals.append(Item.of("journal", self.offset, value))
            values[self._journals[-1]] = value
        settings = self.engine.settings
        rules = settings.reorder_ms, settings.forecast_horizons, settings.alerts
        if settings.news and not self._news:
            value = stored.encode(settings.news.columns())
            self._news = [Item.of("news", self.offset, value)]
            values[self._news[0]] = value
        needed = list(self._saved.values()), self._journals, self._news
        open_spans = list(self._open_spans.values()) if self._cutter else None
        manifest = Manifest(self.origin, self.latest_ns, *rules, *needed, dict(settings.rolls), open_spans)
        self._checkpoint_offset, self._taken = self.offset, []
        return self._ledger.changes(values, manifest, self.offset)

    def _report_under(self, settings: EngineSettings) -> None:
        if has_books(settings) != bool(self._cutter):
            self._cutter, self._open_spans = SpanCutter(settings) if has_books(settings) else None, {}
            self._urgent.update(self.engine.instruments)  # A manifest says for all whether spans are cut.
        elif self._cutter:
            self._cutter.configure(settings)
        self.reporter = Reporter(settings, self._cutter) if has_stage(settings) else None
        self.engine.derived.listener = self.reporter

    def _apply(self, group: list[Record]) -> tuple[Outcome, dict[str, int]]:
        offset, arrival_ns, first = group[0]
        if first is None:
            saved_later = _SavedBy(self._saved, offset) if offset <= self._checkpoint_offset else ()
            outcome = self.engine.take((), arrival_ns, saved_later, wake=True)
            offsets = dict.fromkeys(outcome.woken, offset)
        else:
            outcome = self.engine.take([ticks for _, _, ticks in group if ticks is not None], arrival_ns)
            offsets = {ticks.symbol: offset for offset, _, ticks in group if ticks is not None}
        size_bytes = RECORD_BYTES * len(group) + TICK_BYTES * sum(len(step.price) for step in outcome.steps)
        self._schedule.advance(offset, size_bytes, filter(self.engine.instruments.__contains__, offsets))
        return outcome, offsets

    def _save_symbols(self, values: dict[Item, bytes]) -> set[str]:
        """Add to `values` the symbols that must be saved or whose turn it is, and return them."""
        states: dict[str, bytes] = {}

        def save(symbol: str) -> int:
            states[symbol] = self.engine.save(symbol)
            return len(states[symbol])

        self._schedule.advance(self.offset)
        self._schedule.spend(save, JOURNAL_BYTES_PER_SAVED_BYTE)
        if len(self._journals) >= MOST_JOURNALS:
            self._urgent.update(self._schedule.unsaved_since(self._journals[0].offset))
        for symbol in self._urgent - states.keys():
            save(symbol)
        for symbol, value in states.items():
            self._saved[symbol] = Item.of("symbol", self.offset, value, symbol)
            values[self._saved[symbol]] = value
            self._schedule.mark_saved(symbol)
            if self._cutter:
                open_span = self._cutter.save_symbol(symbol)
                self._open_spans[symbol] = Item.of("open_span", self.offset, open_span, symbol)
                values[self._open_spans[symbol]] = open_span
        self._urgent = set()
        return set(states)

    def _restore(self, manifest: Manifest, offset: int, store: Store) -> None:
        self.offset = self._checkpoint_offset = offset
        self.origin, self.latest_ns = manifest.origin, manifest.latest_ns
        self._saved, self._journals = {item.symbol: item for item in manifest.symbols}, manifest.journals
        then = {
            name: getattr(manifest, name) for name in ("reorder_ms", "forecast_horizons", "alerts", "rolls")
        }
        self._news = manifest.news
        then["news"] = (
            News.from_columns(stored.decode_news(self._news[0].read(store) or b"")) if self._news else None
        )
        self.engine = Engine(replace(self.engine.settings, **then))
        for item in manifest.symbols:
            self.engine.restore(item.read(store) or b"")
        if manifest.open_spans is not None:
            self._cutter = SpanCutter(self.engine.settings)
            self._open_spans = {item.symbol: item for item in manifest.open_spans}
            for symbol, item in self._open_spans.items():
                self._cutter.restore_symbol(symbol, item.read(store) or b"")
            # What it hears of the journals was reported before they were stored.
            self.engine.derived.listener = Reporter(self.engine.settings, self._cutter)
        for item in manifest.journals:
            journal = stored.decode_journal(item.read(store) or b"")
            for group in _groups(r for r in journal if not r[2] or self._saved[r[2].symbol].offset < r[0]):
                self._apply(group)
        self._drops = {
            symbol: drops for symbol, each in self.engine.instruments.items() if (drops := each.drops())
        }


def _groups(records: Iterable[Record]) -> Iterator[list[Record]]:
    """Runs that the engine can take in one call with the same result: of one arrival, and no symbol twice."""
    run: list[Record] = []
    symbols: set[str | None] = set()
    for record in records:
        symbol = None if record[2] is None else record[2].symbol
        if run and (record[1] != run[0][1] or symbol is None or None in symbols or symbol in symbols):
            yield run
            run, symbols = [], set()
        run.append(record)
        symbols.add(symbol)
    if run:
        yield run
