"""The price and the volatility with event windows marked: the whole series, and a close-up."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from streamvol.inputs import as_times
from streamvol.plots import canvas
from streamvol.plots.clock_labels import label_time
from streamvol.plots.destination import zone_named
from streamvol.plots.panels import Chart, draw_chart
from streamvol.plots.trading_time import TradingTime

if TYPE_CHECKING:
    from streamvol.analysis.event_study import EventStudy

_WINDOW_COLOURS = (canvas.AMBER, canvas.GREEN, canvas.PURPLE, canvas.SKY)
_MARGIN = 0.15


def plot_event_study(
    studies: Mapping[str, "EventStudy"], path: str | Path | None = None, *, tz: str = "UTC"
) -> Figure:
    """A row for each of the first six symbols. The close-up is of the event with the highest variance."""
    zone = zone_named(tz)
    rows = min(len(studies), canvas.MOST_SYMBOLS)
    with canvas.drawing(path, 15, 6.4 if rows == 1 else 5.2 * rows) as figure:
        for place, (symbol, study) in zip(
            figure.subfigures(rows, squeeze=False).flat, studies.items(), strict=False
        ):
            whole, close = map(list, place.subplots(2, 2, sharex="col", width_ratios=(3, 2)).T)
            chart, windows = Chart.of_fit(study.fit), study.windows.filter(pl.col("coverage") > 0)
            events = canvas.counted(windows["event"].n_unique(), "event")
            canvas.set_heading(
                whole[0], canvas.label(symbol) or "Event study", f"{chart.detail}  ·  {events}"
            )
            _draw(whole, chart, windows, zone, 9)

            chosen = windows.filter(pl.col("event") == pl.col("event").get(pl.col("max").arg_max()))
            start_ns, end_ns = int(as_times(chosen["start"]).min()), int(as_times(chosen["end"]).max())
            margin_ns = int(_MARGIN * (end_ns - start_ns))
            when = chosen["event"].dt.convert_time_zone(zone.key).dt.strftime("%a %d %b %Y, %H:%M:%S")[0]
            canvas.set_heading(close[0], "Close-up", when)
            _draw(close, chart.around(start_ns - margin_ns, end_ns + margin_ns), chosen, zone, 8)
            canvas.add_legend(close[0])
            canvas.add_legend(whole[1])
        canvas.note_symbols_left_out(figure, len(studies))
    return figure


def _draw(panels: list[Axes], chart: Chart, windows: pl.DataFrame, zone: ZoneInfo, most_labels: int) -> None:
    above, below = panels
    clock = TradingTime([chart.time_ns])
    draw_chart(above, below, clock, chart)
    for number, ((name,), rows) in enumerate(windows.group_by("window", maintain_order=True)):
        start, end = (clock.position(as_times(rows[edge])) for edge in ("start", "end"))
        colour = _WINDOW_COLOURS[number % len(_WINDOW_COLOURS)]
        for panel in panels:
            panel.broken_barh(
                list(zip(start, end - start, strict=True)),
                (0, 1),
                transform=panel.get_xaxis_transform(),
                color=colour,
                alpha=0.16,
                linewidth=0.5,
                zorder=0.6,
                label=str(name).replace("-", "−") if panel is below and number < len(_WINDOW_COLOURS) else "",
            )
    events = clock.position(np.unique(as_times(windows["event"])))
    for panel in panels:
        style = {"color": canvas.INK, "linewidth": 0.7, "linestyle": (0, (4, 3))}
        panel.vlines(
            events,
            0,
            1,
            transform=panel.get_xaxis_transform(),
            label="Event" if panel is below else "",
            **style,
        )
    label_time(panels, clock, zone, most_labels)
