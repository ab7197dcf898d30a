"""The events that estimators emit and subscribers receive.

Variances are of the log price and exclude jumps. Times are nanoseconds since the epoch, UTC.
"""

import math
import struct
from collections.abc import Iterable
from dataclasses import dataclass, fields
from operator import attrgetter
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from streamvol.core.horizons import CLOSE, Horizon
from streamvol.core.public import public


@public
@dataclass(frozen=True, slots=True)
class Estimate:
    """The spot volatility on the arrival of tick number `tick`, from that tick and earlier ones alone."""

    symbol: str
    seq: int
    tick: int
    """The tick's number. Ticks count from 0, dropped ones included."""
    time_ns: int
    price: float
    """The newest price that passed the bad-print filter."""
    variance_per_tick: float
    """The variance that one tick adds."""
    ticks_per_second: float
    """The trading intensity."""
    variance_per_second: float
    """The variance per tick times the intensity."""
    volatility: float
    """Annualised: 0.2 is 20% a year."""
    volatility_low: float
    """The lower edge of its 90% band."""
    volatility_high: float
    """The upper edge of its 90% band."""
    noise_sd: float
    """Standard deviation of the microstructure noise in the log price."""
    block_ticks: int
    """The length of the pre-averaging blocks in use."""
    usual_volatility: float = math.nan
    """What is usual at this time of day, from earlier days. NaN until it is learned."""
    seconds_per_year: float = 0.0
    """The year by which the volatilities are annualised: the time that the instrument trades."""

    def __post_init__(self) -> None:
        """Where a stored estimate or a message lacks the year, it follows from the other fields."""
        if not self.seconds_per_year and self.variance_per_second:
            year = _implied_year(self.volatility, self.variance_per_second)
            object.__setattr__(self, "seconds_per_year", float(year))

    def __setstate__(self, values: list[Any]) -> None:
        """A pickle may lack the last fields."""
        Estimate.__init__(self, *values)

    def __eq__(self, other: object) -> bool:
        """Two estimates that both lack `usual_volatility` are still equal."""
        if not isinstance(other, Estimate):
            return NotImplemented
        mine, theirs = self.usual_volatility, other.usual_volatility
        return _known(self) == _known(other) and (mine == theirs or (mine != mine and theirs != theirs))

    def __hash__(self) -> int:
        return hash(_known(self))


_known = attrgetter(*(field.name for field in fields(Estimate) if field.name != "usual_volatility"))


class _ThawedEstimate(Estimate):
    __slots__ = ()
    __init__, __setattr__, __delattr__ = object.__init__, object.__setattr__, object.__delattr__


def estimate_of(symbol: str, row: Iterable[Any]) -> Estimate:
    """From a row of `ESTIMATE_COLUMNS`. Filling it before it is frozen makes `update` 1.7 times as fast."""
    new: Any = _ThawedEstimate()
    (
        new.seq,
        new.tick,
        new.time_ns,
        new.price,
        new.variance_per_tick,
        new.ticks_per_second,
        new.variance_per_second,
        new.volatility,
        new.volatility_low,
        new.volatility_high,
        new.noise_sd,
        new.block_ticks,
        new.usual_volatility,
        new.seconds_per_year,
    ) = row
    new.symbol, new.__class__ = symbol, Estimate
    return new  # type: ignore[no-any-return]


@public
@dataclass(frozen=True, slots=True)
class Forecast:
    """What to expect of the `horizon_s` seconds from `time_ns`."""

    symbol: str
    time_ns: int
    horizon_s: float
    """The seconds that it covers."""
    variance: float
    """The expected variance of the log return, with jumps, releases and nights included."""
    volatility: float
    """The same, annualised."""
    move_95: float
    """The absolute log return that is exceeded one time in 20."""
    move_99: float
    """The same, one time in 100."""
    touch_95: float = math.nan
    """For stops: the log return, on one side, that the price touches on its way one time in 20."""
    touch_99: float = math.nan
    """The same, one time in 100."""
    price: float = math.nan
    """The last price, from which all these are measured."""
    to_close: bool = False
    """Whether the horizon was asked for as "close". Then `horizon_s` is the time that is left."""

    @property
    def horizon(self) -> Horizon:
        """As it was asked for, so that it is the same from one forecast to the next."""
        return CLOSE if self.to_close else self.horizon_s

    def __setstate__(self, values: list[Any]) -> None:
        """A pickle may lack the last fields."""
        Forecast.__init__(self, *values)


@public
@dataclass(frozen=True, slots=True)
class Jump:
    """A price jump at `tick`, flagged on the arrival of `detected_tick`."""

    symbol: str
    seq: int
    tick: int
    """The number of the tick at which it happened."""
    time_ns: int
    detected_tick: int
    """The number of the tick on whose arrival it was flagged."""
    detected_time_ns: int
    """When it was flagged."""
    size: float
    """Signed log return."""
    score: float
    """The test statistic, in standard deviations."""
    release: str = ""
    """The name of the scheduled release at which it came, if any."""

    def __setstate__(self, values: list[Any]) -> None:
        """A pickle may lack the last fields."""
        Jump.__init__(self, *values)


@public
@dataclass(frozen=True, slots=True)
class SettledJump(Jump):
    """The `Jump` of the same `seq` again, about a minute later. Now `size` is all of the move that stands."""

    settled_time_ns: int = 0
    """When it was settled."""
    flagged_size: float = math.nan
    """The `size` with which it was first flagged."""
    peak_size: float = math.nan
    """The signed log return at its furthest."""
    taken_back: float = math.nan
    """The share of `peak_size` that is gone again, from 0 to 1."""
    duration_s: float = math.nan
    """From the start of the move to its last wave."""

    def as_jump(self) -> Jump:
        """The flag, with the settled size."""
        return Jump(*(getattr(self, field.name) for field in fields(Jump)))


def jump_of(symbol: str, row: Any, release: str | None) -> Jump:
    """From a row of `JUMP_COLUMNS`."""
    values: list[Any] = [*row, release or ""]
    return Jump(symbol, *values)


def settled_jump_of(symbol: str, row: Any, release: str = "") -> SettledJump:
    """From a row of `SETTLED_JUMP_COLUMNS`."""
    values = list(row)
    values.insert(len(JUMP_COLUMNS.descr), release)
    return SettledJump(symbol, *values)


@public
@dataclass(frozen=True, slots=True)
class Covolatility:
    """How two instruments move together at `time_ns`."""

    symbol_a: str
    """The first leg."""
    symbol_b: str
    """The second leg."""
    seq: int
    time_ns: int
    covariance_per_second: float
    """Of the log prices, without jumps."""
    correlation: float
    """From −1 to 1."""
    beta: float
    """Of a on b: the covariance over the variance of b."""
    age_seconds: float = 0.0
    """For how many seconds, in whole minutes, one leg has been silent while the other traded."""


@public
@dataclass(frozen=True, slots=True)
class Alert:
    """A rule has been raised for a symbol, or has cleared."""

    symbol: str
    seq: int
    """Counts this symbol's alerts."""
    time_ns: int
    rule: str
    """The rule's name."""
    when: str
    """What the rule watches, such as `fast_move`."""
    state: Literal["raised", "cleared"]
    """`raised` or `cleared`."""
    value: float
    """The reading, in the unit of `above`."""
    above: float
    """The level that raises the rule."""
    release: str = ""
    """The name of the release that it warns of, or at which its jump came."""
    release_time_ns: int = 0
    """When the release that it warns of is due, or 0."""

    def __setstate__(self, values: list[Any]) -> None:
        """A pickle may lack the last fields."""
        Alert.__init__(self, *values)


def _columns(event: type[Estimate | Jump | Forecast]) -> np.dtype[np.void]:
    kinds: dict[object, str] = {int: "<i8", float: "<f8", bool: "?"}
    return np.dtype([(f.name, kinds[f.type]) for f in fields(event) if f.type is not str])


# Many events travel as a structured array with the event's numeric fields, in the same order.
ESTIMATE_COLUMNS = _columns(Estimate)
JUMP_COLUMNS = _columns(Jump)
SETTLED_JUMP_COLUMNS = _columns(SettledJump)
FORECAST_COLUMNS = _columns(Forecast)

# One row of `ESTIMATE_COLUMNS` as bytes, for the hot paths that handle a single estimate.
ESTIMATE_ROW = struct.Struct(
    "<" + "".join("q" if kind == "<i8" else "d" for _, kind, *_ in ESTIMATE_COLUMNS.descr)
)


def annualised(estimates: NDArray[np.void], seconds_per_year: float) -> NDArray[np.void]:
    """Rows of `ESTIMATE_COLUMNS` with all their volatilities over one year, so that they can be compared."""
    rows, factors = estimates.copy(), np.sqrt(seconds_per_year / estimates["seconds_per_year"])
    for name in ("volatility", "volatility_low", "volatility_high", "usual_volatility"):
        rows[name] *= factors
    rows["seconds_per_year"] = seconds_per_year
    return rows


def recover_year(estimates: NDArray[np.void]) -> None:
    """Fill in `seconds_per_year` in rows that were stored without it."""
    missing = ~(estimates["seconds_per_year"] > 0) & (estimates["variance_per_second"] > 0)
    rows = estimates[missing]
    estimates["seconds_per_year"][missing] = _implied_year(rows["volatility"], rows["variance_per_second"])


def _implied_year(volatility: Any, variance_per_second: Any) -> Any:
    return np.round(np.square(volatility) / variance_per_second, 3)
