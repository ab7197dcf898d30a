"""A calendar of releases in, a frame of times and names out. Outcomes are never kept."""

import os
import warnings
from pathlib import Path

import polars as pl

from streamvol_connectors.errors import InputError
from streamvol_replay.formats.archives import members
from streamvol_replay.formats.delimited import Delimited
from streamvol_replay.formats.detection import open_table
from streamvol_replay.formats.table import NotATableError, NoTicksError, Table, distinct_names, key_of
from streamvol_replay.layout.columns import Columns
from streamvol_replay.layout.vendors import GENERAL, Vendor
from streamvol_replay.news.countries import currency_of, with_country
from streamvol_replay.news.times import timed_rows
from streamvol_replay.news.words import importance_of, lasting_name
from streamvol_replay.options import ReadOptions
from streamvol_replay.report import Report

MOST_ROWS = 1_000_000

_CONTROLS = r"\x1b\[[\d;]*m|\p{Cc}"  # Names are shown in terminals.
_VENDORS = (
    Vendor(
        name="Forex Factory's export", header="title country date time impact", tz="UTC", date_order="mdy"
    ),
    Vendor(name="FXStreet's export", header="id start name impact currency", tz="UTC", date_order="mdy"),
    Vendor(name="Trading Economics", header="calendarid date country event", tz="UTC", date_order="mdy"),
    Vendor(name="Investing.com", header="date time zone currency importance event", date_order="dmy"),
)
# For each role, the names of columns, the best first.
_ROLES = {
    "name": (
        "(event|release|news|indicator)?(name|title)",
        "event|release",
        "indicator|description|news|report",
    ),
    "currency": ("currency(code)?|ccy|curr?",),
    "country": ("country(name)?", "countrycode|zone|region|economy"),
    "importance": ("(event)?(importance|impact)(level|title)?", "(expected)?volatility|imp|priority|stars?"),
}


def read_news(
    path: str | os.PathLike[str], tz: str | None = None, *, date_order: str | None = None
) -> pl.DataFrame:
    """Releases as `time` (ns, UTC), `name`, and if the file has them `currency` and `importance` (0 to 3).

    They are in time order, each once. Rows without a time of day, such as "All Day" and "Tentative", are
    left out. Their count, every guess and every sign of damage is issued as a warning.

    Args:
        path: An export of an economic calendar, in any format that `read_ticks` takes.
        tz: The zone of times that name none, such as "America/New_York".
        date_order: "dmy" or "mdy", if no date in the file tells.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_news takes the path of a file, not {type(path).__name__}")
    releases, notes = read_calendar(Path(path), ReadOptions(tz=tz, date_order=date_order))
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return releases


def read_calendar(path: Path, options: ReadOptions) -> tuple[pl.DataFrame, list[str]]:
    """The frame of `read_news`, and what a user should hear of the file."""
    report, found, refusals = Report(), [], []
    try:
        with members(path, report) as parts:
            for member in parts:
                try:
                    with open_table(member, None) as table:
                        found.append(_releases(table, options, report))
                except (NotATableError, NoTicksError) as error:  # It may be a workbook's cover.
                    refusals.append(str(error).replace("a time and a price", "a time and a name"))
        if not found:
            raise InputError(refusals[0])
    except InputError as error:
        raise InputError(f"{path}: {_about_news(str(error))}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    releases = pl.concat(found, how="diagonal").unique(maintain_order=True).sort("time", maintain_order=True)
    left_out = [f"rows left out: {report.skipped_text().replace('_', ' ')}"] if report.skipped else []
    return releases, [
        f"{path}: {_about_news(note)}" for note in (*report.warnings, *report.guesses, *left_out)
    ]


def _about_news(note: str) -> str:
    """The readers of times name the flag for ticks."""
    return note.replace("--tz", "tz (--news-tz)")


def _releases(table: Table, options: ReadOptions, report: Report) -> pl.DataFrame:
    keys = set(map(key_of, table.sample.columns))
    vendor = next((each for each in _VENDORS if keys.issuperset(each.header.split())), GENERAL)
    rows = _all_rows(table)
    columns = Columns(rows, table.has_header, vendor)
    roles = {
        role: names[0]
        for role, patterns in _ROLES.items()
        if (names := [name for pattern in patterns for name in columns.filled(pattern)])
    }
    if "name" not in roles:
        raise NotATableError(f"no column called name, event or title has any text; it has {columns.listed()}")
    rows, time_ns = timed_rows(rows, vendor, options, report)
    text = rows.select(
        (pl.col(roles[role]) if role in roles else pl.lit("")).cast(pl.String).alias(role) for role in _ROLES
    ).select(pl.all().fill_null("").str.normalize("NFKC").str.replace_all(_CONTROLS, " ").str.strip_chars())
    distinct = text.unique()
    meanings = pl.DataFrame(
        [
            (with_country(lasting_name(name), country), currency_of(country, currency), importance_of(rating))
            for name, currency, country, rating in distinct.iter_rows()
        ],
        {"lasting_name": pl.String, "code": pl.String, "level": pl.Int64},
        orient="row",
    )
    read = text.join(distinct.hstack(meanings), list(_ROLES), maintain_order="left").with_columns(
        time=time_ns.cast(pl.Datetime("ns", "UTC"))
    )
    named = read.filter(pl.col("name") != "")
    report.skip("without_a_name", read.height - named.height)
    kept = named.filter(pl.col("importance").str.to_lowercase() != "holiday")  # It is stamped at midnight.
    report.skip("without_a_time", named.height - kept.height)
    return kept.select(
        "time",
        pl.col("lasting_name").alias("name"),
        *[pl.col("code").alias("currency")] * ("currency" in roles or "country" in roles),
        *[pl.col("level").alias("importance")] * ("importance" in roles),
    )


def _rows_without_figures(table: Table) -> pl.DataFrame:
    """Just under the header, the formats take such rows for titles. Here they are "All Day" and its date."""
    names, above = table.sample.columns, table.rows_above if isinstance(table, Delimited) else []
    rows = [row for row in above if len(row) == len(names)]
    headers = [place for place, row in enumerate(rows) if distinct_names(row) == names]
    under = rows[headers[-1] + 1 :] if headers else []
    return (
        pl.DataFrame(under, dict.fromkeys(names, pl.String), orient="row") if under else table.sample.clear()
    )


def _all_rows(table: Table) -> pl.DataFrame:
    frames, count = [_rows_without_figures(table)], 0
    for frame in table.frames(dict.fromkeys(table.sample.columns, pl.String)):
        frames.append(frame)
        if (count := count + frame.height) > MOST_ROWS:
            raise InputError(f"it has over {MOST_ROWS:,} rows; is it a calendar of releases?")
    rows = pl.concat(frames, how="diagonal_relaxed")
    return rows.with_columns(pl.col(pl.String).str.strip_chars().replace("", None))
