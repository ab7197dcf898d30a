"""Find the columns that say which rows are trades, which are quotes, and which are not to be trusted."""

import re
from dataclasses import dataclass

import polars as pl

from streamvol_connectors.errors import InputError
from streamvol_replay.formats.table import Table
from streamvol_replay.layout.columns import TRADE_IDS, Columns
from streamvol_replay.layout.vendors import Vendor
from streamvol_replay.report import Report
from streamvol_replay.values.numbers import to_floats

_BID = "(best|at|delayed)?[ _]?bids?([ _]?price)?|b|geld"
_ASK = "(best|at|delayed)?[ _]?(asks?|offer|ofr)([ _]?price)?|a|o|brief"
# These mostly give the side of a trade.
_OTHER_SIDES = "buy|sell|[bs01]|-1|true|false|[买卖買賣売].?|kauf|verkauf|compra|ven[dt]a|achat|vente"
CONDITIONS = "(tr|trade|sale)?s?cond(ition)?s?(codes?)?"
# Sales that the US tapes keep out of the last price for being late, averaged, derived or on special terms.
OFF_MARKET = "[bcghmnpqruvwz479]"

_EVENTS = (
    "action|type|event|(event|tick|msg|message|record|quote|entry|mdentry|data)type|kind|field|quoteside"
)
_TRADE = "(agg|last)?[ _]?(trade(?!.*(cancel|bust|correct)).*|match)|(delayed[ _]?)?last([ _]?price)?"
_TRADES = f"{_TRADE}|t"
# The codes of a bid, an ask and a trade: FIX's, and Interactive Brokers' with their delayed twins.
_CODES = {"mdentrytype": ("0", "1", "2")} | dict.fromkeys(("ticktype", "field"), ("1|66", "2|67", "4|68"))
_DAY_FIGURES = "(delayed)?[ _]?(open|high|low|close)([ _]?price)?"
CANCELLED = r"(trade[ _]?)?(cancel(l?ed|lation)?|bust(ed)?|broken|void(ed)?|annulled|deleted|incorrect)"
_STATUSES = "u|update|(trade)?(status|state|action)"
_MARKS = {
    "corrected": "(tr|trade)?corr(ection|ected)?(indicator)?|(is)?cancell?ed",
    "suspicious": "(is)?suspicious(flag)?",
}


@dataclass(frozen=True)
class Events:
    """Only rows whose `column` matches `wanted` count. If they are quotes, `bid` matches one side."""

    column: str
    wanted: str
    bid: str = ""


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
    taken = [*named, *roles.time, *roles.symbol, roles.price]
    for name in named + [name for name in columns.filled("(?!_$).*") if name not in taken]:
        if columns.sample[name].n_unique() > 50:
            continue
        words, is_named = set(columns.text(name)), name in named
        codes = _CODES.get(columns.keys[name]) if all(map(str.isdigit, words)) else None
        bid, ask, trades = codes or (_BID, _ASK, _TRADES)
        has_sides = _any(bid, words) and _any(ask, words)
        is_spelled_out = has_sides and (is_named or any(len(word) > 1 for word in words))
        if has_sides and sides == "quotes":
            return Events(name, f"{bid}|{ask}", bid)
        # The first rows may all be quotes.
        is_mixed = is_named and ({"t", "q"} <= words or _any(f"{_TRADE}|quote.*", words))
        is_mixed |= bool(codes) and columns.keys[name] != "mdentrytype" and _any(trades, words)
        if is_mixed or (is_spelled_out and _any(trades, words)):
            return Events(name, trades)
        if sides == "trades":
            continue
        sided = f"{bid}|{ask}|{_DAY_FIGURES}"
        is_two_sided = has_sides and (bool(codes) or all(re.fullmatch(sided, word) for word in words))
        is_one_sided = is_named and words <= {"bid", "ask"}
        lower = _lower_side(columns, name, roles, may_take_turns=is_two_sided) if _are_sides(words) else None
        if lower and sides == "quotes":
            return Events(name, "|".join(map(re.escape, words)), re.escape(lower))
        if (lower or (is_named and is_two_sided) or is_one_sided) and not columns.filled(TRADE_IDS):
            if any(
                _any(trades, set(_words(rows[name]))) for rows in table.frames({name: pl.String}, quiet=True)
            ):
                return Events(name, trades)
            raise InputError(
                f"{name} marks every row as a bid or an ask; give --sides quotes for their mid, "
                "or --sides trades to take each price as it is"
            )
        if is_two_sided and is_spelled_out:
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


def find_status(columns: Columns, taken: list[str]) -> dict[str, str]:
    """The column of words that calls some rows `CANCELLED`, or is named as if it might further down."""
    worded = [
        name
        for name in columns.named("(?!_$).*")
        if name not in taken and not to_floats(columns.sample[name], "point").count()
    ]
    shown = [name for name in worded if columns.text(name).str.contains(f"^({CANCELLED})$").any()]
    named = [name for name in worded if re.fullmatch(_STATUSES, columns.keys[name])]
    return {"cancelled": (shown + named)[0]} if shown or named else {}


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


def _are_sides(words: set[str]) -> bool:
    return len(words) == 2 and all(re.fullmatch(f"{_BID}|{_ASK}|{_OTHER_SIDES}", word) for word in words)


def _lower_side(columns: Columns, name: str, roles: Roles, *, may_take_turns: bool) -> str | None:
    """The bid's word, if the sides come in pairs, as those of trades do not, and one stays just above."""
    rows = columns.sample.drop_nulls(name)
    rows = rows.sort(roles.symbol, maintain_order=True) if roles.symbol else rows
    words = rows[name].cast(pl.String).str.to_lowercase()
    is_turn = words != words.shift()
    turns = int(is_turn.sum())
    if rows.height < 20 or 3 * turns < rows.height:
        return None
    both = rows.select(pl.col(name).n_unique().over(roles.time) > 1).to_series().sum()
    is_paired = both > 0.8 * rows.height and 3 * rows.n_unique(roles.time) > rows.height
    if not is_paired and not (may_take_turns and turns > 0.9 * rows.height):
        return None
    steps = to_floats(rows[roles.price], "point").log().diff()
    for word in words.unique():
        spreads = steps * (1 - 2 * (words == word).cast(pl.Int64))
        if spreads.filter(is_turn).is_between(0, 0.3, "right").sum() > 0.8 * turns:
            return str(word)
    return None
