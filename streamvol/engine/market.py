"""Many symbols in one process: the engine's public face."""

import zlib
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict, replace
from datetime import tzinfo
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import msgspec
import numpy as np
import polars as pl

from streamvol.core.bars import is_bars
from streamvol.core.book_events import CommonJump, Risk
from streamvol.core.calendars import NEVER_CLOSED
from streamvol.core.derived import MARKET
from streamvol.core.events import Estimate, Forecast
from streamvol.core.horizons import AnyHorizon, as_horizon
from streamvol.core.news import News
from streamvol.core.public import public
from streamvol.core.results import EventTable, as_pandas, wants_jumps
from streamvol.core.symbols import places_of
from streamvol.core.tables import counted, event_frame, jump_frame
from streamvol.engine.books import LiveBooks
from streamvol.engine.engine import Engine
from streamvol.engine.frames import Prices
from streamvol.engine.newcomers import parts_with_loans
from streamvol.engine.outcome import Step
from streamvol.engine.present_covariance import as_symbols, present_covariance
from streamvol.engine.settings import EngineSettings
from streamvol.engine.table import Ints
from streamvol.estimators.live.estimator import SpotVolatility
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol.estimators.live.updates import Updates
from streamvol.estimators.market.correlation import MOST_SYMBOLS
from streamvol.estimators.market.covariance import Covariance, as_positions, hedge_of, risk_of
from streamvol_connectors.errors import InputError
from streamvol_connectors.source import MixedBatch

if TYPE_CHECKING:
    import pandas as pd

Calendars = str | Mapping[str, str | None] | None
"""One calendar for all symbols, or one for each pattern of symbols."""

_TITLE = b"streamvol market "
_VERSION = 1
_KEPT_COMMON_JUMPS = 1_000


def market_settings(
    tz: str | None, calendar: Calendars, news: Any = None, rolls: Any = None, **settings: Any
) -> EngineSettings:
    """The keywords of `Market`, checked."""
    market = _with_calendars(tz, calendar, settings).with_rolls(rolls)
    return replace(market, news=None if news is None else News.of(news, market.zone_of_news))


def _with_calendars(tz: str | None, calendar: Calendars, settings: dict[str, Any]) -> EngineSettings:
    """Of the patterns that match a symbol, the most specific counts."""
    if not isinstance(calendar, Mapping):
        return EngineSettings(SpotVolatility(tz=tz, calendar=calendar, **settings).settings)
    if strays := [pattern for pattern in calendar if not isinstance(pattern, str)]:
        raise InputError(f"calendar takes symbols or patterns such as 'EUR*' as keys, not {strays[0]!r:.40}")
    overrides: dict[str, dict[str, Any]] = {
        pattern: {"calendar": name, "tz": tz if name in (None, NEVER_CLOSED) else None}
        for pattern, name in sorted(calendar.items(), key=lambda each: len(each[0].replace("*", "")))
    }
    for changes in overrides.values():
        EstimatorSettings(**changes)  # refuses an unknown calendar now, and not on its first tick
    return EngineSettings(SpotVolatility(tz=tz, **settings).settings, overrides)


class _SavedMarket(msgspec.Struct):
    estimator: dict[str, Any]
    overrides: dict[str, dict[str, Any]]
    symbols: list[bytes]
    news: list[list[Any]] | None = None
    rolls: dict[str, tuple[int, ...]] = {}
    books: bytes | None = None
    common_jumps: list[CommonJump] = []


@public
class Market:
    """Spot volatility, forecasts and jump flags for many symbols, and the risk of a book, from ticks or bars.

    Each symbol gets the numbers that a `SpotVolatility` of its own would give, and any setting of that class
    is a keyword here. `calendar` may also map patterns to calendars: `{"*": "XNYS", "EUR*": "FX"}`.
    A symbol that joins days later starts from the daily profile and the nights of those with its calendar.
    `news` is a calendar of releases: a path, or a frame as `read_news` gives it.
    `rolls` maps symbols or patterns to the times of their splits and contract rolls.
    `lateness_s` is how far one call's symbols may be behind another's, and still count for the correlations.
    One thread at a time may use a market.
    """

    def __init__(
        self,
        tz: str | None = None,
        calendar: Calendars = None,
        news: Any = None,
        *,
        lateness_s: float = 60.0,
        **settings: Any,
    ) -> None:
        self._engine = Engine(replace(market_settings(tz, calendar, news, **settings), lateness_s=lateness_s))
        self._books = self._new_books()
        self._common_jumps = deque[CommonJump](maxlen=_KEPT_COMMON_JUMPS)

    @property
    def news(self) -> News | None:
        """The calendar of releases. Set it to a newer path or frame; what was learned is kept."""
        return self._engine.settings.news

    @news.setter
    def news(self, table: Any) -> None:
        settings = self._engine.settings
        news = None if table is None else News.of(table, settings.zone_of_news)
        self._engine.configure(replace(settings, news=news))

    @property
    def rolls(self) -> dict[str, tuple[int, ...]]:
        """The times of splits and contract rolls, by symbol or pattern. Set it to name others."""
        return dict(self._engine.settings.rolls)

    @rolls.setter
    def rolls(self, given: Any) -> None:
        self._engine.configure(self._engine.settings.with_rolls(given))

    def update_many(self, ticks: Any) -> "MarketUpdates":
        """Take a frame of pandas or polars with `symbol`, `time` and `price`, in any order.

        A tick from before those of an earlier call is late, and is counted in `drops`. The result maps each
        symbol to its `Updates`, and has `to_polars`, `to_pandas` and `common_jumps` for all at once.
        """
        if is_bars(ticks):
            raise InputError("the frame holds bars; give it to update_bars")
        return self._take(Prices.of_ticks(ticks, self._engine.settings))

    def update_bars(self, bars: Any) -> "MarketUpdates":
        """Take a frame of bars as `read_bars` gives it, in any order. A bar counts from its end.

        Bars and ticks may take turns. A bar that overlaps an earlier one of its symbol, or a tick, is late.
        """
        return self._take(Prices.of_bars(bars, self._engine.settings))

    def forecast(self, symbol: str, horizon_s: AnyHorizon, time_ns: int | None = None) -> Forecast | None:
        """As `SpotVolatility.forecast`. None for a symbol that is unknown or warming up."""
        if instrument := self._engine.instruments.get(symbol):
            return instrument.estimator.forecast(horizon_s, time_ns)
        as_horizon(horizon_s)
        return None

    def covariance(
        self, horizon_s: AnyHorizon, time_ns: int | None = None, symbols: Iterable[str] | None = None
    ) -> Covariance:
        """The covariance of log returns over the horizon. Its diagonal is each symbol's own `forecast`.

        The horizon starts at `time_ns`, by default the newest tick's, and "close" ends it when the last
        symbol closes. `symbols` are by default all. One without a forecast is left out, and named in
        `unpriced`.
        """
        if not self._books:
            raise InputError(
                f"the market has {len(self._engine.instruments):,} symbols, and correlations are kept for "
                f"at most {MOST_SYMBOLS:,}; make a Market of those that you need"
            )
        chosen = self.symbols if symbols is None else as_symbols(symbols, "symbols")
        return present_covariance(self._engine, self._books, chosen, horizon_s, time_ns)

    def risk(self, positions: Mapping[str, float], horizon_s: AnyHorizon, time_ns: int | None = None) -> Risk:
        """What a book may lose over the horizon, which is as for `covariance`.

        `positions` is a mapping or a pandas Series of money in one currency, negative for a short position.
        """
        held = as_positions(positions)
        return risk_of(held, self.covariance(horizon_s, time_ns, held))

    def hedge(
        self,
        positions: Mapping[str, float],
        using: Iterable[str],
        horizon_s: AnyHorizon = 300,
        time_ns: int | None = None,
    ) -> dict[str, float]:
        """The money to add in each symbol of `using` that leaves `positions` with the least variance.

        Raises `InputError` for an unpriced symbol, unless it is a position whose market is closed.
        """
        held, tools = as_positions(positions), as_symbols(using, "using")
        return hedge_of(held, tools, self.covariance(horizon_s, time_ns, held | dict.fromkeys(tools)))

    @property
    def common_jumps(self) -> list[CommonJump]:
        """The newest thousand times that many symbols jumped together, oldest first."""
        return list(self._common_jumps)

    def latest(self, symbol: str) -> Estimate | None:
        """A symbol's newest estimate. None if it is unknown or warming up."""
        instrument = self._engine.instruments.get(symbol)
        return instrument.estimate if instrument else None

    @property
    def symbols(self) -> list[str]:
        """All that have been seen, in alphabetical order."""
        return sorted(self._engine.instruments)

    @property
    def drops(self) -> dict[str, int]:
        """How many ticks and bars of all symbols were dropped, by reason."""
        spans = Counter({f"span_{why}": n for why, n in self._books.drops.items()} if self._books else ())
        return dict(sum((each.drops() for each in self._engine.instruments.values()), spans))

    def save(self) -> bytes:
        """The settings and every symbol's state, in a versioned format."""
        engine, settings = self._engine, self._engine.settings
        overrides = {pattern: dict(changes) for pattern, changes in settings.overrides.items()}
        symbols, news = list(map(engine.save, engine.instruments)), settings.news
        saved = _SavedMarket(asdict(settings.estimator), overrides, symbols, news.columns() if news else None)
        saved.books, saved.common_jumps = self._books.save() if self._books else None, self.common_jumps
        saved.rolls = dict(settings.rolls)
        # The states are compressed already; this adds a checksum.
        return b"%s%d\n%s" % (_TITLE, _VERSION, zlib.compress(msgspec.msgpack.encode(saved), 0))

    @classmethod
    def restore(cls, saved: bytes) -> Self:
        """Resume exactly where `save` left off. Raises `InputError` if `saved` is damaged."""
        title, _, body = bytes(saved).partition(b"\n")
        if not title.startswith(_TITLE):
            raise InputError("this is not a saved market")
        if title != b"%s%d" % (_TITLE, _VERSION):
            raise InputError("the saved market has a later format; upgrade streamvol to read it")
        try:
            stored = msgspec.msgpack.decode(zlib.decompress(body), type=_SavedMarket)
        except (zlib.error, msgspec.DecodeError) as error:
            raise InputError("the saved market is damaged") from error
        market = cls()
        news = News.from_columns(stored.news) if stored.news else None
        market._engine = Engine(
            EngineSettings(EstimatorSettings(**stored.estimator), stored.overrides, news, stored.rolls)
        )
        for symbol in stored.symbols:
            market._engine.restore(symbol)
        market._books = LiveBooks.restore(stored.books) if stored.books else market._new_books()
        market._common_jumps += stored.common_jumps
        return market

    def _new_books(self) -> LiveBooks | None:
        is_crowded = len(self._engine.instruments) > MOST_SYMBOLS
        return None if is_crowded else LiveBooks.start(MARKET, self._engine.settings)

    def _take(self, prices: Prices) -> "MarketUpdates":
        engine, steps, common_jumps = self._engine, [], list[CommonJump]()
        for part in parts_with_loans(engine, prices.in_time_order()):
            if part.bars is None:
                step = engine.take_ordered(
                    MixedBatch(part.symbols, part.symbol_index, part.time_ns, part.price)
                )
            else:
                step = engine.take_bars(part.symbols, part.symbol_index, part.bars)
            steps.append(step)
            if len(engine.instruments) > MOST_SYMBOLS:
                self._books = None
            if self._books:
                self._books.take(step, {})
                common_jumps += [each for each in self._books.new_events() if isinstance(each, CommonJump)]
        self._common_jumps += common_jumps
        return MarketUpdates(
            Step.joined(steps) if steps[1:] else step, common_jumps, prices.zone, engine.settings
        )

    def __reduce__(self) -> tuple[Callable[[bytes], Self], tuple[bytes]]:
        return type(self).restore, (self.save(),)

    def __repr__(self) -> str:
        live = sum(self.latest(symbol) is not None for symbol in self._engine.instruments)
        return f"<Market of {counted(len(self._engine.instruments), 'symbol')}, {live:,} live>"


class MarketUpdates(Mapping[str, Updates]):
    """The `Updates` of each symbol in one call. They are sorted out only when they are asked for."""

    def __init__(
        self, step: Step, common_jumps: list[CommonJump], zone: tzinfo | None, settings: EngineSettings
    ) -> None:
        self._step, self._zone, self._settings = step, zone, settings
        self.common_jumps = common_jumps
        """Those that this call settled. Their members' own jumps may have come with an earlier one."""

    def to_polars(self, table: EventTable = "estimates") -> pl.DataFrame:
        """One row per estimate, or per jump, in the order of emission, with `symbol` and `time` in UTC."""
        step = self._step
        rows, at = (step.jumps, step.jump_at) if wants_jumps(table) else (step.estimates, step.estimate_at)
        symbols = pl.Series("symbol", step.symbols, pl.String).gather(step.slots[at])
        return (jump_frame(rows, step.releases) if wants_jumps(table) else event_frame(rows)).insert_column(
            0, symbols
        )

    def to_pandas(self, table: EventTable = "estimates") -> "pd.DataFrame":
        """The same, indexed by time in the input's zone."""
        market = self._settings.estimator_for(next(iter(self), ""))
        return as_pandas(self.to_polars(table), self._zone, "time", market.zone)

    @cached_property
    def _places(self) -> dict[str, list[Ints]]:
        """Where each symbol's estimates are, its jumps and its settled jumps."""
        step = self._step
        kinds = [
            places_of(step.slots[at], len(step.symbols))
            for at in (step.estimate_at, step.jump_at, step.settled_at)
        ]
        return {step.symbols[slot]: [each[slot] for each in kinds] for slot in np.unique(step.slots).tolist()}

    def __getitem__(self, symbol: str) -> Updates:
        (estimates, jumps, settled), step = self._places[symbol], self._step
        market_zone = self._settings.estimator_for(symbol).zone
        releases = [step.releases[place] for place in jumps] if step.releases else []
        return Updates(
            symbol,
            step.estimates[estimates],
            step.jumps[jumps],
            self._zone,
            market_zone,
            releases,
            step.settled[settled],
        )

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)

    def __repr__(self) -> str:
        counts = counted(len(self._step.estimates), "estimate"), counted(len(self._step.jumps), "jump")
        return f"<Updates of {counted(len(self), 'symbol')}: {', '.join(counts)}>"
