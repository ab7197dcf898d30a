"""What a user can set on the live estimator."""

import math
from dataclasses import dataclass
from typing import Literal

from streamvol_connectors.errors import InputError

SECONDS_PER_YEAR = 365 * 86_400.0


@dataclass(frozen=True, kw_only=True)
class EstimatorSettings:
    """The keyword settings of `SpotVolatility`. The defaults suit any instrument that trades all day."""

    method: Literal["adaptive", "asve"] = "adaptive"
    false_jumps_per_day: float = 0.1
    seconds_per_year: float | None = None
    trading_hours: str | None = None
    tz: str = "UTC"
    block_ticks: int | None = None

    def __post_init__(self) -> None:
        if not 0 < self.false_jumps_per_day < math.inf:
            raise InputError(f"false_jumps_per_day must be positive, not {self.false_jumps_per_day!r}")

    @property
    def year_seconds(self) -> float:
        """The trading seconds in a year, by which variances are annualised."""
        return self.seconds_per_year or SECONDS_PER_YEAR
