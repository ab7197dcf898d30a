"""Prices in 32nds, 64ths or eighths, as bonds, their options and grains are quoted: 110'165, 99-16+."""

import re
from dataclasses import dataclass

import polars as pl

DENOMINATORS = {"8ths": 8, "32nds": 32, "64ths": 64}

_QUARTERS = {"+": 0.5, "¼": 0.25, "½": 0.5, "¾": 0.75, "⅛": 0.125, "⅜": 0.375, "⅝": 0.625, "⅞": 0.875}
_PRICE = (
    r"^\s*(?P<whole>[0-9]{1,4})(?:(?P<mark>['’^:.-])(?P<count>[0-9]{1,2})"
    rf"(?:['’]?(?P<digit>[0-9])|(?P<decimals>\.[0-9]+)| ?(?P<sign>[{''.join(_QUARTERS)}])"
    r"| (?P<above>[1-7])/(?P<below>[248]))?"
    r"|[ -](?P<numerator>[0-9]{1,3}(?:\.[0-9]+)?)/(?P<denominator>2|4|8|16|32|64|128|256))\s*$"
)
# Not a year and its month, a time of day or a decimal.
_EVIDENT = r"^\s*([0-9]{1,4}['’^ ]|[0-9]{1,3}-|[0-9]{4}-[0-7]$|([3-9]|1[0-9])[0-9]:)"
# The last digit counts eighths in the cash market. On exchanges it is the first decimal of those eighths.
_CASH_EIGHTHS = {str(eighths): eighths / 8 for eighths in range(8)}
_EXCHANGE_EIGHTHS = {str(10 * eighths // 8): eighths / 8 for eighths in range(8)}
_BOND_PRICES = 50, 250


@dataclass(frozen=True)
class Notation:
    """`name` is a key of `DENOMINATORS`."""

    name: str
    is_cash: bool

    def to_floats(self, cells: pl.Series) -> pl.Series:
        """The prices, with null for what does not fit."""
        cells, denominator = cells.cast(pl.String), DENOMINATORS[self.name]

        def number(part: str) -> pl.Expr:
            return pl.col(part).cast(pl.Float64)

        eighths = _CASH_EIGHTHS if self.is_cash else _EXCHANGE_EIGHTHS
        # A digit that stands for no eighth spoils the price.
        digit = pl.col("digit").replace_strict(eighths, default=denominator, return_dtype=pl.Float64)
        beyond = pl.when(pl.col("digit").is_not_null()).then(digit).otherwise(number("decimals"))
        sign = pl.col("sign").replace_strict(_QUARTERS, default=None, return_dtype=pl.Float64)
        count = number("count") + pl.coalesce(beyond, sign, number("above") / number("below"), 0.0)
        fraction = pl.coalesce(count / denominator, number("numerator") / number("denominator"))
        prices = _parts(cells).select(pl.when(fraction < 1).then(number("whole") + fraction)).to_series()
        return prices.fill_null(cells.str.strip_chars().cast(pl.Int64, strict=False)).alias(cells.name)


def notation_of(cells: pl.Series, given: str | None = None) -> Notation | None:
    """The notation that most cells have, or the `given` one. An apostrophe may also part thousands."""
    if given in DENOMINATORS:
        return Notation(given, _is_cash(_parts(cells.cast(pl.String))))
    if cells.dtype != pl.String or not any(
        re.match(_EVIDENT, cell or "") for cell in cells.head(30).to_list()
    ):
        return None
    cells = cells.filter(~cells.str.contains(r"^\s*[0-9]*\s*$"))
    parts = _parts(cells.filter(cells.str.contains(_EVIDENT))).drop_nulls("whole")
    if parts.height <= 0.9 * len(cells):
        return None
    counts = parts["count"].drop_nulls()
    if len(counts) and (counts.str.len_bytes() == 1).all() and (counts < "8").all():
        return Notation("8ths", is_cash=False)
    is_32nds = (counts.cast(pl.Int64) < 32).all()
    if cells.str.contains(r"^[1-9][0-9]{0,2}['’][0-9]{3}(\.[0-9]*)?$").all():
        is_bond = parts["whole"].cast(pl.Int64).is_between(*_BOND_PRICES).all()
        fits = is_32nds and parts["digit"].is_in(list(_EXCHANGE_EIGHTHS)).all()
        if not (is_bond and fits) or (len(cells) > 20 and cells.str.ends_with("00").all()):
            return None
    if not (counts.cast(pl.Int64) < 64).all():
        return None
    return Notation("32nds" if is_32nds else "64ths", _is_cash(parts))


def with_decimal_prices(sample: pl.DataFrame) -> pl.DataFrame:
    """`sample` with every column of fractional prices as decimals."""
    found = [each.to_floats(column).cast(pl.String) for column in sample if (each := notation_of(column))]
    return sample.with_columns(found) if found else sample


def _parts(cells: pl.Series) -> pl.DataFrame:
    return cells.str.extract_groups(_PRICE).struct.unnest()


def _is_cash(parts: pl.DataFrame) -> bool:
    digits = set(parts["digit"].drop_nulls())
    return "4" in digits or "+" in parts["sign"] or ("6" in digits and not digits & {"5", "7", "8"})
