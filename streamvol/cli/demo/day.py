"""The day that the demo plays: simulated, or a user's."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

import numpy as np
import polars as pl

from streamvol.core.calendars import SESSIONS_PER_YEAR
from streamvol.core.inputs import Floats, Times
from streamvol.studies.simulation import simulate
from streamvol_replay.clock import MAX_GAP_SECONDS

_SESSION_SECONDS = 23_400.0
_FIRST_OPEN = datetime(2024, 1, 8, 14, 30, tzinfo=UTC)  # a Monday in New York
_LEARNED_DAYS = 3

# Shares that are simulated together: their volatility a year, and what else sets them apart.
_SHARES: dict[tuple[str, ...], tuple[float, dict[str, Any]]] = {
    ("SIM-BANK", "SIM-FUND"): (0.2, {"correlation": (0.3, 0.8)}),
    ("SIM-TECH",): (
        0.3,
        {
            "ticks": 40_000,
            "start_price": 240.0,
            "jumps_at": [(_LEARNED_DAYS + 0.2, 0.009), (_LEARNED_DAYS + 0.7, -0.012)],
        },
    ),
    ("SIM-AIR", "SIM-OIL"): (0.35, {"correlation": -0.4, "start_price": 65.0}),
    ("SIM-GOLD",): (0.14, {"start_price": 190.0}),
}
_BOOK = {"SIM-BANK": 2e6, "SIM-FUND": -1e6, "SIM-TECH": 8e5, "SIM-AIR": 6e5, "SIM-OIL": 4e5, "SIM-GOLD": 1e6}
_ALERTS = [
    {"name": "big jump", "when": "jump", "above": 50},
    {"name": "unusual", "when": "volatility_ratio", "above": 2},
]


@dataclass(frozen=True)
class Day:
    """`ticks` as `read_ticks` gives them; a simulated day also has the columns of its truth."""

    name: str
    ticks: pl.DataFrame
    charted_symbol: str
    settings: dict[str, Any] = field(default_factory=dict)
    """What the daemon should know about this market."""
    earlier: pl.DataFrame = field(default_factory=pl.DataFrame)
    """The ticks of days before, from which the daemon learns what is usual."""
    later: pl.DataFrame = field(default_factory=pl.DataFrame)
    """The ticks of the next day, which keep the page alive."""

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
    """A New York session of made-up shares: two pairs that move together, and one with news of its own."""
    week: dict[str, Any] = {
        "ticks": 15_000,
        "days": _LEARNED_DAYS + 2,
        "start": _FIRST_OPEN,
        "day_seconds": _SESSION_SECONDS,
        "times": "u-shape",
        "noise_sd": 1e-4,
        "tick_size": 0.01,
        "truth": True,
    }
    shares = [
        simulate(seed=seed, symbols=symbols, variance_per_day=volatility**2 / SESSIONS_PER_YEAR, **week | own)
        for seed, (symbols, (volatility, own)) in enumerate(_SHARES.items(), 1)
    ]
    year_seconds = SESSIONS_PER_YEAR * _SESSION_SECONDS
    true_volatility = (pl.col("true_variance_per_second") * year_seconds).sqrt().alias("true_volatility")
    ticks = pl.concat(shares, how="diagonal").sort("time", maintain_order=True).with_columns(true_volatility)
    day = (pl.col("time") - _FIRST_OPEN).dt.total_days()
    settings = {
        "pairs": [symbols for symbols in _SHARES if len(symbols) == 2],
        "alerts": _ALERTS,
        "books": {"demo": {"positions": _BOOK}},
        "private_books": False,
        "estimator": {"seconds_per_year": year_seconds},
    }
    earlier, shown, later = (
        ticks.filter(part) for part in (day < _LEARNED_DAYS, day == _LEARNED_DAYS, day > _LEARNED_DAYS)
    )
    return Day("a simulated day", shown, "SIM-TECH", settings, earlier, later)
