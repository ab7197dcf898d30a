"""What vendors' bar files do not say about themselves. To add a vendor, add a declaration."""

import re
from dataclasses import dataclass, replace

import polars as pl

from streamvol_replay.layout.vendors import HISTDATA_CLOCK, NEW_YORK, Vendor, recognise


@dataclass(frozen=True, kw_only=True)
class BarVendor(Vendor):
    """`stamped` says whether a bar's time is its "start" or its "end", and is None if nobody knows.

    `file_name` must match with a header too, and `exact_header` lists names whose case counts. `name_parts`
    finds the `symbol` in the file's name, and perhaps its `contract` and the bars' `minutes`. Without
    `columns`, the order of unnamed prices is found from their values.
    """

    stamped: str | None = "start"
    exact_header: str = ""
    name_parts: str = ""


GENERAL = BarVendor(name="general", stamped=None)

_N = r"-?\d+\.?\d*"
_PRICES = f"(,{_N}){{4}}"
_OHLC = "open high low close"
_OHLCV = f"{_OHLC} volume"
_QUOTES = "bidopen bidhigh bidlow bidclose _ askopen askhigh asklow askclose"
_SECONDS, _MILLISECONDS = r"\d{10}", r"\d{13}"
_DOTTED_DAY = r"\d{4}\.\d\d\.\d\d"
_PACKED_STAMP = r"\d{8} \d{6}"
_BINANCE_NAME = r"^(?P<symbol>[A-Z0-9_]+)-\d+[a-z]+-\d{4}-"
_LEAN_NAME = r"^(\d{8}_)?(?P<symbol>(?!\d{8}_).+?)(_second|_minute)?_(trade|quote)(?P<contract>_[^.]+)?\."
_OFFSET_FIRST = r"(\d+,)?[^,]+[+-]\d\d:\d\d,.*"

_HISTDATA = BarVendor(
    name="HistData",
    row=f"{_PACKED_STAMP}{_PRICES},0",
    columns=f"time {_OHLC}",
    tz=HISTDATA_CLOCK,
    name_parts=r"DAT_[A-Z]+_(?P<symbol>[A-Z0-9]+)_M(?P<minutes>1)_",
)
_DUKASCOPY = BarVendor(
    name="Dukascopy",
    row=r"\d\d\.\d\d\.\d{4} .*",
    date_order="dmy",
    name_parts=r"^(?P<symbol>.+?)_Candlestick_",
)
_FIRSTRATE = BarVendor(
    name="FirstRate",
    file_name=r"_full_\d+(min|hour)|_\d+(min|hour)_(sample|(un)?adj|continuous|firstrate)",
    tz=NEW_YORK,
    name_parts=r"^(?P<symbol>[^_]+)_",
)


def _lean(name: str, file_name: str, *, us_stock: bool = False) -> list[BarVendor]:
    """Trades and quotes, timed from midnight or, in hourly files, by date and time."""
    vendor = BarVendor(
        name=f"LEAN {name}",
        file_name=file_name,
        tz=NEW_YORK if us_stock else "UTC",
        price_divisor=10_000 if us_stock else 1,
        name_parts=_LEAN_NAME,
    )
    clocks = {
        r"\d{1,8}": replace(vendor, time_unit="ms", since_midnight=True),
        r"\d{8} \d\d:\d\d": vendor,
    }
    cells = {f"{_PRICES},{_N}": _OHLCV, f"(,({_N})?){{10}}": _QUOTES}
    return [
        replace(each, row=time + row, columns=f"time {columns}")
        for time, each in clocks.items()
        for row, columns in cells.items()
    ]


VENDORS = (
    BarVendor(
        name="Binance",
        row=rf"{_MILLISECONDS}(\d{{3}})?{_PRICES},{_N},{_MILLISECONDS}(\d{{3}})?,.*",
        columns=f"opentime {_OHLCV} closetime",
        name_parts=_BINANCE_NAME,
    ),
    BarVendor(name="Binance", header="open_time close_time quote_volume", name_parts=_BINANCE_NAME),
    BarVendor(name="Bybit", row=f"{_MILLISECONDS}{_PRICES},{_N},{_N}"),
    BarVendor(name="ccxt or freqtrade", row=f"{_MILLISECONDS}{_PRICES},{_N}"),
    BarVendor(name="ccxt", header=_OHLCV, row=rf"(\d+,)?{_MILLISECONDS}{_PRICES},{_N}"),
    BarVendor(
        name="freqtrade", header=f"date {_OHLCV}", file_name=r"-\d+[smh](-[a-z_]+)?\.(feather|parquet)"
    ),
    BarVendor(name="Kraken", row=rf"{_SECONDS}{_PRICES},{_N},\d+"),
    BarVendor(name="Kraken API", row=rf"{_SECONDS}{_PRICES},{_N},{_N},\d+", columns=f"time {_OHLC} _ volume"),
    BarVendor(name="Coinbase", row=f"{_SECONDS}{_PRICES},{_N}", file_name=r"\.json|coinbase"),
    BarVendor(
        name="Bybit archive",
        row=rf"{_DOTTED_DAY} \d\d:\d\d{_PRICES},{_N}",
        file_name=r"_\d+_\d{4}-\d\d-\d\d_\d{4}-\d\d-\d\d",
        columns=f"time {_OHLCV}",
        tz="Etc/GMT-3",
        name_parts=r"^(?P<symbol>.+?)_(?P<minutes>[1-9]\d*)_\d{4}-",
    ),
    replace(
        _HISTDATA,
        row=rf"{_DOTTED_DAY},\d\d:\d\d{_PRICES},0",
        file_name="DAT_MT_",
        columns=f"date time {_OHLC}",
    ),
    BarVendor(
        name="MetaTrader 4",
        row=rf"{_DOTTED_DAY},\d\d?:\d\d(:00)?{_PRICES},\d+",
        columns=f"date time {_OHLCV}",
        name_parts=r"^(?P<symbol>[^\W_]{3,}?)(?P<minutes>1440|240|60|30|15|5|1)\.(?i:csv)",
    ),
    BarVendor(name="MetaTrader 5", header="<DATE> <TICKVOL> <SPREAD>"),
    BarVendor(name="MetaTrader 5 for Python", header="time tick_volume spread", local_epochs=True),
    BarVendor(
        name="NinjaTrader",
        row=f"{_PACKED_STAMP}{_PRICES},{_N}",
        file_name=r"\.(Last|Bid|Ask)\.",
        columns=f"time {_OHLCV}",
        tz="UTC",
        stamped="end",
        name_parts=r"^(?P<symbol>.+)\.(?i:Last|Bid|Ask)\.",
    ),
    _HISTDATA,
    replace(_DUKASCOPY, header="Gmt_time Open Close"),
    replace(_DUKASCOPY, header="Local_time Open Close"),
    BarVendor(name="yfinance", header="Datetime Close Stock_Splits"),
    BarVendor(name="yfinance", header="Datetime close", exact_header="Datetime", row=_OFFSET_FIRST),
    BarVendor(name="Alpaca", header="timestamp trade_count vwap"),
    BarVendor(name="Alpaca or Polygon JSON", header="t o h l c vw"),
    BarVendor(name="Polygon", header="ticker window_start"),
    BarVendor(name="Databento", header="ts_event open close", price_divisor=10**9),
    BarVendor(name="Interactive Brokers", header="date average barCount"),
    BarVendor(
        name="TradingView",
        header=f"time {_OHLC}",
        file_name=r", \d+[SD]?( ?\(\d+\)|_[0-9a-f]+)?\.csv",
        name_parts=r"^(?:[A-Z_]+_)?(?P<symbol>[^,]+), \d",
    ),
    BarVendor(
        name="Kibot",
        row=rf"(0\d|1[012])/\d\d/\d{{4}},\d\d:\d\d(:\d\d)?{_PRICES},\d+",
        file_name=r"\.txt|kibot",
        columns=f"date time {_OHLCV}",
        tz=NEW_YORK,
        date_order="mdy",
    ),
    replace(_FIRSTRATE, row=rf"\d{{4}}-\d\d-\d\d \d\d:\d\d:\d\d{_PRICES}(,{_N})?", columns=f"time {_OHLCV}"),
    replace(_FIRSTRATE, header=f"timestamp {_OHLC}"),
    BarVendor(name="Sierra Chart", header="Date Time Last BidVolume AskVolume"),
    *_lean("equity", r"(^|[/ ])(equity|option)/", us_stock=True),
    *_lean("bars", r"(^|[/ ])(forex|cfd|crypto|cryptofuture|future|index)/|_(trade|quote)_\d{6}"),
    *(
        # Out of its folder, only whole prices tell a share.
        replace(each, row=each.row.replace(_N, r"\d+"))
        for each in _lean("equity", r"\d{8}_([^/]*_)?(trade|quote)", us_stock=True)
    ),
    *_lean("bars", r"\d{8}_([^/]*_)?(trade|quote)"),
)


def recognise_bars(sample: pl.DataFrame, has_header: bool, file_name: str) -> BarVendor:
    """The first vendor whose declaration fits a table's first rows, or `GENERAL`."""
    vendors = [
        vendor
        for vendor in VENDORS
        if bool(vendor.header) == has_header
        and re.search(vendor.file_name, file_name, re.IGNORECASE)
        and set(vendor.exact_header.split()) <= set(sample.columns)
    ]
    vendor = recognise(sample, has_header, file_name, vendors)
    return vendor if isinstance(vendor, BarVendor) else GENERAL
