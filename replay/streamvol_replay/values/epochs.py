"""Numeric times, to nanoseconds without passing through a float."""

import polars as pl

from streamvol_connectors.times import MAX_TIME_NS, NS_PER_SECOND, epoch_unit_ns
from streamvol_replay.values.numbers import canonical

NS_PER_DAY = 86_400 * NS_PER_SECOND

_MIN_EPOCH_NS = 10**17  # 1973. A smaller number is no epoch in any unit.
# Counts that do not start in 1970: the nanoseconds in one, the count at 1970, and their true precision.
OTHER_EPOCHS = {"excel": (NS_PER_DAY, 25_569, 10**6), "dotnet": (100, 621_355_968 * 10**9, 100)}
_UNIT_BY_DIGITS = {digits: epoch_unit_ns(10 ** (digits - 1)) for digits in range(1, 20)}


def to_nanoseconds(cells: pl.Series, unit_ns: int | None, decimal: str) -> pl.Series:
    """Counts of `unit_ns`, with null for what is no time. Without a unit, each one's size tells it."""
    if cells.dtype == pl.String:
        whole = cells.cast(pl.Int64, strict=False)
        cells = whole if whole.null_count() == cells.null_count() else cells
    if cells.dtype.is_integer() and (unit := _common_unit_ns(cells, unit_ns)):
        return cells.cast(pl.Int64) * unit
    billionths = pl.lit(_billionths(cells, decimal))
    whole = _integers(billionths // NS_PER_SECOND)
    if unit := unit_ns or _common_unit_ns(whole, None):
        units = pl.lit(unit)
    else:
        digits = pl.lit(whole).cast(pl.String).str.len_bytes()
        units = digits.replace_strict(_UNIT_BY_DIGITS, default=None, return_dtype=pl.Int64)
    times = billionths.clip(-1, 10**28) * units.cast(pl.Int128) // NS_PER_SECOND
    return _integers(pl.when(times >= (0 if unit_ns else _MIN_EPOCH_NS)).then(times))


def other_epoch_to_nanoseconds(cells: pl.Series, epoch: str, decimal: str) -> pl.Series:
    """Wall times from counts in one of `OTHER_EPOCHS`, with null for what is no time."""
    unit_ns, at_1970, step_ns = OTHER_EPOCHS[epoch]
    billionths = pl.lit(_billionths(cells, decimal)) - pl.lit(at_1970 * NS_PER_SECOND, pl.Int128)
    times = billionths.clip(-NS_PER_SECOND, 10**30 // unit_ns) * unit_ns // NS_PER_SECOND
    return _integers(pl.when(times >= 0).then((times + step_ns // 2) // step_ns * step_ns))


def clock_digits_to_nanoseconds(cells: pl.Series, fraction_digits: int, decimal: str) -> pl.Series:
    """Times of day written as HHMMSS and `fraction_digits` more (-2 for HHMM), with null for no time."""
    value = _integers(pl.lit(_billionths(cells, decimal)) * 100 // 10 ** (fraction_digits + 2))
    hours, minutes, second_ns = value // 10**13, value // 10**11 % 100, value % 10**11
    is_time = (value >= 0) & (hours < 24) & (minutes < 60) & (second_ns < 60 * NS_PER_SECOND)
    return ((hours * 60 + minutes) * 60 * NS_PER_SECOND + second_ns).set(~is_time.fill_null(False), None)


def _common_unit_ns(counts: pl.Series, unit_ns: int | None) -> int | None:
    """The unit in which every count is a valid time, if there is one."""
    low, high = counts.min(), counts.max()
    if not isinstance(low, int) or not isinstance(high, int):
        return unit_ns or 1
    unit = unit_ns or epoch_unit_ns(low)
    return unit if low * unit >= (0 if unit_ns else _MIN_EPOCH_NS) and high * unit <= MAX_TIME_NS else None


def _integers(wide: pl.Expr) -> pl.Series:
    return pl.select(wide.cast(pl.Int64, strict=False)).to_series()


def _billionths(cells: pl.Series, decimal: str) -> pl.Series:
    """Each number times 10⁹, exactly. A float counts as its shortest decimal."""
    text = cells.cast(pl.String)
    if cells.dtype == pl.String and decimal == "comma":
        text = canonical(text, decimal)
    exact = text.cast(pl.Decimal(38, 9), strict=False)
    if cells.dtype == pl.String and exact.null_count() > text.null_count():
        exact = exact.fill_null(canonical(text, decimal).cast(pl.Decimal(38, 9), strict=False))
    return exact.to_physical()
