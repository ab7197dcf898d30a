"""Numbers as people and spreadsheets write them."""

from collections.abc import Iterable

import polars as pl

from streamvol_connectors.errors import InputError
from streamvol_replay.report import Report

_DECORATION = r"^[$€£¥]|[$€£¥]$|\s[A-Z]{3,4}$|[\s'’]"
_GROUPED = {"point": r"^[1-9]\d{0,2}(,\d{3})+(\.\d*)?$", "comma": r"^[1-9]\d{0,2}(\.\d{3})+(,\d*)?$"}
_GROUP_MARK = {"point": ",", "comma": "."}


def canonical(cells: pl.Series, decimal: str) -> pl.Series:
    """Text with a decimal point, and without currency signs or marks between thousands."""
    cell = pl.col("cell")
    ungrouped = cell.str.replace_all(_GROUP_MARK[decimal], "", literal=True)
    return (
        cells.str.normalize("NFKC")
        .str.replace_all(_DECORATION, "")
        .to_frame("cell")
        .select(pl.when(cell.str.contains(_GROUPED[decimal])).then(ungrouped).otherwise(cell))
        .to_series()
        .str.replace(",", ".", literal=True)
    )


def to_floats(cells: pl.Series, decimal: str) -> pl.Series:
    """Floats, with null for what is no number."""
    if cells.dtype != pl.String:
        return cells.cast(pl.Float64, strict=False) if cells.dtype.is_numeric() else _nulls(len(cells))
    if decimal == "point":
        floats = cells.cast(pl.Float64, strict=False)
        if floats.null_count() == cells.null_count():
            return floats
    return canonical(cells, decimal).cast(pl.Float64, strict=False)


def with_plain_numbers(sample: pl.DataFrame, decimal: str | None) -> pl.DataFrame:
    """`sample` with its numbers spelled one way, so that rules about their shape need know no other."""
    decimal = decimal or (_may_have_commas(sample) and _shown_mark(_as_text(sample))) or "point"
    return sample.with_columns(_plain(column, decimal) for column in sample if column.dtype == pl.String)


def _plain(cells: pl.Series, decimal: str) -> pl.Series:
    if not cells.str.contains(r"^[^a-zA-Z:]*[^-0-9.][^a-zA-Z:]*$|[0-9][eE]|\.0*$|\..*\.").any():
        return cells
    plain = canonical(cells, decimal)
    exact = plain.cast(pl.Decimal(38, 12), strict=False).cast(pl.String)
    plain = exact.zip_with(plain.str.contains("[eE]"), plain)
    # A space may part thousands, but also a date from its time.
    is_number = plain.cast(pl.Float64, strict=False).is_not_null() & ~cells.str.contains(r"[0-9]{4} +[0-9]")
    return plain.str.replace(r"\.0*$", "").zip_with(is_number.fill_null(False), cells).alias(cells.name)


def decimal_mark(prices: list[pl.Series], others: pl.DataFrame, separator: str, report: Report) -> str:
    """Whether numbers have a decimal "point" or "comma". 1,234 alone shows neither."""
    if not _may_have_commas(others):
        return "point"
    cells = _as_text(prices)
    if mark := _shown_mark(cells):
        return mark
    unclear = cells.filter(cells.str.contains(_GROUPED["point"]) & cells.str.contains(",", literal=True))
    # A point is nearly always a decimal one: it takes a clear comma elsewhere to say otherwise.
    mark = _shown_mark(_as_text(others))
    if mark or unclear.is_empty():
        return mark or "point"
    if separator != ";":
        raise InputError(f"the price {unclear[0]!r} can be read two ways; give --decimal comma or point")
    report.assume(f"the comma in {unclear[0]!r} was read as a decimal mark; --decimal overrules")
    return "comma"


def _may_have_commas(sample: pl.DataFrame) -> bool:
    """A quick test for either sign of a decimal comma: itself, or points between thousands."""
    texts = [column for column in sample if column.dtype == pl.String]
    return bool(texts) and pl.concat(texts).str.contains(r",|\.[0-9]{3}\.[0-9]{3}").any()


def _shown_mark(cells: pl.Series) -> str | None:
    """The mark that most cells have where it cannot be one between thousands."""
    points = cells.str.contains(r"^[\d,]*\.\d+([eE]|$)") & ~cells.str.contains(_GROUPED["comma"])
    commas = cells.str.contains(r"^[\d.]*,\d+([eE]|$)") & ~cells.str.contains(_GROUPED["point"])
    points |= cells.str.contains(r"^\d{1,3}(,\d{3}){2,}$")
    commas |= cells.str.contains(r"^\d{1,3}(\.\d{3}){2,}$")
    if not points.any() and not commas.any():
        return None
    return "comma" if commas.sum() > points.sum() else "point"


def _as_text(columns: Iterable[pl.Series]) -> pl.Series:
    texts = [column.drop_nulls() for column in columns if column.dtype == pl.String]
    return pl.concat([pl.Series(dtype=pl.String), *texts]).str.replace_all(_DECORATION, "")


def _nulls(length: int) -> pl.Series:
    return pl.Series(dtype=pl.Float64).extend_constant(None, length)
