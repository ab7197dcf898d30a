"""`read_bars` as users call it."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import streamvol as sv
from tests.support.bar_files import NEW_YORK, closes, lines, made_bars, plain

pytestmark = pytest.mark.filterwarnings("error")

BARS = {"AAA": made_bars(), "^BBB": made_bars(price=300, seed=1)[5:]}
UNTOLD = "cannot look ahead"


def history(symbol="AAA"):
    frame = pd.DataFrame(BARS[symbol])
    index = pd.DatetimeIndex(pd.to_datetime(frame["start"], unit="s", utc=True), name="Datetime")
    return frame.iloc[:, 2:].rename(columns=str.title).set_index(index.tz_convert(NEW_YORK))


def download(by_ticker=False):
    frame = pd.concat({each: history(each) for each in BARS}, axis=1, names=["Ticker", "Price"], sort=True)
    return frame if by_ticker else frame.swaplevel(axis=1).sort_index(axis=1)


def by_symbol(frame):
    return {symbol: plain(frame, symbol) for symbol in frame["symbol"].unique()}


def test_the_frame_has_the_documented_columns_and_reads_back_as_itself():
    bars = sv.read_bars(history().assign(**{"Dividends": 0.0, "Stock Splits": 0.0}), symbol="AAA")
    assert by_symbol(bars) == {"AAA": BARS["AAA"]}
    assert list(bars.schema.items()) == [
        ("symbol", pl.String),
        *((name, pl.Datetime("ns", "UTC")) for name in ("start", "end")),
        *((name, pl.Float64) for name in ("open", "high", "low", "close", "volume")),
    ]
    for frame in (bars, bars.lazy(), bars.to_pandas(), bars.to_pandas().set_index(["symbol", "start"])):
        assert sv.read_bars(frame).equals(bars)
    assert sv.read_bars(bars[:1]).equals(bars[:1])
    of_closes = sv.read_bars(bars.select("symbol", "start", "end", "close"))
    assert plain(of_closes) == closes(BARS["AAA"])
    assert sv.read_bars(of_closes).equals(of_closes)


@pytest.mark.parametrize("by_ticker", [False, True])
def test_yfinances_download_held_or_saved(tmp_path, by_ticker):
    frame = download(by_ticker)
    frame.to_csv(tmp_path / "a.csv")
    frame.reset_index().to_csv(tmp_path / "b.csv", index=False)
    frame.reset_index().to_csv(tmp_path / "c.csv")
    frame.to_parquet(tmp_path / "d.parquet")
    flat = frame.set_axis(["_".join(label) for label in frame.columns], axis=1)
    for data in (frame, frame.reset_index(), flat, frame.stack("Ticker").dropna(), *tmp_path.iterdir()):
        assert by_symbol(sv.read_bars(data, stamped="start")) == BARS
    assert by_symbol(sv.read_bars(frame)) == BARS


def test_closes_as_a_table_or_a_series():
    table = download()["Close"]
    assert by_symbol(sv.read_bars(table)) == {symbol: closes(bars) for symbol, bars in BARS.items()}
    assert by_symbol(sv.read_bars(table["AAA"])) == {"AAA": closes(BARS["AAA"])}
    with pytest.warns(UserWarning, match=UNTOLD):
        assert plain(sv.read_bars(table["AAA"].rename(None).rename_axis(None))) == closes(BARS["AAA"])


def test_tickers_that_look_like_names_of_columns():
    names = [
        "A",
        "BIDU",
        "C",
        "H",
        "L",
        "LOW",
        "O",
        "OPEN",
        "T",
        "V",
        "^SPX",
        "EURUSD=X",
        "7203.T",
        "BTC/USDT",
    ]
    table = pd.DataFrame(dict.fromkeys(names, history()["Close"]))
    for data in (table, table.add_prefix("Close_")):
        assert by_symbol(sv.read_bars(data)) == dict.fromkeys(names, closes(BARS["AAA"]))


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
def test_times_with_a_zone_ignore_tz_and_other_columns_do_no_harm(backend):
    frame = history().reset_index().convert_dtypes(dtype_backend=backend).assign(tags=[["a"]] * 40)
    assert plain(sv.read_bars(frame, "Asia/Tokyo")) == BARS["AAA"]


def test_ccxts_candles():
    candles = [[bar.start * 1000, *bar[2:]] for bar in BARS["AAA"]]
    frame = pd.DataFrame(candles, columns=["timestamp", "open", "high", "low", "close", "volume"])
    for data in (candles, frame, frame.set_index("timestamp"), pl.from_pandas(frame)):
        assert plain(sv.read_bars(data)) == BARS["AAA"]
    dated = frame.assign(timestamp=pd.to_datetime(frame["timestamp"], unit="ms")).set_index("timestamp")
    for data in (
        dated,
        dated.astype(np.float32),
        dated.astype(str),
        dated.convert_dtypes(),
        pd.DataFrame(candles),
    ):
        assert plain(sv.read_bars(data, "UTC", "start")) == BARS["AAA"]


def test_guesses_and_losses_are_warnings(files):
    bars = [BARS["AAA"][0]._replace(close=0), *BARS["AAA"][1:]]
    with pytest.warns(UserWarning, match="ZZZ.csv") as caught:
        sv.read_bars(files.write(lines(bars), "ZZZ.csv"))
    assert [UNTOLD in str(caught[0].message), "1 bad_price" in str(caught[1].message)] == [True, True]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (history().set_index(pd.bdate_range("2024-03-01", periods=40, name="Date")), "daily bars"),
        (history().iloc[:0], "no rows"),
        (history().reset_index(drop=True), "time"),
        (pd.DataFrame(), "no rows"),
        (pl.DataFrame({"time": [1710426600, 1710426601], "price": [1.0, 2.0]}), "read_ticks"),
        (42, "not as int"),
    ],
)
def test_what_is_no_frame_of_bars_is_refused(data, words):
    with pytest.raises(sv.InputError, match=words):
        sv.read_bars(data)


def test_stamped_is_checked():
    with pytest.raises(sv.InputError, match="--stamped"):
        sv.read_bars(history(), stamped="middle")
