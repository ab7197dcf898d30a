"""Give each column of a table of bars its role."""

import re
from dataclasses import dataclass

import polars as pl

from streamvol_connectors.errors import InputError
from streamvol_replay.bars.price_columns import (
    TICK_PRICES,
    Prices,
    find_block,
    given_prices,
    named_prices,
    named_volume,
)
from streamvol_replay.bars.refusals import ticks_not_bars, too_long
from streamvol_replay.bars.vendors import GENERAL, BarVendor, recognise_bars
from streamvol_replay.formats.table import NotATableError, Table
from streamvol_replay.layout.columns import Columns
from streamvol_replay.layout.roles import Layout, find_layout, plain_sample, price_spelling
from streamvol_replay.layout.symbol_columns import (
    confirmed_symbol,
    contract_columns,
    find_symbol,
    possible_symbols,
)
from streamvol_replay.layout.time_columns import find_offset, find_time
from streamvol_replay.layout.time_twins import rough_times
from streamvol_replay.options import ReadOptions
from streamvol_replay.ordering import Direction
from streamvol_replay.report import Report
from streamvol_replay.values.kinds import Kind

_TIME = "(time|timestamp|date|datetime|ts|dt|at)?"
_EDGE = _TIME + "(bar|candle|kline|window|period|interval)?({})" + _TIME + "(ms|ns|utc|unix)?"
# CoinAPI has both, and its `time_open` is that of the first trade.
_STARTS = _EDGE.format("start|begin|from|bob"), _EDGE.format("open")
_ENDS = _EDGE.format("end|to|eob"), _EDGE.format("close")
_LENGTHS = "rtype|interval|timeframe|tf|resolution|barsize"
_FIGURES = "(n|num|no|number)?(of)?(trades|transactions)|(trade|bar)?count|spread|n"


class NoBarsError(NotATableError):
    """No columns could be a bar's prices."""


@dataclass(frozen=True)
class BarLayout(Layout):
    """`prices` has the close, and `fields` all of a bar's prices. `stamped` is None if nothing tells.

    `end` is a column of ends beside the starts in `time`, `length` one of lengths, and `trades` their count.
    """

    vendor: BarVendor
    fields: Prices
    volume: str | None
    stamped: str | None
    end: str | None
    length: str | None
    trades: str | None

    @property
    def kind(self) -> str:
        return "bars"

    def described(self) -> dict[str, str]:
        roles = {"time": ", ".join(self.time.values()), "end": self.end, "length": self.length}
        roles |= {field: ", ".join(names) for field, names in self.fields.items()}
        roles |= {"volume": self.volume, "symbol": ", ".join(self.symbol), "offset": self.offset}
        return {role: names for role, names in roles.items() if names}


def find_bar_layout(table: Table, file_name: str, options: ReadOptions, report: Report) -> BarLayout:
    """Flags come first, then a vendor's declaration, then the names of columns, then their values."""
    sample = plain_sample(table, options)
    columns, vendor = _columns(sample, table.has_header, file_name)
    fields = given_prices(columns, options.price_column) if options.price_column else named_prices(columns)
    volume = named_volume(columns)
    # What a vendor's declaration bears out is no guess.
    guesses = report if vendor is GENERAL else Report()
    if len(fields) < 3 and not options.price_column and columns.filled(TICK_PRICES):
        fields = {}
    elif not fields:
        fields, volume = _fields_by_values(table, columns, options, guesses)
    if not fields:
        raise _no_bars(table, file_name, options)
    prices = [name for names in fields.values() for name in names]
    taken = [*prices, *filter(None, [volume])]
    others = _only(
        columns, _before(columns, prices) if not columns.has_header and not vendor.columns else None, taken
    )
    time, end, stamped = _times(others, options.time_column, guesses)
    offset = None if options.time_column and options.tz else find_offset(others, time)
    length = next(iter(columns.filled(_LENGTHS)), None)
    taken += [*time.values(), *filter(None, [offset, end, length])]
    symbol, is_sure = find_symbol(columns, options.symbol_column, options.symbol, taken, report)
    if symbol and not is_sure:
        symbol = confirmed_symbol(columns, symbol, fields["close"][0], report)
    terms, contract_ids = contract_columns(columns, taken + symbol)
    taken += symbol + terms + contract_ids + columns.named(_FIGURES)
    notation, decimal = price_spelling(table, prices, options, report)
    return BarLayout(
        vendor=vendor,
        columns=columns,
        time=time,
        offset=offset,
        prices=fields["close"][:1],
        symbol=symbol,
        trade_id=[],
        events=None,
        marks={},
        conditions=None,
        terms=terms,
        contract_ids=contract_ids,
        unknown=possible_symbols(columns, taken, fields["close"][0]),
        notation=notation,
        decimal=decimal,
        fields=fields,
        volume=volume,
        stamped=stamped if end else options.stamped or stamped or vendor.stamped,
        end=end,
        length=length,
        trades=next(iter(columns.filled("(numberof|of|num)trades")), None),
    )


def _columns(sample: pl.DataFrame, has_header: bool, file_name: str) -> tuple[Columns, BarVendor]:
    """Arrays in a JSON reply have no names, and of what the reply says only the symbol is theirs."""
    unnamed = [name for name in sample.columns if re.fullmatch(r"column \d+", name)]
    is_reply = has_header and len(unnamed) >= 5 and not named_prices(Columns(sample, True, GENERAL))
    if not is_reply:
        vendor = recognise_bars(sample, has_header, file_name)
        return Columns(sample, has_header, vendor), vendor
    vendor = recognise_bars(sample[unnamed], False, file_name)
    symbol = [name for name in sample.columns if name == "symbol"]
    columns = Columns(sample[unnamed + symbol], False, vendor)
    columns.keys |= dict.fromkeys(symbol, "symbol")
    return columns, vendor


def _before(columns: Columns, prices: list[str]) -> list[str]:
    """Where nothing has a name, the time stands before the prices. A large volume may look like one too."""
    names = columns.sample.columns
    return names[: min(map(names.index, prices))]


def _only(columns: Columns, names: list[str] | None, without: list[str]) -> Columns:
    """`columns` cut down to `names`, or to all but `without`."""
    names = [name for name in names or columns.sample.columns if name not in without]
    fewer = Columns(columns.sample.select(names), columns.has_header, GENERAL)
    fewer.keys = {name: columns.keys[name] for name in names}
    return fewer


def _fields_by_values(
    table: Table, columns: Columns, options: ReadOptions, guesses: Report
) -> tuple[Prices, str | None]:
    if not (block := find_block(columns.sample)):
        return {}, None
    leading = _only(columns, _before(columns, block.names), [])
    time, _, _ = _times(leading, options.time_column, Report())
    direction = Direction()
    direction.follow(rough_times(leading, time.get("time") or time["minute"]).drop_nulls())
    fields = block.prices(table, newest_first=direction.back > direction.forward)
    shown = ", ".join(names[0] for names in fields.values())
    guesses.assume(f"{shown}: taken as open, high, low and close, by the values; --price-column overrules")
    names = columns.sample.columns
    after = names[names.index(block.names[-1]) + 1 :][:1]
    unnamed = [name for name in after if name.startswith("column ") and not block.spans(columns.sample[name])]
    return fields, named_volume(columns) or next(iter(unnamed), None)


def _times(
    columns: Columns, given: str | None, report: Report
) -> tuple[dict[str, str], str | None, str | None]:
    """The parts of the stamp, a column of ends beside it, and which edge the stamp is if its name tells."""
    starts, ends = (
        [
            name
            for each in patterns
            for name in columns.filled(each)
            if columns.kind(name) not in (Kind.NUMBER, Kind.OTHER)
        ]
        for patterns in (_STARTS, _ENDS)
    )
    if given:
        time = find_time(columns, given, report)
        return (
            time,
            None,
            "start" if time.get("time") in starts else "end" if time.get("time") in ends else None,
        )
    # A contract's start and end are dates.
    starts, ends = ([name for name in names if _has_clock(columns, name)] for names in (starts, ends))
    try:
        time = find_time(_only(columns, None, ends), next(iter(starts), None), report)
    except NotATableError:
        if not ends and any(columns.kind(name) == Kind.DATE for name in columns.sample.columns):
            raise too_long() from None
        if not ends:
            raise
        time = {}
    if not ends:
        return time, None, "start" if starts else None
    if "time" in time and _are_both_edges(columns, time["time"], ends[0]):
        return time, ends[0], "start"
    return find_time(columns, ends[0], report), None, "end"


def _are_both_edges(columns: Columns, start: str, end: str) -> bool:
    """Not if one repeats the other, or only the end is an epoch: users put Binance's start in local time."""
    if columns.kind(start) != Kind.EPOCH and columns.kind(end) == Kind.EPOCH:
        return False
    return not columns.sample[start].equals(columns.sample[end])


def _has_clock(columns: Columns, name: str) -> bool:
    return columns.kind(name) != Kind.DATE or columns.text(name).str.contains(":").any()


def _no_bars(table: Table, file_name: str, options: ReadOptions) -> InputError:
    try:
        kind = find_layout(table, file_name, options, Report()).kind
    except InputError:
        listed = Columns(table.sample, table.has_header, GENERAL).listed()
        return NoBarsError(
            "no columns hold a bar's open, high, low and close; name them with --price-column, "
            f"or read ticks with read_ticks. It has {listed}"
        )
    return ticks_not_bars(kind, "give --price-column")
