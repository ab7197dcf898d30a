"""Settle how a table spells and scales its prices, and read them."""

import numpy as np
import polars as pl

from streamvol_connectors.logs import excerpt
from streamvol_replay.layout.price_columns import stated_scale
from streamvol_replay.layout.roles import Layout
from streamvol_replay.options import ReadOptions
from streamvol_replay.report import Report
from streamvol_replay.values.numbers import to_floats

_UNDEFINED_PRICE = 2.0**63  # Databento's, and no price in anyone's units.
_LIKELY_SCALED = 10**6


class PriceReader:
    """Gives 0 for a price that cannot be used, and NaN for one that the vendor says is unchanged."""

    def __init__(self, layout: Layout, options: ReadOptions, report: Report) -> None:
        self._layout, self._report = layout, report
        self._divisor = self._found_divisor(options.price_scale)
        self._warned: set[str] = set()

    def read(self, cells: pl.Series) -> pl.Series:
        """The prices in one column."""
        layout = self._layout
        floats = layout.notation.to_floats(cells) if layout.notation else to_floats(cells, layout.decimal)
        prices = floats.to_numpy()
        if len(prices) and not (prices.min() > 0 and prices.max() < _UNDEFINED_PRICE):
            is_blank = (cells.cast(pl.String).str.strip_chars().fill_null("") == "").to_numpy()
            unreadable = cells.filter(floats.is_null() & ~pl.Series(is_blank))
            self._warn_once("a price cannot be read", unreadable)
            if cells.name == layout.prices[0]:  # Words such as NA stand for no price.
                self._report.unreadable_prices += int(unreadable.cast(pl.String).str.contains(r"\d").sum())
            self._warn_once("negative prices have no logarithm, and were skipped", cells.filter(prices < 0))
            is_zero = prices == 0
            prices = np.where((prices > 0) & (prices < _UNDEFINED_PRICE), prices, 0.0)
            if unchanged := layout.vendor.unchanged:
                prices[is_blank | is_zero if unchanged == "zero" else is_blank] = np.nan
        return pl.Series(prices if self._divisor == 1 else prices / self._divisor)

    def _warn_once(self, fault: str, cells: pl.Series) -> None:
        if len(cells) and fault not in self._warned:
            self._warned.add(fault)
            self._report.warn(f"{fault}: {excerpt(str(cells[0]))}")

    def _found_divisor(self, scale: float | None) -> float:
        """Dividing by 10,000 gives the nearest float to the decimal price; multiplying by 0.0001 may not."""
        if scale:
            return round(1 / scale) if scale < 1 and 1 / round(1 / scale) == scale else 1 / scale
        vendor, columns, name = self._layout.vendor, self._layout.columns, self._layout.prices[0]
        prices = to_floats(columns.sample[name], "point")
        prices = prices.filter(prices.is_between(0, _UNDEFINED_PRICE, "none"))
        whole = prices.filter(prices % 1 == 0)
        # Databento's export has either form. Its decimal prices may be whole, but are never so large.
        least = vendor.price_divisor / (1 if columns.sample[name].dtype == pl.Float64 else 1000)
        if vendor.price_divisor != 1 and (whole >= least).sum() >= len(prices) / 2:
            if vendor.row:
                self._report.derive(
                    f"prices were divided by {vendor.price_divisor:,}, as in {vendor.name}; "
                    "--price-scale overrules"
                )
            return vendor.price_divisor
        if not 0 < len(whole) == len(prices):
            return 1
        if stated := stated_scale(columns, name):
            self._report.assume(
                f"prices were divided by {stated[0]:,}, as {stated[1]} says; --price-scale overrules"
            )
            return stated[0]
        if (whole >= _LIKELY_SCALED).all():
            self._report.assume(
                f"whole prices such as {whole[0]:.0f} were taken as they are; if scaled, give --price-scale"
            )
        return 1
