"""The signature plot: the measured volatility against the block length."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from streamvol.core.tables import counted
from streamvol.plots import canvas
from streamvol.plots.panels import scale_per_cent

_CURVES = (
    ("realised_variance", "Realised: squared returns", canvas.RED),
    ("pre_averaged_variance", "Pre-averaged: independent noise taken out", canvas.BLUE),
)


def plot_signatures(
    signatures: Mapping[str, tuple[pl.DataFrame, int]], path: str | Path | None = None
) -> Figure:
    """One chart for each of the first six symbols, from its table and its chosen block length."""
    rows, columns = canvas.grid_shape(len(signatures))
    with canvas.drawing(path, 8.5 * columns, 5.2 if rows == 1 else 4.2 * rows) as figure:
        for number, (symbol, signature) in enumerate(list(signatures.items())[: canvas.MOST_SYMBOLS]):
            axes = figure.add_subplot(rows, columns, number + 1)
            detail = f"Signature plot{canvas.DOT}a good block length is where the curves level off"
            canvas.set_heading(axes, canvas.label(symbol) or "Volatility by block length", detail)
            _draw(axes, *signature)
        canvas.note_symbols_left_out(figure, len(signatures))
    return figure


def _draw(axes: Axes, table: pl.DataFrame, block_ticks: int) -> None:
    ticks, tick_seconds = table["block_ticks"].to_numpy(), table["block_seconds"][0] / table["block_ticks"][0]
    curves = []
    for column, name, colour in _CURVES:
        variance = table[column].to_numpy()
        curves.append(np.sqrt(np.where(variance >= 0, variance, np.nan)))
        axes.plot(ticks, curves[-1], "o-", color=colour, linewidth=1.2, markersize=3.5, label=name)
    chosen = f"Chosen: {counted(block_ticks, 'tick')}"
    axes.axvline(block_ticks, color=canvas.INK, linewidth=0.8, linestyle=(0, (4, 3)), label=chosen)
    values = np.concatenate(curves)
    scale_per_cent(axes, "Volatility over the whole series", [values[np.isfinite(values)]])
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter(FuncFormatter(lambda k, _: f"{k:,.0f}\n{_duration(k * tick_seconds)}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    if ticks[-1] < 10 * ticks[0]:
        axes.set_xticks(ticks)
    axes.set_xlabel("Block length in ticks, and its mean duration")
    axes.legend()


def _duration(seconds: float) -> str:
    units = (("h", 3_600.0), ("min", 60.0), ("s", 1.0), ("ms", 1e-3))
    unit, length = next((each for each in units if seconds >= each[1]), units[-1])
    return f"{float(f'{seconds / length:.2g}'):g} {unit}"
