"""From the rows of one table to ticks, still in the file's order."""

import re
from collections.abc import Iterator

import numpy as np
import polars as pl

from streamvol_connectors.errors import InputError
from streamvol_connectors.limits import valid_symbol
from streamvol_connectors.logs import excerpt
from streamvol_replay.duplicates import NO_ID
from streamvol_replay.formats.table import Table, Wanted
from streamvol_replay.layout.file_names import UNNAMED, date_in, symbol_in
from streamvol_replay.layout.roles import find_layout, is_recording
from streamvol_replay.options import ReadOptions
from streamvol_replay.ordering import Direction
from streamvol_replay.report import Report
from streamvol_replay.timing import TimeReader
from streamvol_replay.values.epochs import NS_PER_DAY
from streamvol_replay.values.kinds import Kind
from streamvol_replay.values.numbers import to_floats
from streamvol_replay.values.symbols import SymbolCleaner
from streamvol_replay.values.zones import resolve_repeated_hours

_UNSET = "|0|false|n|no|na"
_UNDEFINED_PRICE = 2.0**63  # Databento's, and no price in anyone's units.


class Converter:
    """Reads `table` into frames of `symbol`, `time` (integer ns), `price`, and perhaps `ask` and `id`.

    With `ask`, `price` is the bid, and NaN in either stands for the one before. A price that cannot be used
    is 0. `names` are the paths that may hold a date and a symbol, the most telling first.
    """

    def __init__(self, table: Table, names: list[str], options: ReadOptions, report: Report) -> None:
        self._table, self._options, self._report = table, options, report
        self.layout = layout = find_layout(table, " ".join(names), options, report)
        day = next(filter(None, map(date_in, names)), None)
        self._times = TimeReader(table, layout, options, day, report)
        self.symbols = SymbolCleaner(report, is_csv=bool(table.separator), verbatim=is_recording(table))
        self._symbol = options.symbol or next(filter(None, map(symbol_in, names)), UNNAMED)
        if not layout.symbol and not valid_symbol(self._symbol):
            raise InputError(f"--symbol {excerpt(self._symbol)} cannot name an instrument; choose another")
        self._divisor = self._price_divisor()
        self._has_warned = False

    def frames(self) -> Iterator[pl.DataFrame]:
        """The ticks. Those in an hour that the clocks repeat come last, when their order has placed them."""
        direction, repeated = Direction(), []
        for rows in self._table.frames(self._wanted()):
            ticks = self._ticks(self._chosen(rows))
            direction.follow(ticks["time"])
            if "repeat_ns" in ticks.columns:
                warning = "some times fall in the hour that the clocks skip; is --tz right?"
                ticks = self._without(ticks, ticks["repeat_ns"] < 0, "nonexistent_time", warning)
                repeated.append(ticks.filter(pl.col("repeat_ns") > 0))
                ticks = ticks.filter(repeat_ns=0).drop("repeat_ns")
            yield ticks
        if any(map(len, repeated)):
            newest_first = direction.is_newest_first
            yield resolve_repeated_hours(pl.concat(repeated), newest_first=newest_first, report=self._report)
        if self._times.is_one_day and direction.largest_step_back_ns > NS_PER_DAY * 0.75:
            self._report.warn("the times of day seem to run past midnight, but all were put on one date")

    def _wanted(self) -> Wanted:
        """Each column in use, and the type in which it is quickest to parse."""
        layout = self.layout
        names = [*layout.time.values(), *layout.symbol, *layout.trade_id, *layout.marks.values()]
        wanted: dict[str, type[pl.DataType]] = dict.fromkeys(filter(None, [*names, layout.event]), pl.String)
        for name in [*layout.time.values(), *layout.trade_id[:1]]:
            is_number = layout.columns.kind(name) in (Kind.EPOCH, Kind.NUMBER)
            if is_number and self._table.sample[name].cast(pl.String).str.contains("^[0-9]{1,19}$").all():
                wanted[name] = pl.Int64
        return wanted | dict.fromkeys(layout.prices, pl.Float64 if layout.decimal == "point" else pl.String)

    def _chosen(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The rows that the vendor offers as good trades or quotes."""
        if event := self.layout.event:
            rows = self._without(rows, ~_matches(rows[event], self.layout.trade_types), "not_a_trade")
        for reason, name in self.layout.marks.items():
            rows = self._without(rows, ~_matches(rows[name], _UNSET) & rows[name].is_not_null(), reason)
        return rows

    def _ticks(self, rows: pl.DataFrame) -> pl.DataFrame:
        layout = self.layout
        ticks = self._times.read(rows).rechunk().with_columns(symbol=self._symbols(rows))
        for role, name in zip(("price", "ask"), layout.prices, strict=False):
            ticks = ticks.with_columns(self._prices(rows[name]).alias(role))
        if layout.trade_id:
            ticks = ticks.with_columns(id=_ids(rows, *layout.trade_id))
        if ticks["time"].has_nulls():
            is_bad = ticks["time"].is_null()
            cells = rows.filter(is_bad).select(layout.time.values()).head(1).cast(pl.String).row(0)
            warning = f"a time cannot be read: {excerpt(' '.join(cell or '' for cell in cells))}"
            ticks = self._without(ticks, is_bad, "bad_time", warning)
        if layout.symbol:
            warning = "a symbol is blank, too long or not printable"
            ticks = self._without(ticks, ticks["symbol"].is_null(), "bad_symbol", warning)
            if self._options.symbol:
                ticks = self._without(ticks, ticks["symbol"] != self._options.symbol, "other_symbol")
        if layout.vendor.unchanged and len(layout.prices) == 1:
            ticks = self._without(ticks, ticks["price"].is_nan(), "not_a_trade")
        return ticks

    def _symbols(self, rows: pl.DataFrame) -> pl.Series | pl.Expr:
        if not self.layout.symbol:
            return pl.lit(self._symbol)
        root, *suffixes = (rows[name].cast(pl.String) for name in self.layout.symbol)
        for suffix in suffixes:
            root = root.str.strip_chars() + ("." + suffix.str.strip_chars().replace("", None)).fill_null("")
        return self.symbols.clean(root)

    def _prices(self, cells: pl.Series) -> pl.Series:
        floats = to_floats(cells, self.layout.decimal)
        prices = floats.to_numpy()
        if len(prices) and not (prices.min() > 0 and prices.max() < _UNDEFINED_PRICE):
            is_blank = (cells.cast(pl.String).str.strip_chars().fill_null("") == "").to_numpy()
            unreadable = cells.filter(floats.is_null() & ~pl.Series(is_blank))
            if len(unreadable) and not self._has_warned:
                self._report.warn(f"a price cannot be read: {excerpt(str(unreadable[0]))}")
                self._has_warned = True
            is_zero = prices == 0
            prices = np.where((prices > 0) & (prices < _UNDEFINED_PRICE), prices, 0.0)
            if unchanged := self.layout.vendor.unchanged:
                prices[is_blank | is_zero if unchanged == "zero" else is_blank] = np.nan
        return pl.Series(prices if self._divisor == 1 else prices / self._divisor)

    def _price_divisor(self) -> float:
        """Dividing by 10,000 gives the nearest float to the decimal price; multiplying by 0.0001 may not."""
        if scale := self._options.price_scale:
            return round(1 / scale) if scale < 1 and 1 / round(1 / scale) == scale else 1 / scale
        vendor = self.layout.vendor
        prices = to_floats(self.layout.columns.sample[self.layout.prices[0]], "point")
        prices = prices.filter(prices.is_between(0, _UNDEFINED_PRICE, "none"))
        # Databento's export has either form. Its decimal prices may be whole, but are never so large.
        is_scaled = ((prices % 1 == 0) & (prices >= vendor.price_divisor / 1000)).sum() >= len(prices) / 2
        if vendor.price_divisor == 1 or not is_scaled:
            return 1
        if vendor.row:
            self._report.derive(
                f"prices were divided by {vendor.price_divisor:,}, as in {vendor.name}; "
                "--price-scale overrules"
            )
        return vendor.price_divisor

    def _without(
        self, rows: pl.DataFrame, unwanted: pl.Series, reason: str, warning: str | None = None
    ) -> pl.DataFrame:
        self._report.skip(reason, count := int(unwanted.sum()), warning)
        return rows.filter(~unwanted) if count else rows


def _matches(cells: pl.Series, pattern: str) -> pl.Series:
    """Whatever the case, and whether 4 is written 04 or 4.0."""

    def code(text: str) -> str:
        try:
            return f"{float(text.replace(',', '.')):g}"
        except ValueError:
            return text.strip().lower()

    cells = cells.cast(pl.String)
    matching = [text for text in cells.drop_nulls().unique() if re.fullmatch(pattern, code(text))]
    return cells.is_in(matching).fill_null(False)


def _ids(rows: pl.DataFrame, name: str, venue: str | None = None) -> pl.Series:
    """Ids as integers: text is hashed, and each venue's are moved to a range of their own."""
    cells = rows[name]
    ids = cells.cast(pl.Int64, strict=False)
    if ids.null_count() > cells.null_count():
        text = cells.cast(pl.String).str.strip_chars().replace("", None)
        hashes = (text.hash() // 4).cast(pl.Int64).set(text.is_null(), None)
        ids = text.cast(pl.Int64, strict=False).fill_null(hashes)
    if venue:
        ids += (rows[venue].cast(pl.String).hash() // 4).cast(pl.Int64)
    return ids.fill_null(NO_ID)
