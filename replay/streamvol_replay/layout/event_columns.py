"""Find the columns that say which rows are trades, which are quotes, and which are not to be trusted."""

import re
from dataclasses import dataclass

import polars as pl

from streamvol_connectors.errors import InputError
from streamvol_replay.formats.table import Table
from streamvol_replay.layout.columns import Columns
from streamvol_replay.layout.vendors import Vendor
from streamvol_replay.report import Report
from streamvol_replay.values.numbers import to_floats

BID = "(best|at)?[ _]?bids?([ _]?price)?|b"
ASK = "(best|at)?[ _]?(asks?|offer|ofr)([ _]?price)?|a|o"
CONDITIONS = "(tr|trade|sale)?s?cond(ition)?s?(codes?)?"
# Sales that the US tapes keep out of the last price for being late, averaged, derived or on special terms.
OFF_MARKET = "[bcghmnpqruvwz479]"

_EVENTS = "action|type|event|(event|tick|msg|message|record|quote|entry|mdentry|data)type|kind|field"
_TRADE = "(agg|last)?[ _]?(trade(?!.*(cancel|bust|correct)).*|match)|last([ _]?price)?"
_MARKS = {
    "corrected": "(tr|trade)?corr(ection|ected)?(indicator)?|(is)?cancell?ed",
    "suspicious": "(is)?suspicious(flag)?",
}


@dataclass(frozen=True)
class Events:
    """Only rows whose `column` matches `wanted` count. With `are_quotes` each holds a bid or an ask."""

    column: str
    wanted: str
    are_quotes: bool = False


@dataclass(frozen=True)
class Roles:
    """The columns that are settled already."""

    time: list[str]
    symbol: list[str]
    price: str


def find_events(
    table: Table, columns: Columns, vendor: Vendor, roles: Roles, sides: str | None, report: Report
) -> Events | None:
    """The column that tells trades from other events, or bids from asks, in a file with one price a row."""
    named = columns.filled(_EVENTS)
    if named and vendor.trade_types and sides != "quotes":
        return Events(named[0], vendor.trade_types)
    trades = f"{_TRADE}|t"
    taken = [*named, *roles.time, *roles.symbol, roles.price]
    for name in named + [name for name in columns.filled("(?!_$).*") if name not in taken]:
        if columns.sample[name].dtype != pl.String or columns.sample[name].n_unique() > 50:
            continue
        words = set(columns.text(name))
        has_sides = _any(BID, words) and _any(ASK, words)
        if has_sides and sides == "quotes":
            return Events(name, f"{BID}|{ASK}", are_quotes=True)
        is_spelled_out = has_sides and not all(len(word) == 1 for word in words)
        # The first rows may all be quotes.
        if name in named and ({"t", "q"} <= words or _any(f"{_TRADE}|quote.*", words)):
            return Events(name, trades)
        if (is_spelled_out or (has_sides and name in named)) and _any(trades, words):
            return Events(name, trades)
        if sides or not has_sides or not all(re.fullmatch(f"{BID}|{ASK}", word) for word in words):
            continue
        if (name in named and is_spelled_out) or _come_in_pairs(columns, name, roles):
            if any(
                _any(trades, set(_words(rows[name]))) for rows in table.frames({name: pl.String}, quiet=True)
            ):
                return Events(name, trades)
            raise InputError(
                f"{name} marks every row as a bid or an ask; give --sides quotes for their mid, "
                "or --sides trades if they are the sides of trades"
            )
        if is_spelled_out:
            report.assume(f"bid and ask in {name} were taken as the sides of trades; --sides overrules")
    if sides == "quotes":
        raise InputError(f"--sides quotes needs a column that says bid or ask; it has {columns.listed()}")
    return None


def find_marks(columns: Columns) -> dict[str, str]:
    """Columns of codes or booleans; `corr` may also be a correlation."""
    return {
        reason: name
        for reason, pattern in _MARKS.items()
        for name in columns.named(pattern)
        if columns.text(name).str.contains(r"^(\d+(\.0+)?|true|false|y|n|yes|no|na)$").all()
    }


def find_conditions(columns: Columns, vendor: Vendor, report: Report) -> str | None:
    """The column of sale conditions, if they are known to be those of the US tapes."""
    for name in columns.filled(CONDITIONS)[:1]:
        if vendor.has_tape_conditions:
            return name
        codes = columns.text(name)
        if codes.str.contains("^[@ a-z0-9]{1,4}$").all() and codes.str.contains("[wz]").any():
            report.assume(
                f"trades of every sale condition in {name} were kept, though on the US tapes Z and W mark "
                "prices that are not the market's"
            )
    return None


def _any(pattern: str, words: set[str]) -> bool:
    return any(re.fullmatch(pattern, word) for word in words)


def _words(cells: pl.Series) -> pl.Series:
    return cells.drop_nulls().unique().cast(pl.String).str.strip_chars().str.to_lowercase()


def _come_in_pairs(columns: Columns, name: str, roles: Roles) -> bool:
    """Whether the sides take turns or share times, as those of trades do not, with the ask just above."""
    rows = columns.sample.sort(roles.symbol, maintain_order=True) if roles.symbol else columns.sample
    is_ask = rows[name].str.contains(f"(?i)^({ASK})$")
    is_turn = is_ask != is_ask.shift()
    turns = int(is_turn.sum())
    steps = to_floats(rows[roles.price], "point").log().diff() * (2 * is_ask.cast(pl.Int64) - 1)
    are_spreads = steps.filter(is_turn).is_between(0, 0.3, "right").sum() > 0.8 * turns
    both = rows.select(pl.col(name).n_unique().over(roles.time) > 1).to_series().sum()
    is_paired = both > 0.8 * rows.height and 3 * rows.n_unique(roles.time) > rows.height
    return rows.height >= 20 and are_spreads and (turns > 0.9 * rows.height or is_paired)
