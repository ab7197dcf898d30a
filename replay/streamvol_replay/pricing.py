"""The last step for ticks in time order: one usable price each, and no trade twice."""

from collections.abc import Iterable, Iterator

import polars as pl

from streamvol_replay.duplicates import NO_ID, DuplicateFilter
from streamvol_replay.quotes import Mids
from streamvol_replay.report import Report


def priced(
    frames: Iterable[pl.DataFrame], report: Report, *, with_ids: bool = False, keeps_stubs: bool = False
) -> Iterator[pl.DataFrame]:
    """Turn a `Converter`'s frames into `symbol`, `time`, `price` and perhaps `id`.

    A quote gives its mid, and its `bid` and `ask`.
    """
    duplicates, mids = DuplicateFilter(report), Mids(report, keeps_stubs=keeps_stubs)
    for ticks in frames:
        if "ask" in ticks.columns:
            ticks = mids.of(ticks)
        is_usable = (ticks["price"] > 0) & ticks["price"].is_finite()
        if not is_usable.all():
            report.skip("bad_price", ticks.height - int(is_usable.sum()))
            ticks = ticks.filter(is_usable)
        if "id" in ticks.columns:
            ticks = duplicates.keep_first(ticks)
        report.ticks += ticks.height
        if ticks.height:
            ids = [pl.col("id") if "id" in ticks.columns else pl.lit(NO_ID, pl.Int64).alias("id")] * with_ids
            sides = ["bid", "ask"] * ("ask" in ticks.columns)
            yield ticks.select("symbol", pl.col("time").cast(pl.Datetime("ns", "UTC")), "price", *ids, *sides)
