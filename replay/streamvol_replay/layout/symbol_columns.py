"""Find the column that names each tick's instrument."""

import polars as pl

from streamvol_replay.layout.columns import Columns
from streamvol_replay.report import Report
from streamvol_replay.values.kinds import Kind
from streamvol_replay.values.numbers import to_floats

_SYMBOLS = (
    "symbol|sym|symroot|ticker|tickersymbol",
    "instrument(name)?|instid|pair|currencypair|ccypair|product(id)?|contract|ric|isin|security|stock|symbolid",
    "instrumentid|securityid|asset|coin|token|root|market|code|name|s|.*(symbol|ticker|instrument[oe]?)",
)
_NOT_SYMBOLS = (
    r"^(.?|buy|sell|bought|sold|bid|ask|true|false|yes|no|trade|quote|limit|market|null|none|nan|n/a|am|pm|ok"
    r"|nyse|arca|nasdaq|bats|binance.*|bybit|coinbase|kraken|okx|[^a-z]*)$"
)


def find_symbol(columns: Columns, given: str | None, taken: list[str], report: Report) -> list[str]:
    """The symbol's column, perhaps with that of its suffix, or none."""
    if given:
        return columns.given("--symbol-column", given)
    for pattern in _SYMBOLS:
        names = [name for name in columns.filled(pattern) if name not in taken]
        if pattern is _SYMBOLS[-1]:
            names = [name for name in names if columns.keys[name].endswith("id") or _is_wordy(columns, name)]
            if names and columns.sample[names[0]].n_unique() > 1:
                report.assume(f"{names[0]} was taken as the symbol; --symbol-column overrules")
        if names:
            return names[:1] + columns.named("symsuffix")
    names = symbols_by_content(columns, taken)
    if columns.has_header or not names:
        return []
    if len(names := [name for name in names if columns.text(name).n_unique() > 1] or names[:1]) > 1:
        raise columns.undecided("symbol", names)
    report.assume(f"{names[0]} was taken as the symbol, by its values; --symbol-column overrules")
    return names


def symbols_by_content(columns: Columns, taken: list[str]) -> list[str]:
    """The columns without a name that look like symbols."""
    return [name for name in columns.filled(r"column\d+") if name not in taken and _is_wordy(columns, name)]


def _is_wordy(columns: Columns, name: str) -> bool:
    """Whether cells are names, rather than sides, flags, one-letter venues or unique ids."""
    text = columns.text(name)
    is_unique = len(text) > 20 and text.n_unique() > 0.9 * len(text)
    is_full = len(text) > 0.9 * columns.sample.height
    is_word = 2 * text.str.contains(_NOT_SYMBOLS).sum() < len(text)
    return columns.kind(name) == Kind.OTHER and is_word and is_full and not is_unique


def symbol_by_prices(columns: Columns, price: str, taken: list[str], report: Report) -> list[str]:
    """A column of any name that parts wildly jumping prices into calm series, if there is one."""
    prices = to_floats(columns.sample[price], "point")
    is_usable = ((prices > 0) & prices.is_finite()).fill_null(False)
    log_price, rows = prices.filter(is_usable).log(), columns.sample.filter(is_usable)
    jumps = log_price.diff().abs()
    if len(log_price) < 20 or (jumps > 0.02).sum() < 5:
        return []
    for name in columns.named("(?!_$|side).*"):
        if name not in taken and rows[name].n_unique() <= len(rows) / 5:
            groups = pl.DataFrame({"group": rows[name], "log_price": log_price})
            within = groups.select(pl.col("log_price").diff().over("group").abs().sum()).item()
            if 20 * within < jumps.sum():
                report.assume(f"{name} was taken as the symbol, by its prices; --symbol-column overrules")
                return [name]
    return []
