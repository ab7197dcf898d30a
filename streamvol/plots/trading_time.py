"""A time axis without nights, and the thinning of long series along it."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from streamvol.core.inputs import Floats, Times

_SHORTEST_BREAK_SECONDS = 3_000.0
_BREAK_OVER_USUAL_WAIT = 20


class TradingTime:
    """Maps times to positions: seconds from the first time, with each break cut down to a sliver."""

    def __init__(self, series: Sequence[Times]) -> None:
        time_ns = series[0] if len(series) == 1 else np.sort(np.concatenate(series))
        waits = np.diff(time_ns / 1e9)
        usual = np.quantile(waits[waits > 0], 0.9, method="lower") if waits.any() else 0.0
        breaks = np.flatnonzero(waits > max(_SHORTEST_BREAK_SECONDS, _BREAK_OVER_USUAL_WAIT * usual))
        self.opens_ns: Times = time_ns[np.r_[0, breaks + 1]]
        self.closes_ns: Times = time_ns[np.r_[breaks, -1]]
        lengths = (self.closes_ns - self.opens_ns) / 1e9
        sliver = max(lengths.sum(), 1e-3) * min(0.008, 0.05 / len(lengths))
        self.opens: Floats = np.r_[0.0, np.cumsum(lengths + sliver)[:-1]]
        self.closes: Floats = self.opens + lengths

    def session(self, time_ns: Times) -> NDArray[np.intp]:
        """The session of each time; in a break, the one before."""
        return np.maximum(np.searchsorted(self.opens_ns, time_ns, "right") - 1, 0)

    def position(self, time_ns: Times) -> Floats:
        """Where each time lies. One in a break lies at the close before it."""
        session = self.session(time_ns)
        inside_ns = np.clip(time_ns, self.opens_ns[session], self.closes_ns[session])
        return np.asarray(self.opens[session] + (inside_ns - self.opens_ns[session]) / 1e9)

    def outline(self, time_ns: Times, series: Sequence[Floats], columns: int) -> NDArray[np.intp]:
        """The rows that draw as all rows would: each column's first and last, and each series' extremes."""
        if len(time_ns) <= 2 * columns:
            return np.arange(len(time_ns))
        position = self.position(time_ns)
        edges = np.r_[np.linspace(position[0], position[-1], columns, endpoint=False), self.opens]
        starts = np.unique(np.searchsorted(position, edges))
        starts = starts[starts < len(time_ns)]
        stops = np.r_[starts[1:], len(time_ns)]
        rows = [starts, stops - 1]
        for values in series:
            for extreme in (np.argmin, np.argmax):
                rows.append(starts + [extreme(values[a:b]) for a, b in zip(starts, stops, strict=True)])
        return np.unique(np.concatenate(rows))

    def trace(self, time_ns: Times, *series: Floats, columns: int = 1_500) -> list[Floats]:
        """Positions and values to draw: thinned, and with a NaN between sessions to lift the pen."""
        rows = self.outline(time_ns, series, columns)
        lifts = np.flatnonzero(np.diff(self.session(time_ns[rows]))) + 1
        kept = (self.position(time_ns[rows]), *(values[rows] for values in series))
        return [np.insert(values, lifts, np.nan) for values in kept]
