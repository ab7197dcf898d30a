"""`daily`: each session's variance from close to close, in its parts."""

from dataclasses import asdict, replace
from functools import cache, partial
from itertools import pairwise
from typing import Any, cast

import numpy as np
import polars as pl

from streamvol.core.calendars import CLOSED, NEVER_CLOSED, SESSIONS_PER_YEAR, ExchangeCalendar, MarketHours
from streamvol.core.inputs import Times
from streamvol.core.news import News
from streamvol.core.results import as_pandas
from streamvol.engine.frames import Prices
from streamvol.engine.market import Calendars
from streamvol.engine.settings import EngineSettings
from streamvol.engine.table import Ints
from streamvol.estimators.hindsight.estimate import estimate
from streamvol.estimators.live.clean import bar_sessions, sessions_of
from streamvol.estimators.live.many import new_estimator
from streamvol.research.history import History, is_pandas, open_history, warn_of_reading
from streamvol.research.session_variance import BarSessions, Fitter, Session, TickSessions
from streamvol.research.trading_days import TradedTimes, TradingDay, days_on
from streamvol.studies.unrolling import Unroller
from streamvol_connectors.errors import InputError

_LONGEST_CLOSURE_DAYS = 11  # Japan's of 2019, and China's New Year. After a longer wait, data are missing.
_WHOLE_SHARE = 0.75  # Of the usual session. If the last is shorter, the data end before its close.
_MEASURED = {
    "symbol": pl.String,
    "session": pl.Int32,
    "per_year": pl.Int32,
    "length_ns": pl.Int64,
} | dict.fromkeys(Session._fields, pl.Float64)


def daily(
    data: Any, tz: str | None = None, calendar: Calendars = None, news: Any = None, **settings: Any
) -> Any:
    """A row for each symbol and session, with its variance from close to close and the parts of that.

    The columns are `symbol`, `session` (its date), `continuous_variance`, `jump_variance`, `night_return`,
    `variance` (the first two and the square of the third), `volatility` (annualised by 252 sessions, or by
    365 if every day trades), `realised_5min` and `noise_sd`. The night, and so the total, is null in a
    symbol's first session and after 11 days without data. So is the total of a last session that the data cut
    short by over a quarter.

    Without a calendar, the day turns amid the longest daily closure of 30 minutes or more. If there is none,
    it turns at 17:00 in New York for a market that closes at weekends, and otherwise at midnight.

    Ticks get a hindsight fit of each session, or `realised_5min` if they are too few. Bars give the sum of
    their squared returns, less the jumps that the live estimator flags. A move across a break is a jump if it
    is beyond four standard deviations. The continuous part is then held against five-minute returns over
    about a month, by the two scales of Zhang, Mykland and Aït-Sahalia, and a difference beyond two standard
    errors is corrected. That takes the bid-ask bounce out of bars, and adds what short returns miss of an
    index.

    Args:
        data: Ticks or bars of any number of symbols: a frame of pandas or polars, a path, or a list of paths.
        tz: The market's zone, which is also that of times that name none.
        calendar: An exchange such as "XNYS", or a mapping from patterns of symbols to exchanges.
        news: A calendar of releases. It adds the column `releases`, with each session's most important.
        **settings: Any other setting of `Market`. The steps at `rolls` are left out.

    Returns:
        A frame of the library that `data` is of. From a path, polars.
    """
    history, market = open_history(data, tz, calendar, news=news, **settings)
    table = daily_table(history, market)
    warn_of_reading(history)
    return as_pandas(table, None) if is_pandas(data) else table


def daily_table(history: History, market: EngineSettings, **fit_choices: Any) -> pl.DataFrame:
    """In the order of symbol and session. It holds one session of each symbol at a time.

    `fit_choices` are further keywords of `estimate`.
    """
    learned, days = _learn_trading_days(history, market), dict[str, _Days]()
    for chunk in history:
        for symbol, own in chunk.by_symbol():
            if symbol not in days:
                settings = market.estimator_for(symbol)
                fit = partial(estimate, **asdict(settings), **fit_choices)
                days[symbol] = _Days(symbol, market, learned.get(symbol), fit)
            days[symbol].add(own)
    rows = [(symbol, *row) for symbol in sorted(days) for row in days[symbol].finish()]
    if days and not rows and (hours := market.estimator_for(min(days)).hours()):
        raise InputError(f"no price is in {hours}; check the dates and the zones")
    measured = pl.DataFrame(rows, _MEASURED | {"releases": pl.String}, orient="row").fill_nan(None)
    return _with_totals(measured).hstack([measured["releases"]] if market.news else [])


def _with_totals(measured: pl.DataFrame) -> pl.DataFrame:
    follows_on = pl.col("session").diff().over("symbol") <= _LONGEST_CLOSURE_DAYS
    night = pl.when(follows_on).then(pl.col("open") - pl.col("close").shift())
    length = pl.col("length_ns")
    is_cut_short = pl.col("symbol").is_last_distinct() & (
        length < _WHOLE_SHARE * length.median().over("symbol")
    )
    variance = pl.when(~is_cut_short).then(pl.col("continuous_variance") + pl.col("jump_variance") + night**2)
    return measured.select(
        "symbol",
        pl.col("session").cast(pl.Date),
        *("continuous_variance", "jump_variance", night.alias("night_return"), variance.alias("variance")),
        *((variance * pl.col("per_year")).sqrt().alias("volatility"), "realised_5min", "noise_sd"),
    )


def _learn_trading_days(history: History, market: EngineSettings) -> dict[str, TradingDay]:
    """Those of the symbols without an exchange's calendar. That takes a pass over the history."""
    if not market.overrides and isinstance(market.estimator.hours(), ExchangeCalendar):
        return {}
    settings_of, traded = cache(market.estimator_for), dict[str, TradedTimes]()
    for chunk in history:
        for symbol, own in chunk.by_symbol():
            if not isinstance(hours := settings_of(symbol).hours(), ExchangeCalendar):
                if symbol not in traded:
                    traded[symbol] = TradedTimes(settings_of(symbol).zone)
                traded[symbol].add(*_traded_times(_in_hours(own, hours)[0]))
    return {
        symbol: TradingDay(times.zone, 0, 365)
        if settings_of(symbol).calendar == NEVER_CLOSED
        else times.trading_day()
        for symbol, times in traded.items()
    }


def _in_hours(own: Prices, hours: MarketHours | None) -> tuple[Prices, Ints]:
    """The prices within the hours, and the session of each."""
    sessions = sessions_of(own.time_ns, hours) if own.bars is None else bar_sessions(own.bars, hours)
    inside = np.flatnonzero(sessions != CLOSED)
    return own.part(inside) if hours else own, sessions[inside]


def _traded_times(own: Prices) -> tuple[Times, int]:
    """The last nanosecond of each tick or bar, and the most that one lasts."""
    if own.bars is None:
        return own.time_ns, 1
    return own.time_ns - 1, int((own.time_ns - own.bars["start_ns"]).max(initial=1))


class _Days:
    """Cuts one symbol's prices into sessions, and measures each once it is over."""

    def __init__(self, symbol: str, market: EngineSettings, learned: TradingDay | None, fit: Fitter) -> None:
        settings, self._unroller = market.estimator_for(symbol), Unroller(market.rolls_for(symbol))
        self._releases_in = partial(_releases_in, symbol=symbol, news=market.news)
        self._settings, self._learned, self._ticks = settings, learned, TickSessions(settings, fit)
        self._bars: BarSessions | None = None
        self._day = 0
        self._parts: list[Prices] = []
        self._rows: list[tuple[Any, ...]] = []

    def add(self, own: Prices) -> None:
        own, sessions = _in_hours(own, hours := self._settings.hours())
        learned = self._learned
        days = (
            learned.of(_traded_times(own)[0]) if learned else days_on(cast(ExchangeCalendar, hours), sessions)
        )
        firsts = np.flatnonzero(np.diff(days, prepend=days[:1] - 1)).tolist()
        for first, end in pairwise([*firsts, len(days)]):
            if days[first] != self._day:
                self.finish()
            self._day = days.item(first)
            self._parts.append(own.part(slice(first, end)))

    def finish(self) -> list[tuple[Any, ...]]:
        """End the session under way, and return the rows so far."""
        if self._parts and (session := self._measure(own := self._unrolled(Prices.joined(self._parts)))):
            per_year = self._learned.per_year if self._learned else SESSIONS_PER_YEAR
            self._rows.append(
                (
                    self._day,
                    per_year,
                    int(own.time_ns[-1] - own.time_ns[0]),
                    *session,
                    self._releases_in(own),
                )
            )
        self._parts = []
        return self._rows

    def _unrolled(self, own: Prices) -> Prices:
        price, bars = self._unroller(own.time_ns, own.price, own.bars)
        return replace(own, price=price, bars=bars)

    def _measure(self, own: Prices) -> Session | None:
        if own.bars is None:
            return self._ticks.measure(own.time_ns, own.price)
        self._bars = self._bars or BarSessions(new_estimator("", self._settings))
        return self._bars.measure(own.bars)


def _releases_in(session: Prices, symbol: str, news: News | None) -> str | None:
    """The names of the most important releases from its first price to its last."""
    if not news:
        return None
    return news.label(news.between(session.time_ns.item(0), session.time_ns.item(-1)), symbol) or None
