import json

import numpy as np
import polars as pl
import pytest
from scipy.stats import chi2_contingency

import streamvol as sv
from streamvol.studies.backtest import backtest
from tests.support.cli import assert_refused, streamvol_here
from tests.support.portfolios import bars_of, paths, ticks_of

LOADINGS = {"A": 0.9, "B": 0.9, "$C$": -0.6}
BOOK = {"A": 2e6, "B": -1e6, "$C$": 5e5}
LOG_PRICES = paths(LOADINGS, 3_000, step_s=60) + 0.02 * (np.arange(3_000)[:, None] >= 2_000)
BARS = bars_of(LOADINGS, LOG_PRICES)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    BARS.write_parquet("bars.parquet")
    (tmp_path / "book.csv").write_text(
        "\ufeffSymbol, Amount\r\nA,1500000\r\nB, -1e6\r\n$C$,5e5\r\nA,5e5\r\n,\r\n"
    )
    return tmp_path


def table(*flags, data="bars.parquet", positions="book.csv"):
    result = streamvol_here("risk", data, "--positions", positions, "--output", "out.parquet", *flags)
    assert result.returncode == 0, result.stderr
    return pl.read_parquet("out.parquet"), result.stderr


def test_each_row_is_the_markets_risk_and_the_profit_that_followed(folder):
    times, said = table("--plot", "book.png")
    row, market = times.row(99, named=True), sv.Market()
    market.update_bars(BARS.filter(pl.col("end") <= row["time"]))
    assert row["loss_99"] == market.risk(BOOK, 300).loss_99
    assert row["profit"] == pytest.approx(np.expm1(LOG_PRICES[504] - LOG_PRICES[499]) @ list(BOOK.values()))
    assert (times["profit"][0], times["profit"][-1], len(times)) == (None, None, 600)
    assert "A warming_up" in times["unpriced"][0]
    exceeded = (-times["profit"] > times["loss_95"]).sum()
    assert 15 < exceeded < 50
    assert f"loss_95 was exceeded in {exceeded} of" in said
    assert "the input was read as bars; skipped rows: none" in said
    assert (folder / "book.png").read_bytes().startswith(b"\x89PNG")
    assert table("--show", "backtest")[0]["exceeded"][0] == exceeded
    assert table("--show", "shares", "--horizon", "1h")[0]["share"].sum() == pytest.approx(1)
    assert set(table("--show", "jumps", "--horizon", "1h")[0]["symbol"]) == set(BOOK)


def test_ticks_and_a_positions_message_serve_too(folder):
    ticks_of(LOADINGS, paths(LOADINGS, 3_700)).write_csv("ticks.csv")
    (folder / "book.json").write_text(json.dumps({"positions": BOOK}))
    times, _ = table(data="ticks.csv", positions="book.json")
    assert times["profit"].is_not_null().to_list()[-3:] == [True, True, False]


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("b.csv", "symbol,shares\nA,100", "money, not shares"),
        ("b.csv", 'symbol,amount\nA,"1,000"', "plain number"),
        ("b.csv", "symbol,amount\nA,nan", "amount of money"),
        ("b.csv", "symbol,amount\n,5", "amount of money"),
        ("b.csv", "", "b.csv"),
        ("b.json", '{"A": 0}', "no position"),
        ("b.json", '{"A": ', "b.json"),
        ("b.json", '{"A": 1, "Z": 1}', "no price of Z"),
    ],
)
def test_a_bad_book_is_refused(folder, name, text, words):
    (folder / name).write_text(text)
    assert_refused(streamvol_here("risk", "bars.parquet", "--positions", name, "--horizon", "6h"), words)


def test_a_horizon_without_a_period_is_refused(folder):
    assert_refused(
        streamvol_here("risk", "bars.parquet", "--positions", "book.csv", "--horizon", "5d"), "shorter"
    )


def test_the_backtest_is_kupiecs_and_christoffersens():
    """With 95% confidence, Kupiec's test accepts from 38 to 64 excesses of a 5% limit in 1,000 periods."""
    follows_on = np.ones(1_000, bool)
    accepted = [n for n in range(100) if backtest(np.arange(1_000) < n, follows_on, 0.05).kupiec_p > 0.05]
    assert (accepted[0], accepted[-1]) == (38, 64)

    in_twos = np.arange(1_000) % 40 < 2
    turns = [[np.sum((in_twos[:-1] == a) & (in_twos[1:] == b)) for b in (0, 1)] for a in (0, 1)]
    expected = chi2_contingency(turns, correction=False, lambda_="log-likelihood").pvalue
    result = backtest(in_twos, follows_on, 0.05)
    assert (result.kupiec_p, result.independence_p) == pytest.approx((1, expected), rel=1e-6, abs=0)
    assert backtest(in_twos, np.arange(1_000) % 40 != 1, 0.05).independence_p > 0.05
