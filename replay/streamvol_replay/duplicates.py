"""Drop trades that repeat an id, in bounded memory."""

import numpy as np
import polars as pl

from streamvol_connectors.times import NS_PER_SECOND
from streamvol_replay.report import Report

NO_ID = -(2**63)
REMEMBERED_TRADES = 200_000
# Some venues start their ids again each day, so an id that returns later than this is another trade.
REPEAT_WINDOW_NS = 6 * 3600 * NS_PER_SECOND


class DuplicateFilter:
    """Takes ticks in time order, and keeps the first of those with one symbol and id."""

    def __init__(self, report: Report) -> None:
        self._report = report
        self._recent = pl.DataFrame(schema={"symbol": pl.String, "time": pl.Int64, "id": pl.Int64})
        self._highest_id = NO_ID

    def keep_first(self, ticks: pl.DataFrame) -> pl.DataFrame:
        """`ticks` without the repeats."""
        if ticks.is_empty():
            return ticks
        ids = ticks["id"].to_numpy()
        known = pl.concat([self._recent, ticks.select(self._recent.columns)])
        self._recent = known.tail(REMEMBERED_TRADES)
        all_rise = ids[0] > self._highest_id and (ids[1:] > ids[:-1]).all()
        self._highest_id = max(self._highest_id, int(ids.max()))
        if all_rise:
            return ticks
        keys = known["id"].to_numpy() + known["symbol"].hash().to_numpy().view(np.int64)
        in_order = np.sort(keys)
        if (in_order[1:] != in_order[:-1]).all():
            return ticks
        order = np.argsort(keys, kind="stable")
        is_soon = np.diff(known["time"].to_numpy()[order]) <= REPEAT_WINDOW_NS
        is_repeat = np.zeros(len(keys), np.bool_)
        is_repeat[order[1:]] = (in_order[1:] == in_order[:-1]) & is_soon
        is_repeat = is_repeat[-len(ids) :] & (ids != NO_ID)
        self._report.skip("duplicate", int(is_repeat.sum()))
        return ticks.filter(~is_repeat)
