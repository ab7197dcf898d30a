"""Layouts that no vendor declares."""

import json

import pytest

from streamvol_replay.bars.reading import BarFile, open_file
from streamvol_replay.reading import TickFile
from tests.support.bar_files import bars_at, closes, lines, made_bars, plain

BARS = made_bars()
OTHERS = made_bars(price=300, seed=1)


@pytest.mark.parametrize(
    "header",
    [
        "Date,Open Price,High Price,Low Price,Close Price,Vol.",
        "ts,O,H,L,C,V",
        "time,price_open,price_high,price_low,price_close,volume_traded",
        "DateTime,BidOpen,BidHigh,BidLow,BidClose,TickVolume",
        "time,mid.o,mid.h,mid.l,mid.c,volume",
        "date,1. open,2. high,3. low,4. close,5. volume",
        "time,FirstTradePrice,HighTradePrice,LowTradePrice,LastTradePrice,Volume",
        "时间,开盘,最高,最低,收盘,成交量",
        "Zeit,Eröffnung,Hoch,Tief,Schluss,Volumen",
        "Index,ZZZ.Open,ZZZ.High,ZZZ.Low,ZZZ.Close,ZZZ.Volume",
    ],
)
def test_names_of_columns(files, header):
    assert files.read(lines(BARS, lambda b: f"{b.at()},{b.cells()}", header)) == BARS


@pytest.mark.parametrize("order", ["ohlc", "lhoc", "ochl", "chlo", "hlco"])
@pytest.mark.parametrize("direction", [1, -1])
def test_unnamed_prices_in_any_order_even_after_many_flat_bars(files, order, direction):
    bars = made_bars(1300)[::direction]
    bars[:1100] = [bar._replace(**dict.fromkeys(("open", "high", "low"), bar.close)) for bar in bars[:1100]]
    assert files.read(lines(bars, lambda b: f"{b.at()},{b.cells(order + 'v')}")) == bars[::direction]


def test_a_volume_as_large_as_an_epoch_is_no_time(files):
    bars = [bar._replace(volume=10**9 + 1000 * bar.volume) for bar in BARS]
    assert files.read(lines(bars, lambda b: f"{b.start},{b.cells()}")) == bars


@pytest.mark.parametrize(
    ("header", "line", "is_told"),
    [
        ("date,time", lambda b: b.at("%d/%m/%Y,%H:%M"), False),
        ("<TICKER>,<PER>,<DATE>,<TIME>", lambda b: b.at("ZZZ,1,%Y%m%d,%H%M%S"), False),
        ("date,time", lambda b: b.at("%Y%m%d,%H%M"), False),
        ("open_time,close_time", lambda b: f"{b.at(zone='Asia/Tokyo')},{b.end * 1000 - 1}", True),
        ("bar_start", lambda b: b.at(), True),
        ("Close Time", lambda b: b.end * 1000 - 1, True),
        ("end_time", lambda b: b.at(edge="end"), True),
        ("start,end", lambda b: f"{b.at()},{b.at(edge='end')}", True),
        ("timestamp,close_time", lambda b: f"{b.at()},{b.end * 1000 - 1}", True),
        ("time,end", lambda b: f"{b.end},{b.end}", True),
        ("begin,end", lambda b: f"{b.at()},{b.at('%Y-%m-%d %H:%M:59')}", True),
        ("date,start_time,end_time", lambda b: f"{b.at('%F,%H:%M')},{b.at('%H:%M', edge='end')}", True),
    ],
)
def test_columns_of_times(files, header, line, is_told):
    text = lines(BARS, lambda b: f"{line(b)},{b.cells()}", f"{header},open,high,low,close,volume")
    assert files.read(text, tz="UTC") == BARS
    assert any("cannot look ahead" in note for note in files.report.guesses) != is_told


def test_a_studys_close_is_not_the_bars(files):
    header = "Date, Time, Open, High, Low, Last, Volume, High, Low, Close"
    assert files.read(lines(BARS, lambda b: f"{b.at('%F, %T')},{b.cells()},60,40,45", header)) == BARS


def test_closes_alone(files):
    assert files.read(lines(BARS, lambda b: f"{b.start},{b.close}", "time,close")) == closes(BARS)
    assert files.frame.columns == ["symbol", "start", "end", "open", "high", "low", "close"]
    text = lines(BARS, lambda b: f"{b.end},{b.close}", "time,price")
    assert files.read(text, price_column="price", stamped="end") == closes(BARS)


def test_a_table_of_closes_under_their_symbols(files):
    rows = [
        f"{a.at()},{a.close},{b.close if place % 3 else ''}"
        for place, (a, b) in enumerate(zip(BARS, OTHERS, strict=True))
    ]
    files.read(lines(rows, str, "Datetime,^AAA,V"))
    assert plain(files.frame, "^AAA") == closes(BARS)
    assert plain(files.frame, "V") == closes([bar for place, bar in enumerate(OTHERS) if place % 3])


@pytest.mark.parametrize("symbol_column", ["symbol", "con"])
def test_several_symbols_one_after_another(files, any_blocks, symbol_column):
    rows = [f"{name},{b.start},{b.cells()}" for name, bars in (("BBB", OTHERS), ("AAA", BARS)) for b in bars]
    text = lines(rows, str, f"{symbol_column},time,open,high,low,close,volume")
    assert files.read(text) == [bar for pair in zip(BARS, OTHERS, strict=True) for bar in pair]
    assert files.read(text, symbol="BBB") == OTHERS


def test_instruments_that_nothing_parts_are_refused(files):
    assert "--symbol-column" in files.refusal(lines(BARS + OTHERS))


def test_semicolons_and_decimal_commas(files):
    assert files.read(lines(BARS).replace(",", ";").replace(".", ",")) == BARS


def sierra(bar, time):
    return f"2024/3/14, {time}, 0, {bar.high}, {bar.low}, {bar.close}, 3, 1, 0, 3"


UNEVEN = bars_at([BARS[0].start + place * (place + 1) // 2 + 7 * place for place in range(40)])
TICKS = {
    "trades": lines(BARS, lambda b: f"{b.start},{b.close},{b.volume}", "time,price,size"),
    "quotes": lines(
        BARS, lambda b: f"{b.start},{b.cells('lhc')},{(b.low + b.high) / 2}", "time,bid,ask,last,mid"
    ),
    "unnamed": lines(BARS, lambda b: f"{b.start},{b.close},{b.volume}"),
    "JSON": json.dumps([{"t": b.start, "p": b.close, "c": "@", "s": 1} for b in BARS]),
    "closes at uneven times": lines(UNEVEN, lambda b: f"{b.start},{b.close}", "time,close"),
    "four equal prices": lines(UNEVEN, lambda b: f"{b.start},{b.cells('cccc')}", "time,open,high,low,close"),
    "with fractions": lines(BARS, lambda b: f"{b.start}.25,{b.cells('cccc')}", "time,open,high,low,close"),
    "the day's range": lines(BARS, lambda b: f"{b.start},50,60,40,{b.close}", "time,open,high,low,last"),
    "Sierra Chart": lines(
        made_bars(40, 1),
        lambda b: sierra(b, b.at("%H:%M:%S")),
        "Date, Time, Open, High, Low, Last, Volume, NumberOfTrades, BidVolume, AskVolume",
    ),
}


@pytest.mark.parametrize("kind", TICKS)
def test_ticks_are_sent_to_their_reader(files, kind):
    assert "are ticks" in (refusal := files.refusal(TICKS[kind]))
    assert "read_ticks" in refusal
    file = open_file(files.write(TICKS[kind]))
    assert isinstance(file, TickFile)
    assert file.read().height == 40


def test_seconds_with_many_missing_are_closes_on_the_users_word(files):
    expected = closes(bar._replace(end=bar.start + 1) for bar in UNEVEN)
    assert files.read(TICKS["closes at uneven times"], stamped="start") == expected


def test_bars_of_so_many_trades_are_refused(files):
    assert "uneven times" in files.refusal(lines(UNEVEN))


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("Date,Open,High,Low,Close,Volume", lambda b: f"{b.at('%F')},{b.cells()}"),
        ("Date,Open,High,Low,Close,Volume", lambda b: f"{b.at(None, 'Europe/Paris')},{b.cells()}"),
        ("Date,Open,High,Low,Close,Volume", lambda b: f"{b.at()},{b.cells()}"),
        ("Date,Close", lambda b: f"{b.at('%F')},{b.close}"),
        ("<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>", lambda b: f"{b.at('%Y%m%d,000000')},{b.cells('ohlc')}"),
        (None, lambda b: f"{b.at('%m/%d/%Y')},{b.cells()}"),
        (None, lambda b: f"{b.at('%Y%m%d')};{b.cells(separator=';')}"),
        (None, lambda b: f"{b.at('%Y.%m.%d,00:00')},{b.cells()}"),
        (None, lambda b: f"{b.start},{b.cells()},9"),
    ],
)
@pytest.mark.parametrize("count", [3, 40])
def test_daily_bars_are_refused_as_such(files, header, line, count):
    days = made_bars(count, 86_400, "2024-03-01")
    text = lines(
        [bar for bar in days if bar.at("%a") not in ("Sat", "Sun")] + made_bars(2, 86_400, "2024-05-06"),
        line,
        header,
    )
    assert "daily bars" in files.refusal(text)
    assert isinstance(open_file(files.write(text)), BarFile)
