"""Books by name, and their risk at the end of each minute. The same spans give the same events anywhere."""

from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any, Self

import numpy as np

from streamvol.core.book_events import CommonJump, Risk, Unpriced
from streamvol.core.derived import MARKET, DerivedKey
from streamvol.engine.cross_section import CrossSection, look_up
from streamvol.engine.ordering import Change
from streamvol.engine.outcome import Step
from streamvol.engine.rules import matches
from streamvol.engine.settings import EngineSettings
from streamvol.engine.span_cutter import SpanCutter
from streamvol.engine.table import NONE, with_room
from streamvol.estimators.market import archive
from streamvol.estimators.market.covariance import Covariance, as_positions, risk_of
from streamvol.estimators.market.spans import Spans
from streamvol_connectors.errors import InputError

MOST_BOOKS = 100
_OLDEST_FORECAST_NS = 3_700 * 10**9  # a little over the longest bar
BookEvent = tuple[Risk, ...] | CommonJump
"""A book's risk for each horizon, or a common jump."""


class Books:
    """Spans in, events out. It follows the symbols of the settings' `correlated`, and all that were held."""

    def __init__(self, settings: EngineSettings) -> None:
        self.horizons_s, self._patterns = settings.risk_horizons_s, settings.correlated
        self.cross_section = CrossSection(len(self.horizons_s), settings.lateness_s)
        self.positions: dict[str, dict[str, float]] = {}
        self.time_ns: int | None = None
        """That of the newest span in the closed minutes."""
        self._span_symbols: Sequence[str] = ()
        self._numbers = NONE

    def configure(self, settings: EngineSettings) -> None:
        if settings.risk_horizons_s != self.horizons_s:
            self.cross_section.change_horizons(len(settings.risk_horizons_s))
        self.cross_section.allow_lateness(settings.lateness_s)
        self.horizons_s, self._patterns, self._span_symbols = (
            settings.risk_horizons_s,
            settings.correlated,
            (),
        )

    def hold(self, book: str, positions: Any) -> None:
        """Set a book's money by symbol. If that raises `InputError`, the book stays as it was."""
        held = dict(sorted(as_positions(positions).items()))
        if book not in self.positions and len(self.positions) >= MOST_BOOKS:
            raise InputError(f"there are {MOST_BOOKS} books, and no more are allowed; drop one first")
        self.positions[book], self._span_symbols = held, ()

    def drop(self, book: str) -> None:
        self.positions.pop(book, None)
        self._span_symbols = ()

    def forget(self, symbol: str) -> None:
        """Make room for another symbol."""
        self.cross_section.forget(symbol)
        self._span_symbols = ()

    def take(self, spans: Spans) -> list[BookEvent]:
        """The risks of the minutes that those spans close, in order, and then the common jumps."""
        if not len(spans.rows):
            return []
        section, events = self.cross_section, list[BookEvent]()
        if spans.symbols is not self._span_symbols:
            self._numbers, self._span_symbols = section.numbers(spans.symbols, self._is_wanted), spans.symbols
        for time_ns in section.take(spans, self._numbers, by_minute=bool(self.positions)):
            self.time_ns = time_ns
            events += filter(None, map(self.risks, sorted(self.positions)))
        jumps, section.common_jumps = section.common_jumps, []
        return [*events, *jumps]

    def risks(self, book: str) -> tuple[Risk, ...]:
        """For each horizon, as of the last closed minute. Empty before the first."""
        positions = self.positions[book]
        return tuple(risk_of(positions, each, book) for each in self.covariances(list(positions)))

    def covariances(self, symbols: Sequence[str]) -> list[Covariance]:
        """Likewise, from the forecasts that came with the spans."""
        if self.time_ns is None:
            return []
        section = self.cross_section
        numbers, spans = look_up(section.number_of, symbols), with_room(section.newest, 0)
        newest, is_followed = spans.take(numbers), numbers >= 0
        is_priced, stale_ns = is_followed & (newest["time_ns"] != 0), newest["stale_ns"] * is_followed
        # The first ticks after a night bring no forecast, and the evening's ran only to the close.
        stale_ns = np.where(
            is_priced, np.minimum(stale_ns, newest["time_ns"] + _OLDEST_FORECAST_NS), stale_ns
        )
        unpriced: dict[str, Unpriced] = {
            symbols[place]: "stale" if is_priced[place] else "warming_up" if stale_ns[place] else "unknown"
            for place in np.flatnonzero(~is_priced | (stale_ns < self.time_ns)).tolist()
        }
        priced, variances = list(compress(symbols, is_priced.tolist())), newest["variances"][is_priced]
        return [
            section.covariance(
                priced, numbers[is_priced], variances[:, h], self.time_ns, horizon_s, dict(unpriced)
            )
            for h, horizon_s in enumerate(self.horizons_s)
        ]

    def save(self) -> bytes:
        return archive.pack(self.state())

    @classmethod
    def restore(cls, saved: bytes) -> Self:
        return cls.of_state(archive.unpack(saved))

    def state(self) -> archive.State:
        return {
            "horizons_s": self.horizons_s,
            "patterns": self._patterns,
            "positions": self.positions,
            "time_ns": self.time_ns,
            "cross_section/": self.cross_section.state(),
        }

    @classmethod
    def of_state(cls, state: archive.State) -> Self:
        new = cls(
            EngineSettings(forecast_horizons=tuple(state["horizons_s"]), correlated=tuple(state["patterns"]))
        )
        new.positions, new.time_ns = state["positions"], state["time_ns"]
        new.cross_section = CrossSection.of_state(state["cross_section/"])
        return new

    def _is_wanted(self, symbol: str) -> bool:
        is_held = any(symbol in positions for positions in self.positions.values())
        return is_held or any(matches(symbol, pattern) for pattern in self._patterns)


class LiveBooks:
    """Both halves in one engine, as something `Derived` that hears every symbol."""

    key = MARKET
    symbols = ()
    latest = None
    """Its events must not be skipped, so a runner fetches them with `new_events`."""

    def __init__(self, cutter: SpanCutter, books: Books) -> None:
        self.cutter, self.books = cutter, books
        self._events: list[BookEvent] = []

    @classmethod
    def start(cls, key: DerivedKey, settings: EngineSettings) -> Self:
        return cls(SpanCutter(settings), Books(settings))

    @classmethod
    def restore(cls, saved: bytes) -> Self:
        state = archive.unpack(saved)
        return cls(SpanCutter.of_state(state["cutter/"]), Books.of_state(state["books/"]))

    def save(self) -> bytes:
        return archive.pack({"cutter/": self.cutter.state(), "books/": self.books.state()})

    def configure(self, settings: EngineSettings) -> None:
        """Call it whenever the engine's settings change."""
        self.cutter.configure(settings)
        self.books.configure(settings)

    @property
    def drops(self) -> Mapping[str, int]:
        return self.books.cross_section.drops

    def take(self, step: Step, slots: Mapping[str, int]) -> None:
        self._events += self.books.take(self.cutter.cut(step))

    def follow(self, symbol: str, change: Change) -> None:
        if change in (Change.REWOUND, Change.RESUMED):
            self.cutter.restart(symbol)

    def new_events(self) -> list[BookEvent]:
        """Those since the last call. They are not saved."""
        events, self._events = self._events, []
        return events
