"""Each command on files of bars, against the library on the same bars."""

import socket

import numpy as np
import polars as pl
import pytest

import streamvol as sv
from streamvol_replay.clock import MarketClock
from tests.support.backfill import backfill_here, results
from tests.support.bars import bars_of, saved, share_ticks, u_shape, with_jump
from tests.support.cli import assert_refused, streamvol_here
from tests.support.replay import write_csv


@pytest.fixture(scope="module")
def bars():
    ticks = (with_jump(share_ticks(12, seed=n, symbol=s), 60_000, 0.03) for n, s in enumerate("AB"))
    return pl.concat(bars_of(each, 300) for each in ticks).sort("end", "symbol")


@pytest.fixture
def path(bars, tmp_path):
    return saved(bars, tmp_path / "bars.csv")


def live(bars, table):
    return sv.SpotVolatility().update_bars(bars.filter(symbol="B")).to_polars(table)


def test_replay_gives_the_events_of_the_library(bars, path, tmp_path):
    (holiday := tmp_path / "holiday.csv").write_text("symbol,time,open,high,low,close\n")
    result = streamvol_here("replay", path, holiday, "--speed", "max", "-o", out := tmp_path / "out.parquet")
    assert "replayed 1,872 bars of 2 symbols" in result.stderr
    events = pl.read_parquet(out).filter(symbol="B")
    assert events.filter(type="estimate")["volatility"].equals(live(bars, "estimates")["volatility"])
    assert events.filter(type="jump")["size"].to_list() == live(bars, "jumps")["size"].to_list() != []


def test_a_paced_replay_waits_for_a_long_bar_but_not_for_the_night():
    clock = MarketClock(60, now=lambda: 0.0)
    due = [pause for pause, _ in clock.play(bars_of(share_ticks(2), 3_600))]
    assert np.diff(due)[:8].tolist() == [60] * 5 + [30, 1, 60]


def test_estimate_gives_the_fit_of_the_library(bars, path, tmp_path):
    result = streamvol_here(
        "estimate", path, "-o", out := tmp_path / "o.parquet", "--plot", tmp_path / "p.png"
    )
    assert "B: 936 bars" in result.stderr
    written = pl.read_parquet(out).filter(symbol="B").drop("symbol")
    assert written.equals(sv.estimate(bars.filter(symbol="B")).to_polars())
    assert streamvol_here("estimate", path, "--show", "days", "-o", out).returncode == 0
    assert pl.read_parquet(out).equals(sv.daily(path))


def test_evaluate_scores_the_horizons_that_are_whole_bars(path, tmp_path):
    result = streamvol_here("evaluate", path, "--horizons", "2m,30m", "-o", out := tmp_path / "out.parquet")
    assert "hours of bars on 12 days" in result.stderr
    short, long = pl.read_parquet(out).filter(symbol="A").to_dicts()
    assert short["verdict"] == "bars too long"
    assert long["held_95"] == pytest.approx(0.95, abs=0.04)
    assert long["total_ratio"] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("as_ticks", [False, True])
def test_a_forecast_is_scored_on_the_bars_after_it(as_ticks):
    """A random walk's next square is χ²(1), whose bounded QLIKE at the true variance is 1.11."""
    bars = bars_of(share_ticks(40), 900)
    scores = sv.evaluate(*(bars["end"], bars["close"]) if as_ticks else (bars,), horizons_s=[900]).horizons
    assert scores["loss"].item() == pytest.approx(1.11, rel=0.15)
    assert scores["loss_ratio"].item() > 0.97  # Nothing beats a long average here, but by seeing ahead.


def test_a_days_first_bar_counts_in_the_realised_variance():
    bars = bars_of(share_ticks(5), 1_800)
    last_day, own = sv.evaluate(bars).days.row(-1, named=True), bars.tail(13)
    assert last_day["trading_seconds"] == 23_400
    assert last_day["realised_variance"] == pytest.approx(((own["close"] / own["open"]).log() ** 2).sum())


def test_a_backfill_in_parts_equals_one_replay(bars, tmp_path):
    early, late = saved(bars[:1_100], tmp_path / "1.csv"), saved(bars[1_000:], tmp_path / "2.csv")
    backfill_here(tmp_path / "out", early)
    assert backfill_here(tmp_path / "out", late).days_written < 24
    for table in ("estimates", "jumps"):
        assert results(tmp_path / "out", table).filter(symbol="B").drop("symbol").equals(live(bars, table))


@pytest.mark.parametrize("as_ticks", [False, True])
def test_a_backfill_in_hindsight_fits_a_day_with_those_around_it(tmp_path, as_ticks):
    bars = bars_of(with_jump(share_ticks(10, shape=u_shape), 40_000, 0.05), 1_800)
    closes = bars.select("symbol", time="end", price="close")
    path = write_csv(tmp_path / "t.csv", closes) if as_ticks else saved(bars, tmp_path / "b.csv")
    backfill_here(tmp_path / "out", path, hindsight=True)
    fit = sv.estimate(closes if as_ticks else bars)
    assert results(tmp_path / "out", "estimates")["volatility"].to_list() == fit.volatility.tolist()
    jumps = results(tmp_path / "out", "jumps")
    assert jumps["tick"].to_list() == (fit.jumps["tick"] % 13).tolist() != []


def test_a_backfill_says_that_it_found_bars(path, tmp_path):
    result = streamvol_here("backfill", path, "-o", tmp_path / "out", "--workers", 1)
    assert "24 symbol-days of 2 symbols: 1,872 bars" in result.stderr


def test_bars_and_ticks_of_the_same_time_are_refused(path, tmp_path):
    ticks = write_csv(tmp_path / "ticks.csv", share_ticks(1).drop("variance"))
    assert_refused(streamvol_here("replay", path, ticks), "bars.csv holds bars", "ticks.csv holds ticks")
    with pytest.raises(sv.InputError, match="holds bars of A on 2024-01-08"):
        backfill_here(tmp_path / "out", path, ticks)


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (["signature"], "from tick to tick"),
        (["covolatility"], "from tick to tick"),
        (["events", "--event", "2024-01-09 16:00"], "from tick to tick"),
        (["demo"], "from tick to tick"),
        (["estimate", "--grid", "10m"], "leave out --grid"),
        (["estimate", "--method", "asve"], "needs ticks"),
        (["replay", "--method", "asve"], "needs ticks"),
        (["replay", "--max-symbols", "1", "--speed", "max"], "--max-symbols"),
        (["replay", "--broker", "kafka://127.0.0.1:{port}"], "only ticks"),
        (["replay", "--broker", "mqtt://127.0.0.1:{port}", "--mixed"], "leave out --mixed"),
    ],
)
def test_what_needs_ticks_says_why(path, command, words):
    with socket.create_server(("127.0.0.1", 0)) as own:
        arguments = [each.format(port=own.getsockname()[1]) for each in command]
        assert_refused(streamvol_here(*arguments, path), words)
