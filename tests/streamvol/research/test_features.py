"""Features hold what a live estimator knew at each time, and nothing later."""

import asyncio
import warnings
from datetime import timedelta
from itertools import chain

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import streamvol as sv
from streamvol.engine.market import market_settings
from streamvol.research.history import prices_of
from streamvol.research.known import Features
from streamvol_connectors.source import TickBatch
from tests.support.books import NEW_YORK, SECOND, bars_of, book, epochs
from tests.support.in_process import Listed, embedded, eventually

TICKS = book()
FIRST, LAST = epochs(TICKS)[[0, -1]]
COLUMNS = ["volatility", "usual_volatility", "last_jump_size", "seconds_since_jump", "last_price"]
AHEAD = ("variance", "move_95", "move_99", "touch_95", "touch_99")
COLUMNS += [f"{name}_{seconds}" for seconds in (300, 1800) for name in AHEAD]


def some_times(count, seed=0):
    """Unsorted: at any time of day or night, and at the very times of ticks."""
    rng = np.random.default_rng(seed)
    times = np.r_[
        rng.integers(FIRST - 600 * SECOND, LAST + 600 * SECOND, count), rng.choice(epochs(TICKS), count)
    ]
    return rng.permutation(times)


def by_a_loop(ticks, times, horizons, **settings):
    estimator, time_ns, price = sv.SpotVolatility(**settings), epochs(ticks), ticks["price"].to_numpy()
    fed, jump = 0, None
    for now in sorted(times.tolist()):
        end = np.searchsorted(time_ns, now, "right")
        jumps = estimator.update_many(time_ns[fed:end], price[fed:end]).jumps
        fed, jump, latest = end, jumps[-1] if len(jumps) else jump, estimator.latest
        row = [latest.volatility, latest.usual_volatility] if latest else [np.nan] * 2
        row += [np.nan] * 2 if jump is None else [jump["size"], (now - jump["time_ns"]) / 1e9]
        made = estimator.forecasts(horizons, now)
        ahead = [getattr(each, name) for each in made for name in AHEAD]
        yield [*row, made[0].price, *ahead] if made else [*row, *[np.nan] * (1 + len(AHEAD) * len(horizons))]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"calendar": "XNYS"},
        {"calendar": "CMES"},
        {"calendar": "FX"},
        {"trading_hours": "10:00-12:00,13:00-15:00", "tz": NEW_YORK},
        {"method": "asve", "trading_hours": "10:00-10:45", "tz": NEW_YORK},
    ],
    ids=str,
)
def test_rows_are_those_of_a_loop_over_one_estimator(settings):
    times, horizons = some_times(150), [60, 1_800, 86_400]
    table = sv.features(TICKS, times, horizons, **settings).filter(symbol="B").sort("time")
    expected = np.array(list(by_a_loop(TICKS.filter(symbol="B"), times, horizons, **settings)))
    np.testing.assert_array_equal(table.drop("symbol", "time").to_numpy(), expected)
    assert table["variance_1800"].count() > 200


@pytest.mark.parametrize("seed", range(6))
def test_cutting_the_data_changes_no_earlier_row(seed):
    times, calendar = some_times(300, seed), [None, "XNYS"][seed % 2]
    cut = pl.col("time").to_physical() <= int(times[0])
    whole, early = (sv.features(ticks, times, calendar=calendar) for ticks in (TICKS, TICKS.filter(cut)))
    known = pl.col("symbol").is_in(early["symbol"].to_list())
    assert_frame_equal(whole.filter(cut, known), early.filter(cut), check_exact=True)


@pytest.mark.parametrize("calendar", [None, "XNYS"])
def test_a_bar_counts_from_its_end(calendar):
    bars, times = bars_of(TICKS, "5m"), some_times(40) // (150 * SECOND) * (150 * SECOND)
    table = sv.features(bars.to_pandas(), times, [900], calendar=calendar).query("symbol == 'C'")
    for now, row in zip(times.tolist(), table.itertuples(), strict=True):
        estimator = sv.SpotVolatility(calendar=calendar)
        estimator.update_bars(bars.filter(pl.col("end").to_physical() <= now, symbol="C"))
        ahead = estimator.forecast(900, now)
        expected = [estimator.latest.volatility, ahead.variance, ahead.move_99] if ahead else [np.nan] * 3
        np.testing.assert_array_equal([row.volatility, row.variance_900, row.move_99_900], expected)
    assert table["volatility"].count() > 60


def test_bars_as_yfinance_holds_them():
    bars, at = bars_of(TICKS.filter(symbol="A")), some_times(10)
    held = (
        bars.drop("symbol", "end").to_pandas().set_index("start").rename_axis("Datetime").tz_convert(NEW_YORK)
    )
    with warnings.catch_warnings(action="ignore"):
        table = sv.features(held.rename(columns=str.title), pd.DataFrame({"symbol": "A", "time": at}))
    np.testing.assert_array_equal(table[COLUMNS], sv.features(bars, at)[COLUMNS])


async def test_rows_are_what_a_daemon_published():
    ticks, heard, go = TICKS.filter(symbol="A").head(8_000), [], [asyncio.Event() for _ in range(4)]
    parts = [TickBatch("A", epochs(part), part["price"].to_numpy()) for part in ticks.iter_slices(2_000)]

    def forecast_times():
        return [(each.time_ns, each.horizon_s) for each in heard if isinstance(each, sv.Forecast)]

    source = Listed(*chain(*zip(go, parts, strict=True)), asyncio.Event())
    async with embedded(source, forecast_horizons=[300, 1_800], estimator={"calendar": "XNYS"}) as daemon:
        with daemon.view.listen(heard.append):
            for event, part in zip(go, parts, strict=True):
                event.set()
                await eventually(lambda end=part.time_ns[-1]: (end, 1_800) in forecast_times())
    estimates, forecasts = ([e for e in heard if isinstance(e, kind)] for kind in (sv.Estimate, sv.Forecast))
    rows = sv.features(ticks, [each.time_ns for each in estimates + forecasts], calendar="XNYS").to_dicts()
    assert [row["volatility"] for row in rows[: len(estimates)]] == [e.volatility for e in estimates] != []
    for row, each in zip(rows[len(estimates) :], forecasts, strict=True):
        published = {"variance": each.variance, "move_95": each.move_95, "move_99": each.move_99}
        assert {name: row[f"{name}_{each.horizon_s:.0f}"] for name in published} == published


def test_a_jump_appears_when_it_is_flagged():
    ticks = TICKS.filter(symbol="A")
    jumps = sv.SpotVolatility().update_many(ticks).jumps
    jump = jumps[np.abs(jumps["size"]).argmax()]
    before, then = sv.features(ticks, jump["detected_time_ns"] + np.array([-1, 0])).iter_rows(named=True)
    assert before["last_jump_size"] != then["last_jump_size"] == pytest.approx(0.01, rel=0.1)
    assert then["seconds_since_jump"] == (jump["detected_time_ns"] - jump["time_ns"]) / 1e9 > 0


def test_a_frame_of_fills_keeps_its_order_index_and_columns():
    times = pd.to_datetime(LAST - np.array([5, 9_000, 70, 3]) * SECOND, utc=True).tz_convert("Asia/Tokyo")
    fills = pd.DataFrame({"quantity": [4, 3, 2, 1], "time": times, "symbol": [*"BA?A"]}, index=[*"wxyz"])
    fills["symbol"] = pd.Categorical(fills["symbol"], [*"Z?BA"])
    ticks = TICKS.to_pandas().astype({"symbol": "category"})
    table = sv.features(ticks, fills)
    assert list(table) == [*fills, *COLUMNS]
    pd.testing.assert_frame_equal(table[list(fills)], fills)
    assert table.loc["y", COLUMNS].isna().all()
    alone = sv.features(TICKS.filter(symbol="A"), times[1:2])
    np.testing.assert_array_equal(table.loc[["x"], COLUMNS], alone[COLUMNS])
    same = sv.features(TICKS, pl.from_pandas(fills))
    np.testing.assert_array_equal(same[COLUMNS], table[COLUMNS])
    assert same["volatility"].null_count() == 1


def test_times_and_frames_in_any_form_give_the_same_rows():
    times = some_times(20) // SECOND * SECOND
    ticks = TICKS.with_columns(pl.col("time").dt.truncate("1ms"))
    expected = sv.features(ticks, times, calendar="XNYS")[COLUMNS]
    local = pd.to_datetime(times, utc=True).tz_convert(NEW_YORK)
    naive = ticks.with_columns(pl.col("time").dt.convert_time_zone(NEW_YORK).dt.replace_time_zone(None))
    rolled = ticks.with_columns(adjusted_price="price", price=pl.col("price") * pl.int_range(pl.len()))
    for data, at in [
        (naive, local.tz_localize(None).to_numpy()),
        (naive.to_pandas().set_index("time"), local),
        (ticks.with_columns(pl.col("time").dt.epoch("ms")), (times // SECOND).tolist()),
        (ticks.sort("symbol", descending=True, maintain_order=True), times / 1e6),
        (ticks.cast({"symbol": pl.Categorical}), list(local.to_pydatetime())),
        (rolled, pl.Series(local)),
    ]:
        table = sv.features(data, at, [timedelta(minutes=5), 1800.0], calendar="XNYS")
        assert type(table) is type(data)
        np.testing.assert_array_equal(table[COLUMNS], expected)
    assert sv.features(naive, local.tz_localize(None), calendar="XNYS")["time"][0] == local[0].tz_localize(
        None
    )


def test_times_without_a_zone_are_refused_beside_prices_in_utc(tmp_path):
    fills = pl.DataFrame({"symbol": "A", "time": pd.to_datetime(some_times(5)).to_numpy()})
    TICKS.write_parquet(tmp_path / "ticks.parquet")
    expected = sv.features(TICKS, fills.with_columns(pl.col("time").dt.replace_time_zone("UTC")))[COLUMNS]
    for data in TICKS, tmp_path / "ticks.parquet":
        for calendar in None, "24/7":
            with pytest.raises(sv.InputError, match="the times name no zone"):
                sv.features(data, fills, calendar=calendar)
        assert_frame_equal(sv.features(data, fills, tz="UTC")[COLUMNS], expected)

    TICKS.with_columns(pl.col("time").dt.replace_time_zone(None)).write_csv(tmp_path / "local.csv")
    with pytest.warns(UserWarning, match="read as UTC"):
        assert_frame_equal(sv.features(tmp_path / "local.csv", fills)[COLUMNS], expected)


def test_ticker_and_timestamp_stand_for_symbol_and_time():
    fills = pl.DataFrame({"symbol": ["B", "A"], "time": some_times(2)[-2:]})
    names = {"symbol": "Ticker", "time": "timestamp"}
    table = sv.features(TICKS.rename(names), fills.rename(names))
    assert_frame_equal(table, sv.features(TICKS, fills).rename(names))


def test_each_symbol_has_the_calendar_of_its_most_specific_pattern():
    times, calendars = some_times(50), {"B*": "FX", "*": "XNYS", "C": None}
    table = sv.features(TICKS, times, calendar=calendars)
    for symbol, calendar in {"A": "XNYS", "B": "FX", "C": None}.items():
        alone = sv.features(TICKS.filter(symbol=symbol), times, calendar=calendar)
        assert_frame_equal(table.filter(symbol=symbol), alone, check_exact=True)


def test_chunks_and_files_give_the_same_rows(tmp_path):
    ticks = TICKS.with_columns(pl.col("time").dt.truncate("10s"))
    market = market_settings(None, "XNYS")
    chunks = [prices_of(part) for part in ticks.iter_slices(1_013)]
    grid = pl.concat(Features(market, [300, 1800]).every(chunks, 60 * SECOND))
    at = ticks.select(
        "symbol", (pl.col("time") - timedelta(microseconds=1)).dt.truncate("1m") + timedelta(minutes=1)
    )
    at = at.cast(dict(grid[:, :2].schema)).unique().sort("time", "symbol")
    assert_frame_equal(grid, sv.features(ticks, at, calendar="XNYS"), check_exact=True)
    own = grid.filter(symbol="A")
    values = Features(market, [300, 1800]).at(chunks, ["A"], np.zeros(len(own), int), epochs(own))
    np.testing.assert_array_equal(values.T, own[COLUMNS])
    ticks.write_parquet(path := tmp_path / "ticks.parquet")
    assert_frame_equal(grid, sv.features(path, at, calendar="XNYS"), check_exact=True)


def test_nothing_in_gives_the_same_columns():
    assert sv.features(TICKS, []).columns == ["symbol", "time", *COLUMNS]
    assert sv.features(TICKS.clear(), TICKS.head(2))["volatility"].to_list() == [None, None]


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"at": TICKS.select("time")}, "table of times needs a column symbol"),
        ({"at": TICKS.select("symbol", when="time")}, "no column named 'time'"),
        ({"at": TICKS.rename({"price": "volatility"})}, "already have a column volatility"),
        ({"at": ["2024-01-02"]}, "at: .*not text"),
        ({"at": np.array(["NaT"], "M8[s]"), "tz": "UTC"}, "at: the time of row 0 is NaT"),
        ({"data": TICKS.drop("symbol"), "at": TICKS}, "frame of prices needs a column symbol"),
        ({"data": TICKS.with_columns(pl.col("symbol").shift())}, "row 0 has no symbol"),
        (
            {
                "data": TICKS.with_columns(pl.col("time").dt.convert_time_zone(NEW_YORK)),
                "at": np.array([0], "M8[s]"),
            },
            "give tz",
        ),
        ({"horizons": [-5]}, "horizon"),
        ({"calendar": {"Z*": "nowhere"}}, "no calendar"),
        ({"calender": "XNYS"}, "did you mean calendar"),
        ({"at": np.array([0], "M8[s]"), "calendar": {"A": "XNYS", "*": "XLON"}}, "give the times their zone"),
    ],
)
def test_mistakes_are_named(keywords, words):
    with pytest.raises(sv.InputError, match=words):
        sv.features(**{"data": TICKS, "at": [LAST], **keywords})
