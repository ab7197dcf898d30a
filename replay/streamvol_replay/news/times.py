"""When each row of a calendar is due, if it is due at a time."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from streamvol_connectors.errors import InputError
from streamvol_connectors.logs import excerpt
from streamvol_replay.formats.table import SAMPLE_ROWS, NotATableError, Table, Wanted
from streamvol_replay.layout.columns import Columns
from streamvol_replay.layout.roles import Layout
from streamvol_replay.layout.vendors import Vendor
from streamvol_replay.options import ReadOptions
from streamvol_replay.report import Report
from streamvol_replay.time_habits import date_texts
from streamvol_replay.timing import TimeReader
from streamvol_replay.values.dates import settle_order
from streamvol_replay.values.kinds import Kind

_OF_RELEASE = "(event|release|value|scheduled?|start|server|local|utc|gmt)?"
_ZONE = "((utc|gmt)[0-9]*|[ecp][sd]?t|[ce]es?t|jst|hkt|msk|local|server|(america|europe|asia)[a-z]+)?"
_TIMES = f"{_OF_RELEASE}(datetime|timestamp|time|dateline|start|when){_ZONE}"
_DATES = f"{_OF_RELEASE}date{_ZONE}"
_HAS_CLOCK = r"(?i)\d[:h]\d\d|^\d{1,4}$|^\d{6}$|\d{9}|T\d{4}"
_NO_CLOCK = r"(?i)all.?day|tentative"
# Trading Economics, MetaTrader and FXStreet give such rows a time, and disown it in another column.
_DISOWNING = "datespan|(event)?timemode|(is)?(allday|tentative)"
_DISOWNED = r"(?i)^([1-3]|true|yes|(calendar_timemode_)?(date|notime|tentative))$"


class _Rows(Table):
    def __init__(self, rows: pl.DataFrame) -> None:
        self._rows, self.sample = rows, rows.head(SAMPLE_ROWS)

    def frames(self, wanted: Wanted, *, quiet: bool = False) -> Iterator[pl.DataFrame]:
        yield self._rows.select(list(wanted))


def timed_rows(
    rows: pl.DataFrame, vendor: Vendor, options: ReadOptions, report: Report
) -> tuple[pl.DataFrame, pl.Series]:
    """The rows that have a time of day, and those times in nanoseconds UTC. The others are counted."""
    columns = Columns(rows, True, vendor)
    parts = _time_columns(columns)
    if "date" in parts:
        rows = _with_repeats_filled(rows, parts["date"], parts["time"])
    if rows.schema[parts["time"]] == pl.String:
        rows = rows.with_columns(pl.col(parts["time"]).str.replace(r"(?i)(^| )(\d\d?) ?([ap]m)", "$1$2:00$3"))
    text = pl.col(parts["time"]).cast(pl.String)
    disowned = (pl.col(name).cast(pl.String).str.contains(_DISOWNED) for name in columns.named(_DISOWNING))
    untimed = pl.any_horizontal(
        text.is_null(), ~text.str.contains(_HAS_CLOCK), text.str.contains(_NO_CLOCK), *disowned
    )
    timed = rows.filter(~untimed.fill_null(False))
    report.skip("without_a_time", rows.height - timed.height)
    if timed.is_empty():
        raise InputError("no release has a time of day; add one to each, as in 2024-01-05T13:30Z")
    return timed, _read(timed, parts, vendor, options, report)


def _time_columns(columns: Columns) -> dict[str, str]:
    times, dates = columns.filled(_TIMES), columns.filled(_DATES)
    if instants := [name for name in (*times, *dates) if columns.kind(name) in (Kind.STAMP, Kind.EPOCH)]:
        return {"time": min(instants, key=lambda name: "utc" not in columns.keys[name])}
    if times and dates:
        return {"date": dates[0], "time": times[0]}
    if not (times or dates):
        raise NotATableError(f"no column is called time or date; it has {columns.listed()}")
    if columns.kind(name := (times or dates)[0]) == Kind.CLOCK:
        raise InputError("it has times of day but no dates; add a column called date")
    return {"time": name}


def _with_repeats_filled(rows: pl.DataFrame, date: str, time: str) -> pl.DataFrame:
    """A page gives each date and each time once. In a file that repeats times, a blank one is unknown."""
    rows = rows.with_columns(pl.col(date).forward_fill())
    repeats = (pl.col(time) == pl.col(time).shift()) & pl.col(time).cast(pl.String).str.contains(":")
    if rows.select(repeats.over(date).any()).item():
        return rows
    return rows.with_columns(pl.col(time).forward_fill().over(date))


def _read(
    rows: pl.DataFrame, parts: dict[str, str], vendor: Vendor, options: ReadOptions, report: Report
) -> pl.Series:
    table, dated = _Rows(rows), rows[parts.get("date", parts["time"])]
    order = options.date_order or _date_order(dated, vendor, report)
    columns = Columns(table.sample, True, vendor)
    layout = Layout.of_times(vendor, columns, parts)
    time_ns = TimeReader(table, layout, replace(options, date_order=order), set(), report).read(rows)["time"]
    if time_ns.has_nulls():
        cells = " ".join(map(str, rows.filter(time_ns.is_null()).select(parts.values()).row(0)))
        raise InputError(f"cannot read {excerpt(cells)} as a date and time; write it as 2024-01-05 13:30")
    return time_ns


def _date_order(cells: pl.Series, vendor: Vendor, report: Report) -> str:
    """A spreadsheet may have rewritten the dates, so the vendor's order counts only if they leave it open."""
    texts = date_texts(cells)
    try:
        return settle_order(texts, (), report)
    except InputError:
        if vendor.date_order:
            return vendor.date_order
        raise InputError(
            f"in dates such as {min(texts)}, is the day or the month first? "
            "Write them as 2024-01-31, or give read_news date_order='dmy' or 'mdy'"
        ) from None
