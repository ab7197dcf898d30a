"""Tell bars from ticks. Read as ticks, a bar's close would be dated before it was known."""

import re
from contextlib import suppress
from itertools import combinations

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamvol_connectors.errors import InputError
from streamvol_replay.formats.table import BarsError, Table
from streamvol_replay.layout.columns import SIZES, Columns
from streamvol_replay.layout.symbol_columns import find_symbol
from streamvol_replay.layout.vendors import GENERAL
from streamvol_replay.report import Report
from streamvol_replay.values.numbers import to_floats

_FIELDS = ("open", "high", "low", "close")
_MOST_COLUMNS = 24
_MOST_PRICES = 8  # A bar of bids and one of asks.


def refuse_bars(table: Table, sample: pl.DataFrame) -> None:
    """Raise `BarsError` if the names of `table`'s columns, or the values in its `sample`, are a bar's."""
    columns = Columns(sample, table.has_header, GENERAL)
    is_databento = all(map(columns.named, ("rtype", *_FIELDS)))
    if is_databento or _are_named(table, columns) or _are_shaped(columns):
        raise BarsError("these are bars, not ticks; read them with read_bars")


def _are_named(table: Table, columns: Columns) -> bool:
    fields = [columns.named(f"{field}(price|px)?|{field[0]}") for field in _FIELDS]
    # A snapshot has the day's open, high and low beside its last price.
    if not all(fields) or any(
        to_floats(columns.sample[name], "point").count() for name in columns.named("price|last.*|ltp")
    ):
        return False
    # Charting programs also export ticks as bars of four equal prices, but a thin market's bars begin so too.
    high, low = fields[1][0], fields[2][0]
    frames = table.frames(dict.fromkeys((high, low), pl.String), quiet=True)
    return any((rows[high] != rows[low]).any() for rows in frames)


def _are_shaped(columns: Columns) -> bool:
    """Whether four columns of like numbers are bars, whatever their names and order."""
    symbol: list[str] = []
    with suppress(InputError):
        symbol, _ = find_symbol(columns, None, None, [], Report())
    numbers = {
        name: values.to_numpy()
        for name, key in list(columns.keys.items())[:_MOST_COLUMNS]
        if not re.fullmatch(SIZES, key)
        and 2 * ((values := to_floats(columns.sample[name], "point").fill_nan(None)) > 0).sum() > len(values)
    }
    if len(numbers) < len(_FIELDS):
        return False
    symbols = columns.sample[symbol[0]] if symbol else pl.zeros(columns.sample.height, eager=True)
    codes = symbols.rank("dense").fill_null(0).to_numpy()
    order = codes.argsort(kind="stable")
    follows = np.diff(codes[order]) == 0
    levels = {name: np.nanmedian(values) for name, values in numbers.items()}
    groups = {
        tuple(name for name in numbers if 0.8 < levels[name] / level < 1.25)[:_MOST_PRICES]
        for level in levels.values()
        if 0 < level < np.inf
    }
    fours = {names for group in groups for names in combinations(group, len(_FIELDS))}
    return any(_is_bar(np.array([numbers[name][order] for name in names]), follows) for names in fours)


def _is_bar(prices: NDArray[np.float64], follows: NDArray[np.bool_]) -> bool:
    """Whether two of four series bound the other two, which pass each other and reach the bounds.

    A book's levels never pass each other, a mid never reaches a side, and a day's high only rises.
    `follows` says of each row but the first whether it has the symbol of the one before.
    """
    whole = prices[:, (prices > 0).all(axis=0)]
    if whole.shape[1] < 5:
        return False
    low, first, second, high = whole[ranks := whole.sum(axis=1).argsort()]
    is_bounded = np.mean((low <= np.minimum(first, second)) & (high >= np.maximum(first, second))) > 0.95
    passes = (first > second).any() and (first < second).any()
    reaches = all(((high > low) & ((inner == high) | (inner == low))).any() for inner in (first, second))
    steps = np.diff(prices[ranks[-1]])[follows]
    falls, rises = np.count_nonzero(steps < 0), np.count_nonzero(steps > 0)
    return bool(is_bounded and passes and reaches and 10 * min(falls, rises) > max(falls, rises))
