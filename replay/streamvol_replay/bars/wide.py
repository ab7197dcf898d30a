"""Tables with columns for each symbol, as yfinance and `pivot` make them, seen as a row for each bar."""

import re
from collections.abc import Iterator

import numpy as np
import polars as pl

from streamvol_replay.bars.price_columns import FIELDS, named_prices
from streamvol_replay.bars.vendors import GENERAL
from streamvol_replay.formats.delimited import Delimited
from streamvol_replay.formats.table import BATCH_ROWS, SAMPLE_ROWS, Table, Wanted, distinct_names, key_of
from streamvol_replay.layout.columns import Columns
from streamvol_replay.report import Report
from streamvol_replay.values.numbers import to_floats

_KEPT = (*FIELDS, "volume")
_FIELD = "|".join(_KEPT)
_TUPLE = re.compile(r"\('(.*)', '(.*)'\)")
_JOINED = (
    re.compile(rf"(?P<field>{_FIELD})[ _.:|/-]+(?P<symbol>.+)", re.IGNORECASE),
    re.compile(rf"(?P<symbol>.+?)[ _.:|/-]+(?P<field>{_FIELD})", re.IGNORECASE),
)
_NO_SYMBOL = r"(?i)(.*[ _.-])?(adj(usted)?|pre|prev(ious)?|last|day|time|date|interest)"
_TICKER = r"\^?[A-Z0-9][A-Z0-9.=/:_!&-]*"
# Keys that show a table with a row for each tick or bar, and keys that only together do.
_LONG_NAMES = (
    ".*(price|prc)|(best)?(bid|ask|offer)(px|\\d.*)?|(last|trade)px|last|ltp|mid|rate|value|close|volume|size"
)
_SHORT_NAMES = "[ohlcvnpqst]|[ab][ps]?|px|vw|vol|ts"
_CALM_STEP = 0.05
_LEAST_SAMPLE_ROWS = 30

# For each symbol, the column of each field.
Groups = dict[str, dict[str, str]]


class LongTable(Table):
    """The columns that all symbols share, then `symbol` and the fields. A blank close is no row."""

    def __init__(self, wide: Table, shared: dict[str, str], groups: Groups, report: Report) -> None:
        self.format, self.separator, self.title = wide.format, wide.separator, wide.title
        self._wide, self._shared, self._groups, self._report = wide, shared, groups, report
        self._fields = [field for field in _KEPT if any(field in group for group in groups.values())]
        closes = [pl.col(group["close"]).is_not_null() for group in groups.values()]
        first = wide.sample.filter(pl.any_horizontal(closes))
        rows = first.head(max(_LEAST_SAMPLE_ROWS, SAMPLE_ROWS // len(groups)))
        self.sample = self._long(rows, [*shared, "symbol", *self._fields])

    def frames(self, wanted: Wanted, *, quiet: bool = False) -> Iterator[pl.DataFrame]:
        types = {"close": pl.Float64} | dict(wanted)
        columns = {old: types[new] for new, old in self._shared.items() if new in types}
        for group in self._groups.values():
            columns |= {old: types[field] for field, old in group.items() if field in types}
        for frame in self._wide.frames(columns, quiet=quiet):
            for rows in frame.iter_slices(BATCH_ROWS // len(self._groups) + 1):
                bars = self._long(rows, list(types))
                if not quiet:
                    self._report.rows += bars.height - rows.height
                yield bars.select(list(wanted))

    def _long(self, rows: pl.DataFrame, names: list[str]) -> pl.DataFrame:
        def cells(name: str, symbol: str) -> pl.Expr:
            if column := self._shared.get(name) or self._groups[symbol].get(name):
                return pl.col(column)
            return pl.lit(symbol if name == "symbol" else None)

        parts = [rows.select(cells(name, symbol).alias(name) for name in names) for symbol in self._groups]
        by_time = np.arange(len(parts) * rows.height).reshape(len(parts), -1).T.ravel()
        bars = pl.concat(parts, how="vertical_relaxed", rechunk=True)[by_time]
        close = pl.col("close")
        is_blank = close.is_nan() if bars["close"].dtype.is_float() else close.cast(pl.String) == "NaN"
        return bars.filter(~is_blank)


def lengthened(table: Table, report: Report) -> Table:
    """`table` with a row for each bar, if its columns name symbols; otherwise itself."""
    if table.sample.is_empty():
        return table
    labels = _stacked_labels(table) or _tuple_labels(table.sample.columns)
    if not labels:
        columns = Columns(table.sample, True, GENERAL)
        if not table.has_header or columns.named(_LONG_NAMES):
            return table
        labels = _ticker_labels(columns) or (
            {} if named_prices(columns) else _joined_labels(table.sample.columns)
        )
    groups: Groups = {}
    for name, (field, symbol) in labels.items():
        if symbol and key_of(field) in _KEPT:
            groups.setdefault(symbol, {})[key_of(field)] = name
    if not (groups := {symbol: group for symbol, group in groups.items() if "close" in group}):
        return table
    shared = {name: field for name, (field, symbol) in labels.items() if not symbol}
    names = distinct_names(["symbol", *_KEPT, *shared.values()])[1 + len(_KEPT) :]
    return LongTable(table, dict(zip(names, shared, strict=True)), groups, report)


# For each column, its field and its symbol. A column that all share has its name and no symbol.
Labels = dict[str, tuple[str, str]]


def _stacked_labels(table: Table) -> Labels:
    """A header of two rows, fields and symbols in either order, perhaps above a row that names the index."""
    if not isinstance(table, Delimited):
        return {}
    rows = [[cell.strip() for cell in row] for row in table.rows_above if len(row) == table.sample.width]
    fields = next((row for row in rows if "close" in map(key_of, row)), [])
    closes = [place for place, cell in enumerate(fields) if key_of(cell) == "close"]
    others = (row for row in rows if closes and row != fields and all(row[place] for place in closes))
    symbols = next(others, [])
    # Unlike a row of units, one of symbols is called so, or has nothing for the time.
    is_called = [bool(re.fullmatch("tickers?|symbols?", key_of(cell))) for cell in symbols]
    if not symbols or not (any(is_called) or len(closes) > 1 or not (fields[0] and symbols[0])):
        return {}
    index = rows[-1] if rows[-1] not in (fields, symbols) else [""] * len(fields)
    labels = (
        (index[place], "") if is_called[place] else _field_first(fields[place], symbols[place])
        for place in range(len(fields))
    )
    return dict(zip(table.sample.columns, labels, strict=True))


def _tuple_labels(names: list[str]) -> Labels:
    """Columns of two levels, as pandas writes them to Parquet."""
    pairs = {name: _field_first(*match.groups()) for name in names if (match := _TUPLE.fullmatch(name))}
    if "close" not in {key_of(field) for field, _ in pairs.values()}:
        pairs = {name: _field_first(symbol, field) for name, (field, symbol) in pairs.items()}
    return {name: pairs.get(name, (name, "")) for name in names} if pairs else {}


def _field_first(field: str, symbol: str) -> tuple[str, str]:
    return (field, symbol) if field else (symbol, "")


def _joined_labels(names: list[str]) -> Labels:
    """Names such as `close_spy` and `SPY.Close`."""
    labels = {name: (name, "") for name in names}
    for name in names:
        match = next(filter(None, (pattern.fullmatch(name) for pattern in _JOINED)), None)
        if match and not re.fullmatch(_NO_SYMBOL, symbol := match["symbol"]):
            labels[name] = match["field"], symbol.upper() if symbol.islower() else symbol
    return labels if any(symbol and key_of(field) == "close" for field, symbol in labels.values()) else {}


def _ticker_labels(columns: Columns) -> Labels:
    """Closes alone, each under its symbol. C, O and LOW are shares too."""
    labels = {}
    for name, cells in columns.sample.to_dict().items():
        prices = to_floats(cells, "point").fill_nan(None)
        is_number = 2 * prices.count() >= cells.count() or cells.dtype.is_float()
        if not is_number or re.search(r"time|date|^(index|column\d+)$", columns.keys[name]):
            labels[name] = name, ""
        elif (
            re.fullmatch(_TICKER, name)
            and not any(pattern.fullmatch(name) for pattern in _JOINED)
            and _is_calm(prices)
        ):
            labels[name] = "close", name
        else:
            return {}
    symbols = [symbol for _, symbol in labels.values() if symbol]
    return {} if set(symbols) <= set(columns.named(_SHORT_NAMES)) else labels


def _is_calm(prices: pl.Series) -> bool:
    """Whether numbers move as prices do, and not as sizes."""
    steps = prices.drop_nulls().log().diff().abs().drop_nulls()
    return bool(2 * (steps < _CALM_STEP).sum() >= len(steps))
