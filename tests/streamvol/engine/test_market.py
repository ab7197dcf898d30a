"""A market gives each symbol what an estimator of its own would."""

import pickle
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import streamvol as sv
from streamvol.engine.engine import Engine
from streamvol.engine.frames import Prices
from streamvol.engine.rules import AlertRule
from streamvol.engine.settings import EngineSettings
from tests.support.books import NEW_YORK, SECOND, bars_of, book, epochs

TICKS = book()
NOW = int(epochs(TICKS)[-1]) + SECOND
CALENDARS = {"*": "XNYS", "B": "FX", "C": None}


@pytest.mark.parametrize("frame", [TICKS, TICKS.sample(fraction=1, shuffle=True, seed=0).to_pandas()])
def test_each_symbol_gets_its_own_estimators_numbers(frame):
    market = sv.Market(NEW_YORK, CALENDARS, false_jumps_per_day=2)
    updates = market.update_many(frame)
    assert market.symbols == sorted(updates) == [*"ABC"]
    for symbol, settings in {
        "A": {"calendar": "XNYS"},
        "B": {"calendar": "FX"},
        "C": {"tz": NEW_YORK},
    }.items():
        alone = sv.SpotVolatility(symbol, false_jumps_per_day=2, **settings)
        expected = alone.update_many(TICKS.filter(symbol=symbol))
        assert list(updates[symbol].events()) == list(expected.events())
        assert_frame_equal(
            updates.to_polars("jumps").filter(symbol=symbol)[:, 1:], expected.to_polars("jumps")
        )
        assert market.latest(symbol) == alone.latest is not None
        assert market.forecast(symbol, 3_600, time_ns=NOW) == alone.forecast(3_600, NOW) is not None
    assert updates.to_pandas().index.is_monotonic_increasing


def test_bars_and_then_ticks_give_each_symbol_its_own_estimators_numbers():
    last_day = pl.col("time").dt.day() == 12
    bars, ticks, market = (
        bars_of(TICKS.filter(~last_day)),
        TICKS.filter(last_day),
        sv.Market(calendar=CALENDARS),
    )
    updates = market.update_bars(bars.reverse().to_pandas()), market.update_many(ticks)
    for symbol, calendar in {"A": "XNYS", "B": "FX", "C": None}.items():
        alone = sv.SpotVolatility(symbol, calendar=calendar)
        expected = (
            alone.update_bars(bars.filter(symbol=symbol)),
            alone.update_many(ticks.filter(symbol=symbol)),
        )
        for ours, theirs in zip(updates, expected, strict=True):
            assert list(ours[symbol].events()) == list(theirs.events()) != []
    for call, words in [
        (lambda: market.update_many(bars), "update_bars"),
        (lambda: market.update_bars(ticks), "start, end and close"),
        (lambda: sv.Market(method="asve").update_bars(bars), "needs ticks"),
    ]:
        with pytest.raises(sv.InputError, match=words):
            call()


def test_the_engine_gives_bars_alerts_and_forecasts():
    bars = bars_of(TICKS)
    engine = Engine(
        EngineSettings(forecast_horizons=(300.0,), alerts=(AlertRule(name="j", when="jump", above=50),))
    )
    prices = Prices.of_bars(bars, engine.settings)
    step = engine.take_bars(prices.symbols, prices.symbol_index, prices.bars)
    assert sorted(alert.symbol for _, alert in step.alerts if alert.state == "raised") == [*"ABC"]
    known = sv.features(bars, bars.select("symbol", time="end"), [300])["variance_300"]
    assert step.forecast_rows["variance"].ravel().tolist() == known.drop_nulls().to_list()
    assert step.forecast_at.tolist() == known.is_not_null().arg_true().to_list()


def test_a_restored_market_goes_on_bit_for_bit():
    whole, market = sv.Market(calendar=CALENDARS), sv.Market(calendar=CALENDARS)
    late = TICKS.filter((pl.col("symbol") != "B") | (pl.int_range(pl.len()) > 30_000))
    parts = []
    for part in late.iter_slices(20_000):
        parts.append(market.update_many(part).to_polars())
        market = pickle.loads(pickle.dumps(market))
    assert_frame_equal(pl.concat(parts), whole.update_many(late).to_polars(), check_exact=True)
    assert market.forecast("B", 86_400) == whole.forecast("B", 86_400)


def test_unknown_symbols_late_ticks_and_nothing_at_all():
    market = sv.Market()
    assert dict(market.update_many(TICKS.clear())) == {}
    market.update_many(TICKS)
    market.update_many(TICKS.head(1))
    assert (market.forecast("Z", 300), market.latest("Z"), market.drops["late"]) == (None, None, 1)
    assert repr(market) == "<Market of 3 symbols, 3 live>"


def test_the_sample_of_format_1_opens():
    """It is a market of `CALENDARS` in New York, holding the engine's sample of a symbol."""
    market = sv.Market.restore((Path(__file__).parent / "fixtures" / "market-1.bin").read_bytes())
    assert market.symbols == ["A"]
    fresh = sv.Market(NEW_YORK, CALENDARS)
    for each in (market, fresh):
        each.update_many(TICKS.filter(symbol="B"))
    assert market.forecast("B", 86_400) == fresh.forecast("B", 86_400) is not None
    assert market.latest("A").volatility > 0


def test_what_is_no_saved_market_is_refused():
    saved = sv.Market().save()
    for wrong, words in [
        (saved[:-9] + bytes([saved[-9] ^ 1]) + saved[-8:], "damaged"),
        (sv.SpotVolatility().save(), "not a saved market"),
        (saved.replace(b"market 1", b"market 9"), "upgrade"),
    ]:
        with pytest.raises(sv.InputError, match=words):
            sv.Market.restore(wrong)
