"""What `update_many` returns."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from streamvol.records import Estimate, Jump

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
        from streamvol.plots.volatility import plot_updates

        return plot_updates([self], path, tz=tz)


def _emission_tick(event: Estimate | Jump) -> int:
    return event.detected_tick if isinstance(event, Jump) else event.tick
