"""What `update_many` returns."""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from streamvol.core.durations import year_note
from streamvol.core.events import (
    SETTLED_JUMP_COLUMNS,
    Alert,
    Estimate,
    Forecast,
    Jump,
    annualised,
    estimate_of,
    jump_of,
)
from streamvol.core.public import public
from streamvol.core.results import EventTable, as_pandas, wants_jumps
from streamvol_connectors.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl
    from matplotlib.figure import Figure

    from streamvol.plots.panels import Chart


@public
@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Updates:
    """Estimates and jumps as structured arrays: `estimates["volatility"]`, `jumps["size"]`."""

    symbol: str
    estimates: NDArray[np.void]
    """A row for each `Estimate`, with its numeric fields."""
    jumps: NDArray[np.void]
    """A row for each `Jump`, with its numeric fields."""
    zone: tzinfo | None = UTC
    """The zone of the input's times; None if they had none."""
    market_zone: tzinfo = UTC
    """The zone in which times without one were read."""
    releases: Sequence[str] = ()
    """The `release` of each jump, if there is a calendar of them."""
    settled_jumps: NDArray[np.void] = field(default_factory=lambda: np.empty(0, SETTLED_JUMP_COLUMNS))
    """The columns of each `SettledJump`. The first may be of a jump that an earlier call flagged."""

    def events(self) -> Iterator[Estimate | Jump]:
        """The same rows as objects, in the order that `update` emits them: on one tick, the jump first."""
        jumps = (
            jump_of(self.symbol, row, name) for row, name in zip_longest(self.jumps.tolist(), self.releases)
        )
        estimates = (estimate_of(self.symbol, row) for row in self.estimates.tolist())
        return heapq.merge(jumps, estimates, key=_emission_tick)

    def to_polars(self, table: EventTable = "estimates") -> "pl.DataFrame":
        """One row per estimate, or per jump, with its `time` in UTC."""
        from streamvol.core.tables import event_frame, jump_frame

        return jump_frame(self.jumps, self.releases) if wants_jumps(table) else event_frame(self.estimates)

    def to_pandas(self, table: EventTable = "estimates") -> "pd.DataFrame":
        """One row per estimate, or per jump, indexed by time in the input's zone."""
        return as_pandas(self.to_polars(table), self.zone, "time", self.market_zone)

    def plot(
        self, path: str | Path | None = None, *, tz: str = "UTC", forecasts: Iterable[Forecast | None] = ()
    ) -> "Figure":
        """Draw the price above the volatility, with times in the zone `tz`. Save it to any `path`.

        `forecasts`, made at the last tick for one or more horizons, add the range ahead.
        """
        ahead = [forecast for forecast in forecasts if forecast]
        if others := [forecast.symbol for forecast in ahead if forecast.symbol != self.symbol]:
            raise InputError(f"these updates are of {self.symbol!r}, but a forecast is of {others[0]!r}")
        return plot_updates([self], path, tz=tz, forecasts=ahead)

    def __repr__(self) -> str:
        from streamvol.core.tables import counted

        symbol = f" of {self.symbol!r}" if self.symbol else ""
        last = ""
        for row in self.estimates[-1:]:
            last = f", last volatility {row['volatility']:.1%} over {year_note(row['seconds_per_year'])}"
        counts = f"{counted(len(self.estimates), 'estimate')}, {counted(len(self.jumps), 'jump')}"
        return f"<Updates{symbol}: {counts}{last}>"


def plot_updates(
    updates: Sequence[Updates],
    path: str | Path | None = None,
    *,
    tz: str = "UTC",
    forecasts: Sequence[Forecast] = (),
    alerts: Sequence[Alert] = (),
) -> "Figure":
    from streamvol.plots.volatility import plot_charts

    charts = {each.symbol: partial(_chart_of, each) for each in updates}
    return plot_charts(charts, path, tz=tz, forecasts=forecasts, alerts=alerts)


def _chart_of(updates: Updates) -> "Chart":
    """The price is that of each estimate, which has passed the bad-print filter."""
    from streamvol.core.tables import counted
    from streamvol.plots.canvas import DOT
    from streamvol.plots.panels import Chart

    rows = updates.estimates
    parts = ["Live estimate", counted(len(updates.jumps), "jump")]
    if len(rows):
        rows = annualised(rows, rows["seconds_per_year"][-1])
        parts.append(year_note(rows["seconds_per_year"][-1]))
    series = rows["time_ns"], rows["price"], rows["volatility"]
    band = rows["volatility_low"], rows["volatility_high"]
    return Chart(*series, *band, updates.jumps, DOT.join(parts), rows["usual_volatility"])


def _emission_tick(event: Estimate | Jump) -> int:
    return event.detected_tick if isinstance(event, Jump) else event.tick
