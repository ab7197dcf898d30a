"""Sort the rows of a pandas or polars frame out by symbol, without comparing text row by row."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamvol.core.inputs import FEW_ROWS, table_column
from streamvol_connectors.errors import InputError

UNNAMED = "UNNAMED"
"""The symbol of a frame that has no such column, as the readers name that of such a file."""


def places_of(numbers: NDArray[np.int64], count: int) -> list[NDArray[np.int64]]:
    """Where each of the numbers below `count` stands."""
    # numpy sorts short integers in linear time.
    order = numbers.astype(np.min_scalar_type(count)).argsort(kind="stable")
    return np.split(order, np.bincount(numbers, minlength=count).cumsum())[:-1]


def symbols_in(frame: Any) -> tuple[list[str], NDArray[np.int64]]:
    """The distinct symbols of a frame as text, and the place among them of each row's."""
    column = table_column(frame, "symbol")
    if column is None and "symbol" in getattr(getattr(frame, "index", None), "names", ()):
        column = frame.index.get_level_values("symbol")
    if column is None:
        return [UNNAMED], np.zeros(len(frame), np.int64)
    if hasattr(column, "factorize"):
        index, names = column.factorize()
    elif len(column) <= FEW_ROWS and {str} == set(map(type, listed := column.to_list())):
        # Each step of a query would take longer than all of this.
        names = {name: place for place, name in enumerate(dict.fromkeys(listed))}
        index = np.array([names[name] for name in listed])
    else:
        import polars as pl

        names = column.unique(maintain_order=True).drop_nulls().cast(pl.String)
        codes = column.cast(pl.String).cast(pl.Enum(names)).to_physical()
        index = codes.cast(pl.Int64).fill_null(-1).to_numpy()
    if len(index) and index.min() < 0:
        raise InputError(f"row {index.argmin()} has no symbol; drop such rows")
    return list(map(str, names)), np.asarray(index, np.int64)
