"""Line charts in Braille characters, each of which is two dots wide and four high."""

from collections.abc import Callable, Collection, Sequence

import numpy as np
from rich.text import Text

from streamvol.core.inputs import Floats

DOTS_ACROSS, _DOTS_DOWN = 2, 4
LABEL_WIDTH = 12

_BLANK = 0x2800
_BITS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])


def draw(
    curves: Sequence[tuple[Floats, str]], rows: int, label: Callable[[float], str], marks: Collection[int]
) -> list[Text]:
    """Draw each curve in its style, the later over the earlier, with a rule at the columns in `marks`.

    A curve has a value or NaN for every column of dots. The axis takes `LABEL_WIDTH` characters more.
    """
    columns = len(curves[0][0]) // DOTS_ACROSS
    cells = [[("╎", "magenta") if c in marks else (" ", "") for c in range(columns)] for _ in range(rows)]
    labels = {}
    values = np.concatenate([curve for curve, _ in curves])
    if (values := values[np.isfinite(values)]).size:
        low, high = values.min(), values.max()
        labels = {rows - 1: label(low), 0: label(high)}
        for curve, style in curves:
            patterns = _patterns((high - curve) / (high - low or 1), rows)
            for row, column in zip(*patterns.nonzero(), strict=True):
                cells[row][column] = chr(_BLANK + patterns[row, column]), style
    width = LABEL_WIDTH - 2
    axis = [
        f"{labels[row]:>{width}.{width}} ┤" if row in labels else f"{'':{width}} │" for row in range(rows)
    ]
    return [Text.assemble((axis[row], "dim"), *cells[row], no_wrap=True) for row in range(rows)]


def _patterns(depth: Floats, rows: int) -> np.typing.NDArray[np.int64]:
    """Each cell's dots, for a curve whose depth runs from 0 at the top to 1 at the bottom."""
    level = np.rint(depth * (rows * _DOTS_DOWN - 1))
    before = np.r_[level[0], level[:-1]]
    y = np.arange(rows * _DOTS_DOWN)[:, None]
    # Each point is joined to the one before it. NaN compares false, and so draws nothing.
    dots = (y == level) | ((np.minimum(level, before) < y) & (y < np.maximum(level, before)))
    bits = dots.reshape(rows, _DOTS_DOWN, -1, DOTS_ACROSS) * _BITS[:, None, :]
    return np.asarray(bits.sum(axis=(1, 3)), np.int64)
