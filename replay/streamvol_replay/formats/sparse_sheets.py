"""Close the gaps in an xlsx sheet, since its reader fills the whole rectangle up to the farthest cell."""

import io
import re
import zipfile

import polars as pl

from streamvol_connectors.errors import InputError

MAX_SHEET_CELLS = 30_000_000

# A cell that has a format and no value closes itself, and takes no room.
_FILLED_CELL = r"""(\sr=["'])([A-Z]{1,3})([0-9]{1,7})(["'](?:[^>]*[^/>])?>)"""
_HARMLESS_CELLS = 1_000_000


def compacted(archive: zipfile.ZipFile) -> bytes | None:
    """The workbook without the empty rows and columns of its sparse sheets, or None if it has no such."""
    sheets = (name for name in archive.namelist() if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name))
    changed = {name: xml for name in sheets if (xml := _compact(archive.read(name).decode(errors="replace")))}
    if not changed:
        return None
    with zipfile.ZipFile(content := io.BytesIO(), "w") as copy:
        for name in dict.fromkeys(archive.namelist()):
            copy.writestr(name, changed.get(name) or archive.read(name))
    return content.getvalue()


def _compact(xml: str) -> str | None:
    cells = pl.Series([xml]).str.extract_all(_FILLED_CELL).explode().drop_nulls()
    rows = sorted(cells.str.extract("([0-9]+)").cast(pl.Int64).unique())
    columns = sorted(cells.str.extract("([A-Z]+)").unique(), key=_column_number)
    if len(rows) * len(columns) > max(_HARMLESS_CELLS, min(20 * len(cells), MAX_SHEET_CELLS)):
        raise InputError(
            f"a sheet has {len(rows):,} rows by {len(columns):,} columns, which is over {MAX_SHEET_CELLS:,} "
            "cells or mostly empty; save the ticks as CSV"
        )
    if not rows or rows[-1] * _column_number(columns[-1]) <= 2 * len(rows) * len(columns) + _HARMLESS_CELLS:
        return None
    new_rows = {row: place for place, row in enumerate(rows, 1)}
    new_columns = {column: _column_name(place) for place, column in enumerate(columns, 1)}
    return re.sub(_FILLED_CELL, lambda m: f"{m[1]}{new_columns[m[2]]}{new_rows[int(m[3])]}{m[4]}", xml)


def _column_number(name: str) -> int:
    return sum((ord(letter) - ord("@")) * 26**place for place, letter in enumerate(reversed(name)))


def _column_name(number: int) -> str:
    return _column_name((number - 1) // 26) + chr(ord("A") + (number - 1) % 26) if number else ""
