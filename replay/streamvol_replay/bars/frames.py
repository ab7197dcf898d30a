"""Frames of pandas and polars, as a table that the file readers take."""

from typing import Any

import polars as pl

from streamvol_connectors.errors import InputError


def as_polars(data: Any) -> pl.DataFrame:
    """A frame, a pandas series of closes, or ccxt's list of lists, with its index among the columns."""
    if isinstance(data, pl.DataFrame | pl.LazyFrame):
        return data.lazy().collect()
    if (
        isinstance(data, list)
        and data
        and all(isinstance(row, list) and len(row) == len(data[0]) for row in data)
    ):
        names = [f"column {place}" for place in range(1, len(data[0]) + 1)]
        return pl.DataFrame(data, names, orient="row", infer_schema_length=None, strict=False)
    if type(data).__module__.partition(".")[0] != "pandas":
        raise InputError(
            f"bars come as a path or as a frame of pandas or polars, not as {type(data).__name__}"
        )
    frame = data.to_frame("close" if data.name is None else data.name) if data.ndim == 1 else data
    columns = [(_name(label), frame.iloc[:, place]) for place, label in enumerate(frame.columns)]
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    index = [(str(level.name or _role(level)), level) for level in levels]
    # An index that `set_index(drop=False)` left among the columns is there already.
    named = {name: values for name, values in (*index, *columns) if name}
    return pl.DataFrame([_series(name, values) for name, values in named.items()])


def _name(label: Any) -> str:
    """Columns of two levels are named as pandas names them in Parquet."""
    if isinstance(label, tuple):
        return str(tuple(map(str, label))) if len(label) > 1 else str(label[0])
    return f"column {label + 1}" if isinstance(label, int) and label < 100 else str(label)


def _role(level: Any) -> str:
    """What an index without a name is. Numbers of rows are nothing."""
    if level.dtype.kind in "iuf":
        return "time" if len(level) and level.min() > 10**8 else ""
    return (
        "time"
        if level.dtype.kind == "M" or (len(level) and str(level[0])[:4].isdigit() and ":" in str(level[0]))
        else "symbol"
    )


def _series(name: str, values: Any) -> pl.Series:
    """Through numpy, since polars would need pyarrow."""
    if values.dtype.kind == "M":
        import pandas as pd

        index = pd.DatetimeIndex(values)
        times = pl.Series(name, index.to_numpy("datetime64[ns]"))
        return times.dt.replace_time_zone("UTC") if index.tz else times
    if values.dtype.kind in "iuf" and (numbers := values.to_numpy()).dtype.kind in "iuf":
        return pl.Series(name, numbers, nan_to_null=True)
    if values.dtype == object:  # It may hold lists, which have no hash.
        values = values.map(str, na_action="ignore")
    codes, distinct = values.factorize()
    return pl.Series(name, [*map(str, distinct), None], pl.String).gather(codes)
