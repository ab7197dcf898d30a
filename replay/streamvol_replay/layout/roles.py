"""Give each column of a table its role."""

import re
from contextlib import suppress
from dataclasses import dataclass

import polars as pl

from streamvol_connectors.errors import InputError
from streamvol_connectors.logs import excerpt
from streamvol_connectors.recorder import HEADER, SIGNATURE
from streamvol_replay.formats.table import NoTicksError, Table
from streamvol_replay.layout.columns import Columns
from streamvol_replay.layout.price_columns import find_prices, prices_by_content
from streamvol_replay.layout.symbol_columns import find_symbol, symbol_by_prices, symbols_by_content
from streamvol_replay.layout.time_columns import find_time
from streamvol_replay.layout.vendors import GENERAL, Vendor, recognise
from streamvol_replay.options import ReadOptions
from streamvol_replay.report import Report
from streamvol_replay.values.numbers import decimal_mark, with_plain_numbers

_TRADE_EVENT = "(agg|last)?[ _]?(trade(?!.*(cancel|bust|correct)).*|match)|last"
_MARKS = {
    "corrected": "(tr|trade)?corr(ection|ected)?(indicator)?|(is)?cancell?ed",
    "suspicious": "(is)?suspicious(flag)?",
}


@dataclass(frozen=True)
class Layout:
    """Columns by role. `symbol` may add a suffix to a root, and `trade_id` a venue to a number.

    Rows count only if `event` matches `trade_types`, and if no column in `marks` is set.
    """

    vendor: Vendor
    columns: Columns
    time: dict[str, str]
    prices: list[str]
    symbol: list[str]
    trade_id: list[str]
    event: str | None
    trade_types: str
    marks: dict[str, str]
    decimal: str

    def described(self) -> dict[str, str]:
        """The file's name for each role that it has."""
        prices = zip(("price",) if len(self.prices) == 1 else ("bid", "ask"), self.prices, strict=True)
        roles = {"time": ", ".join(self.time.values()), **dict(prices), "symbol": ", ".join(self.symbol)}
        roles |= {"trade_id": ", ".join(self.trade_id), "event": self.event or "", **self.marks}
        return {role: names for role, names in roles.items() if names}


def find_layout(table: Table, file_name: str, options: ReadOptions, report: Report) -> Layout:
    """Flags come first, then a vendor's declaration, then the names of columns, then their values."""
    if is_recording(table) and table.title.strip() != HEADER.decode().splitlines()[0]:
        raise InputError(f"{excerpt(table.title)} is a later version of the format; upgrade streamvol")
    if table.sample.is_empty():
        raise NoTicksError("it has no rows")
    sample = with_plain_numbers(table.sample, options.decimal)
    vendor = _vendor(sample, table.has_header, file_name, options, report)
    columns = Columns(sample, table.has_header, vendor)
    time = find_time(columns, options.time_column, report)
    symbol = find_symbol(columns, options.symbol_column, list(time.values()), report)
    prices = find_prices(columns, options.price_column, [*time.values(), *symbol], symbol, report)
    symbol = symbol or symbol_by_prices(columns, prices[0], [*time.values(), *prices], report)
    if len({*time.values(), *symbol, *prices}) < len(time) + len(symbol) + len(prices):
        raise InputError("one column has two roles; check --time-column, --price-column and --symbol-column")
    is_trade = len(prices) == 1
    event, trade_types = _event(columns, vendor, report) if is_trade else (None, "")
    cells = [table.sample[name] for name in prices]
    return Layout(
        vendor=vendor,
        columns=columns,
        time=time,
        prices=prices,
        symbol=symbol,
        trade_id=_trade_id(columns, symbol, [*time.values(), *prices], report) if is_trade else [],
        event=event,
        trade_types=trade_types,
        marks=_marks(columns),
        decimal=options.decimal or decimal_mark(cells, table.sample, table.separator, report),
    )


def is_recording(table: Table) -> bool:
    """Whether `streamvol run --record` wrote the table."""
    return table.title.startswith(SIGNATURE.decode())


def _vendor(
    sample: pl.DataFrame, has_header: bool, file_name: str, options: ReadOptions, report: Report
) -> Vendor:
    vendor = recognise(sample, has_header, file_name)
    if vendor.refusal and not options.price_column:
        raise InputError(vendor.refusal)
    if vendor.is_guess:
        if options.price_column or options.time_column:
            return GENERAL
        # So plain a layout could be anyone's: it holds only if the values do not say otherwise.
        time, price, *_ = sample.columns
        columns = Columns(sample, has_header, GENERAL)
        if symbols_by_content(columns, []):
            return GENERAL
        with suppress(InputError):
            if prices_by_content(columns, [time], []) != [price]:
                return GENERAL
        report.derive(f"read as {vendor.name}'s time, price and volume; --price-column overrules")
    return vendor


def _trade_id(columns: Columns, symbol: list[str], values: list[str], report: Report) -> list[str]:
    names = columns.filled("(agg)?tradeid|tid|trdmatchid|(exec|execution|match|deal)id|trade(no|number)")
    names = (names or columns.filled("id"))[:1]
    if not names or names[0] in symbol + values:
        return []
    names += [name for name in columns.filled("exchange|ex|venue")[:1] if name not in symbol + values]
    rows = columns.sample.drop_nulls(names[0])
    if 2 * rows.n_unique(symbol + names) <= rows.n_unique(symbol + names + values):
        report.assume(f"{names[0]} is shared by different trades, so it was not used to find duplicates")
        return []
    return names


def _event(columns: Columns, vendor: Vendor, report: Report) -> tuple[str | None, str]:
    """The column that tells trades from other events, in a file that mixes them."""
    for name in columns.filled("action|type|event|(event|tick|msg|message|record)type|kind"):
        if vendor.trade_types:
            return name, vendor.trade_types
        words = set(columns.text(name))
        # The first rows may all be quotes.
        if {"t", "q"} <= words or any(re.fullmatch(f"{_TRADE_EVENT}|quote.*", word) for word in words):
            return name, f"{_TRADE_EVENT}|t"
        if words == {"bid", "ask"}:
            report.assume(f"bid and ask in {name} were taken as the sides of trades, not as quotes")
    return None, ""


def _marks(columns: Columns) -> dict[str, str]:
    """Columns of codes or booleans; `corr` may also be a correlation."""
    return {
        reason: name
        for reason, pattern in _MARKS.items()
        for name in columns.named(pattern)
        if columns.text(name).str.contains(r"^(\d+(\.0+)?|true|false|y|n|yes|no|na)$").all()
    }
