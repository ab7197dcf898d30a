"""The look that all plots share, and how they reach a file."""

import io
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from streamvol.core.drafts import atomic
from streamvol.core.tables import printable
from streamvol.plots.destination import check_plot_path

INK, MUTED, FAINT = "#1f2933", "#66717e", "#e6e9ed"
# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, RED, GREEN, PURPLE, AMBER, SKY = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"
SERIES = (BLUE, RED, GREEN, PURPLE, AMBER, SKY)
MOST_SYMBOLS = len(SERIES)
DOT = "  ·  "
_LONGEST_LABEL = 32

_STYLE: Any = {
    "axes.axisbelow": True,
    "axes.edgecolor": MUTED,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-9, 10),
    "axes.grid": True,
    "axes.labelcolor": MUTED,
    "axes.linewidth": 0.6,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "figure.facecolor": "white",
    "axes.facecolor": "white",
    "font.size": 9,
    "grid.color": FAINT,
    "grid.linewidth": 0.6,
    "legend.fontsize": 8.5,
    "legend.frameon": False,
    "text.color": INK,
    # A symbol such as $SPX$ is text, never a formula.
    "text.parse_math": False,
    "text.usetex": False,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
}


class _Picture(Figure):
    """A figure that a notebook shows although pyplot has never been imported."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


@contextmanager
def drawing(path: str | Path | None, width_inches: float, height_inches: float) -> Iterator[Figure]:
    """Yield an empty figure, and afterwards save it, whole or not at all, if there is a `path`."""
    image_format = None if path is None else check_plot_path(Path(path))
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = _Picture((width_inches, height_inches), layout="constrained")
        yield figure
        if path is not None:
            with atomic(Path(path)) as draft, draft.open("wb") as file:
                figure.savefig(file, format=image_format, dpi=150)


def grid_shape(symbols: int) -> tuple[int, int]:
    """Rows and columns for one chart a symbol."""
    shown = min(max(symbols, 1), MOST_SYMBOLS)
    columns = 1 if shown <= 3 else 2
    return math.ceil(shown / columns), columns


def note_symbols_left_out(figure: Figure, symbols: int) -> None:
    """Say so if there are more symbols than charts."""
    if symbols > MOST_SYMBOLS:
        figure.supxlabel(f"{MOST_SYMBOLS} of {symbols:,} symbols are shown", color=MUTED, fontsize=9)


def label(text: str) -> str:
    """A user's text, cut to a length that fits."""
    text = printable(text)
    return text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 1]}…"


def set_heading(axes: Axes, title: str, detail: str) -> None:
    """A bold title with a line of detail below it."""
    axes.set_title(title, loc="left", fontsize=12, fontweight="bold", pad=20)
    place: Any = {"xycoords": "axes fraction", "xytext": (0, 7), "textcoords": "offset points"}
    axes.annotate(detail, (0, 1), color=MUTED, **place).set_in_layout(False)


def add_legend(axes: Axes, only: Sequence[Artist] = ()) -> None:
    """One row above the axes, where it hides no data. By default of all that has a label."""
    drawn = only or (*axes.lines, *axes.collections)
    handles = [artist for artist in drawn if not re.fullmatch(r"(_child\d+)?", str(artist.get_label()))]
    if handles:
        # matplotlib leaves out a label that starts with an underscore, as a symbol may.
        names = [f"\N{ZERO WIDTH SPACE}{artist.get_label()}" for artist in handles]
        axes.legend(
            handles, names, loc="lower right", bbox_to_anchor=(1, 1), ncols=len(names), borderaxespad=0
        )
