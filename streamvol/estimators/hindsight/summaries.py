"""Shorter tables of a fit than one row per tick."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamvol.estimators.hindsight.fit import Fit

_UTC = pl.Datetime("ns", "UTC")
_SLICE_ROWS = 2**15
_PATHS = "time_ns", "price", "variance_per_tick", "ticks_per_second", "variance_per_second", "band_factor"


def rows_of(fit: Fit, every_seconds: float | None = None) -> Iterator[pl.DataFrame]:
    """`to_polars` in slices. With `every_seconds`, only the last tick in each such interval that has one."""
    starts = range(0, len(fit), _SLICE_ROWS)
    if not every_seconds:
        return (_frame_of(fit, slice(start, start + _SLICE_ROWS)) for start in starts)
    interval = fit.time_ns // max(round(every_seconds * 1e9), 1)
    lasts = np.flatnonzero(np.append(interval[1:] != interval[:-1], True))
    return (_frame_of(fit, lasts[start : start + _SLICE_ROWS]) for start in starts if start < len(lasts))


def _frame_of(fit: Fit, ticks: slice | NDArray[np.intp]) -> pl.DataFrame:
    """Some rows of `to_polars`, without working out the others."""
    paths: dict[str, Any] = {name: path[ticks] for name in _PATHS if (path := getattr(fit, name)) is not None}
    return replace(fit, **paths).to_polars()


def jump_frame(fit: Fit) -> pl.DataFrame:
    """Where each jump happened, its signed log return and its test statistic."""
    columns = {name: fit.jumps[name] for name in ("tick", "size", "score")}
    return pl.DataFrame({"time": fit.jumps["time_ns"], **columns}).cast({"time": _UTC})
