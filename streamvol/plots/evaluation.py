"""The verdict on a live estimator: losses, ranges, totals and flags."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from streamvol.core.horizons import CLOSE, format_horizon
from streamvol.core.tables import counted
from streamvol.plots import canvas

_DASHES = (0, (4, 3))
_MOST_DATE_LABELS = 5


def plot_scores(
    scores: Mapping[str, tuple[pl.DataFrame, pl.DataFrame]], path: str | Path | None = None
) -> Figure:
    """Four charts for each of the first six symbols, from its table by horizon and its table by day."""
    rows, columns = canvas.grid_shape(len(scores))
    with canvas.drawing(path, 11 * columns, 7 * rows) as figure:
        places = figure.subfigures(rows, columns, squeeze=False).flat
        for place, (symbol, (horizons, days)) in zip(places, scores.items(), strict=False):
            name = canvas.label(symbol) or "The live estimator"
            place.suptitle(f"{name}, on {counted(len(days), 'day')}", fontsize=14, fontweight="bold")
            losses, ranges, totals, flags = place.subplots(
                2, 2, gridspec_kw={"hspace": 0.04, "wspace": 0.05}
            ).flat
            _draw_losses(losses, horizons)
            _draw_ranges(ranges, horizons)
            _draw_totals(totals, days, horizons["total_ratio"][0])
            _draw_flags(flags, days, horizons["jumps_per_day"][0])
        canvas.note_symbols_left_out(figure, len(scores))
    return figure


def _draw_losses(axes: Axes, horizons: pl.DataFrame) -> None:
    canvas.set_heading(
        axes, "Loss beside the best EWMA", "Below 1 is better than a moving average tuned in hindsight"
    )
    at = _horizon_axis(axes, horizons)
    ratio, low, high = (horizons[f"loss_ratio{edge}"].to_numpy() for edge in ("", "_low", "_high"))
    axes.axhline(1, color=canvas.INK, linewidth=0.8, linestyle=_DASHES)
    axes.vlines(at, low, high, color=canvas.BLUE, linewidth=1.2)
    axes.plot(at, ratio, "o", color=canvas.BLUE, label="Forecast, with a 90% interval")
    spot = horizons["spot_loss_ratio"].to_numpy()
    axes.plot(at + 0.12, spot, "s", color=canvas.MUTED, markersize=4, label="Spot estimate alone")
    axes.set_ylim(0, 1.3 * np.nanmax(np.r_[1.0, np.fmin(high, 2 * ratio), spot]))
    axes.legend(loc="upper left", ncols=2)


def _draw_ranges(axes: Axes, horizons: pl.DataFrame) -> None:
    canvas.set_heading(axes, "How often the ranges held", "Each should lie near its dashed line")
    at = _horizon_axis(axes, horizons)
    lowest = 0.9
    for per_cent, colour, shift in ((95, canvas.BLUE, -0.05), (99, canvas.GREEN, 0.05)):
        held = horizons[f"held_{per_cent}"].to_numpy()
        axes.axhline(per_cent / 100, color=colour, linewidth=0.8, linestyle=_DASHES)
        axes.plot(at + shift, held, "o", color=colour, label=f"{per_cent}% range")
        lowest = np.nanmin(np.r_[lowest, held])
    axes.set_ylim(lowest - 0.2 * (1 - lowest), 1.005)
    axes.yaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(PercentFormatter(1, 0))
    axes.legend(loc="lower left", ncols=2)


def _draw_totals(axes: Axes, days: pl.DataFrame, total_ratio: float | None) -> None:
    share = "" if total_ratio is None else f"{canvas.DOT}in all, {total_ratio:.2f} of the realised variance"
    canvas.set_heading(axes, "Totals beside the realised", f"Volatility of each day{share}")
    at = _date_axis(axes, days)
    continuous = days["estimated_variance"].sqrt().to_numpy()
    whole = (days["estimated_variance"] + days["jump_variance"]).sqrt().to_numpy()
    realised = days["realised_variance"].sqrt().to_numpy()
    axes.bar(at, continuous, 0.7, color=canvas.SKY, label="Estimated")
    axes.bar(at, whole - continuous, 0.7, bottom=continuous, color=canvas.RED, label="Flagged jumps")
    axes.plot(at, realised, "o", color=canvas.INK, markersize=4 if len(days) < 60 else 1.5, label="Realised")
    axes.set_ylim(0, 1.25 * np.nanmax(np.r_[whole, realised]))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(loc="upper left", ncols=3)


def _draw_flags(axes: Axes, days: pl.DataFrame, jumps_per_day: float) -> None:
    canvas.set_heading(axes, "Jumps flagged", f"{jumps_per_day:.1f} a day")
    jumps = days["jumps"].to_numpy()
    axes.bar(_date_axis(axes, days), jumps, 0.7, color=canvas.RED)
    axes.set_ylim(0, 1.1 * max(jumps.max(), 1))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))


def _horizon_axis(axes: Axes, horizons: pl.DataFrame) -> np.ndarray:
    """A horizon without figures says why."""
    at = np.arange(len(horizons))
    labels = [
        f"{format_horizon(seconds or CLOSE)}\n{verdict if ratio is None else counted(forecasts, 'forecast')}"
        for seconds, forecasts, ratio, verdict in horizons[
            "horizon_s", "forecasts", "loss_ratio", "verdict"
        ].rows()
    ]
    axes.set_xticks(at, labels)
    axes.set_xlim(-0.5, len(at) - 0.5)
    axes.grid(False, axis="x")
    return at


def _date_axis(axes: Axes, days: pl.DataFrame) -> np.ndarray:
    at, stride = np.arange(len(days)), math.ceil(len(days) / _MOST_DATE_LABELS)
    axes.set_xticks(at[::stride], [str(date) for date in days["date"][::stride]])
    axes.set_xlim(-1, len(at))
    axes.grid(False, axis="x")
    return at
