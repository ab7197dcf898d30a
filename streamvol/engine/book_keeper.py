"""Books as a runner keeps them: positions from settings or messages, limits, and what each minute made."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Self

import msgspec
import numpy as np

from streamvol.core.book_events import CommonJump, Risk
from streamvol.core.events import Alert
from streamvol.engine.books import Books
from streamvol.engine.common_clock import minute_of
from streamvol.engine.engine import Engine
from streamvol.engine.loss_limits import LossLimits
from streamvol.engine.outcome import Outcome
from streamvol.engine.rules import matches
from streamvol.engine.settings import EngineSettings
from streamvol.engine.span_cutter import SpanCutter
from streamvol.estimators.market import archive
from streamvol.estimators.market.correlation import MOST_SYMBOLS
from streamvol.estimators.market.spans import Spans
from streamvol_connectors.source import TickBatch

_MOST_OPEN_MINUTES = 1_000


@dataclass
class BookNews:
    """Each list is in the order of its events."""

    risks: list[tuple[Risk, ...]] = field(default_factory=list)
    """At the end of each minute, and when a book's positions change."""
    minutes: list[tuple[tuple[Risk, ...], float]] = field(default_factory=list)
    """The first of those, each with the book's profit in the minute."""
    common_jumps: list[CommonJump] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
    dropped: list[str] = field(default_factory=list)
    """The books whose published risk no longer holds."""


class _Saved(msgspec.Struct):
    """A stored format."""

    stated: dict[str, dict[str, float]] = {}
    """The settings' positions."""
    sent: list[str] = []
    """The books whose positions came in a message."""
    patterns: tuple[str, ...] = ()
    refusals: dict[str, str] = {}
    limits: LossLimits = msgspec.field(default_factory=LossLimits)
    profits: dict[str, dict[int, float]] = {}
    """By book, in the minutes that are still open."""


class BookKeeper:
    """The same calls give the same events. Each adds to `news`, which the caller takes away."""

    def __init__(self, books: Books, saved: _Saved | None = None) -> None:
        """Call `configure` on a new one."""
        self.books, self._own = books, saved or _Saved()
        self.news = BookNews()
        self.latest = {book: risks for book in books.positions if (risks := books.risks(book))}

    @classmethod
    def restore(cls, saved: bytes) -> Self:
        state = archive.unpack(saved)
        return cls(Books.of_state(state["books/"]), msgspec.msgpack.decode(state["own"].data, type=_Saved))

    def save(self) -> bytes:
        own = np.frombuffer(msgspec.msgpack.encode(self._own), np.uint8)
        return archive.pack({"books/": self.books.state(), "own": own})

    @property
    def refusals(self) -> Mapping[str, str]:
        """By book, what was wrong with its newest message."""
        return self._own.refusals

    @property
    def raised(self) -> list[Alert]:
        return self._own.limits.raised()

    def is_sent(self, book: str) -> bool:
        return book in self._own.sent

    def configure(self, settings: EngineSettings) -> None:
        """Raises `InputError` if that would make too many books."""
        own, books = self._own, self.books
        has_other_horizons = books.horizons_s != settings.risk_horizons_s
        books.configure(settings)
        own.patterns = settings.correlated
        own.stated = {book: dict(held) for book, held in settings.books.items() if held is not None}
        own.limits.rules = [rule for rule in settings.alerts if rule.when == "loss_99"]
        for book in sorted(books.positions.keys() - own.stated.keys() - {*own.sent}):
            self._drop(book)
        for book in sorted(own.stated.keys() - {*own.sent}):
            self._hold(book, own.stated[book])
        for book in sorted(books.positions) if has_other_horizons else ():
            self._announce(book)
        self._end_alerts()

    def hear(self, book: str, positions: Any | None) -> None:
        """A message's positions, or None to undo the messages. After an `InputError` nothing has changed."""
        own = self._own
        if (held := own.stated.get(book) if positions is None else positions) is not None:
            self._hold(book, held)
        elif book in self.books.positions:
            self._drop(book)
            self._end_alerts()
        own.sent = [each for each in own.sent if each != book] + [book] * (positions is not None)
        own.refusals.pop(book, None)

    def refuse(self, book: str, reason: str) -> None:
        """Note that a message could not be used."""
        if book in self.books.positions:
            self._own.refusals[book] = reason

    def forget(self, symbol: str) -> None:
        """Learn its correlations afresh, if it is held."""
        self.books.forget(symbol)
        self.books.cross_section.numbers([symbol], self._held().__contains__)

    def wanted(self, spans: Spans) -> Spans:
        """Those for `take`. They name only their own symbols, so they are small enough to be stored."""
        numbers, firsts = np.unique(spans.rows["symbol"], return_index=True)
        followed, patterns = self.books.cross_section.number_of, self._own.patterns
        kept = [
            number
            for number in numbers[firsts.argsort()].tolist()
            if (symbol := spans.symbols[number]) in followed or any(matches(symbol, p) for p in patterns)
        ]
        places = np.full(len(spans.symbols), -1)
        places[kept] = range(len(kept))
        rows = spans.rows.compress(places[spans.rows["symbol"]] >= 0)
        rows["symbol"] = places[rows["symbol"]]
        return Spans([spans.symbols[number] for number in kept], rows)

    def take(self, spans: Spans) -> None:
        self._add_profits(spans)
        for event in self.books.take(spans):
            if isinstance(event, CommonJump):
                self.news.common_jumps.append(event)
            else:
                self.news.minutes.append((event, self._close_profits(event[0])))
                self._tell(event)
        for book, profits in self._own.profits.items():
            if len(profits) > _MOST_OPEN_MINUTES:  # A wrong clock stamps minutes that never close.
                self._own.profits[book] = dict(sorted(profits.items())[: _MOST_OPEN_MINUTES // 2])

    def _held(self) -> set[str]:
        return {symbol for positions in self.books.positions.values() for symbol in positions}

    def _hold(self, book: str, positions: Any) -> None:
        books, section = self.books, self.books.cross_section
        before = books.positions.get(book)
        books.hold(book, positions)
        if books.positions[book] == before:
            return
        # What is held comes first, when not all symbols can be followed.
        held = self._held()
        excess = max(len(held | section.number_of.keys()) - MOST_SYMBOLS, 0)
        for symbol in sorted(section.number_of.keys() - held)[:excess]:
            books.forget(symbol)
        section.numbers(list(books.positions[book]), held.__contains__)
        self._announce(book)

    def _drop(self, book: str) -> None:
        self.books.drop(book)
        self._own.refusals.pop(book, None)
        self._own.profits.pop(book, None)
        self._withdraw(book)

    def _end_alerts(self) -> None:
        self.news.alerts += self._own.limits.keep(self.books.positions, self.books.time_ns or 0)

    def _announce(self, book: str) -> None:
        if risks := self.books.risks(book):
            self._tell(risks)
        else:
            self._withdraw(book)

    def _withdraw(self, book: str) -> None:
        if self.latest.pop(book, None):
            self.news.dropped.append(book)

    def _tell(self, risks: tuple[Risk, ...]) -> None:
        self.latest[risks[0].book] = risks
        self.news.risks.append(risks)
        self.news.alerts += self._own.limits.judge(risks)

    def _add_profits(self, spans: Spans) -> None:
        """A span across a night or a halt has no return, and makes nothing."""
        minutes, places = np.unique(minute_of(spans.rows["time_ns"]), return_inverse=True)
        returns = np.nan_to_num(np.expm1(spans.rows["log_return"]))
        for book, positions in self.books.positions.items():
            amounts = np.array([positions.get(symbol, 0.0) for symbol in spans.symbols])
            made = np.bincount(places, amounts[spans.rows["symbol"]] * returns, len(minutes))
            profits = self._own.profits.setdefault(book, {})
            for minute, profit in zip(minutes.tolist(), made.tolist(), strict=True):
                profits[minute] = profits.get(minute, 0.0) + profit

    def _close_profits(self, risk: Risk) -> float:
        """Late spans count in the next minute to close."""
        profits, minute = self._own.profits[risk.book], minute_of(risk.time_ns)
        if (before := self.latest.get(risk.book)) and before[0].time_ns > risk.time_ns:
            for abandoned in [each for each in profits if each > minute_of(before[0].time_ns)]:
                del profits[abandoned]
        return sum((profits.pop(each) for each in sorted(profits) if each <= minute), 0.0)


def spans_of(cutter: SpanCutter, outcome: Outcome) -> Iterator[Spans]:
    """Those that the steps closed, in the order of time between restarts.

    The engine may take a commit's ticks symbol by symbol, which would make all but the first symbol late.
    """
    first = 0
    for end, restarted in [*outcome.restarts, (len(outcome.steps), None)]:
        if parts := [rows for step in outcome.steps[first:end] if len(rows := cutter.cut(step).rows)]:
            rows = np.concatenate(parts)
            yield Spans(cutter.symbols, rows.take(rows["time_ns"].argsort(kind="stable")))
        if restarted is not None:
            cutter.restart(restarted)
        first = end


def start_keeper(settings: EngineSettings) -> BookKeeper:
    keeper = BookKeeper(Books(settings))
    keeper.configure(settings)
    return keeper


@cache
def compile_kernels(horizons_s: tuple[float, ...]) -> None:
    """Run a made-up book, so that no real tick waits for the compiler. The spans' type has the horizons."""
    settings = EngineSettings(forecast_horizons=horizons_s, books={"": {"a": 1.0, "b": 1.0}})
    engine, cutter, keeper = Engine(settings), SpanCutter(settings), start_keeper(settings)
    for first in range(0, 3_000, 1_000):
        seconds = np.arange(first, first + 1_000)
        ticks = 17 * 10**17 + seconds * 10**9, 100 + np.cos(seconds**2) / 100
        for spans in spans_of(cutter, engine.take([TickBatch(symbol, *ticks) for symbol in "ab"], 0)):
            keeper.take(spans)
