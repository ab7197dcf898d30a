"""The same bars, as each vendor saves them."""

import gzip
import io
import json
import zipfile

import databento_dbn as dbn
import pandas as pd
import pytest

from tests.support.bar_files import NEW_YORK, lines, made_bars, plain

BARS = made_bars()
ISO = "%Y-%m-%dT%H:%M:%SZ"
MIDNIGHT = BARS[0].start // 86_400 * 86_400
BINANCE_HEADER = (
    "open_time,open,high,low,close,volume,close_time,quote_volume,count,taker_buy_volume,"
    "taker_buy_quote_volume,ignore"
)


def zipped(entries):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, text in entries.items():
            archive.writestr(name, text)
    return content.getvalue()


def binance(bar, unit=1000):
    return f"{bar.start * unit},{bar.cells()},{bar.end * unit - 1},627.5,9,6.0,301.2,0"


def letters(bar):
    return dict(zip("ohlcv", bar[2:], strict=True)) | {"n": 9, "vw": bar.close}


def lean(bar, zone_hours=0):
    return (bar.start - MIDNIGHT + 3600 * zone_hours) * 1000


# The file's name, its content, the symbol, and the zone if the file cannot tell it.
FILES = {
    "Binance": (
        "ZZZUSDT-1m-2024-03.zip",
        zipped({"ZZZUSDT-1m-2024-03.csv": lines(BARS, binance)}),
        "ZZZUSDT",
    ),
    "Binance in microseconds": (
        "1INCHUSDT-1m-2024-03-14.csv",
        lines(BARS, lambda b: binance(b, 10**6)),
        "1INCHUSDT",
    ),
    "Binance futures": (
        "ZZZUSD_240329-1m-2024-03.csv",
        lines(BARS, binance, BINANCE_HEADER),
        "ZZZUSD_240329",
    ),
    "Bybit": (
        "kline.json",
        json.dumps(
            {
                "retCode": 0,
                "retMsg": "OK",
                "result": {
                    "symbol": "ZZZUSDT",
                    "category": "linear",
                    "list": [f"{b.start}000,{b.cells()},627.5".split(",") for b in BARS[::-1]],
                },
                "retExtInfo": {},
                "time": 1710500000123,
            }
        ),
        "ZZZUSDT",
    ),
    "Bybit archive": (
        "ZZZUSDT_1_2024-03-01_2024-03-31.csv.gz",
        gzip.compress(
            lines(BARS, lambda b: f"{b.at('%Y.%m.%d %H:%M', 'Europe/Moscow')},{b.cells()}").encode()
        ),
        "ZZZUSDT",
    ),
    "Kraken": ("ZZZUSD_1.csv", lines(BARS, lambda b: f"{b.start},{b.cells()},9"), "ZZZUSD"),
    "Kraken API": (
        "ohlc.json",
        json.dumps(
            {
                "error": [],
                "result": {"ZZZUSD": [[b.start, *b.cells("ohlccv").split(","), 9] for b in BARS], "last": 1},
            }
        ),
        "ZZZUSD",
    ),
    "Coinbase": (
        "ZZZ-USD.json",
        json.dumps([[b.start, b.low, b.high, b.open, b.close, b.volume] for b in BARS[::-1]]),
        "ZZZ-USD",
    ),
    "Coinbase Advanced": (
        "ZZZ-USD.json",
        json.dumps(
            {"candles": [{k: str(v) for k, v in b._asdict().items() if k != "end"} for b in BARS[::-1]]}
        ),
        "ZZZ-USD",
    ),
    "MetaTrader 4": (
        "ZZZUSD1.csv",
        lines(BARS, lambda b: f"{b.at('%Y.%m.%d,%H:%M', 'Europe/Athens')},{b.cells()}"),
        "ZZZUSD",
        "Europe/Athens",
    ),
    "MetaTrader 5": (
        "ZZZUSD_M1_202403141630_202403141709.csv",
        lines(
            BARS,
            lambda b: f"{b.at('%Y.%m.%d,%H:%M:%S', 'Europe/Athens')},{b.cells()},0,8",
            "<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<TICKVOL>,<VOL>,<SPREAD>",
        )
        .replace(",", "\t")
        .encode("utf-16"),
        "ZZZUSD",
        "Europe/Athens",
    ),
    "Dukascopy": (
        "ZZZ.IDXUSD_Candlestick_1_M_BID_01.03.2024-31.03.2024.csv",
        lines(
            BARS,
            lambda b: f"{b.at('%d.%m.%Y %H:%M:%S.000')},{b.cells()}",
            "Gmt time,Open,High,Low,Close,Volume",
        ),
        "ZZZ.IDXUSD",
    ),
    "Dukascopy in local time": (
        "ZZZUSD.csv",
        lines(
            BARS,
            lambda b: f"{b.at('%d.%m.%Y %H:%M:%S.000 GMT%z', 'Europe/Zurich')},{b.cells()}",
            "Local time,Open,High,Low,Close,Volume",
        ),
        "ZZZUSD",
    ),
    "yfinance history": (
        "zzz_1m.csv",
        lines(
            BARS,
            lambda b: f"{b.at(None, NEW_YORK)},{b.cells('ohlc')},{b.close / 2},{b.volume},0,0",
            "Datetime,Open,High,Low,Close,Adj Close,Volume,Dividends,Stock Splits",
        ),
        "ZZZ",
    ),
    "yfinance download": (
        "data.csv",
        lines(
            BARS,
            lambda b: f"{b.at(None)},{b.cells('chlov')}",
            "Price,Close,High,Low,Open,Volume\nTicker,^ZZZ,^ZZZ,^ZZZ,^ZZZ,^ZZZ\nDatetime,,,,,",
        ),
        "^ZZZ",
    ),
    "yfinance flattened": (
        "data.csv",
        lines(
            BARS,
            lambda b: f"{b.at(None)},{b.cells('chlov')}",
            "Datetime,close_zzz,high_zzz,low_zzz,open_zzz,volume_zzz",
        ),
        "ZZZ",
    ),
    "Alpaca": (
        "bars.csv",
        lines(
            BARS,
            lambda b: f"ZZZ,{b.at(None)},{b.cells()},9.0,{b.close}",
            "symbol,timestamp,open,high,low,close,volume,trade_count,vwap",
        ),
        "ZZZ",
    ),
    "Alpaca JSON": (
        "bars.json",
        json.dumps(
            {"bars": [{"t": b.at(ISO)} | letters(b) for b in BARS], "symbol": "ZZZ", "next_page_token": None}
        ),
        "ZZZ",
    ),
    "Alpaca JSON by symbol": (
        "bars.json",
        json.dumps({"bars": {"ZZZ": [{"t": b.at(ISO)} | letters(b) for b in BARS]}, "next_page_token": None}),
        "ZZZ",
    ),
    "Polygon JSON": (
        "aggs.json",
        json.dumps(
            {
                "ticker": "ZZZ",
                "adjusted": True,
                "results": [{"t": b.start * 1000} | letters(b) for b in BARS],
                "status": "OK",
                "count": 40,
            }
        ),
        "ZZZ",
    ),
    "Polygon": (
        "2024-03-14.csv",
        lines(
            BARS,
            lambda b: f"ZZZ,{b.cells('vochl')},{b.start * 10**9},9",
            "ticker,volume,open,close,high,low,window_start,transactions",
        ),
        "ZZZ",
    ),
    "Databento": (
        "glbx-mdp3-20240314.ohlcv-1m.csv",
        lines(
            BARS,
            lambda b: f"{b.start * 10**9},33,1,77,{b.cells('ohlc', scale=10**9)},{b.volume},ZZM4",
            "ts_event,rtype,publisher_id,instrument_id,open,high,low,close,volume,symbol",
        ),
        "ZZM4",
    ),
    "Databento, pretty": (
        "data.csv",
        lines(
            BARS,
            lambda b: f"{b.at('%Y-%m-%dT%H:%M:%S.000000000Z')},33,1,77,{b.cells()}",
            "ts_event,rtype,publisher_id,instrument_id,open,high,low,close,volume",
        ),
        "77",
    ),
    "DBN": (
        "data.dbn",
        dbn.Metadata(
            "GLBX.MDP3", 0, dbn.SType.RAW_SYMBOL, dbn.SType.INSTRUMENT_ID, dbn.Schema("ohlcv-1m")
        ).encode()
        + b"".join(
            bytes(dbn.OHLCVMsg(33, 1, 77, b.start * 10**9, *(round(p * 10**9) for p in b[2:6]), b.volume))
            for b in BARS
        ),
        "77",
    ),
    "Interactive Brokers": (
        "ZZZ.csv",
        lines(
            BARS,
            lambda b: f"{BARS.index(b)},{b.at(None, NEW_YORK)},{b.cells()},{b.close},9",
            ",date,open,high,low,close,volume,average,barCount",
        ),
        "ZZZ",
    ),
    "Interactive Brokers, raw": (
        "ZZZ.csv",
        lines(
            BARS,
            lambda b: f"{b.at('%Y%m%d  %H:%M:%S', 'Europe/Berlin')},{b.cells()},{b.close},9",
            "date,open,high,low,close,volume,average,barCount",
        ),
        "ZZZ",
        "Europe/Berlin",
    ),
    "Interactive Brokers, with the zone's name": (
        "ZZZ.csv",
        lines(
            BARS,
            lambda b: f"{b.at('%Y%m%d %H:%M:%S US/Eastern', NEW_YORK)},{b.cells()},{b.close},9",
            "date,open,high,low,close,volume,average,barCount",
        ),
        "ZZZ",
    ),
    "TradingView": (
        "CME_MINI_ZZ1!, 1.csv",
        lines(
            BARS,
            lambda b: f"{b.start},{b.cells()},NaN,{b.low}",
            "time,open,high,low,close,Volume,Volume MA,Lower",
        ),
        "ZZ1!",
    ),
    "NinjaTrader": (
        "ZZ 06-24.Last.txt",
        lines(BARS, lambda b: f"{b.at('%Y%m%d %H%M%S', edge='end')};{b.cells(separator=';')}"),
        "ZZ 06-24",
    ),
    "Kibot": ("ZZZ.txt", lines(BARS, lambda b: f"{b.at('%m/%d/%Y,%H:%M', NEW_YORK)},{b.cells()}"), "ZZZ"),
    "FirstRate": (
        "ZZZ_full_1min_adjsplit.txt",
        lines(BARS, lambda b: f"{b.at(zone=NEW_YORK)},{b.cells()}"),
        "ZZZ",
    ),
    "FirstRate's sample": (
        "ZZZ_1min_sample.csv",
        lines(BARS, lambda b: f"{b.at(zone=NEW_YORK)},{b.cells()}", "timestamp,open,high,low,close,volume"),
        "ZZZ",
    ),
    "Sierra Chart": (
        "ZZZ.txt",
        lines(
            BARS,
            lambda b: f"2024/3/14, {b.at('%H:%M:%S')}, {b.cells(separator=', ')}, 9, 5, 7",
            "Date, Time, Open, High, Low, Last, Volume, NumberOfTrades, BidVolume, AskVolume",
        ),
        "ZZZ",
        "UTC",
    ),
    "LEAN shares": (
        "20240314_trade.zip",
        zipped(
            {
                "20240314_zzz_minute_trade.csv": lines(
                    BARS, lambda b: f"{lean(b, -4)},{b.cells('ohlc', scale=10_000)},{b.volume}"
                )
            }
        ),
        "ZZZ",
    ),
    "LEAN coins": (
        "crypto/coinbase/minute/zzzusd/20240314_trade.zip",
        zipped({"20240314_zzzusd_minute_trade.csv": lines(BARS, lambda b: f"{lean(b)},{b.cells()}")}),
        "ZZZUSD",
    ),
    "freqtrade": ("ZZZ_USDT-1m.json", json.dumps([[b.start * 1000, *b[2:]] for b in BARS]), "ZZZ_USDT"),
}


@pytest.mark.parametrize("vendor", FILES)
def test_a_vendors_file_gives_the_bars_with_no_guess(files, vendor):
    name, content, symbol, *tz = FILES[vendor]
    assert files.read(content, name, tz=tz[0] if tz else None) == BARS
    assert (files.symbols, files.report.guesses, files.report.warnings) == ([symbol], [], [])


def test_freqtrades_feather(files):
    frame = pd.DataFrame(BARS).drop(columns="end").rename(columns={"start": "date"})
    frame["date"] = pd.to_datetime(frame["date"], unit="s", utc=True)
    frame.to_feather(content := io.BytesIO(), compression="lz4")
    assert files.read(content.getvalue(), "ZZZ_USDT-1m.feather") == BARS
    assert (files.symbols, files.report.guesses) == (["ZZZ_USDT"], [])


@pytest.mark.parametrize(
    ("start", "zone"),
    [("2018-03-14T14:30", "Etc/GMT+4"), ("2024-03-14T14:30", "Etc/GMT+5"), ("2024-07-11T14:30", "Etc/GMT+4")],
)
def test_histdata_has_ninjatraders_line_on_another_clock(files, start, zone):
    bars = made_bars(start=start)
    text = lines(bars, lambda b: f"{b.at('%Y%m%d %H%M%S', zone)};{b.cells('ohlc', ';')};0")
    assert files.read(text, "DAT_ASCII_ZZZUSD_M1_202403.csv") == [bar._replace(volume=None) for bar in bars]
    assert (files.symbols, files.report.guesses) == (["ZZZUSD"], [])


def test_ninjatraders_line_under_another_name_cannot_look_ahead(files):
    assert files.read(FILES["NinjaTrader"][1], tz="UTC")[0][:2] == (BARS[1].start, BARS[1].end)
    assert any("--stamped" in note for note in files.report.guesses)
    assert files.read(FILES["NinjaTrader"][1], tz="UTC", stamped="end") == BARS


@pytest.mark.parametrize(("folder", "hours"), [("oanda", 0), ("fxcm", -5)])
def test_leans_quotes_give_the_mid_in_the_zone_of_their_folder(files, folder, hours):
    def line(bar):
        bid, ask = (",".join(f"{price + side:.2f}" for price in bar[2:6]) for side in (-0.02, 0.02))
        return f"{lean(bar, hours)},{bid},0,{ask},0"

    content = zipped({"20240314_zzzusd_minute_quote.csv": lines(BARS, line)})
    found = files.read(content, f"forex/{folder}/minute/zzzusd/20240314_quote.zip")
    assert [bar[:2] for bar in found] == [bar[:2] for bar in BARS]
    assert [p for bar in found for p in bar[2:6]] == pytest.approx([p for bar in BARS for p in bar[2:6]])


def test_leans_hours(files):
    bars = made_bars(6, 3600, "2024-03-14T14:00")
    text = lines(
        bars, lambda b: f"{b.at('%Y%m%d %H:%M', NEW_YORK)},{b.cells('ohlc', scale=10_000)},{b.volume}"
    )
    assert files.read(zipped({"zzz.csv": text}), "equity/usa/hour/zzz.zip") == bars


def test_of_krakens_archive_each_pairs_shortest_bars_are_read(files):
    def text(minutes):
        return lines(made_bars(40, 60 * minutes), lambda b: f"{b.start},{b.cells()},9")

    names = {"AAAUSD": (1, 5, 1440), "BBBUSD": (15, 60)}
    files.read(
        zipped({f"{pair}_{n}.csv": text(n) for pair in names for n in names[pair]}), "Kraken_OHLCVT.zip"
    )
    assert (plain(files.frame, "AAAUSD"), plain(files.frame, "BBBUSD")) == (BARS, made_bars(40, 900))
    assert "AAAUSD_1440.csv" in files.report.guesses[0]


def test_interactive_brokers_mean_quotes_are_refused_and_its_midpoints_have_no_volume(files):
    header = "date,open,high,low,close,volume,average,barCount"
    text = lines(BARS, lambda b: f"{b.at(None)},{b.cells('lhlh')},-1,-1,-1", header)
    assert "MIDPOINT" in files.refusal(text)
    text = lines(BARS, lambda b: f"{b.at(None)},{b.cells('ohlc')},-1,-1,-1", header)
    assert files.read(text) == [bar._replace(volume=None) for bar in BARS]
