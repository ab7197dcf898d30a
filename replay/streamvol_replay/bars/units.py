"""Prices that switch between pence and pounds from one bar to the next, as Yahoo's for London do."""

from collections.abc import Iterable

import polars as pl

from streamvol_connectors.logs import excerpt
from streamvol_connectors.times import format_rfc3339
from streamvol_replay.report import Report

_PRICES = ("open", "high", "low", "price")
_HUNDREDFOLD = 80, 125


class Units:
    """Takes in all bars in time order, and then puts each symbol's in the unit that most of them have."""

    def __init__(self) -> None:
        self._switches: list[pl.DataFrame] = []
        self._usual: pl.DataFrame | None = None

    def add(self, bars: pl.DataFrame) -> None:
        """Take in the next bars, which have the `ratio` of their close to the one before."""
        ratio = pl.col("ratio")
        switch = ratio.is_between(*_HUNDREDFOLD).cast(pl.Int64) - (1 / ratio).is_between(*_HUNDREDFOLD)
        if (found := bars.select("symbol", "time", switch=switch).filter(pl.col("switch") != 0)).height:
            self._switches.append(found)

    def settle(self, chunks: Iterable[pl.DataFrame], report: Report) -> None:
        """Choose each symbol's unit. `chunks`, all the bars again, are read only if a price has switched."""
        if not self._switches:
            return
        first = self._switches[0].row(0, named=True)
        report.assume(
            f"the prices of {excerpt(first['symbol'])} switch between units, as pence and pounds, at "
            f"{format_rfc3339(first['time'])}; all were put in the commoner one, unless --leaps keep"
        )
        counts = pl.concat(self._powers(bars).group_by("symbol", "power").len() for bars in chunks)
        counts = counts.group_by("symbol", "power").sum().sort("len", "power")
        self._usual = counts.group_by("symbol").agg(usual=pl.last("power"))

    def unified(self, bars: pl.DataFrame) -> pl.DataFrame:
        """`bars` with their prices in that unit."""
        if self._usual is None:
            return bars
        powers = self._powers(bars).join(self._usual, "symbol", "left", maintain_order="left")
        return bars.with_columns(pl.col(_PRICES) * 100.0 ** (powers["usual"] - powers["power"]))

    def _powers(self, bars: pl.DataFrame) -> pl.DataFrame:
        """The power of 100 by which each bar's unit differs from that of its symbol's first."""
        switches = pl.concat(self._switches).with_columns(power=pl.col("switch").cum_sum().over("symbol"))
        joined = bars.join_asof(switches, on="time", by="symbol", check_sortedness=False)
        return joined.select("symbol", pl.col("power").fill_null(0))
