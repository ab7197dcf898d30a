"""Find the price of a trade, or the bid and ask of a quote."""

import re
from itertools import combinations

import numpy as np
import polars as pl

from streamvol_connectors.errors import InputError
from streamvol_replay.formats.table import NotATableError
from streamvol_replay.layout.columns import SIZES, Columns
from streamvol_replay.report import Report
from streamvol_replay.values.kinds import Kind
from streamvol_replay.values.numbers import to_floats

_TRADE = (
    "(trade|trd|last|lasttrade|exec|execution|deal|fill|tick)?(price|px|prc)(usdt?|eur|e[0-9]|x10+)?"
    "|last|ltp|close"
)
_BID = "(best|price|px|rate)?bids?(price|px|prc|pr|p|rate)?(0|00|1|01)?(price)?|bp1?"
_ASK = "(best|price|px|rate)?(asks?|ofr|offer)(price|px|prc|pr|p|rate)?(0|00|1|01)?(price)?|ap1?"
_OTHER_PRICES = (
    "mid(price|px|quote|point)?",
    "p|rate",
    "(?!log|.*(change|size|qty|volume|(?<!b)id$|type|scale|expo|decimals|precision|currency|strike)).*(price|px).*",
)
_NOT_PRICES = (
    ".*(size|siz|qty|quantity|volume|vol|amount|shares|count|seq|sequence|variance|cost)|id|tradeid|_"
)


def find_prices(
    columns: Columns, given: str | None, taken: list[str], symbol: list[str], report: Report
) -> list[str]:
    """One column for trades, or the bid's and the ask's. `taken` are those that have another role."""
    if given:
        names = columns.given("--price-column", given)
        if len(names) > 2:
            raise InputError("--price-column takes one column, or a bid and an ask")
        return names
    bids, asks = columns.filled(_BID), columns.filled(_ASK)
    has_quotes = bool(bids and asks)
    trades = [name for name in columns.named(_TRADE) if name not in taken]
    if has_quotes or len(trades) > 1:  # Beside a running price, a close that stands still is yesterday's.
        stale = [name for name in columns.named("close") if columns.sample[name].n_unique() == 1]
        trades = [name for name in trades if name not in stale or columns.sample.height < 20]
    # Quote files often have a column for the last trade that stays blank or zero.
    used = [name for name in trades if (to_floats(columns.sample[name], "point").fill_nan(0) > 0).any()]
    if trades := used if has_quotes else used or trades:
        if has_quotes and len(trades) == 1:
            report.assume(f"{trades[0]} was used; for the mid give --price-column {bids[0]},{asks[0]}")
        return _only(columns, trades)
    if has_quotes:
        return [bids[0], asks[0]]
    if not columns.filled(f"{_OTHER_PRICES[0]}|{_OTHER_PRICES[1]}") and (
        twins := _twin_sides(columns, taken)
    ):
        return twins
    for pattern in _OTHER_PRICES:
        if names := [name for name in columns.filled(pattern) if name not in taken]:
            return _only(columns, names)
    for name in columns.filled("value"):  # It may also be the price times the size.
        if _moves_like_a_price(_series_by_symbol(columns, [name], symbol)[name]):
            return [name]
    if bids or asks:
        raise InputError(f"quotes have one side only; to use it give --price-column {(bids or asks)[0]}")
    names = prices_by_content(columns, taken, symbol)
    role = "price" if len(names) == 1 else "bid and ask"
    report.assume(f"{' and '.join(names)}: taken as the {role}, by the values; --price-column overrules")
    return names


def _twin_sides(columns: Columns, taken: list[str]) -> list[str]:
    """The first two columns whose names differ only in the side, and whose values are a quote."""
    free = {key: name for name, key in columns.keys.items() if name not in taken + columns.named(SIZES)}
    for key, bid in free.items():
        for old, new in (("bid", "ask"), ("bid", "offer"), ("bid", "ofr"), ("buy", "sell")):
            if old in key and (ask := free.get(key.replace(old, new))):
                sides = [to_floats(columns.sample[name], "point") for name in (bid, ask)]
                if all(map(_moves_like_a_price, sides)) and _is_quote(*sides):
                    return [bid, ask]
    return []


def stated_scale(columns: Columns, price: str) -> tuple[int, str] | None:
    """By what whole prices were multiplied, and the column that says so: `price_e8`, or one of exponents."""
    if match := re.search(r"(?:price|px|prc|bid|ask)(?:e([0-9])|x(10+))$", columns.keys[price]):
        return 10 ** int(match[1]) if match[1] else int(match[2]), price
    for name in columns.filled("(price|px)?(expo|exponent|decimals|divisor)|(price|px)scale"):
        if len(stated := to_floats(columns.sample[name], "point").drop_nulls().unique()) == 1:
            is_exponent = "expo" in columns.keys[name]
            if (digits := -stated[0] if is_exponent else stated[0]) in range(1, 19) and digits != 10:
                return 10 ** int(digits), name
            if not is_exponent and stated[0] in [10**power for power in range(2, 19)]:
                return int(stated[0]), name
    return None


def prices_by_content(columns: Columns, taken: list[str], symbol: list[str]) -> list[str]:
    """Prices are positive and move in small steps, unlike sizes, and both ways, unlike ids."""
    numbers = [
        name
        for name in columns.sample.columns
        if name not in taken + columns.named(_NOT_PRICES) and columns.kind(name) == Kind.NUMBER
    ]
    if not numbers:
        raise NotATableError(f"no column holds prices; give --price-column, one of {columns.listed()}")
    values = _series_by_symbol(columns, numbers, symbol)
    smooth = [name for name in numbers if _moves_like_a_price(values[name])]
    # Order numbers that are issued in one range look as calm as a price, and calmer than a penny's.
    if fractional := [name for name in numbers if _is_on_a_grid(values[name])]:
        smooth = [name for name in smooth if name not in fractional and not _are_serial_numbers(values[name])]
        smooth = [name for name in numbers if name in smooth + fractional]
    moving = [name for name in smooth if values[name].n_unique() > 1]
    if len(found := numbers if len(numbers) == 1 else moving or smooth) == 1:
        return found
    pairs = [pair for pair in combinations(smooth, 2) if _is_quote(values[pair[0]], values[pair[1]])]
    if len(pairs) == 1 and set(moving) <= set(pairs[0]) and not columns.has_header:
        return sorted(pairs[0], key=lambda name: values[name].sum())
    if len(found) == 3 and not columns.has_header:
        inside = [
            name for name in found if _lies_within(values[name], *(values[n] for n in found if n != name))
        ]
        if len(inside) == 1:
            return inside
    raise columns.undecided("price", found or numbers)


def _series_by_symbol(columns: Columns, names: list[str], symbol: list[str]) -> dict[str, pl.Series]:
    """The first numbers of each column, one symbol's after another's."""
    sample = columns.sample.sort(symbol, maintain_order=True) if symbol else columns.sample
    return {name: to_floats(sample[name], "point").fill_nan(None) for name in names}


def _moves_like_a_price(values: pl.Series) -> bool:
    prices = values.filter((values > 0) & values.is_finite()).to_numpy()
    if len(prices) < 0.7 * len(values):
        return False
    signs = np.sign(np.diff(prices))
    is_counter = len(signs) > 1 and (prices % 1 == 0).all() and abs(signs.mean()) > 0.8
    moves = np.abs(np.diff(np.log(prices)))
    moves = moves[moves > 0]
    return not is_counter and (not len(moves) or bool(np.median(moves) < 0.03))


def _is_on_a_grid(values: pl.Series) -> bool:
    """Whether decimals move by a few ticks at a time, though a tick be a large part of them."""
    prices = values.filter((values > 0) & values.is_finite()).to_numpy()
    if len(prices) < max(20, 0.7 * len(values)) or (prices % 1 == 0).all() or np.ptp(prices) == 0:
        return False
    steps = np.abs(np.diff(prices))
    tick = np.diff(np.unique(prices)).min()
    return bool(np.median(steps) <= 3.5 * tick and np.mean(np.abs(np.diff(np.log(prices)))) < 0.15)


def _are_serial_numbers(values: pl.Series) -> bool:
    return bool(((values % 1 == 0) & (values > 10**6)).all()) and values.n_unique() > 0.9 * len(values)


def _is_quote(first: pl.Series, second: pl.Series) -> bool:
    """Whether one column stays just to one side of the other."""
    spread = (first / second - 1).drop_nulls().to_numpy()
    is_one_sided = min((spread > 0).sum(), (spread < 0).sum()) <= 0.1 * len(spread)
    return bool(len(spread) and is_one_sided and np.median(np.abs(spread)) < 0.02)


def _lies_within(trade: pl.Series, first: pl.Series, second: pl.Series) -> bool:
    """Whether two columns are a quote, and the third mostly stays between its sides."""
    return _is_quote(first, second) and ((trade - first) * (trade - second) <= 0).sum() >= 0.8 * len(trade)


def _only(columns: Columns, names: list[str]) -> list[str]:
    if len(names) > 1:
        raise columns.undecided("price", names)
    return names
