"""What a notebook does: a Series or a frame in, a table out."""

import inspect
from dataclasses import fields

import numpy as np
import pandas as pd
import polars as pl
import pytest

import streamvol as sv
from streamvol.estimators.asve.settings import AsveSettings
from streamvol.estimators.live.settings import EstimatorSettings

ZONE = "America/New_York"


@pytest.fixture(scope="module")
def pair():
    return sv.simulate(3_000, correlation=0.6, times="poisson", jumps_at=[(0.6, 6e-3)])


def series_of(ticks, symbol="A", zone=ZONE):
    own = ticks.filter(symbol=symbol)
    return pd.Series(
        own["price"].to_numpy(), pd.DatetimeIndex(own["time"].to_numpy(), tz="UTC").tz_convert(zone)
    )


FORMS = {
    "series": series_of,
    "polars": lambda ticks: ticks.filter(symbol="A"),
    "pandas": lambda ticks: ticks.filter(symbol="A").to_pandas(),
    "indexed": lambda ticks: series_of(ticks).to_frame("Price").assign(size=1, symbol="A"),
    "one column": lambda ticks: series_of(ticks).to_frame("last"),
}


@pytest.mark.parametrize("form", FORMS)
def test_one_argument_is_as_good_as_two_columns(pair, form):
    table, (time, price) = FORMS[form](pair), pair.filter(symbol="A").select("time", "price")
    assert sv.estimate(table).to_polars().equals(sv.estimate(time, price).to_polars())
    assert sv.signature(table).to_polars().equals(sv.signature(time, price).to_polars())
    assert np.array_equal(sv.trading_intensity(table), sv.trading_intensity(time))
    grid = sv.sample_on_grid(time, price, 60)
    assert sv.sample_on_grid(table, 60).equals(grid)
    assert sv.sample_on_grid(table, seconds=60).equals(grid)


def test_covolatility_takes_long_and_wide_frames_and_series(pair):
    expected = sv.covolatility(
        {s: tuple(pair.filter(symbol=s).select("time", "price")) for s in "AB"}
    ).to_polars()
    legs = {symbol: series_of(pair, symbol) for symbol in "AB"}
    long = pair.to_pandas()
    for ticks in (pair, long, long.set_index("time"), pd.DataFrame(legs), legs):
        assert sv.covolatility(ticks).to_polars().equals(expected)
    assert str(sv.covolatility(legs).to_pandas().index.tz) == ZONE


@pytest.mark.parametrize("zone", [ZONE, "UTC", "+05:30", "dateutil/Asia/Tokyo", None])
def test_pandas_gets_the_index_that_it_gave(pair, zone):
    series = series_of(pair, zone=zone)
    fit = sv.estimate(series)
    table = fit.to_pandas()
    pd.testing.assert_index_equal(table.index, series.index.rename("time"))
    assert np.array_equal(table["volatility"], fit.volatility)
    assert fit.to_pandas("jumps").index.tolist() == series.index[fit.jumps["tick"]].tolist() != []
    assert sv.estimate(series.index, series.to_numpy()).to_pandas().index.dtype == series.index.dtype


def test_every_result_has_both_tables_without_pyarrow_and_a_short_repr(pair, monkeypatch):
    own = pair.filter(symbol="A").with_columns(pl.col("time").dt.convert_time_zone(ZONE))
    timed = [sv.estimate(own), sv.event_study(own, "2024-01-02 12:00"), sv.covolatility({"A": own, "B": own})]
    results = [*timed, sv.signature(own), sv.SpotVolatility().update_many(own["time"], own["price"])]
    monkeypatch.setattr(pl.DataFrame, "to_arrow", None)
    monkeypatch.setattr(pl.DataFrame, "to_pandas", None)
    for result in results:
        polars, pandas = result.to_polars(), result.to_pandas()
        assert len(polars) == len(pandas) > 0
        assert set(polars.columns) <= {*pandas.columns, pandas.index.name}
        assert len(repr(result)) < 120
    assert {str(result.to_pandas().index.tz) for result in timed} == {ZONE}
    assert timed[1].to_pandas().index[0] == pd.Timestamp("2024-01-02 12:00", tz=ZONE)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda ticks: ticks, r"2 symbols \('A', 'B'\).*filter\(symbol='A'\)"),
        (lambda ticks: ticks.to_pandas(), "2 symbols.*groupby"),
        (lambda ticks: ticks["price"], "give times and prices"),
        (lambda ticks: series_of(ticks).reset_index(drop=True), "DatetimeIndex"),
        (lambda ticks: ticks.select("price"), "no time among 'price'"),
        (lambda ticks: series_of(ticks).to_frame("bid").assign(size=1.0), "no price among 'bid', 'size'"),
        (lambda ticks: series_of(ticks).to_frame("bid").assign(ask=0.0), "price of tick 0 is nan"),
        (lambda ticks: ticks.filter(symbol="A").to_pandas().astype({"time": str}), "pandas.to_datetime"),
        (lambda ticks: ticks.lazy(), r"\.collect\(\)"),
        (lambda ticks: "ticks.csv", "read_ticks"),
    ],
)
def test_a_table_that_cannot_be_used(pair, make, words):
    with pytest.raises(sv.InputError, match=words):
        sv.estimate(make(pair))


@pytest.mark.parametrize("function", [sv.estimate, sv.covolatility])
def test_every_setting_is_a_declared_keyword(function):
    declared = inspect.signature(function).parameters
    assert {field.name for field in fields(EstimatorSettings) + fields(AsveSettings)} <= declared.keys()
    assert all(each.kind != each.VAR_KEYWORD for each in declared.values())
    with pytest.raises(sv.InputError, match="no setting calender; did you mean calendar"):
        function([], calender="XNYS")
