"""What vendors' files do not say about themselves. To add a vendor, add a declaration."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import polars as pl

from streamvol_replay.formats.table import key_of

NEW_YORK = "America/New_York"
HISTDATA_CLOCK = "HistData"
"""As a vendor's `tz`: New York's time, but from 16 December 2018 on Zurich's less six hours."""
_LEAN_ZONES = {"fxcm": "Etc/GMT+5", "oanda": "UTC", "india": "Asia/Kolkata"}


@dataclass(frozen=True, kw_only=True)
class Vendor:
    """How to know a layout, and what to add to the general rules for it.

    A table with a header must have every name in `header`. Most rows must match `row`, with commas
    between cells, and the file's name must match `file_name`. `columns` names the columns by place, and
    `rename` by name, in the words of the general rules; `_` hides one. `trade_types` matches the
    events that are trades. Prices are counted in 1/`price_divisor` if they are whole numbers. `unchanged`
    is the price that stands for the one before. With `local_epochs`, an epoch counts a wall clock.
    """

    name: str
    header: str = ""
    row: str = ""
    file_name: str = ""
    columns: str = ""
    rename: Mapping[str, str] = field(default_factory=dict)
    trade_types: str = ""
    tz: str | None = None
    time_unit: str | None = None
    since_midnight: bool = False
    date_order: str | None = None
    price_divisor: int = 1
    unchanged: str | None = None
    local_epochs: bool = False
    has_tape_conditions: bool = False
    is_guess: bool = False
    refusal: str = ""


GENERAL = Vendor(name="general")

_N = r"(\d+\.?\d*)"
_WHOLE = r"\d+"
_EPOCH = r"\d{13}(\d{3})?"
_FLAGS = "(true|false)(,(true|false))?"
_DOTTED_DATE = r"(.*,)?\d\d?\.\d\d?\.\d{4}.*"
_LEAN_MS = r"\d{1,8}(\.\d+)?"
_LEAN_TAIL = r",([^,]*,[^,]*,[01]|[a-z]+,[^,]*,)"  # Exchange, sale condition and the suspicious flag.
_LEAN_TRADE = f"{_LEAN_MS},{_N},{_N}"
_LEAN_QUOTE = f"{_LEAN_MS},{_N}?,{_N}?,{_N}?,{_N}?"


def _lean(name: str, row: str, columns: str, file_name: str = "", *, us_stock: bool = False) -> Vendor:
    return Vendor(
        name=f"LEAN {name}",
        row=row,
        columns=f"time {columns}",
        file_name=file_name,
        tz=NEW_YORK if us_stock else "UTC",
        time_unit="ms",
        since_midnight=True,
        price_divisor=10_000 if us_stock else 1,
        # Where the exchange is named, a quote has only the side that changed.
        unchanged="zero" if columns.startswith("bid _ ask _ _") else None,
    )


_LEAN_FUTURE = r"\d{8}_[^_/]+_tick_(trade|quote)_\d{6}"
_LEAN_TRADES, _LEAN_QUOTES = r"\d{8}_([^/]*_)?trade", r"\d{8}_([^/]*_)?quote"

VENDORS = (
    Vendor(name="streamvol recording", header="symbol time_ns price tick", time_unit="ns"),
    Vendor(
        name="Binance aggTrades",
        row=f"{_WHOLE},{_N},{_N},{_WHOLE},{_WHOLE},{_EPOCH},{_FLAGS}",
        columns="tradeid price _ _ _ time",
    ),
    Vendor(name="Binance aggTrades", header="agg_trade_id price transact_time"),
    Vendor(
        name="Binance trades",
        row=f"{_WHOLE},{_N},{_N},{_N},{_EPOCH},{_FLAGS}",
        columns="tradeid price _ _ time",
    ),
    Vendor(name="Binance trades", header="id price qty time is_buyer_maker"),
    Vendor(
        name="Binance bookTicker",
        row=f"{_WHOLE},{_N},{_N},{_N},{_N},{_EPOCH},{_EPOCH}",
        columns="_ bid _ ask _ time",
    ),
    Vendor(name="Binance bookTicker", header="update_id best_bid_price transaction_time"),
    Vendor(
        name="Binance JSON trades",
        header="T p q m",
        rename={"T": "time", "p": "price", "s": "symbol", "t": "tradeid", "E": "_"},
    ),
    Vendor(name="Binance JSON bookTicker", header="b B a A", rename={"b": "bid", "a": "ask", "T": "time"}),
    Vendor(name="Bybit JSON trades", header="T p v S", rename={"ts": "_", "s": "symbol", "i": "tradeid"}),
    Vendor(
        name="Tardis book changes",
        header="local_timestamp is_snapshot side price",
        refusal="these are changes to an order book; use the trades or quotes file",
    ),
    Vendor(name="Tardis", header="exchange symbol timestamp local_timestamp"),
    Vendor(
        name="Databento",
        header="ts_event action price",
        trade_types="t",
        price_divisor=10**9,
    ),
    Vendor(
        name="Databento BBO",
        header="ts_recv bid_px_00 ask_px_00",
        rename={"ts_recv": "time", "ts_event": "_", "price": "_"},
        price_divisor=10**9,
    ),
    Vendor(
        name="Databento OHLCV",
        header="ts_event rtype open close",
        price_divisor=10**9,
    ),
    Vendor(name="NautilusTrader", header="ts_event ts_init", rename={"ts_init": "_"}, price_divisor=10**9),
    Vendor(name="MetaTrader 5 for Python", header="time_msc", local_epochs=True),
    Vendor(name="MetaTrader 5", header="<DATE> <TIME> <BID> <ASK>", unchanged="blank"),
    Vendor(name="Dukascopy", header="Gmt_time Ask Bid", row=_DOTTED_DATE, date_order="dmy"),
    Vendor(name="Dukascopy", header="Ask Bid AskVolume BidVolume", row=_DOTTED_DATE, date_order="dmy"),
    Vendor(
        name="TAQ", header="TIME_M SYM_ROOT", rename={"TR_ID": "_"}, tz=NEW_YORK, has_tape_conditions=True
    ),
    Vendor(
        name="Daily TAQ",
        header="Time Exchange Symbol Sequence_Number",
        rename={"Trade Id": "_", "Participant Timestamp": "_"},
        tz=NEW_YORK,
        time_unit="hhmmss",
        has_tape_conditions=True,
        since_midnight=True,
    ),
    Vendor(
        name="LOBSTER",
        header="order_id price direction",
        row=rf"\d{{1,5}}(\.\d+)?,[1-7],-?{_WHOLE},{_WHOLE},-?{_WHOLE},(\D?1\D?)?(,[^,]*)?",
        columns="time type _ _ price",
        trade_types="4|5",
        tz=NEW_YORK,
        time_unit="s",
        since_midnight=True,
        price_divisor=10_000,
    ),
    Vendor(
        name="HistData", row=rf"\d{{8}} \d{{9}},{_N},{_N}(,\d+)?", columns="time bid ask", tz=HISTDATA_CLOCK
    ),
    Vendor(
        name="HistData",
        row=rf"\d{{8}} \d{{6}},{_N},\d+",
        file_name="DAT_NT_",
        columns="time price",
        tz=HISTDATA_CLOCK,
    ),
    _lean("futures trades", _LEAN_TRADE + _LEAN_TAIL, "price _ _ _ suspicious", _LEAN_FUTURE),
    _lean("futures quotes", _LEAN_QUOTE + ",[^,]*,[01]", "bid _ ask _ _ suspicious", _LEAN_FUTURE),
    _lean("equity trades", f"{_LEAN_MS},{_WHOLE},{_N}{_LEAN_TAIL}", "price _ _ _ suspicious", us_stock=True),
    _lean("equity quotes", _LEAN_QUOTE + _LEAN_TAIL, "bid _ ask _ _ _ suspicious", us_stock=True),
    _lean(
        "option quotes", _LEAN_QUOTE + ",[^,]*,[01]", "bid _ ask _ _ suspicious", _LEAN_QUOTES, us_stock=True
    ),
    _lean("equity trades", f"{_LEAN_MS},{_WHOLE},{_N}", "price", r"_trade_tick|equity/", us_stock=True),
    _lean("crypto trades", _LEAN_TRADE + "(,[01])?", "price _ suspicious", _LEAN_TRADES),
    _lean("crypto quotes", _LEAN_QUOTE + "(,[01])?", "bid _ ask _ suspicious", _LEAN_QUOTES),
    replace(_lean("forex quotes", _LEAN_TRADE, "bid ask", _LEAN_QUOTES), tz=None),  # It varies by broker.
    Vendor(
        name="Kraken",
        row=rf"\d{{10}}(\.\d+)?,{_N},{_N},(b|s|buy|sell),(l|m|limit|market),[^,]*,\d+",
        columns="time price _ _ _ _ tradeid",
    ),
    Vendor(name="Kraken", row=rf"\d{{10}}(\.\d+)?,{_N},{_N}(,.*)?", columns="time price", is_guess=True),
)


def recognise(
    sample: pl.DataFrame, has_header: bool, file_name: str, vendors: Sequence[Vendor] = VENDORS
) -> Vendor:
    """The first vendor whose declaration fits a table's first rows, or `GENERAL`."""
    spread = sample.gather_every(sample.height // 50 + 1).cast(pl.String)
    rows = [",".join((cell or "").replace(",", " ") for cell in row) for row in spread.rows()]
    for vendor in vendors:
        if has_header:
            fits = bool(vendor.header) and all(_has(sample.columns, name) for name in vendor.header.split())
        else:
            fits = bool(vendor.row) and re.search(vendor.file_name, file_name, re.IGNORECASE) is not None
        if fits and vendor.row:
            matches = sum(bool(re.fullmatch(f"{vendor.row},*", row, re.IGNORECASE)) for row in rows)
            fits = 2 * matches > len(rows)
        if fits:
            return replace(vendor, tz=lean_zone(file_name) or vendor.tz) if "LEAN" in vendor.name else vendor
    if not has_header and sample.width > 3 and _numbers_rows(sample.to_series()):
        vendor = recognise(sample.drop(sample.columns[0]), has_header, file_name, vendors)
        if vendor.columns and not vendor.is_guess:
            return replace(vendor, columns=f"_ {vendor.columns}")
    return GENERAL


def lean_zone(path: str) -> str | None:
    """The zone of LEAN's files, if the market in their folder or name has its own."""
    markets = re.findall("(?<![a-z])(fxcm|oanda|(?<=equity/)india)(?![a-z])", path.lower())
    return _LEAN_ZONES[markets[-1]] if markets else None


def _numbers_rows(cells: pl.Series) -> bool:
    """Whether a column counts from 0 or 1, as the index that pandas and R write."""
    numbers = cells.cast(pl.Int64, strict=False).to_list()
    return any(numbers == list(range(first, first + len(numbers))) for first in (0, 1))


def _has(header: list[str], name: str) -> bool:
    """Case tells one-letter names apart, and brackets are MetaTrader's mark."""
    if len(name) == 1:
        return name in header
    return name in map(str.upper, header) if name[0] == "<" else key_of(name) in map(key_of, header)
