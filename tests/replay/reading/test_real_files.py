"""Real vendors' files, against values that pandas computed."""

import json

import numpy as np
import pytest

from streamvol_replay.options import ReadOptions
from streamvol_replay.reading import TickFile
from tests.support.tick_files import ns, rows_of

SYMBOLS_AND_MARKS = {
    "AMZN_2012-06-21_34200000_57600000_message_1.csv.gz": ("AMZN", {}),
    "APEUSDT-aggTrades-2024-10-18.zip": ("APEUSDT", {}),
    "BTCUSDT-aggTrades-2026-01-01.csv": ("BTCUSDT", {}),
    "ESU4_2024-07-01.trades.dbn.zst": ("ESU4", {}),
    "USATECH.IDXUSD_Ticks_07.04.2023-07.04.2023.csv.gz": ("USATECH.IDXUSD", {}),
    "XRP_ETH-trades.parquet": ("XRP_ETH", {}),
    "histdata_EURUSD_20200101.csv": ("EURUSD", {}),
    "kraken_BCHEUR.csv": ("BCHEUR", {}),
    "lean_eurusd_20140502_quote.zip": ("EURUSD", {}),
    "lean_ibm_20131010_trade.zip": ("IBM", {}),
    "lean_nzdusd_20140502_quote.zip": ("NZDUSD", {}),
    "lean_spy_20131010_trade.zip": ("SPY", {"suspicious": 10}),
    "taq_sampleMultiTradeData.csv.gz": ("AAA BBB ETF", {}),
    "taq_sampleQData.csv.gz": ("XXX", {}),
    "taq_sampleTData.csv.gz": ("XXX", {}),
    "taq_sampleTDataRaw.csv.gz": ("XXX", {"corrected": 2}),
    "tardis_binance-futures_quotes_BTCUSDT.csv.gz": ("BTCUSDT", {}),
    "tardis_binance-futures_trades_BTCUSDT.csv.gz": ("BTCUSDT", {}),
}


@pytest.mark.parametrize("name", SYMBOLS_AND_MARKS)
def test_a_real_file_gives_the_expected_ticks(ticks_dir, name):
    expected = json.loads((ticks_dir / "expected.json").read_text())[f"files/{name}"]
    symbols, marked = SYMBOLS_AND_MARKS[name]
    tz = expected["zone_assumed"] if name.startswith("taq") else None
    file = TickFile(ticks_dir / "files" / name, ReadOptions(tz=tz))
    ticks = file.read()

    assert file.report.rows == expected["data_rows"]
    assert ticks.height == expected["usable_ticks"] - sum(marked.values())
    assert {reason: n for reason, n in file.report.skipped.items() if reason != "not_a_trade"} == marked
    assert file.report.warnings == []
    assert sorted(ticks["symbol"].unique()) == symbols.split()
    for end, (_, time_ns, price) in zip(("first", "last"), rows_of(ticks[[0, -1]]), strict=True):
        assert time_ns == ns(expected[f"{end}_timestamp"].removesuffix("Z"))
        assert price == pytest.approx(expected[f"{end}_price"], rel=1e-12)
    if "largest_tick_return_bp" in expected and not marked:
        returns_bp = 1e4 * np.diff(np.log(ticks["price"].to_numpy()))
        assert np.abs(returns_bp).max() == pytest.approx(abs(expected["largest_tick_return_bp"]), abs=0.051)
