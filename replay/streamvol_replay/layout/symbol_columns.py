"""Find the column that names each tick's instrument."""

import re

import polars as pl

from streamvol_replay.layout.columns import SIZES, VENUES, Columns
from streamvol_replay.layout.event_columns import CONDITIONS
from streamvol_replay.report import Report
from streamvol_replay.values.kinds import Kind
from streamvol_replay.values.numbers import to_floats

_SYMBOLS = (
    "symbol|sym|symroot|ticker|tickersymbol",
    "instrument(name)?|instid|pair|currencypair|ccypair|product(id)?|contract|ric|isin|security|stock|symbolid",
)
_CODES = (
    "(ts|sec|stock|wind|security|contract|instrument|product|scrip|issue|symbol)(code|name)"
    "|secid|permno|cusip|sedol|figi|conid|epic"
)
_PERHAPS_SYMBOLS = (
    "instrumentid|securityid|asset|coin|token|root|market|code|name|s|.*(symbol|ticker|instrument[oe]?)"
)
# What makes a contract of a root symbol.
_TERMS = (
    "(contract|option|opt)?(expiry|expiration|expire|exp|maturity|delivery)(date|dt|month|day)?|exdate"
    "|contractmonth|maturitymonthyear|lasttradedateorcontractmonth|strike(price|px|pr)?"
    "|contract(code)?|localsymbol|right|putcall|callput|putorcall|cp|cpflag|opt(ion)?typ?e?"
)
_CONTRACT_IDS = f"(instrument|security|contract)id|instrument|(raw|mapped|trading|option)symbol|{_CODES}"
# Columns that tell something of a trade or of its market, and nothing of which instrument it is.
_TRAITS = (
    f"_|{SIZES}|{CONDITIONS}|.*(side|flags?|direction|aggressor|maker|taker|status|time|stamp)|bs|buysell"
    "|action|event|ev|channel|rtype|depth|tape|corr(ection)?|trcorr|seq(uence)?(n.*)?|tradingday|actionday"
)
_FIGURES = "(?!.*(strike|(?<!b)id$|code$)).*(price|px|bid|ask|open|high|low|close|change|interest|turnover).*"
_NOT_SYMBOLS = (
    r"^(.?|buy|sell|bought|sold|bid|ask|true|false|yes|no|trade|quote|limit|market|null|none|nan|n/a|am|pm|ok"
    r"|nyse|arca|nasdaq|bats|binance.*|bybit|coinbase|kraken|okx|[^\p{L}]*)$"
)
_SIDES = (
    r"^(buy|sell|bought|sold|bid|ask|offer|true|false|-?1|[bs]|[买卖買賣売].?|kauf|verkauf|compra|ven[dt]a)$"
)
_TICKER = r"^\^?[A-Z]+([./_=-][A-Z]+)*$"
_FEW_CHANGES = 10
_MAX_SLOW_COLUMNS = 4


def find_symbol(
    columns: Columns, given: str | None, asked: str | None, taken: list[str], report: Report
) -> tuple[list[str], bool]:
    """The symbol's column, perhaps with that of its suffix, or none; and whether it is beyond doubt.

    `asked` is `--symbol`, which may rename the one instrument of a file that has only a code for it.
    """
    if given:
        return columns.given("--symbol-column", given), True
    for pattern in (*_SYMBOLS, _CODES):
        for name in (name for name in columns.filled(pattern) if name not in taken):
            values = set(columns.sample[name].cast(pl.String))
            if pattern is not _CODES or not asked or asked in values or len(values) > 1:
                return [name, *columns.named("symsuffix")], True
    for name in (name for name in columns.filled(_PERHAPS_SYMBOLS) if name not in taken):
        if (is_id := columns.keys[name].endswith("id")) or _is_wordy(columns, name):
            return [name, *columns.named("symsuffix")], is_id
    for name in (name for name in columns.filled("id") if name not in taken):
        tickers = columns.sample[name].cast(pl.String)
        if tickers.str.contains(_TICKER).all() and 2 * tickers.n_unique() <= len(tickers):
            return [name], False
    names = symbols_by_content(columns, taken)
    if columns.has_header or not names:
        return [], False
    if len(names := [name for name in names if columns.text(name).n_unique() > 1] or names[:1]) > 1:
        raise columns.undecided("symbol", names)
    return names, False


def confirmed_symbol(columns: Columns, names: list[str], price: str, report: Report) -> list[str]:
    """A doubtful symbol column, or none if its values share one price, as conditions and venues do."""
    values = columns.sample[names[0]]
    rows = pl.DataFrame({"value": values, "price": to_floats(columns.sample[price], "point").log()})
    log_price = pl.col("price")
    switches = (
        rows.filter(log_price.is_finite())
        .with_columns(across=log_price.diff().abs(), within=log_price.diff().over("value").abs())
        .filter(pl.col("value") != pl.col("value").shift(), pl.col("within").is_not_null())
    )
    if switches.height >= 20 and 0 < switches["across"].sum() <= switches["within"].sum():
        report.assume(
            f"the values of {names[0]} share one price, so are no symbols; --symbol-column overrules"
        )
        return []
    if not columns.has_header:
        report.assume(f"{names[0]} was taken as the symbol, by its values; --symbol-column overrules")
    elif values.n_unique() > 1:
        report.assume(f"{names[0]} was taken as the symbol; --symbol-column overrules")
    return names


def contract_columns(columns: Columns, taken: list[str]) -> tuple[list[str], list[str]]:
    """The columns that hold a contract's terms, such as its expiry, and those that number contracts."""
    rights = [
        name
        for name in columns.filled("type|kind|class|instrumenttype")
        if set(columns.text(name)) <= {"c", "p", "call", "put", "ce", "pe"}
    ]
    terms, ids = (
        [name for name in names if name not in taken]
        for names in (columns.filled(_TERMS) + rights, columns.filled(_CONTRACT_IDS))
    )
    rows = columns.sample
    return [name for name in terms if rows[name].n_unique() <= max(20, 0.8 * rows.height)], ids


def possible_symbols(columns: Columns, taken: list[str], price: str) -> list[str]:
    """The columns of unknown meaning whose values recur, those that look most like names first."""
    prices, found = to_floats(columns.sample[price], "point"), []
    for name in columns.filled(f"(?!({_TRAITS})$).*"):
        cells = columns.sample[name]
        if name in taken or (distinct := cells.n_unique()) > max(2, 0.75 * len(cells)):
            continue
        numbers = to_floats(cells, "point")
        if 2 * numbers.count() > cells.count():
            is_near = 2 * (numbers / prices).is_between(0.8, 1.25).sum() > len(cells)
            is_a_price = is_near and (distinct > 8 or (numbers % 0.5 != 0).any())
            if is_a_price or (numbers < 0).any() or re.fullmatch(_FIGURES, columns.keys[name]):
                continue
        if not columns.text(name).str.contains(_SIDES).all():
            found.append(name)
    return found if len(found) < 2 else sorted(found, key=lambda name: not is_code(columns.text(name)))


def slow_columns(columns: Columns, names: list[str], symbol: list[str]) -> list[str]:
    """Those of `names` that hardly change in the first rows, so that another instrument may come later."""
    found = []
    for name in names:
        key, cells = columns.keys[name], pl.col(name)
        if re.fullmatch(f"{VENUES}|currency|ccy", key):
            continue
        changes = cells != (cells.shift().over(symbol) if symbol else cells.shift())
        if columns.sample.select(changes.sum()).item() > _FEW_CHANGES:
            continue
        values = columns.text(name).unique()
        is_word = not any(re.fullmatch(r"[\W\d_]*|.|true|false|null|none|nan", value) for value in values)
        if is_word or re.search("(id|code|no)$", key) or is_code(values):
            found.append(name)
    return found[:_MAX_SLOW_COLUMNS]


def is_code(values: pl.Series) -> bool:
    """Whether values are shaped like tickers, numbers of securities, or months of delivery."""
    return values.str.contains(r"^\d{4,}$|\p{L}.*\d|\d.*\p{L}|^\d{4}-\d\d|^[A-Z]{2,6}([./_-][A-Z]+)*$").all()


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
