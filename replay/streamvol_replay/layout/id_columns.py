"""Find the columns by which a trade that is in a file twice is known."""

import polars as pl

from streamvol_replay.layout.columns import SIZES, TRADE_IDS, VENUES, Columns
from streamvol_replay.report import Report
from streamvol_replay.values.kinds import Kind


def find_trade_id(columns: Columns, symbol: list[str], values: list[str], report: Report) -> list[str]:
    """The id's column, then those that tell apart trades of one id, time and price.

    Where the first rows show that ids repeat, that is every column but counters and times of receipt.
    """
    names = (columns.filled(TRADE_IDS) or columns.filled("id") or columns.filled("i"))[:1]
    taken = symbol + values
    if not names or names[0] in taken:
        return []
    venue = [name for name in columns.filled(VENUES)[:1] if name not in taken]
    rows = columns.sample.drop_nulls(names[0])
    ids = rows.n_unique(symbol + names + venue)
    if rows[names[0]].n_unique() == 1 and rows.n_unique(taken) > 1:
        report.assume(f"{names[0]} is shared by different trades, so it was not used to find duplicates")
        return []
    if not columns.filled(TRADE_IDS) and 3 * rows.n_unique(names) < rows.n_unique(values[:-1]):
        return []  # So few ids, each at many times, number instruments or sources.
    if ids == rows.height:
        return names + [name for name in venue if rows[name].n_unique() > 1]
    others = [name for name in columns.filled(".*") if name not in taken + names]
    sizes = columns.named(SIZES)
    return names + [name for name in others if name in sizes or not _differs_on_resending(columns, name)]


def _differs_on_resending(columns: Columns, name: str) -> bool:
    if columns.kind(name) in (Kind.EPOCH, Kind.STAMP, Kind.CLOCK):
        return True
    counts = columns.sample[name].cast(pl.Int64, strict=False)
    return not counts.has_nulls() and counts.is_sorted() and counts.is_unique().all()
