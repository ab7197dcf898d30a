"""Prices, volatilities, correlation and beta of several instruments."""

from collections.abc import Callable, Mapping
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from streamvol.core.calendars import zone_named
from streamvol.core.durations import year_note
from streamvol.core.inputs import Floats, Times
from streamvol.plots import canvas
from streamvol.plots.clock_labels import label_time
from streamvol.plots.panels import (
    Chart,
    draw_band,
    draw_price,
    mark_jumps,
    per_cent,
    scale_volatility,
)
from streamvol.plots.trading_time import TradingTime

_MOST_SYMBOLS = 4
_PAIR_COLOURS = (canvas.INK, canvas.PURPLE, canvas.AMBER, canvas.SKY, canvas.MUTED, canvas.GREEN)


class PairColumns(NamedTuple):
    """Each instrument's series, and matrices indexed [time, a, b]."""

    charts: Mapping[str, Callable[[], Chart]]
    method: str
    year_seconds: float
    time_ns: Times
    correlation: Floats
    correlation_low: Floats
    correlation_high: Floats
    beta: Floats


def plot_comovement(result: PairColumns, path: str | Path | None = None, *, tz: str = "UTC") -> Figure:
    """Four panels for the first four instruments and their pairs, over the times when all trade."""
    zone = zone_named(tz)
    names = [canvas.label(symbol) for symbol in list(result.charts)[:_MOST_SYMBOLS]]
    # A step beyond the grid takes in the open and the close.
    step_ns = int(np.diff(result.time_ns).min()) if len(result.time_ns) > 1 else 0
    start_ns, end_ns = int(result.time_ns[0]) - step_ns, int(result.time_ns[-1]) + step_ns
    charts = [make().around(start_ns, end_ns) for make in list(result.charts.values())[:_MOST_SYMBOLS]]
    clock = TradingTime([chart.time_ns for chart in charts])
    with canvas.drawing(path, 11, 9.6) as figure:
        panels = list(figure.subplots(4, sharex=True, height_ratios=(3, 3, 2.5, 2)))
        parts = ["ASVE" if result.method == "asve" else "Hindsight estimate with 90% bands"]
        if len(result.charts) > len(names):
            parts.append(f"{len(names)} of {len(result.charts):,} symbols")
        if any(len(chart.jumps) for chart in charts):
            parts.append("▲▼ jumps")
        parts.append(year_note(result.year_seconds))
        canvas.set_heading(panels[0], f"{', '.join(names[:-1])} and {names[-1]}", canvas.DOT.join(parts))
        _draw_legs(panels[0], panels[1], clock, charts, names)
        _draw_pairs(panels[2], panels[3], clock, result, names)
        label_time(panels, clock, zone, 14)
        canvas.add_legend(panels[1])
        if len(names) > 2:
            canvas.add_legend(panels[2])
    return figure


def _draw_legs(above: Axes, below: Axes, clock: TradingTime, charts: list[Chart], names: list[str]) -> None:
    for chart, name, colour in zip(charts, names, canvas.SERIES, strict=False):
        draw_price(above, clock, chart.time_ns, chart.price / chart.price[0] - 1, colour, name)
        draw_band(below, clock, chart.time_ns, chart.volatility, chart.low, chart.high, colour, name)
    above.set_ylabel("Price change")
    above.yaxis.set_major_formatter(per_cent)
    scale_volatility(below, charts)
    for row, (chart, colour) in enumerate(zip(charts, canvas.SERIES, strict=False)):
        mark_jumps([above], clock, chart.jumps, colour, row=row)


def _draw_pairs(above: Axes, below: Axes, clock: TradingTime, result: PairColumns, names: list[str]) -> None:
    pairs = list(combinations(range(len(names)), 2))
    for (a, b), colour in zip(pairs, _PAIR_COLOURS, strict=False):
        band = result.correlation_low[:, a, b], result.correlation_high[:, a, b]
        name = f"{names[a]} on {names[b]}"
        draw_band(above, clock, result.time_ns, result.correlation[:, a, b], *band, colour, name)
        below.plot(*clock.trace(result.time_ns, result.beta[:, a, b]), color=colour, linewidth=1.0)
    above.set_ylabel("Correlation")
    lowest, highest = above.dataLim.intervaly if np.isfinite(above.dataLim.y0) else (-1, 1)
    above.set_ylim(min(lowest, 0) - 0.04, max(highest, 0) + 0.04 if highest < 0 else 1.04)
    below.set_ylabel("Beta" if len(pairs) > 1 else f"Beta of\n{names[0]} on {names[1]}")
    for panel in (above, below):
        panel.axhline(0, color=canvas.MUTED, linewidth=0.6)
    betas = np.concatenate([result.beta[:, a, b] for a, b in pairs])
    if np.isfinite(betas).any():
        # Where a variance nears zero, beta runs off the scale.
        least, low, high, most = np.nanquantile(betas, [0, 0.01, 0.99, 1])
        low, high = min(max(least, 2 * low), 0), max(min(most, 2 * high), 0)
        margin = 0.08 * (high - low) or 1
        below.set_ylim(low - margin, high + margin)
