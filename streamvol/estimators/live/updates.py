"""What `update_many` returns."""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from streamvol.core.events import Estimate, Jump

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from streamvol.plots.panels import Chart


@dataclass(frozen=True, slots=True, eq=False)
class Updates:
    """Estimates and jumps as structured arrays: `estimates["volatility"]`, `jumps["size"]`."""

    symbol: str
    estimates: NDArray[np.void]
    jumps: NDArray[np.void]

    def events(self) -> Iterator[Estimate | Jump]:
        """The same rows as objects, in the order that `update` emits them: on one tick, the jump first."""
        jumps = (Jump(self.symbol, *row) for row in self.jumps.tolist())
        estimates = (Estimate(self.symbol, *row) for row in self.estimates.tolist())
        return heapq.merge(jumps, estimates, key=_emission_tick)

    def plot(self, path: str | Path | None = None, *, tz: str = "UTC") -> "Figure":
        """Draw the price above the volatility, with times in the zone `tz`. Save it to any `path`."""
        return plot_updates([self], path, tz=tz)


def plot_updates(updates: Sequence[Updates], path: str | Path | None = None, *, tz: str = "UTC") -> "Figure":
    from streamvol.plots.volatility import plot_charts

    return plot_charts({each.symbol: partial(_chart_of, each) for each in updates}, path, tz=tz)


def _chart_of(updates: Updates) -> "Chart":
    """The price is that of each estimate, which has passed the bad-print filter."""
    from streamvol.core.tables import counted
    from streamvol.plots.canvas import DOT
    from streamvol.plots.panels import Chart, year_note

    rows = updates.estimates
    parts = ["Live estimate", counted(len(updates.jumps), "jump")]
    if len(moving := rows[rows["variance_per_second"] > 0]):
        parts.append(year_note(moving["volatility"][0] ** 2 / moving["variance_per_second"][0]))
    band = rows["volatility_low"], rows["volatility_high"]
    return Chart(rows["time_ns"], rows["price"], rows["volatility"], *band, updates.jumps, DOT.join(parts))


def _emission_tick(event: Estimate | Jump) -> int:
    return event.detected_tick if isinstance(event, Jump) else event.tick
