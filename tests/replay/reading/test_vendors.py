"""Each vendor's layouts, in made-up rows."""

import datetime as dt
from decimal import Decimal
from types import SimpleNamespace

import databento_dbn as dbn
import pyarrow as pa
import pytest
from pyarrow import feather, parquet

from streamvol_connectors.compression import zstd
from streamvol_replay.layout.file_names import dates_in, symbol_in
from tests.support.tick_files import ns

T = ns("2024-01-02T14:30:00")  # 09:30 in New York
S, MS, US = T // 10**9, T // 10**6, T // 10**3

LAYOUTS = {
    "XYZ-trades-2024-01-02.csv": f"7,10.5,2,21,{MS},True,True\n8,10.75,1,10.75,{MS + 1000},False,True\n",
    "spot/XYZ-trades-2024-01.csv": f"7,10.5,2,21,{US},True,True\n8,10.75,1,9,{US + 10**6},False,True\n",
    "um/XYZ-trades-2024-01-02.csv": (
        f"id,price,qty,quote_qty,time,is_buyer_maker\n7,10.5,2,21,{MS},true\n8,10.75,1,9,{MS + 1000},false\n"
    ),
    "XYZ-aggTrades-2024-01-02.csv": f"7,10.5,2,70,71,{MS},true\n8,10.75,1,72,72,{MS + 1000},false\n",
    "XYZ-bookTicker-2024-01-02.csv": (
        "update_id,best_bid_price,best_bid_qty,best_ask_price,best_ask_qty,transaction_time,event_time\n"
        f"7,10,1,11,1,{MS},{MS + 5}\n8,10.5,1,11,1,{MS + 1000},{MS + 1004}\n"
    ),
    "binance.jsonl": "".join(
        f'{{"stream":"xyz@trade","data":{{"e":"trade","E":{MS + 9999},"s":"XYZ","t":{n},"p":"{p}","q":"1",'
        f'"T":{MS + 1000 * n},"m":true}}}}\n'
        for n, p in enumerate((10.5, 10.75))
    ),
    "kraken/XYZ.csv": f"{S},10.5,0.001\n{S + 1},10.75,3\n",
    "kraken_XYZ.csv": f"{S}.0000,10.5,0.001,b,l,,5\n{S + 1}.0000,10.75,3,s,m,,6\n",
    "XYZ2024-01-02.csv": (
        "timestamp,symbol,side,size,price,tickDirection,trdMatchID,grossValue,homeNotional,foreignNotional\n"
        f"{S}.0,XYZ,Buy,1,10.5,PlusTick,a-1,1e9,1,10.5\n{S + 1},XYZ,Buy,1,10.75,PlusTick,a-2,1e9,1,10.75\n"
    ),
    "XYZ.json": f'[[{MS},"7",null,"buy",10.5,90,945],[{MS + 1000},"8",null,"sell",10.75,2,21]]',
    "tardis_book_snapshot_5.csv": (
        "exchange,symbol,timestamp,local_timestamp,asks[0].price,asks[0].amount,bids[0].price,asks[1].price\n"
        f"x,XYZ,{US},{US + 7},11,1,10,12\nx,XYZ,{US + 10**6},{US + 2 * 10**6},11,1,10.5,12\n"
    ),
    "XYZ_2024-01-02_34200000_57600000_message_10.csv": (
        "34200,4,11,5,105000,1\n34200.5,1,12,5,90000,-1\n34200.7,7,0,0,-1,-1\n34201.000000000,5,0,5,107500,-1\n"
    ),
    "wrds_trades.csv": (
        "DATE,TIME_M,EX,SYM_ROOT,SYM_SUFFIX,TR_SCOND,SIZE,PRICE,TR_CORR,TR_SEQNUM,TR_ID\n"
        "20240102,9:30:00.000000000,N,XYZ,,F I,5,10.5,00,1,1\n"
        "20240102,9:30:00.500000000,N,XYZ,,,5,99,08,2,2\n"
        "20240102,9:30:01.000000000,N,XYZ,,,5,10.75,00,3,1\n"
    ),
    "wrds_quotes.csv": (
        "date,time_m,ex,bid,bidsiz,ask,asksiz,qu_cond,sym_root\n"
        "2024-01-02,09:30:00,N,10,1,11,1,R,XYZ\n2024-01-02,09:30:01,N,10.5,1,11,1,R,XYZ\n"
    ),
    "EQY_US_ALL_TRADE_20240102": (
        "Time|Exchange|Symbol|Trade Volume|Trade Price|Trade Correction Indicator|Sequence Number|Trade Id\n"
        "093000000000000|N|XYZ|5|10.5|00|1|1\n093001000000000|N|XYZ|5|10.75|00|2|1\nEND|20240102|2|||||\n"
    ),
    "20240102_xyz_Trade_Tick.csv": "34200000,105000,5,P,2000,0\n34200500,1,5,P,0,1\n34201000,107500,5,P,0,0",
    "equity/usa/tick/xyz/20240102_quote.csv": (
        "34199000,100000,1,0,0,P,1,0\n34200000,0,0,110000,1,P,1,0\n34201000,105000,1,0,0,P,1,0\n"
    ),
    "20240102_xyz_tick_quote.csv": "52200000,10,11\n52201000,10.5,11\n",
    "20240102_xyz_tick_trade.csv": "52200000,10.5,11\n52201000.0,10.75,11\n",
    "crypto/20240102_xyz_tick_quote.csv": "52200000,10,3,11,4\n52201000,10.5,3,11,4\n",
    "DAT_ASCII_XYZ_T_202401.csv": "20240102 093000000,10,11,0\n20240102 093001000,10.5,11,0\n",
    "XYZ_Ticks_02.01.2024-02.01.2024.csv": (
        "Local time,Ask,Bid,AskVolume,BidVolume\n"
        "02.01.2024 16:30:00.000 GMT+0200,11,10,1,1\n02.01.2024 16:30:01.000 GMT+0200,11,10.5,1,1\n"
    ),
    "truefx.csv": "XYZ,20240102 14:30:00.000,10.49,10.51\nXYZ,20240102 14:30:01.000,10.74,10.76\n",
    "XYZ_202401021430_202401021431.csv": (
        "<DATE>\t<TIME>\t<BID>\t<ASK>\t<LAST>\t<VOLUME>\t<FLAGS>\n"
        "2024.01.02\t14:30:00.000\t10\t11\t\t\t6\n2024.01.02\t14:30:01.000\t10.5\t\t\t\t2\n"
    ),
    "XYZ_mt5.csv": (
        "<DATE>\t<TIME>\t<BID>\t<ASK>\t<LAST>\t<VOLUME>\n2024.01.02\t14:30:00.000\t1\t20\t10.5\t1\n"
        "2024.01.02\t14:30:00.500\t2\t\t\t\n2024.01.02\t14:30:01.000\t\t\t10.75\t1\n"
    ),
    "glbx-mdp3-20240102.mbp-1.csv": (
        "ts_recv,ts_event,instrument_id,action,price,bid_px_00,ask_px_00,sequence,symbol\n"
        f"{T + 5},{T},1,T,10500000000,1,2,7,XYZ\n{T + 6},{T + 1},1,A,9000000000,1,2,7,XYZ\n"
        f"{T + 10**9 + 5},{T + 10**9},1,T,10750000000,1,2,7,XYZ\n"
    ),
    "glbx-mdp3-20240102.trades.csv": (
        "ts_recv,ts_event,instrument_id,action,price,symbol\n"
        "2024-01-02T14:30:00.1Z,2024-01-02T14:30:00.000000000Z,1,T,10.500000000,XYZ\n"
        "2024-01-02T14:30:01.1Z,2024-01-02T14:30:01.000000000Z,1,T,10.750000000,XYZ\n"
    ),
    "XYZ_german.csv": "Datum;Uhrzeit;Kurs;Stück\n2024-01-02;14:30:00;10,5;5\n2024-01-02;14:30:01;10,75;700\n",
    "XYZ_unknown_names.csv": f"n,when,how_many,at\n1,{MS},5,10.5\n2,{MS + 1000},700,10.75\n",
    "XYZ_no_header.csv": "buy,2024-01-02,14:30:00,500,10.5\nsell,2024-01-02,14:30:01,7,10.75\n",
    "XYZ_mixed_events.csv": f"ts,type,price\n{MS},trade,10.5\n{MS},quote,9\n{MS + 1000},TRADE,10.75\n",
    "XYZ_lettered_events.csv": f"ts,type,price\n{MS},T,10.5\n{MS},Q,9\n{MS + 1000},T,10.75\n",
    "XYZ_worded_events.csv": (
        f"ts,EventType,price\n{MS},TRADE NB,10.5\n{MS},TRADE CANCELLED,9\n{MS + 1000},TRADE,10.75\n"
    ),
    "XYZ_notional.csv": f"time,level,qty,value\n{S},10.5,2,21\n{S + 1},10.75,100,1075\n",
    "XYZ_venues.csv": f"time,market,price\n{S},NYSE,10.5\n{S + 1},ARCA,10.75\n",
    "XYZ_price_bid.csv": f"time,priceBid,priceAsk\n{S},10,11\n{S + 1},10.5,11\n",
    "XYZ_flat_bars.csv": f"time,open,high,low,close\n{S}{',10.5' * 4}\n{S + 1}{',10.75' * 4}\n",
    "XYZ_last_bid_ask.csv": f"{MS},10.5,10.5,10.55\n{MS + 1000},10.75,10.7,10.75\n",
    "indexed/20240102_xyz_Trade_Tick.csv": "0,34200000,105000,5,P,2000,0\n1,34201000,107500,5,P,0,0\n",
    "DAT_NT_XYZ_T_LAST_202401.csv": "20240102 093000;10.5;0\n20240102 093001;10.75;0\n",
    "XYZ_Ticks.txt": (
        "Gmt time Ask Bid AskVolume BidVolume\n"
        "02.01.2024 14:30:00.000 11 10 1 1\n02.01.2024 14:30:01.000 11 10.5 1 1\n"
    ),
    "by_symbol.json": f'{{"trades":{{"XYZ":[{{"t":{MS},"p":10.5}},{{"t":{MS + 1000},"p":10.75}}]}}}}',
    "XYZ_book.jsonl": "".join(
        f'{{"time":{S + n},"bids":[["{bid}","1"],["9","1"]],"asks":[{{"price":"11"}}]}}\n'
        for n, bid in enumerate((10, 10.5))
    ),
    "bybit.jsonl": "".join(
        f'{{"ts":{MS + 9999},"data":[{{"T":{MS + 1000 * n},"s":"XYZ","S":"Buy","v":"1","p":"{p}"}}]}}\n'
        for n, p in enumerate((10.5, 10.75))
    ),
    "bookTicker.jsonl": "".join(
        f'{{"E":{MS + 9999},"T":{MS + 1000 * n},"s":"XYZ","b":"{bid}","B":"1","a":"11","A":"1"}}\n'
        for n, bid in enumerate((10, 10.5))
    ),
    "databento.json": "".join(
        f'{{"ts_recv":"{T + 9}","hd":{{"ts_event":"{T + n * 10**9}"}},'
        f'"action":"T","price":"{p}","symbol":"XYZ"}}\n'
        for n, p in enumerate((10_500_000_000, 10_750_000_000))
    ),
    "XYZ_two_spellings.csv": (
        f"timestamp,datetime,price\n{MS},2024-01-02 09:30:00,10.5\n{MS + 1000},2024-01-02 09:30:01,10.75\n"
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layout(files, name):
    ticks = files.read(LAYOUTS[name], name)
    assert [(time, price) for _, time, price in ticks] == [(T, 10.5), (T + 10**9, 10.75)]
    assert ticks[0][0] == "XYZ"


def test_a_symbol_column_of_any_name_is_told_by_the_prices(files):
    rows = [(["KO", "PEP"][n % 2], T + n, [60, 170][n % 2] + n / 100) for n in range(40)]
    assert files.read("Papier,Zeit,Kurs\n" + "".join(f"{s},{t},{p}\n" for s, t, p in rows)) == rows
    assert "--symbol-column" in files.report.assumptions[0]


@pytest.mark.parametrize(
    "row",
    [
        "3.42E+07;1.05E+05;5;P;0;0",
        "34200000.0;105000.0;5.0;P;0;0.0",
        "34.200.000;105.000;5;P;0;0",
        "34200000;105000;5;P;0;",
    ],
)
def test_a_vendor_is_known_however_a_spreadsheet_spelled_its_numbers(files, row):
    assert files.read(row + "\n", "20240102_xyz_Trade_Tick.csv") == [("XYZ", T, 10.5)]


def test_a_whole_decimal_price_from_databento_is_not_scaled(files):
    assert files.prices(f"ts_event,action,price\n{T},T,100005.000000000\n") == [100_005]


@pytest.mark.parametrize(("name", "cell"), [("close", "9"), ("last", "NaN"), ("last", "0")])
def test_a_column_without_trades_does_not_hide_the_quotes(files, name, cell):
    rows = "".join(f"{S + n},{10 + n},{12 + n},{cell}\n" for n in range(30))
    assert files.prices(f"time,bid,ask,{name}\n{rows}") == list(range(11, 41))


def test_taq_suffix_keeps_share_classes_apart(files):
    text = "DATE,TIME_M,SYM_ROOT,SYM_SUFFIX,PRICE\n20240102,9:30:00,BRK,A,5e5\n20240102,9:30:00,BRK,B,360\n"
    assert files.read(text) == [("BRK.A", T, 5e5), ("BRK.B", T, 360)]


def test_an_unchanged_side_follows_time_and_not_the_order_of_rows(files, small_blocks):
    header = "<DATE>\t<TIME>\t<BID>\t<ASK>\n"
    rows = ["2024.01.02\t00:00:00.000\t1\t1001\n"]
    rows += [f"2024.01.02\t00:00:00.{n:03}\t{n + 1}\t\n" for n in range(1, 300)]
    expected = [(n + 1002) / 2 for n in range(300)]
    assert files.prices(header + "".join(rows)) == expected
    assert files.prices(header + "".join(reversed(rows))) == expected


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (f"time,open,high,low,close\n{S},1,2,1,2\n", "read_bars"),
        (f"time,price,last\n{S},1,2\n", "--price-column"),
        (f"time,price,Price\n{S},1,2\n", "--price-column"),
        (f"time,price_a,price_b\n{S},1,2\n", "--price-column"),
        (f"time,bid\n{S},1\n", "--price-column bid"),
        (f"time,size\n{S},1\n", "--price-column"),
        (f"time,timestamp,price\n{S},{S + 7},1\n", "--time-column"),
        ("time,price\nnoon,1\nlater,2\n", "'noon'"),
        ("Gmt time,Ask,Bid\n02/01/2024 14:30:00,2,1\n", "--date-order"),
        ("size,price\n1,2\n3,4\n", "--time-column"),
        (
            f"exchange,symbol,timestamp,local_timestamp,is_snapshot,side,price\nx,A,{US},{US},true,bid,1\n",
            "book",
        ),
    ],
)
def test_what_cannot_be_told_is_refused_with_its_remedy(files, content, words):
    assert words in files.refusal(content)


def test_flags_choose_columns_by_name_or_number(files):
    text = f"a,b,c,d,e\n{S},{S + 7},100,102,P\n"
    assert files.read(text, time_column="B", price_column="3,d", symbol_column="e") == [
        ("P", T + 7 * 10**9, 101)
    ]
    assert files.prices(text, time_column="1", price_column="d", price_scale=0.01) == [1.02]
    assert "no such column" in files.refusal(text, time_column="z")


@pytest.mark.parametrize(
    ("path", "symbol", "date"),
    [
        ("1000SHIBUSDT-aggTrades-2024-01-02.zip", "1000SHIBUSDT", "2024-01-02"),
        ("BTCUSD_240329-trades-2024-01.zip", "BTCUSD_240329", None),
        ("BTC-USDT-SWAP-trades-2024-01-02.csv", "BTC-USDT-SWAP", "2024-01-02"),
        ("BRK.B_2024-01-02_34200000_57600000_message_5.csv", "BRK.B", "2024-01-02"),
        ("20240102_es_tick_trade_202403.csv", "ES_202403", "2024-01-02"),
        ("aapl_20240102_part2.csv.gz", "AAPL", "2024-01-02"),
        ("600519_20240102.csv", "600519", "2024-01-02"),
        ("data/MSFT/2024-01-02.parquet", "MSFT", "2024-01-02"),
        ("symbol=ES/date=2024-01-02/part-0.parquet", "ES", "2024-01-02"),
        ("AAPL_2024-01-02_2024-01-05.csv", "AAPL", "2024-01-02 2024-01-05"),
        ("data/day1.csv", None, None),
    ],
)
def test_names_give_one_symbol_for_every_day(path, symbol, date):
    assert symbol_in(path) == symbol
    assert dates_in(path) == set(map(dt.date.fromisoformat, (date or "").split()))


def dbn_file(schema, records):
    days = [dt.date(2024, 1, day) for day in (1, 2, 3)]
    names = [("OLD", days[0], days[1]), ("XYZ", days[1], days[2])]
    mappings = [
        SimpleNamespace(
            raw_symbol=name, intervals=[SimpleNamespace(start_date=start, end_date=end, symbol="5")]
        )
        for name, start, end in names
    ]
    kinds = dbn.SType.RAW_SYMBOL, dbn.SType.INSTRUMENT_ID
    metadata = dbn.Metadata("GLBX.MDP3", T, *kinds, dbn.Schema(schema), mappings=mappings)
    return metadata.encode() + b"".join(map(bytes, records))


def dbn_event(kind, action, time_ns, price):
    extra = {"order_id": 1} if kind is dbn.MBOMsg else {"depth": 0}
    return kind(
        publisher_id=1,
        instrument_id=5,
        ts_event=time_ns,
        ts_recv=time_ns + 9,
        price=price,
        size=1,
        action=dbn.Action(action),
        side=dbn.Side.BID,
        **extra,
    )


@pytest.mark.parametrize(
    ("schema", "kind"),
    [
        ("trades", dbn.TradeMsg),
        ("tbbo", dbn.MBP1Msg),
        ("mbp-1", dbn.MBP1Msg),
        ("mbp-10", dbn.MBP10Msg),
        ("mbo", dbn.MBOMsg),
    ],
)
def test_dbn_gives_the_trades_of_every_schema(files, schema, kind):
    events = [
        ("T", T + 1, 10_500_000_000),
        ("F", T + 1, 10**9),
        ("A", T + 2, 10**9),
        ("T", T + 3, dbn.UNDEF_PRICE),
    ]
    content = dbn_file(schema, [dbn_event(kind, *event) for event in events])
    assert files.read(zstd.compress(content), "x.dbn.zst") == [("XYZ", T + 1, 10.5)]
    assert files.report.skipped == {"not_a_trade": 2, "bad_price": 1}
    assert files.read(content[:-5], "x.dbn") == [("XYZ", T + 1, 10.5)]
    assert files.report.skipped["cut_off"] == 1


def test_dbn_of_sampled_quotes_gives_mids_and_of_bars_is_refused(files):
    best = dbn.BidAskPair(bid_px=10 * 10**9, ask_px=11 * 10**9)
    quote = dbn.BBOMsg(dbn.RType.BBO_1S.value, 1, 5, T - 99, 10**9, 1, dbn.Side.BID, T, levels=best)
    assert files.read(dbn_file("bbo-1s", [quote])) == [("XYZ", T, 10.5)]
    bar = dbn.OHLCVMsg(dbn.RType.OHLCV_1S.value, 1, 5, T, 1, 1, 1, 1, 1)
    assert "read_bars" in files.refusal(dbn_file("ohlcv-1s", [bar]))


@pytest.mark.parametrize(
    ("day", "hours"),
    [("20240105", 5), ("20240705", 4), ("20180320", 4), ("20240320", 5), ("20181030", 4), ("20241030", 5)],
)
def test_histdata_keeps_new_yorks_summer_until_2018_and_europes_since(files, day, hours):
    expected = ns(f"{day[:4]}-{day[4:6]}-{day[6:]}T{8 + hours}:30")
    assert files.times(f"{day} 083000000,1.1,1.2,0\n") == [expected]


@pytest.mark.parametrize(
    ("folder", "row", "utc"),
    [
        ("forex/fxcm", "1.1,1.2", "15:00"),
        ("cfd/fxcm", "1.1,1.2", "15:00"),
        ("forex/oanda", "1.1,1.2", "10:00"),
        ("equity/usa", "11000,1,12000,1,P,0,0", "14:00"),
        ("equity/india", "11000,1,12000,1,P,0,0", "04:30"),
    ],
)
def test_leans_folder_names_the_zone(files, folder, row, utc):
    assert files.times(f"36000000,{row}\n", f"{folder}/tick/xyz/20140502_quote.csv") == [
        ns(f"2014-05-02T{utc}")
    ]
    assert files.report.guesses == []


@pytest.mark.parametrize("price", ["0.00001234", "1.09131", "14071860"])
@pytest.mark.parametrize(("size", "decimals"), [(8, 9), (16, 16)])
@pytest.mark.parametrize("write", [parquet.write_table, feather.write_feather])
def test_nautilus_prices_in_fixed_point_bytes(files, write, size, decimals, price):
    cells = pa.array([int(Decimal(price).scaleb(decimals)).to_bytes(size, "little")], pa.binary(size))
    table = pa.table({"price": cells, "size": cells, "ts_event": [T], "ts_init": [T + 5]})
    write(table, path := files.folder / "part-0")
    assert files.read(path.read_bytes(), "trade_tick/XYZ.SIM/part-0.parquet") == [
        ("XYZ.SIM", T, float(price))
    ]
