"""What a table's times leave unsaid: whose clock they count, their padding, and which part is the day."""

import datetime as dt
import re

import polars as pl

from streamvol_replay.formats.table import Table
from streamvol_replay.layout.roles import Layout
from streamvol_replay.layout.time_twins import wall_twin
from streamvol_replay.options import ReadOptions
from streamvol_replay.report import Report
from streamvol_replay.values.dates import needs_order, settle_order
from streamvol_replay.values.kinds import Kind
from streamvol_replay.values.stamps import split_stamps
from streamvol_replay.values.subseconds import UNIT_BY_DIGITS, unpadded_digits


def are_epochs_local(layout: Layout, options: ReadOptions, report: Report) -> bool:
    """Whether epochs count a broker's wall clock as if it were UTC."""
    name, vendor, tz = layout.time["time"], layout.vendor, options.tz
    if options.epochs:
        return options.epochs == "local"
    if vendor.local_epochs:
        report.assume(
            f"{name} was read as the broker's clock, as in {vendor.name}, whose zone --tz gives; "
            "--epochs overrules"
        )
    elif tz not in (None, "UTC") and (twin := wall_twin(layout.columns, name)):
        report.assume(
            f"{name} was read as UTC and {twin} shows the same clock, so --tz was not used; "
            "if both are local time give --epochs local"
        )
    elif tz not in (None, "UTC") and re.search("server|broker", layout.columns.keys[name]):
        report.assume(f"{name} was read as UTC; if it counts the clock of --tz give --epochs local")
    return vendor.local_epochs


def find_padding(table: Table, layout: Layout, options: ReadOptions, report: Report) -> int | None:
    """The digits to which fractions of a second must be padded, if they lack their leading zeros."""
    cells = table.sample[layout.time["time"]] if "time" in layout.time else pl.Series()
    unit = options.time_unit
    digits = None if unit == "s" else unpadded_digits(cells)
    if digits:
        report.assume(
            f"fractions of a second lack their leading zeros, and were read as {UNIT_BY_DIGITS[digits]}; "
            "--time-unit s reads them as decimals"
        )
    return digits


def find_date_order(table: Table, layout: Layout, named_days: set[dt.date], report: Report) -> str | None:
    """Whether the day or the month comes first. If the first rows leave it open, all are searched."""
    name = layout.time.get("date") or layout.time.get("time")
    if name is None or layout.columns.kind(name) not in (Kind.DATE, Kind.STAMP):
        return None
    if not any(map(needs_order, dates := date_texts(table.sample[name]))):
        return None
    if all(re.fullmatch(r"(\d+\D(1[3-9]|[23]\d)|(1[3-9]|[23]\d)\D\d+)\D\d{4}", text) for text in dates):
        return settle_order(dates, (), report)
    for frame in table.frames({name: pl.String}, quiet=True):
        dates |= date_texts(frame[name])
    return settle_order(dates, named_days, report)


def date_texts(cells: pl.Series) -> set[str]:
    """The distinct dates that are written in numbers alone."""
    starts = cells.cast(pl.String).str.extract(r"(\d+(?:[-/]|\. ?)\d+(?:[-/]|\. ?)\d+)").drop_nulls().unique()
    return set(split_stamps(starts)["date"].drop_nulls())
