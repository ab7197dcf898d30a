"""The price above the volatility, for hindsight and for live estimates."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from zoneinfo import ZoneInfo

from matplotlib.figure import Figure, SubFigure

from streamvol.core.calendars import zone_named
from streamvol.core.events import Alert, Forecast
from streamvol.plots import canvas
from streamvol.plots.alerts import draw_alerts, episodes
from streamvol.plots.clock_labels import label_time
from streamvol.plots.panels import Chart, draw_chart
from streamvol.plots.range_ahead import draw_range_ahead, newest_forecasts
from streamvol.plots.trading_time import TradingTime

_LANE_INCHES, _AHEAD_INCHES = 0.2, 2.6


def plot_charts(
    results: Mapping[str, Callable[[], Chart]],
    path: str | Path | None = None,
    *,
    tz: str = "UTC",
    forecasts: Sequence[Forecast] = (),
    alerts: Sequence[Alert] = (),
) -> Figure:
    """One chart for each of the first six symbols. Those of the others are never made."""
    zone = zone_named(tz)
    rows, columns = canvas.grid_shape(len(results))
    width = (11 if columns == 1 else 8) + _AHEAD_INCHES * bool(forecasts)
    height = (6.4 if rows == 1 else 4.8) + _LANE_INCHES * len({alert.rule for alert in alerts})
    with canvas.drawing(path, width * columns, height * rows) as figure:
        places = figure.subfigures(rows, columns, squeeze=False).flat
        for place, (symbol, make_chart) in zip(places, results.items(), strict=False):
            ahead = newest_forecasts([each for each in forecasts if each.symbol == symbol])
            own = [alert for alert in alerts if alert.symbol == symbol]
            _draw(place, symbol, make_chart(), ahead, own, zone, 14 if columns == 1 else 10)
        canvas.note_symbols_left_out(figure, len(results))
    return figure


def _draw(
    place: SubFigure,
    symbol: str,
    chart: Chart,
    ahead: Sequence[Forecast],
    alerts: Sequence[Alert],
    zone: ZoneInfo,
    most_labels: int,
) -> None:
    title = canvas.label(symbol) or "Spot volatility"
    if not len(chart.time_ns):
        canvas.set_heading(blank := place.subplots(), title, chart.detail)
        blank.text(0.5, 0.5, "Too few ticks for an estimate", ha="center", transform=blank.transAxes)
        blank.set_axis_off()
        return
    spans = episodes(alerts, int(chart.time_ns[-1]))
    heights = [1, 0.08 * (len(spans) + 0.4), 1] if spans else [1, 1]
    widths = [4.4, 1] if ahead else [1]
    grid = place.add_gridspec(len(heights), len(widths), height_ratios=heights, width_ratios=widths)
    panels = [place.add_subplot(grid[0, 0])]
    panels += [place.add_subplot(grid[row, 0], sharex=panels[0]) for row in range(1, len(heights))]
    above, below, clock = panels[0], panels[-1], TradingTime([chart.time_ns])
    canvas.set_heading(above, title, chart.detail)
    draw_chart(above, below, clock, chart)
    if spans:
        draw_alerts(panels[1], clock, spans)
    label_time(panels, clock, zone, most_labels)
    canvas.add_legend(below, [*below.lines, *below.collections, *above.lines])
    for panel in panels[:-1]:
        panel.tick_params(labelbottom=False)
    if ahead:
        cone = place.add_subplot(grid[0, 1])
        level = place.add_subplot(grid[-1, 1], sharex=cone)
        draw_range_ahead(cone, level, chart, ahead)
        cone.tick_params(labelbottom=False)
        canvas.add_legend(level, [line for line in level.lines if line.get_label() == "Forecast"])
