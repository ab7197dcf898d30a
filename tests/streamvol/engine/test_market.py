"""A market gives each symbol what an estimator of its own would."""

import pickle

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import streamvol as sv
from tests.support.books import NEW_YORK, SECOND, book, epochs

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


def test_what_is_no_saved_market_is_refused():
    saved = sv.Market().save()
    for wrong, words in [
        (saved[:-9] + bytes([saved[-9] ^ 1]) + saved[-8:], "damaged"),
        (sv.SpotVolatility().save(), "not a saved market"),
        (saved.replace(b"market 1", b"market 9"), "upgrade"),
    ]:
        with pytest.raises(sv.InputError, match=words):
            sv.Market.restore(wrong)
