"""A book: its risk through time against what then happened, and where the risk sits."""

from pathlib import Path

import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, PercentFormatter

from streamvol.core.calendars import zone_named
from streamvol.core.durations import format_duration
from streamvol.plots import canvas
from streamvol.plots.clock_labels import label_time
from streamvol.plots.trading_time import TradingTime

_MOST_POSITIONS = 15


def plot_book(
    times: pl.DataFrame,
    shares: pl.DataFrame,
    tests: pl.DataFrame,
    horizon_s: float,
    path: Path | None,
    tz: str,
) -> Figure:
    """From the tables of `streamvol risk`. Some row of `times` must have a profit."""
    with canvas.drawing(path, 13, 5.5) as figure:
        through_time, by_position = figure.subplots(1, 2, width_ratios=[3.2, 1])
        counts = (
            f"{limit}: exceeded {count:,}, expected {expected:,.1f}"
            for limit, expected, count in tests.select("limit", "expected", "exceeded").rows()
        )
        canvas.set_heading(
            through_time, f"Profit over the next {format_duration(horizon_s)}", canvas.DOT.join(counts)
        )
        _draw_risk(through_time, times.drop_nulls("profit"), tz)
        _draw_shares(by_position, shares)
    return figure


def _draw_risk(axes: Axes, times: pl.DataFrame, tz: str) -> None:
    time_ns = times["time"].cast(pl.Int64).to_numpy()
    clock, profit = TradingTime([time_ns]), times["profit"].to_numpy()
    position, passed = clock.position(time_ns), -profit > times["loss_99"].to_numpy()
    size = 9 if len(times) < 1_000 else 2
    axes.scatter(position, profit, size, canvas.MUTED, linewidths=0, rasterized=True)
    for limit, colour in (("loss_95", canvas.SKY), ("loss_99", canvas.BLUE)):
        axes.plot(*clock.trace(time_ns, -times[limit].to_numpy()), color=colour, linewidth=0.9, label=limit)
    axes.scatter(
        position[passed], profit[passed], size + 9, canvas.RED, linewidths=0, zorder=3, label="Beyond loss_99"
    )
    axes.yaxis.set_major_formatter(EngFormatter(sep=""))
    axes.set_ylabel("Money")
    canvas.add_legend(axes)
    label_time([axes], clock, zone_named(tz), 9)


def _draw_shares(axes: Axes, shares: pl.DataFrame) -> None:
    shown = shares.sort(pl.col("share").abs(), maintain_order=True).tail(_MOST_POSITIONS)
    detail = (
        f"The largest {len(shown)} of {len(shares):,}"
        if len(shown) < len(shares)
        else "A negative share lowers the risk"
    )
    canvas.set_heading(axes, "Shares of the risk", detail)
    colours = [canvas.BLUE if share > 0 else canvas.GREEN for share in shown["share"]]
    axes.barh(
        range(len(shown)),
        shown["share"],
        0.6,
        color=colours,
        tick_label=list(map(canvas.label, shown["symbol"])),
    )
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.grid(axis="y", visible=False)
