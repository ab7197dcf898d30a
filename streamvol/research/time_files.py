"""A user's file of times, such as fills or signals."""

from contextlib import suppress
from pathlib import Path

import polars as pl
import polars.selectors as cs

from streamvol.core.calendars import zone_named
from streamvol.core.inputs import table_column
from streamvol_connectors.errors import InputError

_LOST_AS = {pl.Int64: r"^\+|^-?0\d", pl.Float64: r"^\+|^-?0\d|^-?\d{16}"}
"""Codes, which as such a number would lose a sign or digits."""


def read_time_file(path: Path, tz: str | None) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The table as written, and the same with its times parsed. Those without a zone are in any `tz`."""
    try:
        with path.open("rb") as file:
            written = (
                pl.read_parquet(file) if path.suffix == ".parquet" else pl.read_csv(file, infer_schema=False)
            )
    except pl.exceptions.PolarsError as error:
        raise InputError(f"{path} is no CSV or Parquet table: {str(error).splitlines()[0]}") from error
    if path.suffix != ".parquet":
        written = written.with_columns(map(_as_numbers, written.select(~cs.matches("(?i)^symbol$"))))
    if (times := table_column(written, "time")) is None:
        raise InputError(
            f"{path} has no column named 'time'; give that name to its times, and separate columns by commas"
        )
    if times.dtype == pl.String:
        times = _parsed(times, path)
    if tz and isinstance(times.dtype, pl.Datetime) and not times.dtype.time_zone:
        times = times.dt.replace_time_zone(zone_named(tz).key, ambiguous="earliest", non_existent="null")
    return written, written.with_columns(times)


def _parsed(times: pl.Series, path: Path) -> pl.Series:
    """The year must come first, or the day could be the month."""
    have_offsets = times.str.contains(r":\d\d(\.\d+)?\s*(Z|[+-]\d\d(:?\d\d)?)$")
    if times.str.contains(r"^\d{4}\D").all() and have_offsets.any() == have_offsets.all():
        with suppress(pl.exceptions.PolarsError):
            return times.str.to_datetime(time_unit="ns", time_zone="UTC" if have_offsets.any() else None)
    raise InputError(f"{path}: write all its times alike, as 2024-01-02 09:30:00 or 2024-01-02T14:30:00Z")


def _as_numbers(column: pl.Series) -> pl.Series:
    for kind, code in _LOST_AS.items():
        numbers = column.cast(kind, strict=False)
        if numbers.null_count() == column.null_count() and not column.str.contains(code).any():
            return numbers
    return column
