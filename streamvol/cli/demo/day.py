"""The day that the demo plays: simulated, or a user's."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from streamvol.core.calendars import SESSIONS_PER_YEAR
from streamvol.core.inputs import Floats, Times
from streamvol.studies.simulation import simulate
from streamvol_replay.clock import MAX_GAP_SECONDS

_SESSION_SECONDS = 23_400.0


@dataclass(frozen=True)
class Day:
    """`ticks` as `read_ticks` gives them; a simulated day also has the columns of its truth."""

    name: str
    ticks: pl.DataFrame
    charted_symbol: str
    settings: dict[str, Any] = field(default_factory=dict)
    """What the daemon should know about this market."""

    @property
    def simulated(self) -> bool:
        return "true_jump" in self.ticks.columns

    def clock(self) -> tuple[Times, Floats]:
        """Each tick's time, and the seconds of trading until then, which leave out nights and halts."""
        time_ns = self.ticks["time"].to_physical().to_numpy()
        gap_seconds = np.diff(time_ns, prepend=time_ns[0]) / 1e9
        return time_ns, np.cumsum(np.where(gap_seconds > MAX_GAP_SECONDS, 0, gap_seconds))


def recorded_day(name: str, ticks: pl.DataFrame) -> Day:
    return Day(name, ticks, charted_symbol=min(ticks["symbol"].mode()))


def simulated_day() -> Day:
    """A New York session of three made-up shares: two that move together, and one with news of its own."""
    session: dict[str, Any] = {"times": "poisson", "day_seconds": _SESSION_SECONDS, "truth": True}
    pair = simulate(
        25_000,
        seed=1,
        symbols=["SIM-BANK", "SIM-FUND"],
        correlation=(0.3, 0.8),
        variance_per_day=0.2**2 / SESSIONS_PER_YEAR,
        noise_sd=1e-4,
        tick_size=0.01,
        **session,
    )
    lone = simulate(
        40_000,
        seed=2,
        symbols=["SIM-TECH"],
        jumps_at=[(0.2, 0.009), (0.7, -0.012)],
        variance_per_day=0.3**2 / SESSIONS_PER_YEAR,
        noise_sd=1e-4,
        tick_size=0.01,
        start_price=240.0,
        **session,
    )
    year_seconds = SESSIONS_PER_YEAR * _SESSION_SECONDS
    true_volatility = (pl.col("true_variance_per_second") * year_seconds).sqrt().alias("true_volatility")
    ticks = pl.concat([pair.select(lone.columns), lone]).sort("time", maintain_order=True)
    settings = {"pairs": [("SIM-BANK", "SIM-FUND")], "estimator": {"seconds_per_year": year_seconds}}
    return Day("a simulated day", ticks.with_columns(true_volatility), "SIM-TECH", settings)
