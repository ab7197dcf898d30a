"""Prices in other notations and scales, quotes by side, and rows that are left out."""

import inspect
import warnings
from dataclasses import fields

import numpy as np
import polars as pl
import pytest

from streamvol_replay.options import ReadOptions
from streamvol_replay.reading import read_ticks
from tests.support.tick_files import csv, ns, walk

T = ns("2024-03-14T14:00")


def table(prices, header="time,price"):
    return csv(header, [(T + n, price) for n, price in enumerate(prices)])


@pytest.mark.parametrize(
    "prices",
    [
        {
            "110'165": 110 + 16.5 / 32,
            "110'162": 110 + 16.25 / 32,
            "110'317": 110 + 31.75 / 32,
            "111'000": 111,
        },
        {"102'083": 102 + 8.375 / 32, "102'086": 102 + 8.625 / 32, "102'088": 102 + 8.875 / 32},
        {"99-16+": 99 + 16.5 / 32, "99-166": 99 + 16.75 / 32, "99-17": 99 + 17 / 32, "100": 100},
        {"110'16": 110.5, "110'16.5": 110 + 16.5 / 32, "110'16'2": 110 + 16.25 / 32},
        {"99-16 1/4": 99 + 16.25 / 32, "99-16¾": 99 + 16.75 / 32},
        {"99 16/32": 99.5, "99 5/8": 99.625},
        {"110:16": 110.5, "110:08": 110.25},
        {"450'2": 450.25, "1150'6": 1150.75},
        {"1'45": 1 + 45 / 64, "0'08": 0.125},
        {"11'254": 11_254, "11'310": 11_310},
        {"110'400": 110_400, "110'200": 110_200},
        {"1'234.50": 1234.5},
    ],
    ids=lambda prices: next(iter(prices)),
)
def test_fractional_prices(files, prices):
    assert files.prices(table(prices)) == list(prices.values())


def test_a_flag_overrules_the_notation(files):
    assert files.prices(table(["110'160"])) == [110.5]
    assert "--decimal" in files.report.guesses[0]
    assert files.prices(table(["110'160"]), decimal="point") == [110_160]
    assert files.prices(table(["110.16"]), decimal="32nds") == [110.5]
    assert files.prices(table(["1'16"]), decimal="64ths") == [1.25]
    assert files.prices(table(["110'16", "110'45"]), decimal="32nds") == [110.5]
    assert "110'45" in files.report.warnings[0]


def test_quotes_in_32nds_need_no_header(files):
    assert files.prices(f"{T},110-16,110-17\n{T + 1},110-17,110-18\n") == [110 + 16.5 / 32, 110 + 17.5 / 32]


def test_scaled_integers_are_divided_or_announced(files):
    assert files.prices(table([109_131_000], "time,price_e8")) == [1.09131]
    assert files.prices(table(["109131,-5"], "time,price,expo")) == [1.09131]
    assert files.prices(table(["109131,5"], "time,price,decimals")) == [1.09131]
    assert files.prices(table([109_131_000])) == [109_131_000]
    assert "--price-scale" in files.report.guesses[0]


@pytest.mark.parametrize(("size", "scale"), [(None, 10**9), (8, 10**9), (16, 10**16)])
def test_nautilus_prices(files, size, scale):
    counts = [109_131 * scale // 10**5, 109_129 * scale // 10**5]
    prices = [count.to_bytes(size, "little") for count in counts] if size else counts
    path = files.folder / "x.parquet"
    pl.DataFrame({"price": prices, "ts_event": [T, T + 1], "ts_init": [T + 5, T + 6]}).write_parquet(
        path, metadata={"price_precision": "5"}
    )
    assert files.prices(path.read_bytes()) == pytest.approx([1.09131, 1.09129], rel=1e-15)


@pytest.mark.parametrize(
    "header", ["bid_pr,ask_pr", "L1_BidPrc,L1_AskPrc", "BuyPrice01,SellPrice01", "買気配,売気配"]
)
def test_a_quote_is_known_by_twin_names(files, header):
    assert files.prices(table(["10,10.1", "10.1,10.2"], f"time,{header}")) == pytest.approx([10.05, 10.15])


@pytest.mark.parametrize(
    ("header", "bid", "ask"),
    [
        ("Type", "BID", "ASK"),
        ("puoli", "BEST_BID", "BEST_ASK"),
        ("side", "B", "A"),
        ("MDEntryType", "0", "1"),
        ("类型", "买", "卖"),
    ],
)
def test_quotes_by_side_are_refused_until_the_flag_says_what_they_are(files, header, bid, ask):
    sides = [(T + n, side, 100 + n + (side == ask)) for n in range(30) for side in (bid, ask)]
    text = csv(f"time,{header},price", [(t, side, 100 + (t - T) / 4 + (side == ask)) for t, side, _ in sides])
    assert f"{header} marks every row as a bid or an ask; give --sides" in files.refusal(text)
    assert files.prices(text, sides="quotes")[::2] == [100.5 + n / 4 for n in range(30)]
    assert len(files.prices(text, sides="trades")) == 60


def test_trades_are_found_after_many_quotes(files):
    rows = [(T + n, ["BID", "ASK"][n % 2], 10 + n % 2) for n in range(1100)]
    assert files.prices(csv("time,type,price", [*rows, (T + 1100, "TRADE", 10.5)])) == [10.5]


def test_the_sides_of_trades_are_no_quotes(files):
    sides = np.random.default_rng(1).integers(0, 2, 100)
    rows = [(T + n, ["bid", "ask"][side], 10 + side / 100) for n, side in enumerate(sides)]
    assert len(files.read(csv("time,side,price", rows))) == 100
    assert len(files.read(csv("time,type,price,tid", [(*row, row[0] - T) for row in rows]))) == 100


def test_a_penny_price_is_told_from_order_numbers(files):
    orders = np.random.default_rng(1).integers(86_000_000_000, 86_001_000_000, 100)
    prices = [round(0.3 + 2 * (price - 100), 2) for price in walk(100)]
    rows = [f"{T + n};{price:019.6f};{orders[n]:015}\n" for n, price in enumerate(prices)]
    assert files.prices("".join(rows)) == prices


def test_taq_sales_off_the_market_are_left_out(files):
    conditions = ["@", "F I", "T", "  Z", "4 W", "O", "6", ""]
    rows = [(20240314, f"10:00:0{n}", "A", code, n + 1) for n, code in enumerate(conditions)]
    assert files.prices(csv("DATE,TIME_M,SYM_ROOT,TR_SCOND,PRICE", rows)) == [1, 2, 3, 6, 7, 8]
    assert len(files.read(csv("DATE,TIME,SYMBOL,COND,PRICE", rows), tz="UTC")) == 8
    assert "condition" in files.report.guesses[0]


@pytest.mark.parametrize(
    ("row", "words"),
    [(f"{T},A,trade,-1,", "negative"), (f"{T},A,trade,0,", "bad_price"), (f"{T},A,quote,1,", "not_a_trade")],
)
def test_the_library_warns_of_a_notable_loss(files, row, words):
    good = csv("time,symbol,type,price,id", [(T + n, "A", "trade", 10, n) for n in range(200)])
    with pytest.warns(UserWarning, match="skipped") as caught:
        read_ticks(files.write(good + f"{row}\n" * 50))
    assert "50 of 250 rows (20%)" in str(caught[-1].message)
    assert words in str(caught[0].message)


def test_a_trifling_loss_and_other_symbols_need_no_warning(files):
    rows = [(T + n, "XY"[n % 2], 10 if n else 0) for n in range(400)]
    with warnings.catch_warnings(action="error"):
        assert len(read_ticks(files.write(csv("time,symbol,price", rows)), symbol="X")) == 199


def test_every_option_is_a_declared_keyword():
    options = {field.name for field in fields(ReadOptions)} - {"market_tz", "rolls_for", "stamped"}
    assert set(inspect.signature(read_ticks).parameters) == {"path", *options}


def test_unset_later_options_do_not_change_the_text_by_which_backfill_knows_a_file():
    assert repr(ReadOptions(tz="UTC")) == (
        "ReadOptions(tz='UTC', date=None, symbol=None, time_column=None, price_column=None, "
        "symbol_column=None, time_unit=None, date_order=None, price_scale=None, decimal=None, encoding=None)"
    )
    assert repr(ReadOptions(sheet="2")) != repr(ReadOptions())
