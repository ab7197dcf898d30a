"""Give each column of a table its role."""

import re
from contextlib import suppress
from dataclasses import dataclass

import polars as pl

from streamvol_connectors.errors import InputError
from streamvol_connectors.logs import excerpt
from streamvol_connectors.recording_format import SIGNATURE, TITLES
from streamvol_replay.formats.table import NoTicksError, Table
from streamvol_replay.layout.bar_columns import refuse_bars
from streamvol_replay.layout.columns import Columns
from streamvol_replay.layout.event_columns import (
    Events,
    Roles,
    find_conditions,
    find_events,
    find_marks,
    find_status,
)
from streamvol_replay.layout.id_columns import find_trade_id
from streamvol_replay.layout.price_columns import find_prices, prices_by_content
from streamvol_replay.layout.symbol_columns import (
    confirmed_symbol,
    contract_columns,
    find_symbol,
    possible_symbols,
    symbols_by_content,
)
from streamvol_replay.layout.time_columns import find_offset, find_time
from streamvol_replay.layout.vendors import GENERAL, Vendor, recognise
from streamvol_replay.options import ReadOptions
from streamvol_replay.report import Report
from streamvol_replay.values.fractional_prices import Notation, notation_of, with_decimal_prices
from streamvol_replay.values.numbers import decimal_mark, with_plain_numbers


@dataclass(frozen=True)
class Layout:
    """Columns by role. `symbol` may add a suffix to a root, and `trade_id` other details to a number.

    Rows count only if they are among `events`, no column in `marks` disowns them, and `conditions` do not put
    them off the market. `terms`, `contract_ids` and `unknown` are columns that may tell instruments apart.
    """

    vendor: Vendor
    columns: Columns
    time: dict[str, str]
    offset: str | None
    prices: list[str]
    symbol: list[str]
    trade_id: list[str]
    events: Events | None
    marks: dict[str, str]
    conditions: str | None
    terms: list[str]
    contract_ids: list[str]
    unknown: list[str]
    notation: Notation | None
    decimal: str

    @classmethod
    def of_times(cls, vendor: Vendor, columns: Columns, time: dict[str, str]) -> "Layout":
        """Of a table that has times and no prices."""
        offset = find_offset(columns, time)
        return cls(vendor, columns, time, offset, [], [], [], None, {}, None, [], [], [], None, "point")

    @property
    def has_quotes(self) -> bool:
        """Whether the prices are bids and asks."""
        return len(self.prices) == 2 or bool(self.events and self.events.bid)

    @property
    def kind(self) -> str:
        """What the rows are, for the report."""
        return "quotes" if self.has_quotes else "trades"

    def described(self) -> dict[str, str]:
        """The file's name for each role that it has."""
        prices = zip(("price",) if len(self.prices) == 1 else ("bid", "ask"), self.prices, strict=True)
        roles = {"time": ", ".join(self.time.values()), **dict(prices), "symbol": ", ".join(self.symbol)}
        roles |= {"offset": self.offset or "", "trade_id": ", ".join(self.trade_id[:1])}
        roles |= {"event": self.events.column if self.events else "", **self.marks}
        roles |= {"conditions": self.conditions or ""}
        return {role: names for role, names in roles.items() if names}


def find_layout(table: Table, file_name: str, options: ReadOptions, report: Report) -> Layout:
    """Flags come first, then a vendor's declaration, then the names of columns, then their values."""
    if is_recording(table) and table.title.strip() not in TITLES:
        raise InputError(f"{excerpt(table.title)} is a later version of the format; upgrade streamvol")
    sample = plain_sample(table, options)
    if not options.price_column and not is_recording(table):
        refuse_bars(table, sample)
    vendor = _vendor(sample, table.has_header, file_name, options, report)
    columns = Columns(sample, table.has_header, vendor)
    time = find_time(columns, options.time_column, report)
    offset = None if options.time_column and options.tz else find_offset(columns, time)
    timing = [*time.values(), *filter(None, [offset])]
    symbol, is_sure = find_symbol(columns, options.symbol_column, options.symbol, timing, report)
    prices = find_prices(columns, options.price_column, timing + symbol, symbol, report)
    if symbol and not is_sure:
        symbol = confirmed_symbol(columns, symbol, prices[0], report)
    if len({*time.values(), *symbol, *prices}) < len(time) + len(symbol) + len(prices):
        raise InputError("one column has two roles; check --time-column, --price-column and --symbol-column")
    events = None
    if len(prices) == 1:
        roles = Roles(list(time.values()), symbol, prices[0])
        events = find_events(table, columns, vendor, roles, options.sides, report)
    is_trade = len(prices) == 1 and not (events and events.bid)
    trade_id = find_trade_id(columns, symbol, [*time.values(), *prices], report) if is_trade else []
    taken = timing + symbol + prices + trade_id[:1] + ([events.column] if events else [])
    terms, contract_ids = contract_columns(columns, taken)
    notation, decimal = price_spelling(table, prices, options, report)
    return Layout(
        vendor=vendor,
        columns=columns,
        time=time,
        offset=offset,
        prices=prices,
        symbol=symbol,
        trade_id=trade_id,
        events=events,
        marks=find_marks(columns) | find_status(columns, taken),
        conditions=find_conditions(columns, vendor, report) if is_trade else None,
        terms=terms,
        contract_ids=contract_ids,
        unknown=[]
        if is_recording(table)
        else possible_symbols(columns, taken + terms + contract_ids, prices[0]),
        notation=notation,
        decimal=decimal,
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


def plain_sample(table: Table, options: ReadOptions) -> pl.DataFrame:
    """The first rows, with their numbers and prices written plainly."""
    if table.sample.is_empty():
        raise NoTicksError("it has no rows")
    mark = options.decimal_mark
    return with_plain_numbers(table.sample if mark else with_decimal_prices(table.sample), mark)


def price_spelling(
    table: Table, prices: list[str], options: ReadOptions, report: Report
) -> tuple[Notation | None, str]:
    """The fractions in which these columns are quoted, if they are, and their decimal mark."""
    if options.decimal_mark:
        return None, options.decimal_mark
    cells = [table.sample[name] for name in prices]
    notation = _price_notation(cells, options.decimal, report)
    return notation, decimal_mark([] if notation else cells, table.sample, table.separator, report)


def _price_notation(prices: list[pl.Series], given: str | None, report: Report) -> Notation | None:
    """The fractions in which prices are quoted, if they are."""
    if not given and all(each.dtype != pl.String for each in prices):
        return None
    cells = pl.concat([each.cast(pl.String) for each in prices]).drop_nulls()
    notation = notation_of(cells, given)
    if notation and not given:
        price = notation.to_floats(cells[:1])[0]
        report.assume(
            f"prices were read in {notation.name}: {excerpt(cells[0])} is {price}; --decimal overrules"
        )
    elif (
        not notation
        and len(cells)
        and all(re.fullmatch(r"\d+['’][0-3]\d\d", cell) for cell in cells.to_list())
    ):
        report.assume(
            f"the apostrophe in {excerpt(cells[0])} was read as parting thousands; --decimal overrules"
        )
    return notation
