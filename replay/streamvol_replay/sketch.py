"""A bounded extract of a table's ticks, by which what spans the whole file is judged."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamvol_connectors.times import NS_PER_SECOND

MAX_SKETCH_ROWS = 200_000

_SPREAD_ROWS = 500
_MARKED_ROWS = 200
_AROUND = np.arange(-3, 3)
_LONG_STEP_NS = 3600 * NS_PER_SECOND


class Sketch:
    """Rows spread evenly over each frame, and those around every turn, in the file's order.

    A turn is the edge of a frame, a long step of the clock, or a new value in a `watched` column.
    """

    def __init__(self, watched: Sequence[str]) -> None:
        self._watched = watched
        self._parts: list[pl.DataFrame] = []
        self._height = 0

    def add(self, ticks: pl.DataFrame) -> None:
        """Take in the next frame."""
        if ticks.is_empty():
            return
        turns = [np.array([0, ticks.height])]
        steps = np.diff(ticks["time"].to_numpy())
        if len(steps) and max(steps.max(), -steps.min()) > _LONG_STEP_NS:
            turns.append(_few(np.flatnonzero(np.abs(steps) > _LONG_STEP_NS) + 1))
        turns += [_changes(ticks[name]) for name in self._watched]
        marked = np.clip(np.concatenate(turns)[:, None] + _AROUND, 0, ticks.height - 1)
        is_kept = np.zeros(ticks.height, np.bool_)
        is_kept[:: ticks.height // _SPREAD_ROWS + 1] = is_kept[marked] = True
        rows = np.flatnonzero(is_kept)
        kept = ticks[rows].select(pl.exclude("repeat_ns", "id", "details"))
        self._parts.append(kept.hstack([pl.Series("is_turn", np.isin(rows, marked, kind="sort"))]))
        self._height += len(rows)
        if self._height > MAX_SKETCH_ROWS:
            self._thin()

    def rows(self) -> pl.DataFrame:
        """What is kept."""
        return pl.concat(self._parts, how="diagonal_relaxed") if self._parts else pl.DataFrame()

    def _thin(self) -> None:
        rows = self.rows()
        is_kept = pl.int_range(pl.len()) % 2 == 0
        rows = rows.filter(is_kept | pl.col("is_turn") if 2 * rows["is_turn"].sum() < len(rows) else is_kept)
        self._parts, self._height = [rows], rows.height


def _changes(cells: pl.Series) -> NDArray[np.int64]:
    if cells[0] is not None and cells.eq_missing(cells[0]).all():
        return np.empty(0, np.int64)
    is_new = cells.ne_missing(cells.shift())
    if is_new.sum() > _MARKED_ROWS:
        is_new = cells.is_first_distinct() | cells.is_last_distinct()
    return _few(is_new.arg_true().to_numpy().astype(np.int64))


def _few(rows: NDArray[np.int64]) -> NDArray[np.int64]:
    return rows[:: len(rows) // _MARKED_ROWS + 1]
