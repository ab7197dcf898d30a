"""Dates and times of day in text, to nanoseconds."""

import datetime as dt
import re

import numpy as np
import polars as pl

from streamvol_connectors.times import NS_PER_SECOND
from streamvol_replay.values.dates import DATE_PATTERN, parse_date
from streamvol_replay.values.epochs import NS_PER_DAY

_ZONE_HOURS = {"est": -5, "edt": -4, "cet": 1, "cest": 2, "jst": 9}
_STAMP = (
    r"(?i)^\s*(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"(?P<date>{DATE_PATTERN})?(?:[TD_:-]|,?\s+)?"
    r"(?:(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})(?::(?P<second>[0-9]{2})(?:[.,:](?P<fraction>[0-9]+))?)?"
    r"|(?P<digits>[0-9]{6})[ .,]?(?P<more_digits>[0-9]+)?)?"
    r"\s*(?P<half>[AP]M)?"
    rf"\s*(?P<zone>(?:Z|UTC|GMT)?[+-][0-9]{{1,2}}(?::?[0-9]{{2}})?|Z|UTC|GMT|{'|'.join(_ZONE_HOURS)})?\s*$"
)
_SECONDS = re.compile(r"(.*\d:\d\d:)\d\d(?:\.\d+)?(\D.*)?", re.ASCII)
_EPOCH = dt.date(1970, 1, 1)


def split_stamps(cells: pl.Series) -> pl.DataFrame:
    """The parts of each cell, as text. A cell that is no date or time of day has only nulls."""
    parts = cells.str.extract_groups(_STAMP).struct.unnest()
    digits = pl.col("digits")
    return parts.with_columns(
        hour=pl.coalesce("hour", digits.str.slice(0, 2)),
        minute=pl.coalesce("minute", digits.str.slice(2, 2)),
        second=pl.coalesce("second", digits.str.slice(4, 2)),
        fraction=pl.coalesce("fraction", "more_digits"),
    )


def parse_stamps(cells: pl.Series, date_order: str | None, *, dated: bool) -> pl.DataFrame:
    """`ns` since the epoch, or since midnight if not `dated`, as the text says, and its `offset_ns` from UTC.

    Either is null where the text has none. Neighbours mostly share all but their seconds, so that part is
    parsed once for each run, and the seconds are read as plain numbers.
    """
    shape = _SECONDS.fullmatch(cells[len(cells) // 2] or "") if len(cells) > 100 else None
    if shape is None:
        return _parse_each(cells, date_order, dated)
    start, suffix = len(shape[1]), shape[2] or ""
    seconds = (cells.str.strip_suffix(suffix) if suffix else cells).str.slice(start)
    second = seconds.cast(pl.Float64, strict=False)
    runs = cells.str.head(start).rle().struct.unnest()
    minutes = _parse_each(runs["value"] + f"00{suffix}", date_order, dated)
    spread = np.repeat(np.arange(runs.height, dtype=np.uint32), runs["len"].to_numpy())
    # Below 61 s a float is good to 1e-14 s, so rounding gives the exact nanosecond.
    second_ns = (second * 1e9 + 0.5).cast(pl.Int64, strict=False)
    stamps = minutes[spread].with_columns(pl.col("ns") + second_ns)
    fits = (second >= 0) & (second < 60) & stamps["ns"].is_not_null() & (seconds.str.len_bytes() >= 2)
    if suffix:
        fits &= cells.str.ends_with(suffix)
    if fits.all(ignore_nulls=False):
        return stamps
    misfits = (~fits.fill_null(False)).arg_true()
    mended = _parse_each(cells.gather(misfits), date_order, dated)
    return pl.DataFrame([column.scatter(misfits, mended[column.name]) for column in stamps])


def parse_days(cells: pl.Series, date_order: str | None) -> pl.Series:
    """The start of each cell's date, in nanoseconds since the epoch as if it were UTC."""
    spellings = cells.drop_nulls().unique()
    starts = _day_starts(split_stamps(spellings)["date"], date_order)
    return cells.replace_strict(spellings, starts, default=None, return_dtype=pl.Int64)


def day_start_ns(date: dt.date) -> int:
    """Midnight at the start of `date`, as if it were UTC."""
    return (date - _EPOCH).days * NS_PER_DAY


def _parse_each(cells: pl.Series, date_order: str | None, dated: bool) -> pl.DataFrame:
    parts = split_stamps(cells)
    hour, minute = pl.col("hour").cast(pl.Int64), pl.col("minute").cast(pl.Int64)
    second = pl.col("second").cast(pl.Int64).fill_null(0)
    fraction_ns = pl.col("fraction").str.pad_end(9, "0").str.head(9).cast(pl.Int64).fill_null(0)
    is_afternoon = pl.col("half").str.to_lowercase() == "pm"
    hour = pl.when(is_afternoon.is_null() | (hour > 12)).then(hour).otherwise(hour % 12 + 12 * is_afternoon)
    clock_ns = ((hour * 60 + minute) * 60 + second) * NS_PER_SECOND + fraction_ns
    is_time = (hour < 24) & (minute < 60) & (second <= 60)
    offsets = {zone: _offset_ns(zone) for zone in parts["zone"].drop_nulls().unique()}
    return parts.select(
        ns=pl.when(is_time).then(clock_ns + (_day_starts(parts["date"], date_order) if dated else 0)),
        offset_ns=pl.col("zone").replace_strict(offsets, default=None, return_dtype=pl.Int64),
    )


def _day_starts(texts: pl.Series, date_order: str | None) -> pl.Series:
    dates = {text: parse_date(text, date_order) for text in texts.drop_nulls().unique()}
    starts = {text: day_start_ns(date) for text, date in dates.items() if date}
    return texts.replace_strict(starts, default=None, return_dtype=pl.Int64)


def _offset_ns(zone: str) -> int:
    match = re.search(r"([+-])(\d\d?):?(\d\d)?$", zone)
    if match is None:
        return _ZONE_HOURS.get(zone.lower(), 0) * 3600 * NS_PER_SECOND
    sign, hours, minutes = match.groups("0")
    return int(f"{sign}1") * (int(hours) * 60 + int(minutes)) * 60 * NS_PER_SECOND
