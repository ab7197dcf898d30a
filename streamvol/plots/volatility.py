"""The price above the volatility, for hindsight and for live estimates."""

from collections.abc import Callable, Mapping
from pathlib import Path

from matplotlib.figure import Figure

from streamvol.core.calendars import zone_named
from streamvol.plots import canvas
from streamvol.plots.clock_labels import label_time
from streamvol.plots.panels import Chart, draw_chart
from streamvol.plots.trading_time import TradingTime


def plot_charts(
    results: Mapping[str, Callable[[], Chart]], path: str | Path | None = None, *, tz: str = "UTC"
) -> Figure:
    """One chart for each of the first six symbols. Those of the others are never made."""
    zone = zone_named(tz)
    rows, columns = canvas.grid_shape(len(results))
    with canvas.drawing(path, 11 if columns == 1 else 16, 6.4 if rows == 1 else 4.8 * rows) as figure:
        places = figure.subfigures(rows, columns, squeeze=False).flat
        for place, (symbol, make_chart) in zip(places, results.items(), strict=False):
            above, below = place.subplots(2, sharex=True)
            chart = make_chart()
            canvas.set_heading(above, canvas.label(symbol) or "Spot volatility", chart.detail)
            if not len(chart.time_ns):
                above.text(0.5, 0.5, "Too few ticks for an estimate", ha="center", transform=above.transAxes)
                above.set_axis_off()
                below.set_axis_off()
                continue
            clock = TradingTime([chart.time_ns])
            draw_chart(above, below, clock, chart)
            label_time([above, below], clock, zone, 14 if columns == 1 else 10)
            canvas.add_legend(below, [*below.lines, *below.collections, *above.lines])
        canvas.note_symbols_left_out(figure, len(results))
    return figure
