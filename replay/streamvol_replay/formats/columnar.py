"""Parquet and Arrow (Feather) files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from streamvol_connectors.errors import InputError
from streamvol_replay.formats.table import BATCH_ROWS, SAMPLE_ROWS, Table, Wanted, distinct_names
from streamvol_replay.report import Report

_ROWS_PER_BYTE, _ANY_SIZE_ROWS = 50, 5_000_000


class Columnar(Table):
    """Columns keep the types that the file gives them. Nested ones are left out."""

    def __init__(self, path: Path, file_format: str, report: Report) -> None:
        self.format, self._report = file_format, report
        with self._damage_named():
            scan = pl.scan_parquet if file_format == "Parquet" else pl.scan_ipc
            rows = scan(path.resolve(), glob=False, hive_partitioning=False)
            schema = rows.collect_schema()
            is_fixed_point = {"ts_event", "ts_init"} <= set(schema)
            self._rows = rows.select(
                _plain(pl.nth(place), kind, is_fixed_point=is_fixed_point).alias(name)
                for place, (name, kind) in enumerate(
                    zip(distinct_names(schema.names()), schema.dtypes(), strict=True)
                )
                if not kind.is_nested() and kind != pl.Object
            )
            self._height: int = rows.select(pl.len()).collect().item()
            self.sample = self._rows.head(SAMPLE_ROWS).collect()
        if self._height > max(_ROWS_PER_BYTE * path.stat().st_size, _ANY_SIZE_ROWS):
            raise InputError(f"{self._height:,} rows in so few bytes can only be repeats; export it again")

    def frames(self, wanted: Wanted, *, quiet: bool = False) -> Iterator[pl.DataFrame]:
        for start in range(0, self._height, BATCH_ROWS):
            with self._damage_named():
                frame = self._rows.select(list(wanted)).slice(start, BATCH_ROWS).collect()
            if frame.is_empty():
                return
            if not quiet:
                self._report.rows += frame.height
                self._report.progress = (start + frame.height) / self._height
            yield frame

    @contextmanager
    def _damage_named(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, ValueError) as error:
            raise InputError(
                f"the {self.format} file is cut off (truncated) or damaged; fetch it again"
            ) from error


def _plain(column: pl.Expr, kind: pl.DataType, *, is_fixed_point: bool) -> pl.Expr:
    """Text for the types that are exact only as text, or are text already."""
    if isinstance(kind, pl.Duration):
        return column.dt.total_nanoseconds().cast(pl.Time, strict=False)
    if kind == pl.Binary and is_fixed_point:
        return column.map_batches(_fixed_point, pl.Float64, is_elementwise=True)
    if kind == pl.Binary:
        return column.map_batches(_text, pl.String, is_elementwise=True)
    if kind.is_integer() or kind.is_temporal() or kind in (pl.Float64, pl.String):
        return column
    return column.cast(pl.String, strict=False)


def _text(cells: pl.Series) -> pl.Series:
    """Bytes that are no text, such as a UUID's, in hexadecimal."""
    try:
        return cells.cast(pl.String)
    except pl.exceptions.PolarsError:
        return cells.bin.encode("hex")


def _fixed_point(cells: pl.Series) -> pl.Series:
    """NautilusTrader's numbers, of 8 bytes with 9 decimals or 16 with 16. Decimal text rounds them once."""
    kind, decimals = (pl.Int128, 16) if (cells.bin.size() == 16).all() else (pl.Int64, 9)
    return (cells.bin.reinterpret(dtype=kind).cast(pl.String) + f"e-{decimals}").cast(pl.Float64)
