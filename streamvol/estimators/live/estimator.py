"""The live estimator of one instrument."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, replace
from datetime import UTC, tzinfo
from functools import cache
from importlib import import_module
from itertools import zip_longest
from numbers import Real
from typing import Any, Literal, Self, cast

import numpy as np
from numpy.typing import NDArray

from streamvol.core.bars import as_bars
from streamvol.core.compiling import entry_point
from streamvol.core.events import (
    ESTIMATE_ROW,
    Estimate,
    Forecast,
    Jump,
    estimate_of,
    recover_year,
    settled_jump_of,
)
from streamvol.core.horizons import AnyHorizon, as_horizon
from streamvol.core.inputs import (
    PRICE_TYPES,
    Floats,
    Table,
    Times,
    as_prices,
    as_ticks,
    column_zone,
)
from streamvol.core.keywords import checks_keywords
from streamvol.core.news import News
from streamvol.core.public import public
from streamvol.core.records import bytes_of
from streamvol.core.rolls import as_rolls
from streamvol.core.times import TimeReader, read_time, unit_ns_of
from streamvol.estimators.live import clean, clock_time, kernel, snapshot
from streamvol.estimators.live.asking import forecast_rows
from streamvol.estimators.live.batch_order import oldest_first
from streamvol.estimators.live.clean import rolls
from streamvol.estimators.live.clock import history, releases
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol.estimators.live.tick_time import NEW_ESTIMATE, NEW_JUMP, NEW_SETTLED_JUMP
from streamvol.estimators.live.updates import Updates
from streamvol_connectors.errors import InputError

_METHODS = {
    "adaptive": ".kernel",
    "asve": ".rolling_asve",
}
_NEWS_KEPT_SECONDS = 86_400  # longer than any aftermath, and any span that is still open
_TIME_TYPES = frozenset((int, np.int64))

_read_estimate = ESTIMATE_ROW.unpack


@public
class SpotVolatility:
    """Spot volatility, forecasts and jump flags for one instrument, tick by tick.

    No argument is required, and one thread at a time may use an estimator. `symbol` names its events, `news`
    is a calendar of releases as a path or a frame, and `rolls` has the times of splits and contract rolls.
    The other keywords are the estimator's settings, which docs/settings.md explains.
    """

    @checks_keywords
    def __init__(
        self,
        symbol: str = "",
        *,
        method: Literal["adaptive", "asve"] = EstimatorSettings.method,
        false_jumps_per_day: float = EstimatorSettings.false_jumps_per_day,
        seconds_per_year: float | None = None,
        trading_hours: str | None = None,
        tz: str | None = None,
        calendar: str | None = None,
        block_ticks: int | None = None,
        news: Any = None,
        rolls: Any = None,
    ) -> None:
        if not isinstance(symbol, str):
            raise InputError(f"the symbol must be text, not {symbol!r:.40}; give settings by keyword")
        self.symbol = symbol
        self._settings = EstimatorSettings(
            method=method,
            false_jumps_per_day=false_jumps_per_day,
            seconds_per_year=seconds_per_year,
            trading_hours=trading_hours,
            tz=tz,
            calendar=calendar,
            block_ticks=block_ticks,
        )
        self._hours = self._settings.hours()
        self._method = import_module(_METHODS[self._settings.method], __package__)
        self._use(np.zeros(1, self._method.State.dtype))
        self._times = TimeReader(self._settings.zone)
        self._plain_time: type | None = None
        """The type of times that need no reading, once they are known to be nanoseconds."""
        self._first_tick: tuple[Any, float] | None = None
        self._state.emitter.estimate["usual_volatility"] = math.nan
        self._method.start(self._state, self._settings)
        self.news, self.rolls = news, rolls
        self._take_tick: Any = None
        """The kernel for single ticks, from the first one on."""

    def _use(self, rows: NDArray[np.void]) -> None:
        self._state: kernel.State = self._method.State(rows)
        """The paper's method has a `State` of its own, with the same fields but for `tick_time`."""
        self._address = rows.ctypes.data
        own, order = rows["filter"], rows["filter"]["order"]  # these views are quicker to read
        self._ticks, self._accepted, self._newest_ns = own["ticks"], order["accepted"], order["time_ns"]
        self._newest_estimate = rows["emitter"]["estimate"].view(np.uint8).data

    def _twin(self, symbol: str) -> Self:
        """A copy under another name, which is many times quicker to make than a new estimator."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), symbol=symbol, _times=replace(self._times))
        twin._use(bytes_of(self._state.rows).copy().view(self._state.dtype))
        if twin._news:
            twin.news = twin._news
        return twin

    def update(self, time_ns: int, price: float, settled_jumps: bool = False) -> Sequence[Estimate | Jump]:
        """Take one tick, and return the events that it causes: usually none, and a jump before an estimate.

        A time is a datetime, in the market's zone if it names none, or an epoch in s, ms, µs or ns: the
        first one sets the unit. A tick that cannot be used, such as a late one or a NaN price,
        is counted in `drops`. With `settled_jumps`, a `SettledJump` also comes, before any other event.
        """
        # Each line here costs a few per cent, and so would a keyword-only argument.
        if type(time_ns) is not self._plain_time or (
            type(price) is not float and type(price) not in PRICE_TYPES
        ):
            time_ns, price = self._read_tick(time_ns, price)
        take_tick = self._take_tick
        try:
            outcome = take_tick(
                self._address, time_ns, price, self._hours.session(time_ns) if self._hours else 0
            )
        except (OverflowError, TypeError):  # a number beyond 64 bits
            as_ticks([time_ns], [price])  # raises the clearer error
            raise
        if not outcome:
            return []
        events: list[Estimate | Jump] = (
            [estimate_of(self.symbol, _read_estimate(self._newest_estimate))]
            if outcome & NEW_ESTIMATE
            else []
        )
        if outcome == NEW_ESTIMATE:
            return events
        if outcome & NEW_JUMP:
            jump = self._state.emitter.rows["jump"]
            events.insert(0, Jump(self.symbol, *jump.item(), *self._releases_at(jump)))
        if settled_jumps and outcome & NEW_SETTLED_JUMP:
            row = self._state.emitter.rows["settled_jump"]
            events.insert(0, settled_jump_of(self.symbol, row.item(), *self._releases_at(row)))
        return events

    def _read_tick(self, time: Any, price: Any) -> tuple[int, float]:
        price = price if type(price) in PRICE_TYPES else as_prices([price]).item()
        if self._take_tick is None:
            is_default = self._method is kernel
            self._take_tick = (
                _compiled_take_tick() if is_default else self._method.compiled_take_tick(self._settings)
            )
        if self._first_tick or (time_ns := self._times.read_plain(time)) is None:
            time_ns = self._read_unusual_time(time, price)
        if self._times.unit_ns == 1 and not self._first_tick and type(time) in _TIME_TYPES:
            self._plain_time = type(time)
        return time_ns, price

    def _read_unusual_time(self, time: Any, price: float) -> int:
        if isinstance(time, Real) and not self.ticks:
            self._first_tick = time, price
        elif (first := self._first_tick) and isinstance(time, Real):
            self._first_tick = None
            if self.ticks == 1 and unit_ns_of(first[0], float(time)) != self._times.unit_ns:
                # Only the second time shows that the clock started near zero. No event has come of the first.
                self._state.rows[...] = type(self)(**asdict(self._settings))._state.rows
                self._times.unit_ns, self.news, self.rolls = 1, self._news, self._rolls
                self.update(*first)
        return self._times.read_one(time, self.time_ns)

    def update_many(self, time_ns: Any, price: Any = None) -> Updates:
        """Take columns of ticks. The events are those of calling `update` on each, bit for bit.

        Columns are numpy, pandas or polars, or lists. Without `price`, the first argument is a series of
        prices indexed by time, or a frame with both. Ticks that come newest first are turned round, and
        those that are far out of order are refused.
        """
        times, prices, zone = self._times.read_ticks(time_ns, price, self.time_ns)
        times, prices = oldest_first(times, prices)
        return self.take_ticks(times, prices, zone)

    def take_ticks(self, time_ns: Times, price: Floats, zone: tzinfo | None = UTC) -> Updates:
        """For the engine: `update_many` on nanoseconds, in a feed's own order. It refuses nothing."""
        estimates, jumps, settled = self._method.take_ticks(self._state, time_ns, price, self._settings)
        return Updates(
            self.symbol, estimates, jumps, zone, self._times.zone, self._releases_at(jumps), settled
        )

    def update_bars(self, bars: Any) -> Updates:
        """Take one symbol's bars, from a frame as `read_bars` gives it. A bar counts from its end.

        Bars and ticks may take turns. A bar that overlaps an earlier one, or a tick, is dropped as late.
        """
        (table := Table(bars)).require_one_symbol()
        rows = as_bars(bars, self._times.zone)
        if (rows["end_ns"][1:] < rows["end_ns"][:-1]).any():
            rows = rows[np.argsort(rows["end_ns"], kind="stable")]
        return self.take_bars(rows, column_zone(table.column("end")))

    def take_bars(self, bars: NDArray[np.void], zone: tzinfo | None = UTC) -> Updates:
        """For the engine: `update_bars` on rows of `BAR`, in their own order."""
        if self._method is not kernel:
            raise InputError("the paper's method needs ticks; leave out method=asve to estimate from bars")
        first, (estimates, jumps) = self.ticks, kernel.take_bars(self._state, bars, self._settings)
        releases = self._releases_at(jumps, bars["start_ns"][jumps["detected_tick"] - first].tolist())
        return Updates(self.symbol, estimates, jumps, zone, self._times.zone, releases)

    def _releases_at(self, jumps: NDArray[np.void], bar_starts_ns: Sequence[int] = ()) -> list[str]:
        if not self._news:
            return []
        times = zip_longest(jumps["time_ns"].tolist(), bar_starts_ns)
        return [self._news.at_jump(self.symbol, *each) for each in times]

    def forecast(self, horizon_s: AnyHorizon, time_ns: int | None = None) -> Forecast | None:
        """What to expect of the next `horizon_s` seconds, from 1 s to 5 days. None in warm-up.

        The horizon may also be text such as "5m", a timedelta, or "close" for the end of the trading day.
        It begins at `time_ns` or at the newest tick, whichever is later, and the forecast is stamped so.
        A night in the horizon adds its own move. The estimator does not change.
        """
        return next(iter(self.forecasts([horizon_s], time_ns)), None)

    def forecasts(self, horizons_s: Iterable[AnyHorizon], time_ns: int | None = None) -> list[Forecast]:
        """`forecast` for several horizons, in one call. The list is empty until the first estimate."""
        if not isinstance(horizons_s, Iterable) or isinstance(horizons_s, str):
            raise InputError(f"horizons_s must be a list of horizons, not {horizons_s!r:.40}")
        horizons = tuple(map(as_horizon, horizons_s))
        newest_ns = self.time_ns
        now_ns = None if time_ns is None else read_time(time_ns, self._times.zone, newest_ns)
        if newest_ns is None:
            return []
        rows = forecast_rows(self._state.clock_time, self._hours, horizons, now_ns, newest_ns)
        return [Forecast(self.symbol, *row) for row in rows.tolist()]

    @property
    def latest(self) -> Estimate | None:
        """The newest estimate, or None in warm-up."""
        if not self._state.clock_time.history.levels.spot:
            return None
        return estimate_of(self.symbol, _read_estimate(self._newest_estimate))

    @property
    def seconds_per_year(self) -> float:
        """The year by which the next estimate will be annualised."""
        return self._state.clock_time.history.year.seconds

    @property
    def news(self) -> News | None:
        """The calendar of releases. Set it to a path or a frame of `read_news`; what was learned is kept."""
        return self._news

    @news.setter
    def news(self, table: Any) -> None:
        self._news = None if table is None else News.of(table, self._times.zone)
        releases.attach(self._state.clock_time.history.releases, self._news, self.symbol)

    def release_variance(self, number: int) -> float:
        """What that release of `news` is now expected to add to the variance of the log return."""
        return self._release_effect(number)[1]

    def release_minutes(self, number: int) -> float:
        """The same, as the minutes of usual trading that have as much."""
        return self._release_effect(number)[0]

    def _release_effect(self, number: int) -> tuple[float, float]:
        if not 0 <= number < len(self._news or ()):
            raise IndexError(number)
        return clock_time.release_effect(self._state.clock_time.rows, number)

    @property
    def rolls(self) -> Times:
        """The times of splits and contract rolls. The step into the first price from then on is left out."""
        return self._rolls.copy()

    @rolls.setter
    def rolls(self, times: Any) -> None:
        self._rolls = as_rolls(times, self._times.zone)
        rolls.attach(self._state.filter.rolls, self._rolls)

    @property
    def frozen(self) -> bool:
        """Whether ticks keep coming at a price that has stood for far too long. No estimates come then."""
        return self._state.clock_time.meter.frozen

    @property
    def settings(self) -> EstimatorSettings:
        """The settings in force. Their `zone` is the market's time zone."""
        return self._settings

    @property
    def ticks(self) -> int:
        """How many ticks were passed in, dropped ones included."""
        return int(self._ticks.item())

    @property
    def time_ns(self) -> int | None:
        """The time of the newest tick accepted. Earlier ticks are late."""
        return self._newest_ns.item() if self._accepted.item() else None

    @property
    def drops(self) -> dict[str, int]:
        """How many ticks were dropped, by reason: bad_price, outside_hours, late, future_time, bad_print."""
        return clean.drops(self._state.filter)

    @property
    def warm_up(self) -> float:
        """Progress towards the first estimate, from 0 to 1."""
        return cast(float, self._method.warm_up(self._state))

    def restart(self) -> None:
        """Forget the market and warm up afresh, as for a day replayed again. Counters and `seq` go on.

        The daily profile is kept if the next tick comes on a later day than all that it was learned from.
        """
        clean.forget(self._state.filter)
        self._method.start(self._state, self._settings)

    def save(self, *, news: bool = True) -> bytes:
        """The symbol, the settings, the whole state, `rolls` and the `news` to come, in a versioned format.

        `news=False` leaves out those two, for a caller that sets them again.
        """
        header: dict[str, Any] = {
            "symbol": self.symbol,
            "settings": asdict(self._settings),
            "unit_ns": self._times.unit_ns,
        }
        if news and self._news:
            header["news"] = self._news.columns((self.time_ns or 0) // 10**9 - _NEWS_KEPT_SECONDS)
        if news and len(self._rolls):
            header["rolls"] = self._rolls.tolist()
        rows = bytes_of(self._state.rows).copy().view(self._state.dtype)
        rows["clock_time"]["history"]["releases"]["calendar"] = rows["filter"]["rolls"] = 0
        return snapshot.pack("estimator", header, rows)

    @classmethod
    def restore(cls, saved: bytes) -> Self:
        """Resume exactly where `save` left off. Raises `InputError` if `saved` is damaged."""
        stored = snapshot.unpack("estimator", saved)
        estimator = cls(stored.header["symbol"], **stored.header["settings"])
        state, estimator._times.unit_ns = estimator._state, stored.header.get("unit_ns", 0)
        snapshot.fill(state.rows, stored)
        estimator.news = News.from_columns(stored.header["news"]) if "news" in stored.header else None
        estimator.rolls = stored.header.get("rolls")
        state.clock_time.price = state.clock_time.price or state.emitter.estimate["price"]
        recover_year(state.emitter.rows["estimate"])
        history.set_zone(state.clock_time.history, estimator._settings)  # its rules may have changed since
        estimator._method.resume(state)
        if stored.version == 2:
            history.recall_nights(state.clock_time.history)
        if stored.version == 1 and estimator.warm_up == 1:
            # It kept nothing in clock time, so its forecasts begin from the spot alone.
            state.clock_time.history.levels.spot = state.emitter.estimate["variance_per_second"]
        return estimator

    def __reduce__(self) -> tuple[Callable[[bytes], Self], tuple[bytes]]:
        return type(self).restore, (self.save(),)

    def __repr__(self) -> str:
        state = "live" if self.warm_up == 1 else f"warming up, {self.warm_up:.0%}"
        return f"<SpotVolatility {self.symbol!r}: {self.ticks:,} ticks, {state}>"


@cache
def _compiled_take_tick() -> Callable[[int, int, float, int], int]:
    return entry_point(kernel.take_tick, 0, 0, 0.0, 0)
