"""What a user can set on the live estimator."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal
from zoneinfo import ZoneInfo

from streamvol.core.calendars import MarketHours, market_hours, zone_named
from streamvol_connectors.errors import InputError

SECONDS_PER_DAY = 86_400.0
SECONDS_PER_YEAR = 365 * SECONDS_PER_DAY


@dataclass(frozen=True, kw_only=True)
class EstimatorSettings:
    """The keyword settings of `SpotVolatility`. The defaults suit any instrument."""

    method: Literal["adaptive", "asve"] = "adaptive"
    """`adaptive` is streamvol's own method, and `asve` applies the paper's rules to a rolling window."""
    false_jumps_per_day: float = 0.25
    """How many flags chance alone may raise in 24 hours of trading. A 6.5-hour session gets a quarter."""
    seconds_per_year: float | None = None
    """The year by which volatilities are annualised; by default the time that the instrument trades."""
    trading_hours: str | None = None
    """Such as "09:30-16:00". Ticks outside are dropped, and the return between sessions is left out."""
    tz: str | None = None
    """The market's zone, UTC unless given: of `trading_hours`, the daily profile and times that name none."""
    calendar: str | None = None
    """An exchange, such as "XNYS", in place of `trading_hours` and `tz`. It knows the holidays too."""
    block_ticks: int | None = None
    """A fixed block length, up to 16,384. The adaptive method rounds it to a power of two."""

    def __post_init__(self) -> None:
        if self.method not in ("adaptive", "asve"):
            raise InputError(f"method must be adaptive or asve, not {self.method!r}")
        self._require_positive("false_jumps_per_day")
        if self.seconds_per_year is not None:
            self._require_positive("seconds_per_year")
        if self.block_ticks is not None:
            shortest = 2 if self.method == "asve" else 4
            if not (isinstance(self.block_ticks, Integral) and shortest <= self.block_ticks <= 16_384):
                raise InputError(
                    f"block_ticks must be a whole number from {shortest} to 16,384, not {self.block_ticks!r}"
                )
            object.__setattr__(self, "block_ticks", int(self.block_ticks))
        self.hours()
        object.__setattr__(self, "tz", self.tz or "UTC")

    def _require_positive(self, name: str) -> None:
        value = getattr(self, name)
        if isinstance(value, bool) or not (isinstance(value, Real) and 0 < float(value) < math.inf):
            raise InputError(f"{name} must be a positive number, not {value!r}")
        object.__setattr__(self, name, float(value))

    def hours(self) -> MarketHours | None:
        return market_hours(self.trading_hours, self.tz, self.calendar)

    @property
    def zone(self) -> ZoneInfo:
        """The market's time zone: the calendar's, or else `tz`."""
        return hours.zone if (hours := self.hours()) else zone_named(self.tz or "UTC")

    @property
    def year_seconds(self) -> float:
        """The trading seconds in a year, until the ticks show closures that these settings lack."""
        hours = self.hours()
        return self.seconds_per_year or (hours.year_seconds if hours else SECONDS_PER_YEAR)
