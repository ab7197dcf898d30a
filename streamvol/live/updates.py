"""What `update_many` returns."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamvol.records import Estimate, Jump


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


def _emission_tick(event: Estimate | Jump) -> int:
    return event.detected_tick if isinstance(event, Jump) else event.tick
