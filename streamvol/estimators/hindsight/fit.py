"""What `estimate` returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, tzinfo
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from streamvol.core.durations import year_note
from streamvol.core.inputs import Floats, Times
from streamvol.core.results import EventTable, as_pandas, wants_jumps
from streamvol.estimators.hindsight.path import SpotPath
from streamvol.estimators.hindsight.sessions import Sessions, clean_ticks, find_sessions
from streamvol.estimators.live.settings import EstimatorSettings

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl
    from matplotlib.figure import Figure

    from streamvol.plots.panels import Chart

_COLUMNS = (
    *("price", "variance_per_tick", "ticks_per_second", "variance_per_second"),
    *("volatility", "volatility_low", "volatility_high"),
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(SpotPath):
    """The spot variance of a whole series, with one value per input tick in every array but `jumps`.

    Variances are of the log price and exclude jumps. ASVE's can be negative, and its volatility is then zero.
    ASVE has no band, so its `volatility_low` and `volatility_high` are NaN.
    """

    time_ns: Times
    """The input's times, in nanoseconds since the epoch. Dropped ticks are included."""
    price: Floats
    """The input's prices."""
    settings: EstimatorSettings
    """The estimator's settings that were in force."""
    zone: tzinfo | None = UTC
    """The zone of the input's times; None if they had none."""
    unit: Literal["tick", "bar"] = "tick"
    """A bar stands for a tick, with its end as the time and its close as the price."""

    @cached_property
    def sessions(self) -> Sessions:
        """The runs of ticks between nights, weekends and halts."""
        return self._sessions or find_sessions(self.time_ns, self.settings)

    @cached_property
    def volatility(self) -> Floats:
        """Annualised: 0.2 is 20% a year."""
        return np.sqrt(np.maximum(self.variance_per_second, 0.0) * self.seconds_per_year)

    @cached_property
    def volatility_low(self) -> Floats:
        """The lower edge of the 90% band."""
        return self.volatility / (np.nan if self.band_factor is None else self.band_factor)

    @cached_property
    def volatility_high(self) -> Floats:
        """The upper edge of the 90% band."""
        return self.volatility * (np.nan if self.band_factor is None else self.band_factor)

    def to_polars(self, table: EventTable = "estimates") -> "pl.DataFrame":
        """One row per tick, with its time, price and estimates (a missing band is null); or one per jump."""
        import polars as pl

        from streamvol.core.tables import event_frame, frame_of

        if wants_jumps(table):
            return event_frame(self.jumps)
        time = pl.Series(self.time_ns).cast(pl.Datetime("ns", "UTC"))
        columns = {name: getattr(self, name) for name in _COLUMNS}
        return frame_of(
            {"time": time, **columns, "seconds_per_year": np.full(len(self), self.seconds_per_year)}
        )

    def to_pandas(self, table: EventTable = "estimates") -> "pd.DataFrame":
        """The same, indexed by time in the input's zone."""
        return as_pandas(self.to_polars(table), self.zone, "time", self.settings.zone)

    def plot(self, path: str | Path | None = None, *, tz: str | None = None) -> "Figure":
        """Draw the price above the volatility, by default in the market's zone. Save it to any `path`."""
        return plot_fits({"": self}, path, tz=tz or market_zone(self))

    def __len__(self) -> int:
        return len(self.price)

    def __repr__(self) -> str:
        return (
            f"<Fit of {len(self):,} {self.unit}s by {self.settings.method}: "
            f"integrated_variance={self.integrated_variance:.4g}, {len(self.jumps)} jumps, "
            f"{year_note(self.seconds_per_year)}>"
        )


def market_zone(fit: Fit) -> str:
    """The settings' zone, unless that is UTC and the input has a named one."""
    market = fit.settings.zone.key
    return market if market != "UTC" else getattr(fit.zone, "key", None) or getattr(fit.zone, "zone", market)


def chart_of(fit: Fit) -> "Chart":
    """A fit's columns for a plot, without bad prints and ticks outside the trading hours."""
    from streamvol.core.tables import counted
    from streamvol.plots.canvas import DOT
    from streamvol.plots.panels import Chart

    # A bar that ends at the close is within the hours.
    clean = clean_ticks(fit.time_ns - (fit.unit == "bar"), fit.price, fit.settings)
    asve = fit.settings.method == "asve"
    parts = ["ASVE" if asve else "Hindsight estimate", counted(len(clean), fit.unit)]
    parts.append(counted(len(fit.jumps), "jump test rejection" if asve else "jump"))
    parts.append(year_note(fit.seconds_per_year))
    band = fit.volatility, fit.volatility_low, fit.volatility_high
    volatility, low, high = (values[clean["tick"]] for values in band)
    return Chart(clean["time_ns"], clean["price"], volatility, low, high, fit.jumps, DOT.join(parts))


def plot_fits(fits: Mapping[str, Fit], path: str | Path | None = None, *, tz: str = "UTC") -> "Figure":
    from streamvol.plots.volatility import plot_charts

    return plot_charts({symbol: partial(chart_of, fit) for symbol, fit in fits.items()}, path, tz=tz)
