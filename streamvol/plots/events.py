"""The price and the volatility with event windows marked: the whole series, and a close-up."""

from collections.abc import Callable, Mapping
from itertools import cycle
from pathlib import Path
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from streamvol.core.calendars import zone_named
from streamvol.core.inputs import as_times
from streamvol.core.tables import counted
from streamvol.plots import canvas
from streamvol.plots.clock_labels import label_time
from streamvol.plots.panels import Chart, draw_chart
from streamvol.plots.trading_time import TradingTime

_WINDOW_COLOURS = (canvas.AMBER, canvas.GREEN, canvas.PURPLE, canvas.SKY)
_MARGIN = 0.15


class EventColumns(NamedTuple):
    """One symbol's series, and its windows. `means` has their variances per second, if those are drawn."""

    make_chart: Callable[[], Chart]
    windows: pl.DataFrame
    means: pl.DataFrame | None
    year_seconds: float


def plot_event_study(
    studies: Mapping[str, EventColumns], path: str | Path | None = None, *, tz: str = "UTC"
) -> Figure:
    """A row for each of the first six symbols. The close-up is of the event with the highest variance."""
    zone = zone_named(tz)
    rows = min(len(studies), canvas.MOST_SYMBOLS)
    with canvas.drawing(path, 15, 6.4 if rows == 1 else 5.2 * rows) as figure:
        places = figure.subfigures(rows, squeeze=False).flat
        for place, (symbol, study) in zip(places, studies.items(), strict=False):
            whole, close = map(list, place.subplots(2, 2, sharex="col", width_ratios=(3, 2)).T)
            chart, windows = study.make_chart(), study.windows.filter(pl.col("coverage") > 0)
            detail = chart.detail + canvas.DOT + counted(windows["event"].n_unique(), "event")
            canvas.set_heading(whole[0], canvas.label(symbol) or "Event study", detail)
            _draw(whole, chart, study, windows, zone, 9)
            canvas.add_legend(whole[1])
            chosen = windows.filter(pl.col("event") == pl.col("event").get(pl.col("max").arg_max()))
            _draw_close_up(close, chart, study, chosen, zone)
        canvas.note_symbols_left_out(figure, len(studies))
    return figure


def _draw_close_up(
    panels: list[Axes], chart: Chart, study: EventColumns, windows: pl.DataFrame, zone: ZoneInfo
) -> None:
    above, below = panels
    start_ns, end_ns = int(as_times(windows["start"]).min()), int(as_times(windows["end"]).max())
    margin_ns = int(_MARGIN * (end_ns - start_ns))
    when = windows["event"].dt.convert_time_zone(zone.key).dt.strftime("%a %d %b %Y, %H:%M:%S")[0]
    canvas.set_heading(above, "Close-up", when)
    clock = _draw(panels, chart.around(start_ns - margin_ns, end_ns + margin_ns), study, windows, zone, 8)
    canvas.add_legend(above)
    if study.means is None:
        return
    means = study.means.with_columns(pl.col("event").dt.convert_time_zone("UTC"))
    means = windows.join(means, ["event", "window"], maintain_order="left")
    start, end = (clock.position(as_times(means[edge])) for edge in ("start", "end"))
    levels = [("value", "Window's mean", "solid"), ("all_days_mean", "Same window, all days", "dotted")]
    bars = []
    for column, name, style in levels if (means["days"] > 1).any() else levels[:1]:
        volatility = np.sqrt(means[column].clip(0).to_numpy() * study.year_seconds)
        look: Any = {"color": canvas.INK, "linewidth": 1.3, "linestyle": style}
        bars.append(below.hlines(volatility, start, end, label=name, **look))
    canvas.add_legend(below, bars)


def _draw(
    panels: list[Axes], chart: Chart, study: EventColumns, windows: pl.DataFrame, zone: ZoneInfo, labels: int
) -> TradingTime:
    above, below = panels
    clock = TradingTime([chart.time_ns])
    draw_chart(above, below, clock, chart)
    names = study.windows["window"].unique(maintain_order=True)
    events = clock.position(np.unique(as_times(windows["event"])))
    for panel in panels:
        across: Any = {"transform": panel.get_xaxis_transform()}
        for number, (name, colour) in enumerate(zip(names, cycle(_WINDOW_COLOURS))):
            rows = windows.filter(window=name)
            start, end = (clock.position(as_times(rows[edge])) for edge in ("start", "end"))
            listed = panel is below and number < len(_WINDOW_COLOURS)
            label = name[1:-1].replace(",", " to").replace("-", "−") if listed else ""
            spans = list(zip(start, end - start, strict=True))
            panel.broken_barh(spans, (0, 1), color=colour, alpha=0.13, zorder=0.6, label=label, **across)
        look: Any = {"color": canvas.INK, "linewidth": 0.7, "linestyle": (0, (4, 3))}
        panel.vlines(events, 0, 1, label="Event" if panel is below else "", **look, **across)
    label_time(panels, clock, zone, labels)
    return clock
