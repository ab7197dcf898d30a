"""Prices that switch between pence and pounds from one bar to the next, as Yahoo's for London do."""

import polars as pl

from streamvol_connectors.logs import excerpt
from streamvol_connectors.times import format_rfc3339
from streamvol_replay.report import Report

_PRICES = ("open", "high", "low", "price")
_HUNDREDFOLD = 80, 125


class Units:
    """Takes in all bars in time order, and then puts each symbol's in the smallest of its units."""

    def __init__(self) -> None:
        self._switches: list[pl.DataFrame] = []

    def add(self, bars: pl.DataFrame) -> None:
        """Take in the next bars, which have the `ratio` of their close to the one before."""
        ratio = pl.col("ratio")
        switch = ratio.is_between(*_HUNDREDFOLD).cast(pl.Int64) - (1 / ratio).is_between(*_HUNDREDFOLD)
        if (found := bars.select("symbol", "time", switch=switch).filter(pl.col("switch") != 0)).height:
            self._switches.append(found)

    def unified(self, bars: pl.DataFrame, report: Report) -> pl.DataFrame:
        """`bars` with their prices in one unit."""
        if not self._switches:
            return bars
        switches = pl.concat(self._switches).with_columns(power=pl.col("switch").cum_sum().over("symbol"))
        report.assume(
            f"the prices of {excerpt(switches['symbol'][0])} switch between units, as pence and pounds, at "
            f"{format_rfc3339(switches['time'][0])}; the lower were multiplied by 100, unless --leaps keep"
        )
        highest = switches.group_by("symbol").agg(highest=pl.col("power").max().clip(0))
        powers = bars.join_asof(switches, on="time", by="symbol", check_sortedness=False).join(
            highest, "symbol", "left", maintain_order="left"
        )
        factor = 100.0 ** (powers["highest"].fill_null(0) - powers["power"].fill_null(0))
        return bars.with_columns(pl.col(_PRICES) * factor)
