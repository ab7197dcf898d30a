"""Rows that look like ticks and are none are left out, or their file is refused."""

import io
import json
import zipfile

import numpy as np
import pytest

import streamvol as sv
from streamvol_replay.reading import BarsError
from tests.support.tick_files import csv, ns, walk

T = ns("2024-03-14T14:00")
SECOND = 10**9
PRICES = walk(1200)
TICKS = [(T + n * SECOND + n, price) for n, price in enumerate(PRICES)]


def bars(order="ohlc", flat=0):
    path = np.reshape(walk(2000), (200, 10))
    fields = {"o": path[:, 0], "h": path.max(axis=1), "l": path.min(axis=1), "c": path[:, -1]}
    rows = [[100] * 4] * flat + np.transpose([fields[letter] for letter in order]).tolist()
    return [(T // SECOND + 60 * n, *row, 7 + n % 90) for n, row in enumerate(rows)]


def headless(rows):
    return csv("", rows).lstrip()


BARS = {
    "named": csv("time,open,high,low,close,volume", bars()),
    "Kraken": headless(bars()),
    "Coinbase": json.dumps(bars("lhoc")[::-1]),
    "Sierra": csv("Time,Open,High,Low,Last,Volume", bars()),
    "yfinance": csv("Price,Close,High,Low,Open,Volume\nTicker,Z,Z,Z,Z,Z\nDatetime,,,,,", bars("chlo")),
    "Alpaca": json.dumps({"bars": [dict(zip("tohlcv", row, strict=True)) for row in bars()]}),
    "Finnish": csv("time,avaus,ylin,alin,päätös,vaihto", bars()),
    "thin at first": csv("time,open,high,low,close,volume", bars(flat=1100)),
    "daily": "Date,Open,High,Low,Close\n2024-03-14,1,2,1,2\n",
}


@pytest.mark.parametrize("name", BARS)
def test_bars_are_no_ticks(files, name):
    with pytest.raises(BarsError, match="read_bars"):
        sv.read_ticks(files.write(BARS[name]))


def test_ticks_with_four_prices_are_no_bars(files):
    sides = np.random.default_rng(1).choice([-0.01, 0.01], len(TICKS))
    layouts = {
        "time,Open,High,Low,Last": lambda n, p: (0, p + 0.01 - sides[n], p - 0.01 - sides[n], p),
        "time,open,high,low,last": lambda n, p: (100, max(PRICES[: n + 1]), min(PRICES[: n + 1]), p),
        "time,bid,ask,mid,last": lambda n, p: (p - 0.01 - sides[n], p + 0.01 - sides[n], p - sides[n], p),
        "time,bid2,bid1,ask1,ask2,last": lambda n, p: (p - 0.02, p - 0.01, p + 0.01, p + 0.02, p),
    }
    for header, cells in layouts.items():
        rows = [(time, *np.round(cells(n, price), 6)) for n, (time, price) in enumerate(TICKS)]
        assert files.prices(csv(header, rows)) == PRICES


@pytest.mark.parametrize("word", ["canceled", "incorrect"])
def test_alpacas_withdrawn_trades_are_left_out_wherever_they_come(files, word):
    trades = [{"t": time, "x": "V", "p": price, "i": n + 1} for n, (time, price) in enumerate(TICKS)]
    trades[1100]["u"], trades[1101]["u"] = word, "corrected"
    assert files.prices(json.dumps({"trades": trades})) == PRICES[:1100] + PRICES[1101:]
    assert files.report.skipped == {"cancelled": 1}


@pytest.mark.parametrize(
    ("header", "usual", "row"), [("status", "", 1100), ("state", "ok", 1100), ("xx", "A", 9)]
)
def test_a_cancellation_takes_its_trade_with_it(files, header, usual, row):
    rows = [(*tick, n + 1, usual) for n, tick in enumerate(TICKS)]
    rows.insert(row, (TICKS[row][0], PRICES[5], 6, "Cancelled"))
    assert files.prices(csv(f"time,price,trade_id,{header}", rows)) == PRICES[:5] + PRICES[6:]
    assert files.report.skipped == {"cancelled": 2}


@pytest.mark.parametrize(
    ("header", "types"),
    [
        ("tickType", (1, 2, 4, 6, 7)),
        ("field", (66, 67, 68, 72, 73)),
        ("tick_type", ("BID", "ASK", "LAST", "HIGH", "LOW")),
        ("tickType", ("DELAYED_BID", "DELAYED_ASK", "DELAYED_LAST", "DELAYED_HIGH", "DELAYED_LOW")),
    ],
)
def test_interactive_brokers_tick_types_are_told_apart(files, header, types):
    rows = [
        (time, kind, round(value, 6))
        for time, price in TICKS[:100]
        for kind, value in zip(types, (price - 0.02, price + 0.02, price, 103, 97), strict=True)
    ]
    assert files.prices(csv(f"time,{header},price", rows)) == PRICES[:100]
    quotes = csv(f"time,{header},price", [row for row in rows if row[1] != types[2]])
    assert "--sides quotes" in files.refusal(quotes)
    assert files.prices(quotes, sides="quotes")[::2] == pytest.approx(PRICES[:100])


def test_interactive_brokers_trades_by_tick_are_all_kept(files):
    assert files.prices(csv("time,price,tickType", [(*tick, 2) for tick in TICKS])) == PRICES


@pytest.mark.parametrize("key", ["createdAt", "when"])
@pytest.mark.parametrize("stamp", ["timestamp", "generated"])
def test_a_replys_own_stamp_is_not_its_trades_time(files, stamp, key):
    times, prices = zip(*TICKS[:40], strict=True)
    trades = [{"price": price, key: time} for time, price in TICKS[:40]]
    for data in ({"data": {"trades": trades}}, {key: times, "price": prices}):
        assert files.times(json.dumps({stamp: "2024-03-14T15:00:00Z", **data})) == list(times)


@pytest.mark.parametrize(
    "spell",
    [
        lambda time: f"{time / 1e6:.5E}",
        lambda time: f"{float(f'{time / 1e9:.7E}'):.0f}",
        lambda time: str(np.datetime64(time, "ns").astype("datetime64[m]")),
    ],
    ids=["in powers of ten", "saved again", "to the minute"],
)
def test_times_that_a_spreadsheet_has_rounded_are_refused(files, spell):
    assert "rounded" in files.refusal(csv("time,price", [(spell(time), price) for time, price in TICKS]))


def test_a_price_each_minute_is_read(files):
    assert files.prices(csv("time,price", [(T + 60 * n * SECOND, p) for n, p in enumerate(PRICES)])) == PRICES


@pytest.mark.parametrize(
    "spoilt", ["14h:61,100", f"{T},1o0.2x", f"{T},100,1,2"], ids=["time", "price", "cells"]
)
def test_a_file_that_is_mostly_unreadable_is_refused(files, spoilt):
    assert "4,800 of 6,000 rows cannot be read" in files.refusal(csv("time,price", TICKS + [[spoilt]] * 4800))
    assert files.prices(csv("time,price", TICKS + [[spoilt]] * 100)) == PRICES


def test_many_times_in_an_hour_that_never_was_show_a_wrong_zone(files):
    rows = [(f"2024-03-10 02:{minute:02}:07", 100) for minute in range(30)] + [("2024-03-10 03:00:01", 100)]
    assert "give another --tz" in files.refusal(csv("time,price", rows), tz="America/New_York")


def test_an_archive_gives_its_ticks_whatever_their_suffix(files):
    gaps = "HistData.com\n" + "Gap of 64s found between 20240314140301 and 20240314140405.\n" * 30
    entries = {"ABC_1.csv": TICKS[:400], "ABC_2.txt": TICKS[400:800], "ABC_3": TICKS[800:]}
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, ticks in entries.items():
            archive.writestr(name, csv("time,price", ticks))
        archive.writestr("README.txt", "Made on 2024-03-15 10:00, 1200 rows")
        archive.writestr("terms.txt", "All rights reserved.")
        archive.writestr("DAT_ASCII_ABC_T_202403.txt", gaps)
    assert files.read(content.getvalue(), "ABC.zip") == [("ABC", *tick) for tick in TICKS]
