"""The daily table, on walks whose variance, nights and jumps are known."""

from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import streamvol as sv
from streamvol.engine.market import market_settings
from streamvol.research.daily import daily_table
from streamvol.research.history import prices_of
from tests.support.books import DAY_VARIANCE, DAYS, NEW_YORK, SESSION_SECONDS, bars_of, book, walk

TICKS = book()
HOUR = 3_600


def dates(table):
    return [str(day) for day in table["session"]]


@pytest.mark.parametrize("calendar", [None, "XNYS"])
@pytest.mark.parametrize("data", [TICKS, bars_of(TICKS), bars_of(TICKS, "1s")], ids=["ticks", "1m", "1s"])
def test_the_parts_are_the_true_ones(data, calendar):
    table = sv.daily(data, calendar=calendar)
    assert (table["symbol"].to_list(), dates(table)) == (sorted("ABC" * 4), [*DAYS] * 3)
    assert table["continuous_variance"].mean() == pytest.approx(DAY_VARIANCE, rel=0.08)
    assert table["jump_variance"].to_list() == pytest.approx([0, 1e-4, 0, 0] * 3, abs=2.5e-5)
    assert table["night_return"].to_list() == pytest.approx([None, 0.004, 0.004, 0.004] * 3)
    continuous, jumps, night, variance, volatility = table.drop_nulls("variance")[:, 2:7]
    np.testing.assert_allclose(variance, continuous + jumps + night**2)
    np.testing.assert_allclose(volatility, np.sqrt(252 * variance))


def test_realised_variance_is_that_of_pandas_and_so_is_the_frame():
    prices = TICKS.filter(symbol="A").to_pandas().set_index("time")["price"]
    table = sv.daily(prices)
    assert isinstance(table, pd.DataFrame)
    for row in table.itertuples():
        day = np.log(prices[str(row.session.date())])
        closes = day.resample("5min", closed="right").last()
        assert row.realised_5min == pytest.approx(np.square(np.diff(closes, prepend=day.iloc[0])).sum())
    assert sv.daily(bars_of(TICKS, "15m"))["realised_5min"].count() == 0


@pytest.mark.parametrize("length", [None, "1s", "1m"])
def test_bounce_is_left_out(length):
    ticks = walk("A", [(f"2024-04-{day:02} 09:30", SESSION_SECONDS) for day in range(1, 13)])
    ticks = ticks.with_columns(
        pl.col("price") * np.exp(np.random.default_rng(1).choice([-4e-4, 4e-4], len(ticks)))
    )
    table = sv.daily(bars_of(ticks, length) if length else ticks)[2:]
    assert table["continuous_variance"].mean() == pytest.approx(DAY_VARIANCE, rel=0.2)
    assert table["noise_sd"].mean() == pytest.approx(4e-4, rel=0.2)


@pytest.mark.parametrize("length", [None, "1m"])
def test_an_index_that_catches_up_slowly_has_its_whole_variance(length):
    ticks = walk("A", [(f"2024-04-{day:02} 09:30", SESSION_SECONDS) for day in range(1, 25)], night=0.0)
    ticks = ticks.with_columns(pl.col("price").ewm_mean(half_life=4))
    table = sv.daily(bars_of(ticks, length) if length else ticks)[8:]
    assert table["variance"].mean() == pytest.approx(DAY_VARIANCE, rel=0.12)


@pytest.mark.parametrize("length", [None, "5m"])
@pytest.mark.parametrize("calendar", [None, "XHKG"])
def test_a_lunch_break_ends_no_session_and_its_move_counts(calendar, length):
    spans = [(f"2024-03-0{day} {opens}", 2.5 * HOUR) for day in (4, 5, 6) for opens in ("09:30", "13:00")]
    ticks = walk("A", [(opens, int(seconds)) for opens, seconds in spans], tz="Asia/Hong_Kong", night=0.05)
    table = sv.daily(bars_of(ticks, length) if length else ticks, calendar=calendar)
    assert dates(table) == ["2024-03-04", "2024-03-05", "2024-03-06"]
    assert table["variance"][1:].to_list() == pytest.approx([2 * 0.05**2] * 2, rel=0.1)


WEEK = ["2024-03-07", "2024-03-08", "2024-03-11", "2024-03-12"]
EVENINGS = ["2024-03-06", "2024-03-07", "2024-03-10", "2024-03-11"]


@pytest.mark.parametrize(
    ("opens", "hours", "settings"),
    [
        ("17:00", 24, {"calendar": "FX"}),
        ("17:00", 24, {}),
        ("18:00", 23, {"calendar": "CMES"}),
        ("18:00", 23, {"tz": "America/Chicago"}),
        ("18:00", 23, {"tz": NEW_YORK, "trading_hours": "18:00-17:00"}),
    ],
)
@pytest.mark.parametrize("length", [None, "1h"])
def test_currencies_and_futures_begin_the_evening_before(opens, hours, settings, length):
    ticks = walk("A", [(f"{day} {opens}", hours * HOUR) for day in EVENINGS], ticks_per_second=0.05)
    table = sv.daily(bars_of(ticks, length) if length else ticks, **settings)
    assert dates(table) == WEEK
    assert table["night_return"][1:].to_list() == pytest.approx([0.004] * 3)


@pytest.mark.parametrize("calendar", [None, "FX"])
def test_quotes_before_sundays_open_make_no_session(calendar):
    spans = [("2024-03-06 17:00", 48 * HOUR + 600), ("2024-03-10 15:00", 50 * HOUR)]
    assert dates(sv.daily(walk("A", spans, ticks_per_second=0.05), calendar=calendar)) == WEEK


def test_a_market_that_never_closes_has_the_zones_dates_and_365_of_them():
    ticks = walk("A", [("2024-03-01 00:00", 8 * 24 * HOUR)], tz="Asia/Tokyo", ticks_per_second=0.05)
    outage = pl.col("time").dt.date().eq(date(2024, 3, 5)) & pl.col("time").dt.hour().is_between(1, 5)
    table = sv.daily(ticks.filter(~outage), tz="Asia/Tokyo")
    assert dates(table) == [f"2024-03-0{day}" for day in range(1, 9)]
    np.testing.assert_allclose(table["volatility"][1:] ** 2, 365 * table["variance"][1:])


def test_a_session_in_which_the_data_end_has_no_total():
    ticks = walk(
        "A", [("2024-03-04 10:00", 5 * HOUR), ("2024-03-05 10:00", 5 * HOUR), ("2024-03-06 10:00", HOUR)]
    )
    table = sv.daily(ticks, calendar="XNYS")
    assert table["volatility"].is_null().to_list() == [True, False, True]
    assert table["continuous_variance"].null_count() == 0


def test_missing_weeks_are_no_night_and_a_thin_day_has_a_row():
    ticks = walk(
        "A", [(f"2024-{day} 10:00", 5 * HOUR) for day in ("03-04", "03-05", "04-08")], ticks_per_second=5e-4
    )
    table = sv.daily(ticks, calendar="XNYS")
    assert table["night_return"].to_list() == pytest.approx([None, 0.004, None])
    assert table["continuous_variance"].to_list() == table["realised_5min"].to_list()
    with pytest.raises(sv.InputError, match="no price is in"):
        sv.daily(ticks, calendar="XTKS")
    assert sv.daily(ticks.clear()).columns == table.columns


@pytest.mark.parametrize("data", [TICKS, bars_of(TICKS)], ids=["ticks", "bars"])
def test_chunks_change_nothing(data):
    chunks = list(map(prices_of, data.iter_slices(997)))
    assert_frame_equal(daily_table(chunks, market_settings(None, None)), sv.daily(data), check_exact=True)
