"""What kind of time, if any, the first cells of a column look like."""

from enum import Enum, auto

import polars as pl

from streamvol_connectors.times import NS_PER_SECOND
from streamvol_replay.values.epochs import to_nanoseconds
from streamvol_replay.values.numbers import to_floats
from streamvol_replay.values.stamps import split_stamps, without_label, zone_label

# 1980 to 2100: outside it, a number is more likely an id or a time of day than an epoch.
_LIKELY_EPOCHS_NS = 315_532_800 * NS_PER_SECOND, 4_102_444_800 * NS_PER_SECOND
_DATE_DIGITS = r"^(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{6,})?(\.\d+)?$"


class Kind(Enum):
    """`NUMBER` is a number that is no epoch: it may count from midnight."""

    EPOCH = auto()
    STAMP = auto()
    DATE = auto()
    CLOCK = auto()
    NUMBER = auto()
    OTHER = auto()


def kind_of(cells: pl.Series) -> Kind:
    """The kind of most cells."""
    cells = cells.drop_nulls()
    if cells.is_empty():
        return Kind.OTHER
    if isinstance(cells.dtype, pl.Datetime):
        is_midnight = cells.dt.replace_time_zone(None).dt.time().to_physical() == 0
        return Kind.DATE if is_midnight.all() else Kind.STAMP
    if cells.dtype.is_temporal():
        return Kind.DATE if cells.dtype == pl.Date else Kind.CLOCK
    text = cells.cast(pl.String)
    is_number = text.str.contains(r"^[-+]?[\d.,]+([eE][-+]?\d+)?$") & to_floats(text, "point").is_not_null()
    if _most(is_number & ~text.str.contains(_DATE_DIGITS)):
        times = to_nanoseconds(text, None, "point")
        return Kind.EPOCH if _most(times.is_between(*_LIKELY_EPOCHS_NS)) else Kind.NUMBER
    parts = split_stamps(without_label(text, zone_label(text)))
    has_date, has_clock = parts["date"].is_not_null(), parts["hour"].fill_null(parts["digits"]).is_not_null()
    if _most(has_date):
        clock = parts.select(pl.concat_str(pl.exclude("date", "half", "zone"), ignore_nulls=True))
        return Kind.STAMP if clock.to_series().str.contains("[1-9]").any() else Kind.DATE
    return Kind.CLOCK if _most(has_clock) else Kind.OTHER


def _most(flags: pl.Series) -> bool:
    return 2 * flags.sum() >= len(flags)
