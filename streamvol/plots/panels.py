"""The panels that plots are made of: a price, a volatility with its band, and jumps."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullLocator
from numpy.typing import NDArray

from streamvol.core.inputs import Floats, Times
from streamvol.plots.canvas import AMBER, BLUE, INK, RED
from streamvol.plots.trading_time import TradingTime

_MOST_JUMP_LINES, _MOST_JUMP_LABELS = 25, 5
_LABEL_SHARE = 0.09
_LOG_AXIS_BEYOND = 5.0


@dataclass(frozen=True, slots=True, eq=False)
class Chart:
    """One symbol's series, whichever estimator made them."""

    time_ns: Times
    price: Floats
    volatility: Floats
    low: Floats
    high: Floats
    jumps: NDArray[np.void]
    detail: str
    """What made the series, for the line below the title."""
    usual: Floats | None = None
    """The volatility that is usual at each time of day; NaN until it is learned."""

    def around(self, start_ns: int, end_ns: int) -> Self:
        """The part from one time to another, or the two ticks next to it if it holds none."""
        first, stop = (
            int(np.searchsorted(self.time_ns, start_ns)),
            int(np.searchsorted(self.time_ns, end_ns, "right")),
        )
        rows = slice(first, stop) if stop > first else slice(max(first - 1, 0), stop + 1)
        jumps = self.jumps[(self.jumps["time_ns"] >= start_ns) & (self.jumps["time_ns"] <= end_ns)]
        series = {
            name: getattr(self, name)[rows] for name in ("time_ns", "price", "volatility", "low", "high")
        }
        return replace(self, jumps=jumps, usual=None if self.usual is None else self.usual[rows], **series)


def draw_chart(above: Axes, below: Axes, clock: TradingTime, chart: Chart) -> None:
    """The price above, the volatility below, and the jumps across both."""
    draw_price(above, clock, chart.time_ns, chart.price, INK, "")
    above.set_ylabel("Price")
    draw_band(below, clock, chart.time_ns, chart.volatility, chart.low, chart.high, BLUE, "Volatility")
    if below.collections:
        below.collections[-1].set_label("90% band")
    draw_usual(below, clock, chart)
    scale_volatility(below, [chart])
    mark_jumps([above, below], clock, chart.jumps, RED)


def draw_price(axes: Axes, clock: TradingTime, time_ns: Times, price: Floats, colour: str, name: str) -> None:
    """A price holds until the next tick."""
    axes.plot(*clock.trace(time_ns, price), color=colour, linewidth=0.7, drawstyle="steps-post", label=name)


def draw_band(
    axes: Axes,
    clock: TradingTime,
    time_ns: Times,
    mid: Floats,
    low: Floats,
    high: Floats,
    colour: str,
    name: str,
) -> None:
    """A line, with a band around it unless that is NaN throughout."""
    position, mid, low, high = clock.trace(time_ns, mid, low, high)
    axes.plot(position, mid, color=colour, linewidth=1.1, label=name)
    if np.isfinite(low).any():
        axes.fill_between(position, low, high, color=colour, alpha=0.18, linewidth=0)


def draw_usual(axes: Axes, clock: TradingTime, chart: Chart) -> None:
    """The usual level, where it is known. It lies over the estimate, which may be too dense to see past."""
    if chart.usual is not None and np.isfinite(chart.usual).any():
        trace = clock.trace(chart.time_ns, chart.usual)
        axes.plot(*trace, color=AMBER, linewidth=1.0, label="Usual at this time of day")


def per_cent(value: float, _: object) -> str:
    """An axis label for a fraction."""
    return f"{round(100 * value, 9) + 0:,.6g}%".replace("-", "−")


def scale_volatility(axes: Axes, charts: list[Chart]) -> None:
    """The axis of annualised volatilities."""
    usual = [chart.usual[chart.usual > 0] for chart in charts if chart.usual is not None]
    scale_per_cent(axes, "Volatility, annualised", [*(c.volatility for c in charts), *filter(len, usual)])


def scale_per_cent(axes: Axes, name: str, series: list[Floats]) -> None:
    """A y axis in per cent from zero, or a logarithmic one if a peak would flatten the rest."""
    usual = min(float(np.median(values)) for values in series)
    peak = max(float(values.max()) for values in series)
    if peak > _LOG_AXIS_BEYOND * usual > 0:
        lowest = max(min(float(values.min(where=values > 0, initial=usual)) for values in series), usual / 50)
        axes.set_yscale("log")
        axes.set_ylim(lowest / 1.3, peak * 1.4)
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if peak < 500 * lowest else (1,)))
        axes.yaxis.set_minor_locator(NullLocator())
        name += " (log)"
    else:
        # The wide band of a warm-up may run off the top.
        axes.set_ylim(0, min(1.08 * axes.dataLim.y1, 1.35 * peak) or 0.01)
    axes.set_ylabel(name)
    axes.yaxis.set_major_formatter(per_cent)


def mark_jumps(
    axes: list[Axes], clock: TradingTime, jumps: NDArray[np.void], colour: str, *, row: int | None = None
) -> None:
    """Triangles above the first panel's data, and lines down all panels if there are few.

    A chart of one symbol also gets the sizes of the largest. With several, each has its `row` of triangles.
    """
    if not len(jumps):
        return
    top, position, size = axes[0], clock.position(jumps["time_ns"]), jumps["size"]
    low, high = top.dataLim.intervaly
    if high > low:
        top.set_ylim(low - 0.05 * (high - low), high + (0.14 + 0.06 * (row or 0)) * (high - low))
    few, height = len(jumps) <= _MOST_JUMP_LINES, 0.96 - 0.05 * (row or 0)
    for marker, which, name in (("^", size >= 0, "Jump up"), ("v", size < 0, "Jump down")):
        if which.any():
            top.plot(
                position[which],
                np.full(which.sum(), height),
                marker,
                transform=top.get_xaxis_transform(),
                scaley=False,
                color=colour,
                markersize=5.5 if few else 2.5,
                label=name if row is None else "",
            )
    for panel in axes if few else ():
        for x in position:
            panel.axvline(
                x, ymax=height if panel is top else 1, color=colour, linewidth=0.6, alpha=0.4, zorder=1
            )
    if row is None:
        _label_largest(top, position, size, float(clock.closes[-1]), colour, height)


def _label_largest(axes: Axes, position: Floats, size: Floats, width: float, colour: str, y: float) -> None:
    labelled: list[float] = []
    needed = _LABEL_SHARE * width
    for jump in np.argsort(-np.abs(size))[:_MOST_JUMP_LABELS]:
        x = float(position[jump])
        if any(abs(x - other) < 2 * needed for other in labelled):
            continue
        labelled.append(x)
        # On a side where no other triangle, and no edge, is in the way; failing that, a line lower.
        sides = [side for side in (1, -1) if 0 < x + side * needed < width]
        free = [s for s in sides if not np.any((s * (position - x) > 0) & (s * (position - x) < needed))]
        side = (*free, *sides, 1)[0]
        basis_points = 1e4 * size[jump]
        axes.annotate(
            f"{basis_points:+,.{int(abs(basis_points) < 10)}f} bp".replace("-", "−"),
            (x, y),
            xycoords=axes.get_xaxis_transform(),
            xytext=(6 * side, 0) if free else (3 * side, -11),
            textcoords="offset points",
            ha="left" if side > 0 else "right",
            va="center",
            color=colour,
            fontsize=8.5,
        )
