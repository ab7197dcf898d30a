"""Drop trades that are in a file twice, or in two files, in bounded memory."""

import numpy as np
import polars as pl

from streamvol_replay.report import Report

NO_ID = -(2**63)
REMEMBERED_TRADES = 200_000

_FEWEST_COPIES = 10
_IDENTITY = ("symbol", "time", "id", "price", "details")


class DuplicateFilter:
    """Takes ticks in time order, and keeps the first of those that agree in every respect.

    An id alone proves nothing: vendors count per venue, start again, and give the fills of an order one id.
    """

    def __init__(self, report: Report) -> None:
        self._report = report
        self._latest: pl.DataFrame | None = None

    def keep_first(self, ticks: pl.DataFrame) -> pl.DataFrame:
        """`ticks` without the repeats."""
        if ticks.is_empty():
            return ticks
        known = ticks.select(_IDENTITY)
        known = known if self._latest is None else pl.concat([self._latest, known])
        times, ids = known["time"].to_numpy(), known["id"].to_numpy()
        self._latest = known[int(np.searchsorted(times, times[-1])) :].tail(REMEMBERED_TRADES)
        if ((times[1:] != times[:-1]) | (ids[1:] > ids[:-1])).all():
            return ticks
        keys = np.sort(ids + times * 1_000_003)
        if (keys[1:] != keys[:-1]).all():
            return ticks
        # Vendors write 0 or -1 where a trade has no id.
        is_repeat = ~pl.struct(_IDENTITY).is_first_distinct() & (pl.col("id") > 0)
        repeats = known.select(is_repeat).to_series().tail(ticks.height)
        self._report.skip("duplicate", int(repeats.sum()))
        return ticks.filter(~repeats)


def without_copies(ticks: pl.DataFrame, report: Report) -> pl.DataFrame:
    """Ticks of overlapping files, less those that an earlier file has too.

    They are in time order, with all those of one time together, and have a `trade` id and their `file`'s
    number. Equal ticks count as often as any one file has them. Those without an id are copies only where
    nearly all of a file's stretch is, since two venues may print one price in one second.
    """
    same = ["symbol", "time", "price", "trade"]
    if ticks.select(same).hash_rows().n_unique() == ticks.height:
        return ticks
    ticks = ticks.with_columns(nth=pl.int_range(pl.len()).over(*same, "file"))
    is_repeat, place = pl.col("is_repeat"), pl.int_range(pl.len())
    stretch = place.filter(is_repeat).max() - place.filter(is_repeat).min() + 1
    is_copied = (is_repeat.sum() >= pl.max_horizontal(_FEWEST_COPIES, 0.9 * stretch)).over("symbol", "file")
    copies = (
        ticks.with_columns(is_repeat=~pl.struct(*same, "nth").is_first_distinct())
        .select(is_repeat & ((pl.col("trade") > 0) | is_copied))
        .to_series()
    )
    report.skip("duplicate", int(copies.sum()))
    return ticks.filter(~copies).drop("nth")
