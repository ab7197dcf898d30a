"""The events that estimators emit and subscribers receive.

Variances are of the log price and exclude jumps. Times are nanoseconds since the epoch, UTC.
"""

import struct
from dataclasses import dataclass, fields

import numpy as np


@dataclass(frozen=True, slots=True)
class Estimate:
    """The spot volatility on the arrival of tick number `tick`, from that tick and earlier ones alone."""

    symbol: str
    seq: int
    tick: int
    time_ns: int
    price: float
    """The newest price that passed the bad-print filter."""
    variance_per_tick: float
    ticks_per_second: float
    variance_per_second: float
    volatility: float
    """Annualised: 0.2 is 20% a year. `volatility_low` and `volatility_high` bound a 90% band."""
    volatility_low: float
    volatility_high: float
    noise_sd: float
    """Standard deviation of the microstructure noise in the log price."""
    block_ticks: int


@dataclass(frozen=True, slots=True)
class Jump:
    """A price jump at `tick`, flagged on the arrival of `detected_tick`."""

    symbol: str
    seq: int
    tick: int
    time_ns: int
    detected_tick: int
    detected_time_ns: int
    size: float
    """Signed log return."""
    score: float
    """The test statistic, in standard deviations."""


@dataclass(frozen=True, slots=True)
class Covolatility:
    """How two instruments move together at `time_ns`."""

    symbol_a: str
    symbol_b: str
    seq: int
    time_ns: int
    covariance_per_second: float
    correlation: float
    beta: float
    """Of a on b: the covariance over the variance of b."""
    age_seconds: float = 0.0
    """For how many seconds, in whole minutes, one leg has been silent while the other traded."""


def _columns(event: type[Estimate | Jump]) -> np.dtype[np.void]:
    kinds: dict[object, str] = {int: "<i8", float: "<f8"}
    return np.dtype([(f.name, kinds[f.type]) for f in fields(event) if f.type is not str])


# Many events travel as a structured array with the event's numeric fields, in the same order.
ESTIMATE_COLUMNS = _columns(Estimate)
JUMP_COLUMNS = _columns(Jump)

# One row of `ESTIMATE_COLUMNS` as bytes, for the hot paths that handle a single estimate.
ESTIMATE_ROW = struct.Struct(
    "<" + "".join("q" if kind == "<i8" else "d" for _, kind, *_ in ESTIMATE_COLUMNS.descr)
)
