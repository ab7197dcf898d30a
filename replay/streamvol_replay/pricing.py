"""The last step for ticks in time order: one usable price each, and no trade twice."""

from collections.abc import Iterable, Iterator

import polars as pl

from streamvol_replay.duplicates import NO_ID, DuplicateFilter
from streamvol_replay.report import Report

_SIDES = ("price", "ask")


def priced(
    frames: Iterable[pl.DataFrame], report: Report, *, with_ids: bool = False
) -> Iterator[pl.DataFrame]:
    """Turn a `Converter`'s frames into `symbol`, `time`, `price` and perhaps `id`.

    A quote gives its mid, and its `bid` and `ask`.
    """
    duplicates = DuplicateFilter(report)
    standing: pl.DataFrame | None = None
    for ticks in frames:
        if "ask" in ticks.columns:
            ticks, standing = _with_unchanged_sides(ticks.select("symbol", "time", *_SIDES), standing)
            bid, ask = map(pl.col, _SIDES)
            ticks = ticks.with_columns(
                bid=bid, price=pl.when(bid > 0, ask > 0).then((bid + ask) / 2).otherwise(0.0)
            )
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


def _with_unchanged_sides(
    quotes: pl.DataFrame, standing: pl.DataFrame | None
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Fill each NaN from the symbol's quote before, and return each symbol's last quote too."""
    height = quotes.height
    quotes = quotes if standing is None else pl.concat([standing, quotes])
    if any(quotes[side].is_nan().any() for side in _SIDES):
        quotes = quotes.with_columns(
            pl.col(_SIDES).fill_nan(None).forward_fill().over("symbol").fill_null(0.0)
        )
    return quotes.tail(height), quotes.unique("symbol", keep="last")
