"""Dates and times of day in text, to nanoseconds."""

import datetime as dt
import re
from functools import lru_cache

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamvol_connectors.times import NS_PER_SECOND
from streamvol_replay.values.dates import DATE_PATTERN, parse_date
from streamvol_replay.values.epochs import NS_PER_DAY
from streamvol_replay.values.spellings import HINT, respelled

# CST and IST are left out, since each names several zones.
_ZONES_BY_HOURS = {
    -8: "pst",
    -7: "mst pdt",
    -6: "mdt",
    -5: "cdt est",
    -4: "edt",
    -3: "brt",
    0: "wet",
    1: "bst cet mez west",
    2: "cest eet mesz sast",
    3: "eest msk trt",
    7: "ict wib",
    8: "awst hkt myt sgt",
    9: "jst kst",
    10: "aest",
    11: "aedt",
    12: "nzst",
    13: "nzdt",
}
ZONE_HOURS = {name: hours for hours, names in _ZONES_BY_HOURS.items() for name in names.split()}
SERIAL_DAY = r"[3-6]\d{4}"  # A spreadsheet's count of days, for 1982 to 2091.
_OFFSET = r"(?:Z|UTC|GMT)?[+-][0-9]{1,2}(?::?[0-9]{2})?"
_STAMP = (
    r"(?i)^\s*(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? |0 days |0D)?"
    rf"(?P<date>{DATE_PATTERN})?(?:[TD_:-]|,?\s+)?"
    r"(?:(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})(?::(?P<second>[0-9]{2})(?:[.,:](?P<fraction>[0-9]+))?)?"
    r"|(?P<digits>[0-9]{6}|[0-9]{2}[-.][0-9]{2}[-.][0-9]{2})[ .,]?(?P<more_digits>[0-9]+)?)?"
    r"\s*(?P<half>[AP]M)?"
    rf"\s*(?:(?P<zone>{_OFFSET}|Z|UTC|GMT|{'|'.join(ZONE_HOURS)})"
    r"(?: [A-Z]{3,4}| ?[\[(][^\])]*[\])])?)?\s*$"  # Go, Java and JavaScript name the zone after its offset.
)
_MODEL = re.compile(r"(.*(?<![:\d])\d\d?:)(\d\d:\d\d(?:[.,]\d{1,9})?)([^\d.,:].*)?")
_DIGIT_WEIGHTS_NS = (600 * NS_PER_SECOND, 60 * NS_PER_SECOND, *(10**power for power in range(10, -1, -1)))
_LABELLED = re.compile(
    r"(?<![+\d-])\d\d?:[\d:.,]+(?: [AP]M)?"
    rf"( (?:[A-Z]\w+/[\w/+-]+|[ECP]T|(?!(?i:gmt|{'|'.join(ZONE_HOURS)})\b)[A-Z]{{2,4}}T))(?: \d{{4}})?$"
)
_MINUTE_PARTS = ("date", "hour", "minute", "half", "zone")
_EPOCH = dt.date(1970, 1, 1)


def zone_label(cells: pl.Series) -> str:
    """The word after the first cell's time, if it names a zone but gives no offset: " US/Eastern"."""
    first = cells.drop_nulls().first()
    match = _LABELLED.search(first) if isinstance(first, str) else None
    return match[1] if match else ""


def split_stamps(cells: pl.Series) -> pl.DataFrame:
    """The parts of each cell, as text. A cell that is no date or time of day has only nulls."""
    parts = cells.str.extract_groups(_STAMP).struct.unnest()
    is_unread = parts["date"].is_null() & parts["hour"].is_null()
    if not is_unread.any() or not (is_unread := is_unread & cells.str.contains(HINT).fill_null(False)).any():
        return parts
    again = respelled(cells.filter(is_unread)).str.extract_groups(_STAMP).struct.unnest()
    rows = np.concatenate([(~is_unread).arg_true(), is_unread.arg_true()])
    return pl.concat([parts.filter(~is_unread), again])[rows.argsort(kind="stable")]


def without_label(cells: pl.Series, label: str) -> pl.Series:
    """`cells` without what `zone_label` found."""
    return cells.str.replace(label, "", literal=True) if label else cells


def parse_stamps(cells: pl.Series, date_order: str | None, *, dated: bool) -> pl.DataFrame:
    """`ns` since the epoch, or since midnight if not `dated`, as the text says, and its `offset_ns` from UTC.

    Either is null where the text has none. Cells that are spelled like the middle one are read in bulk.
    """
    model = _MODEL.fullmatch(cells[len(cells) // 2] or "") if len(cells) > 100 else None
    if model is None or not model.string.isascii():
        return _parse_each(cells, date_order, dated=dated)
    rows = np.flatnonzero((cells.str.len_bytes() == len(model.string)).fill_null(False).to_numpy())
    stamps, fits = _parse_alike(cells if len(rows) == len(cells) else cells[rows], model, date_order, dated)
    if (fitting := np.count_nonzero(fits)) == len(cells):
        return stamps
    misfits = np.setdiff1d(np.arange(len(cells)), rows[fits], assume_unique=True)
    parse = parse_stamps if fitting > len(cells) / 4 else _parse_each
    both = pl.concat([stamps.filter(pl.Series(fits)), parse(cells[misfits], date_order, dated=dated)])
    return both[np.concatenate([rows[fits], misfits]).argsort(kind="stable")]


def parse_days(cells: pl.Series, date_order: str | None) -> pl.Series:
    """The start of each cell's date, in nanoseconds since the epoch as if it were UTC."""
    spellings = cells.drop_nulls().unique()
    texts = pl.Series([_as_digits(text) for text in spellings], dtype=pl.String)
    starts = [_day_start_ns(text, date_order) for text in split_stamps(texts)["date"]]
    return cells.replace_strict(spellings, pl.Series(starts, dtype=pl.Int64), default=None).cast(pl.Int64)


def day_start_ns(date: dt.date) -> int:
    """Midnight at the start of `date`, as if it were UTC."""
    return (date - _EPOCH).days * NS_PER_DAY


def _as_digits(date: str) -> str:
    """20240315 again, where it was made a number: 20240315.0, 20,240,315, 2.0240315E+07 or 45366."""
    if re.fullmatch(SERIAL_DAY, date):
        return f"{dt.date(1899, 12, 30) + dt.timedelta(int(date)):%Y%m%d}"
    if match := re.fullmatch(r"(19|20)[\s,.']?(\d{3})[\s,.']?(\d{3})(?:[.,]0*)?", date):
        return "".join(match.groups())
    match = re.fullmatch(r"([12])[.,](\d{5,7})0*[eE]\+?0?7", date)
    return match[1] + match[2].ljust(7, "0") if match else date


def _parse_alike(
    cells: pl.Series, model: re.Match[str], date_order: str | None, dated: bool
) -> tuple[pl.DataFrame, NDArray[np.bool_]]:
    """Cells as long as `model`, and which of them truly have its form.

    Neighbours mostly share their date and hour, so those are parsed once a run. The rest is arithmetic.
    """
    head, clock, zone = model.groups("")
    octets = cells.cast(pl.Binary).bin.reinterpret(dtype=pl.Array(pl.UInt8, len(model.string)))
    places = np.ascontiguousarray(octets.to_numpy().T)
    lowest = re.sub(r"\d", "0", clock) + zone
    highest = "59:59" + re.sub(r"\d", "9", clock[5:]) + zone
    fits, clock_ns = np.ones(len(cells), np.bool_), np.zeros(len(cells), np.int64)
    weights_ns = iter(_DIGIT_WEIGHTS_NS)
    for place, low, high in zip(places[len(head) :], lowest.encode(), highest.encode(), strict=True):
        place -= low  # Anything lower wraps round.
        fits &= place <= high - low
        if high > low:
            clock_ns += place * np.int64(next(weights_ns))
    heads = places[: len(head)]
    starts = np.flatnonzero(np.append(True, (heads[:, 1:] != heads[:, :-1]).any(axis=0)))
    if len(starts) > len(cells) / 20:
        return _parse_each(cells, date_order, dated=dated), np.ones(len(cells), np.bool_)
    probes = (heads[:, start].tobytes().decode(errors="replace") + lowest for start in starts)
    matches = (re.match(_STAMP, probe, re.ASCII) for probe in probes)
    parts = [match.group(*_MINUTE_PARTS) if match else (None,) * len(_MINUTE_PARTS) for match in matches]
    hours = _minutes(parts, date_order, dated)
    stamps = hours[np.repeat(np.arange(len(starts), dtype=np.uint32), np.diff(starts, append=len(cells)))]
    fits &= stamps["ns"].is_not_null().to_numpy()
    return stamps.with_columns(stamps["ns"] + pl.Series(clock_ns)), fits


def _parse_each(cells: pl.Series, date_order: str | None, *, dated: bool) -> pl.DataFrame:
    digits = pl.col("digits").str.replace_all("[-.]", "")
    parts = split_stamps(cells).select(
        "date",
        "half",
        "zone",
        hour=pl.coalesce("hour", digits.str.slice(0, 2)),
        minute=pl.coalesce("minute", digits.str.slice(2, 2)),
        second=pl.coalesce("second", digits.str.slice(4, 2)).cast(pl.Int64).fill_null(0),
        fraction=pl.coalesce("fraction", "more_digits").str.pad_end(9, "0").str.head(9).cast(pl.Int64),
    )
    distinct = parts.select(_MINUTE_PARTS).unique()
    minutes = distinct.hstack(_minutes(distinct.rows(), date_order, dated))
    second_ns = pl.col("second") * NS_PER_SECOND + pl.col("fraction").fill_null(0)
    return parts.join(minutes, _MINUTE_PARTS, "left", nulls_equal=True, maintain_order="left").select(
        pl.when(pl.col("second") <= 60).then(pl.col("ns") + second_ns), "offset_ns"
    )


def _minutes(parts: list[tuple[str | None, ...]], date_order: str | None, dated: bool) -> pl.DataFrame:
    """`ns` and `offset_ns` for each row of `_MINUTE_PARTS`."""
    starts, offsets = [], []
    for date, hour, minute, half, zone in parts:
        day_ns = _day_start_ns(date, date_order) if dated else 0
        # Beside a session's date, the night may be counted on: 25:30.
        clock_ns = _clock_ns(hour, minute, half, last_hour=23 if dated else 35)
        starts.append(None if day_ns is None or clock_ns is None else day_ns + clock_ns)
        offsets.append(_offset_ns(zone) if zone else None)
    return pl.DataFrame({"ns": starts, "offset_ns": offsets}, {"ns": pl.Int64, "offset_ns": pl.Int64})


@lru_cache(maxsize=1024)
def _day_start_ns(text: str | None, date_order: str | None) -> int | None:
    date = parse_date(text, date_order) if text else None
    return day_start_ns(date) if date else None


def _clock_ns(hour: str | None, minute: str | None, half: str | None, *, last_hour: int) -> int | None:
    if hour is None or minute is None or int(hour) > last_hour or int(minute) > 59:
        return None
    hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half and int(hour) <= 12 else int(hour)
    return (hours * 60 + int(minute)) * 60 * NS_PER_SECOND


@lru_cache(maxsize=64)
def _offset_ns(zone: str) -> int:
    match = re.search(r"([+-])(\d\d?):?(\d\d)?$", zone)
    if match is None:
        return ZONE_HOURS.get(zone.lower(), 0) * 3600 * NS_PER_SECOND
    sign, hours, minutes = match.groups("0")
    return int(f"{sign}1") * (int(hours) * 60 + int(minutes)) * 60 * NS_PER_SECOND
