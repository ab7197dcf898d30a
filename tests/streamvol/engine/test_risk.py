"""`Market.covariance`, `risk`, `hedge` and `common_jumps`, as a user calls them."""

import math
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

import streamvol as sv
from streamvol.engine import market as market_module
from streamvol.estimators.market.params import FITTED
from tests.support.portfolios import MINUTE, SECOND, START_NS, bars_of, in_turns, paths, seconds, ticks_of

LOADINGS = {"A": 0.9, "B": 0.9, "C": -0.6, "D": 0.0}
BOOK = {"A": 2e6, "B": -1e6, "C": 5e5}
HOUR = ticks_of(LOADINGS, paths(LOADINGS, 3_600))


def fed(*frames, **settings):
    market = sv.Market(**settings)
    for frame in frames:
        (market.update_bars if "close" in frame.columns else market.update_many)(frame)
    return market


def truth(loadings):
    values = np.array(list(loadings.values()))
    return np.outer(values, values) + np.diag(1 - values**2)


@pytest.fixture(scope="module")
def market():
    return fed(HOUR)


def test_noisy_ticks_that_come_at_different_times_give_the_true_correlation():
    ticks = ticks_of(LOADINGS, paths(LOADINGS, 200_000), wait_s=[3, 20, 10, 30], noise_sd=1e-4)
    assert fed(ticks).covariance(300).correlation == pytest.approx(truth(LOADINGS), abs=0.07)


def test_so_do_ticks_whose_noise_is_larger_than_a_minutes_move():
    ticks = ticks_of(LOADINGS, paths(LOADINGS, 100_000), wait_s=1.5, noise_sd=1e-3)
    assert fed(ticks).covariance(300).correlation == pytest.approx(truth(LOADINGS), abs=0.08)


@pytest.mark.parametrize("minutes", [1, 15])
def test_so_do_bars(minutes):
    bars = bars_of(LOADINGS, paths(LOADINGS, 4_000, step_s=60 * minutes), minutes=minutes)
    assert fed(bars).covariance(1_800).correlation == pytest.approx(truth(LOADINGS), abs=0.06)


def test_the_diagonal_is_each_symbols_own_forecast(market):
    now = START_NS + 3_610 * SECOND
    covariance = market.covariance(300, time_ns=now, symbols=["C", "A"])
    assert (covariance.symbols, covariance.time_ns, covariance.unpriced) == (("C", "A"), now, {})
    expected = [market.forecast(symbol, 300, now).variance for symbol in "CA"]
    assert np.diag(covariance.matrix) == pytest.approx(expected, rel=1e-12)
    assert covariance.to_pandas().loc["A", "C"] == market.covariance(300, now).matrix[0, 2] < 0


def test_risk_follows_from_the_matrix(market):
    risk, matrix = market.risk(BOOK, 300), market.covariance(300, symbols=list(BOOK)).matrix
    amounts = np.array(list(BOOK.values()))
    assert risk.sd == pytest.approx(math.sqrt(amounts @ matrix @ amounts))
    assert list(risk.contributions.values()) == pytest.approx(amounts * (matrix @ amounts) / risk.sd)
    assert [risk.loss_95, risk.loss_99, risk.shortfall_99] == pytest.approx(
        risk.sd * np.array(FITTED.tail_sds)
    )
    assert market.risk(pd.Series(BOOK).astype(int), 300) == risk


def test_the_hedge_leaves_the_least_variance(market):
    hedge = market.hedge({"A": 2e6, "B": 1e5}, using=["B", "C"], horizon_s=300)

    def sd(b, c):
        return market.risk({"A": 2e6, "B": 1e5 + hedge["B"] + b, "C": hedge["C"] + c}, 300).sd

    assert all(sd(0, 0) < sd(b, c) for b, c in [(1e3, 0), (-1e3, 0), (0, 1e3), (0, -1e3)])
    assert sd(0, 0) < 0.7 * market.risk({"A": 2e6}, 300).sd


def test_positions_without_a_good_price_are_named():
    newcomer = HOUR.filter(symbol="D").tail(10).with_columns(symbol=pl.lit("NEW"))
    frozen = HOUR.filter(symbol="D").with_columns(
        symbol=pl.lit("ICE"), price=pl.when(seconds() < 2_400).then("price").forward_fill()
    )
    market = fed(pl.concat([HOUR.filter((pl.col("symbol") != "B") | (seconds() < 2_400)), newcomer, frozen]))
    risk = market.risk({"A": 1e6, "B": 1e6, "ICE": 1e6, "NEW": 1e6, "NONE": 1e6, "FLAT": 0}, 300)
    assert risk.unpriced == {"B": "stale", "ICE": "stale", "NEW": "warming_up", "NONE": "unknown"}
    assert risk.contributions["B"] > 0.2 * risk.sd
    assert math.isnan(market.risk({"NONE": 1e6}, 300).loss_99)
    assert math.isnan(sv.Market().risk({"NONE": 1e6}, 300).sd)
    assert market.risk({}, 300).sd == 0
    with pytest.raises(sv.InputError, match="B is stale"):
        market.hedge({"A": 1e6}, using=["B"])


def test_symbols_that_are_fed_one_after_the_other_are_not_passed_off_as_independent():
    unpriced = fed(*HOUR.partition_by("symbol")).risk(BOOK, 300).unpriced
    assert set(unpriced) == set(BOOK)


def test_the_turns_that_symbols_take_within_the_allowance_change_no_bit(market):
    assert (fed(*in_turns(HOUR, 60)).covariance(300).matrix == market.covariance(300).matrix).all()
    patient = fed(*in_turns(HOUR, 600), lateness_s=600)
    assert (patient.covariance(300).matrix == fed(HOUR, lateness_s=600).covariance(300).matrix).all()
    assert patient.drops == market.drops


@pytest.mark.parametrize("shift_s", [5 * 3_600, -900, 10**9])
def test_a_wrongly_stamped_symbol_does_not_disturb_the_others(market, shift_s):
    wrong = HOUR.filter(symbol="D").with_columns(
        pl.col("time") + pl.duration(seconds=shift_s, time_unit="ns"), true=seconds()
    )
    ticks = pl.concat([HOUR.filter(pl.col("symbol") != "D").with_columns(true=seconds()), wrong])
    disturbed = fed(*ticks.sort("true").with_columns(pl.col("true") // 20).partition_by("true"))
    covariance = disturbed.covariance(300, symbols=list(BOOK))
    assert covariance.matrix == pytest.approx(market.covariance(300, symbols=list(BOOK)).matrix, rel=0.05)
    assert list(disturbed.covariance(300).unpriced) == ["D"]


def test_trades_outside_the_hours_teach_nothing():
    log_prices = paths({"A": 0.9, "B": 0.9}, 4 * 3_600)
    log_prices[: 2 * 3_600, 1] *= -1
    market = fed(ticks_of("AB", log_prices), trading_hours="02:00-04:00", tz="UTC")
    assert market.covariance(300).correlation[0, 1] > 0.7
    at_night = market.covariance(300, START_NS + 600 * MINUTE)
    assert at_night.unpriced == {"A": "closed", "B": "closed"}
    assert np.linalg.eigvalsh(at_night.matrix)[0] > 0
    assert market.covariance("close", START_NS + 25 * 60 * MINUTE).horizon_s == 3 * 3_600


def test_bad_prints_teach_nothing(market):
    spiked = HOUR.with_columns(price=pl.col("price") * (1 + 0.02 * (seconds() % 300 == 120)))
    assert fed(spiked).covariance(300).correlation == pytest.approx(
        market.covariance(300).correlation, abs=0.05
    )


@pytest.mark.parametrize("as_bars", [False, True])
def test_a_named_roll_teaches_nothing(as_bars):
    def correlation(step):
        log_prices = paths(LOADINGS, 3_600) + step * (np.arange(3_600)[:, None] >= 1_230)
        frame = bars_of(LOADINGS, log_prices[59::60]) if as_bars else ticks_of(LOADINGS, log_prices)
        return fed(frame, rolls=[START_NS + 1_230 * SECOND]).covariance(300).correlation

    assert correlation(0.7) == pytest.approx(correlation(0.0), abs=0.03)


def test_a_saved_market_goes_on_with_the_same_bits(market):
    resumed = pickle.loads(pickle.dumps(fed(HOUR[:5_001])))
    resumed.update_many(HOUR[5_001:])
    assert resumed.risk(BOOK, 300) == market.risk(BOOK, 300)


@pytest.mark.parametrize("as_bars", [False, True])
def test_a_common_jump_is_one_event_and_a_symbols_own_is_none(as_bars):
    loadings = dict.fromkeys("ABCDEFGH", 0.3)
    log_prices = paths(loadings, 4 * 3_600)
    log_prices[10_025:, :5] += np.array([1, 1.5, 1, -1, 2]) / 100
    log_prices[12_025:, :2] += 0.01
    market = sv.Market()
    if as_bars:
        updates = market.update_bars(bars_of(loadings, log_prices[59::60]))
    else:
        updates = market.update_many(ticks_of(loadings, log_prices))
    (common,) = updates.common_jumps
    assert common.sizes == pytest.approx({"A": 0.01, "B": 0.015, "C": 0.01, "D": -0.01, "E": 0.02}, abs=0.003)
    assert 0 <= common.time_ns - START_NS - 10_025 * SECOND < (60 if as_bars else 10) * SECOND
    jumps = [sv.Jump("A", *row) for row in updates["A"].jumps.tolist() if row[-2] > 0.005]
    assert list(map(common.includes, jumps)) == [True, False]
    assert sv.Market.restore(market.save()).common_jumps == [common]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda market: market.risk({"A": math.nan}, 300), "amount of money"),
        (lambda market: market.risk({"A": "2e6"}, 300), "amount of money"),
        (lambda market: market.risk({"A": 10**400}, 300), "amount of money"),
        (lambda market: market.risk([("A", 1)], 300), "map symbols to money"),
        (lambda market: market.risk(dict.fromkeys(map(str, range(4_001)), 1.0), 300), "at most 4,000"),
        (lambda market: market.covariance(-1), "horizon"),
        (lambda market: market.covariance(300, START_NS), "cannot begin in the past"),
        (lambda market: market.covariance(300, symbols=["A", "A"]), "A twice"),
        (lambda market: market.hedge(BOOK, using="B"), "list of symbols"),
        (lambda market: sv.Market(lateness_s=-1), "lateness_s"),
    ],
)
def test_mistakes_are_refused(market, call, words):
    with pytest.raises(sv.InputError, match=words):
        call(market)


def test_too_many_symbols_still_get_their_forecasts(monkeypatch):
    monkeypatch.setattr(market_module, "MOST_SYMBOLS", 3)
    crowded = sv.Market.restore(fed(HOUR).save())
    assert crowded.forecast("A", 300)
    with pytest.raises(sv.InputError, match=r"has 4 symbols.*at most 3"):
        crowded.risk(BOOK, 300)
