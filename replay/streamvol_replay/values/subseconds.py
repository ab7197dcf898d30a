"""Fractions of a second that were printed as a count, without leading zeros: `.5000` for 5,000 µs."""

import polars as pl

_FRACTION = r"^(?P<whole>.*\d:\d\d?[.,:]|\d{9,10}\.)(?P<digits>\d{1,9})(?P<rest>\D.*)?$"
_CLOCK_WITH_FRACTION = r"\d:\d\d?:\d\d?[.,:]\d|^\d{9,10}\.\d"
_TELLING_FRACTIONS = 15

UNIT_BY_DIGITS = {3: "milliseconds", 6: "microseconds", 9: "nanoseconds"}


def unpadded_digits(cells: pl.Series) -> int | None:
    """How many digits the fractions should have, if they are counts.

    Counts vary in width and never start with a zero. So may a few decimals, but those put the rows in
    order, and where their widths vary they never end in a zero.
    """
    if cells.dtype != pl.String or cells.str.len_bytes().n_unique() == 1:
        return None
    if (cells := cells.filter(cells.str.contains(_CLOCK_WITH_FRACTION))).is_empty():
        return None
    parts = cells.str.extract_groups(_FRACTION).struct.unnest().drop_nulls("digits")
    digits = parts["digits"]
    widths = digits.str.len_bytes()
    if widths.n_unique() < 2 or digits.str.contains(r"^0\d").any():
        return None
    width = next(each for each in UNIT_BY_DIGITS if (widths <= each).all())
    same_second = (parts["whole"] == parts["whole"].shift()).fill_null(False)

    def disorder(fractions: pl.Series) -> float:
        steps = fractions.cast(pl.Int64).diff().filter(same_second)
        return float(min((steps < 0).sum(), (steps > 0).sum()))

    as_counts, as_decimals = disorder(digits), disorder(digits.str.pad_end(width, "0"))
    if as_counts != as_decimals:
        return width if 2 * as_counts < as_decimals else None
    # Sources of two precisions, or a few round numbers, could explain that too.
    is_telling = digits.n_unique() >= _TELLING_FRACTIONS and not set(widths) <= set(UNIT_BY_DIGITS)
    is_telling = (is_telling and digits.str.contains(r"\d0$").any()) or parts["whole"].str.ends_with(
        ":"
    ).all()
    return width if is_telling else None


def padded(cells: pl.Series, digits: int) -> pl.Series:
    """`cells` with the leading zeros put back."""
    parts = cells.cast(pl.String).str.extract_groups(_FRACTION).struct.unnest()
    whole = parts["whole"] + parts["digits"].str.zfill(digits) + parts["rest"].fill_null("")
    return whole.fill_null(cells.cast(pl.String))
