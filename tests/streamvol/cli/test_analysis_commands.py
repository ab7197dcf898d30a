import io
import json
import sys
from subprocess import CompletedProcess

import polars as pl
import pytest

import streamvol as sv
from streamvol.cli.main import main
from tests.support.cli import assert_refused, streamvol

PNG = b"\x89PNG"


@pytest.fixture(scope="module")
def ticks():
    pair = sv.simulate(3_000, days=2, correlation=0.5, times="poisson", jumps_at=[(1.5, 5e-3)])
    return pl.concat([pair, sv.simulate(5, symbols=["THIN"])]).sort("time")


@pytest.fixture(scope="module")
def path(ticks, tmp_path_factory):
    path = tmp_path_factory.mktemp("ticks") / "ticks.parquet"
    ticks.write_parquet(path)
    return path


def columns(ticks, symbol):
    return ticks.filter(symbol=symbol).select("time", "price")


@pytest.fixture
def run(monkeypatch, capfd):
    """The program in this process, which saves loading it for each command."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["streamvol", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        return CompletedProcess(arguments, ending.value.code or 0, *capfd.readouterr())

    return run


@pytest.fixture
def output_of(run):
    def output_of(*arguments):
        result = run(*arguments)
        assert result.returncode == 0, result.stderr
        return result

    return output_of


def test_simulate_passes_on_its_flags(output_of, tmp_path):
    flags = (
        "--ticks 300 --days 2 --seed 7 --model constant --variance-per-day 4e-4 --noise uniform "
        "--noise-sd 1e-4 --tick-size 0.01 --jumps-per-day 2 --jump-sd 0.01 --jump-at 1.5:-0.02 "
        "--times poisson --symbols X,Y --correlation 0.2,0.8 "
        "--start 2020-06-01T09:00+02:00 --day-seconds 3600 --start-price 50 --truth"
    )
    output_of("simulate", *flags.split(), "--output", tmp_path / "day.parquet")
    market = {"model": "constant", "variance_per_day": 4e-4, "symbols": ["X", "Y"], "correlation": [0.2, 0.8]}
    quotes = {"noise": "uniform", "noise_sd": 1e-4, "tick_size": 0.01, "start_price": 50}
    jumps = {"jumps_per_day": 2, "jump_sd": 0.01, "jumps_at": [(1.5, -0.02)]}
    clock = {"days": 2, "times": "poisson", "start": 1_590_994_800 * 10**9, "day_seconds": 3_600}
    expected = sv.simulate(300, seed=7, truth=True, **market, **quotes, **jumps, **clock)
    assert pl.read_parquet(tmp_path / "day.parquet").equals(expected)


@pytest.mark.slow
def test_simulated_ticks_can_be_piped_into_estimate_for_a_screenful(output_of):
    text = output_of("simulate", "--ticks", 2_000, "--truth").stdout
    result = streamvol("estimate", "-", input=text)
    fit = sv.estimate(*columns(sv.simulate(2_000), "SIM"))
    lines = result.stdout.splitlines()
    assert len(lines) == 1 + 26
    assert f"{fit.volatility[-1]:.6g}" in lines[-1]
    assert "every 15m" in result.stderr
    assert f"integrated variance {fit.integrated_variance:.4g}" in result.stderr


def test_estimate_writes_every_tick_of_every_symbol_that_has_enough(output_of, ticks, path, tmp_path):
    flags = ["--method", "asve", "--wavelet", "db2", "--j1", 3, "--pre-average", 1, "--keep-jumps"]
    result = output_of(
        "estimate", path, *flags, "-o", tmp_path / "fit.parquet", "--plot", tmp_path / "fit.png"
    )
    written = pl.read_parquet(tmp_path / "fit.parquet")
    for symbol in "AB":
        options = {"method": "asve", "wavelet": "db2", "j1": 3, "pre_average": 1, "remove_jumps": False}
        expected = sv.estimate(*columns(ticks, symbol), **options).to_polars()
        assert written.filter(symbol=symbol).drop("symbol").equals(expected)
    assert "THIN: left out: too few ticks" in result.stderr
    assert (tmp_path / "fit.png").read_bytes().startswith(PNG)


def test_estimate_lists_jumps(output_of, ticks, path):
    rows = json.loads(
        output_of("estimate", path, "--symbol", "B", "--show", "jumps", "--format", "json").stdout
    )
    jumps = sv.estimate(*columns(ticks, "B")).jumps
    assert [(row["tick"], row["size"]) for row in rows] == jumps[["tick", "size"]].tolist()
    assert max(row["size"] for row in rows) == pytest.approx(5e-3, rel=0.2)


def test_estimate_sums_up_days_on_a_clock_grid(output_of, ticks, path):
    text = output_of("estimate", path, "--grid", "30s", "--show", "days", "--format", "csv").stdout
    days = pl.read_csv(io.StringIO(text)).filter(pl.col("symbol") != "THIN")
    assert days.select("symbol", "session").rows() == [(s, f"2024-01-0{d}") for s in "AB" for d in (2, 3)]
    fit = sv.estimate(*sv.sample_on_grid(*columns(ticks, "A"), 30))
    assert days["continuous_variance"][:2].sum() == pytest.approx(fit.integrated_variance, rel=0.1)


def test_events_come_from_flags_and_from_a_file(output_of, ticks, path, tmp_path):
    (tmp_path / "events.txt").write_text("# Décisions\n\n2024-01-03 12:45  # second day\n", "utf-16")
    events = [
        "--event",
        "2024-01-02T16:00Z",
        "--event-file",
        tmp_path / "events.txt",
        "--event-tz",
        "America/New_York",
    ]
    output = ["-o", tmp_path / "study.parquet", "--plot", tmp_path / "study.png"]
    output_of("events", path, *events, "--window", "-90:1.5h", "--scheme", "tick", *output)
    fit = sv.estimate(*columns(ticks, "B"))
    times = ["2024-01-02 11:00", "2024-01-03 12:45"]
    expected = sv.event_study(fit, times, [(-90, 5_400)], scheme="tick", tz="America/New_York").to_polars()
    assert pl.read_parquet(tmp_path / "study.parquet").filter(symbol="B").drop("symbol").equals(expected)
    assert (tmp_path / "study.png").read_bytes().startswith(PNG)


def test_signature(output_of, ticks, path, tmp_path):
    result = output_of(
        "signature", path, "--lengths", "1,20", "--format", "csv", "--plot", tmp_path / "s.png"
    )
    expected = sv.signature(*columns(ticks, "A"), [1, 20]).to_polars()
    assert pl.read_csv(io.StringIO(result.stdout)).filter(symbol="A").drop("symbol").equals(expected)
    assert (tmp_path / "s.png").read_bytes().startswith(PNG)


def test_covolatility_takes_the_symbols_in_the_order_given(output_of, ticks, path, tmp_path):
    output = ["-o", tmp_path / "pair.parquet", "--plot", tmp_path / "pair.png"]
    result = output_of("covolatility", path, "--symbols", "B,A", "--every", "5m", *output)
    expected = sv.covolatility({s: columns(ticks, s) for s in "BA"}, every_seconds=300).to_polars()
    assert pl.read_parquet(tmp_path / "pair.parquet").equals(expected)
    assert f"B on A: correlation {expected['correlation'].mean():.2f}" in result.stderr
    assert (tmp_path / "pair.png").read_bytes().startswith(PNG)


def test_plots_and_events_take_the_zone_of_the_vendors_layout(output_of, ticks_dir, tmp_path):
    file = ticks_dir / "files" / "AMZN_2012-06-21_34200000_57600000_message_1.csv.gz"
    result = output_of("events", file, "--event", "2012-06-21 10:00", "--plot", tmp_path / "a.svg")
    assert "2012-06-21T10:00:00.000-04:00" in result.stdout
    assert "America/New_York" in (tmp_path / "a.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("estimate FILE --trading-hours 14:30-14:31 --trading-tz UTC", "too few ticks"),
        ("estimate FILE --wavelet db2", "asve"),
        ("estimate FILE --every soon", "--every"),
        ("estimate FILE --grid 1d", "--grid 1d leaves 0 prices"),
        ("estimate FILE --show all", "ticks, jumps or days"),
        ("covolatility FILE", "THIN: too few ticks"),
        ("covolatility FILE --symbols A,Z", "the files hold A, B, THIN"),
        ("covolatility FILE --symbols A,B --every 0.006s", "wider spacing"),
        ("backfill FILE --output out --workers 0", "1. See: streamvol backfill --help"),
        ("events FILE", "--event"),
        ("events FILE --event 2024-01-02T16:00 --window 5m", "-5m:30m"),
        ("signature FILE --lengths 1,x", "--lengths"),
        ("simulate --jump-at 0.5", "0.5:0.002"),
        ("simulate --start noon", "--start"),
    ],
)
def test_mistakes_get_one_line(run, path, arguments, words):
    assert_refused(run(*(path if word == "FILE" else word for word in arguments.split())), words)


ON_FILES = ["estimate", "covolatility", "signature", "events --event 2024-01-02T11:00", "replay --speed max"]


@pytest.mark.parametrize("command", ON_FILES)
def test_output_never_replaces_an_input(run, ticks, tmp_path, command):
    path, alias = tmp_path / "ticks.parquet", tmp_path / "alias.parquet"
    ticks.write_parquet(path)
    alias.symlink_to(path)
    assert_refused(run(*command.split(), alias, "--output", path), "one of the files to read")
    assert pl.read_parquet(path).equals(ticks)


@pytest.mark.parametrize("command", ON_FILES)
def test_trading_hours_without_a_zone_are_refused(run, path, command):
    arguments = *command.split(), path, "--tz", "America/New_York", "--trading-hours", "09:30-18:00"
    assert_refused(run(*arguments), "--trading-tz")


def test_the_year_is_learned_and_named(run, path):
    result = run("estimate", path, "--symbol", "A", "--every", "1d", "--format", "json")
    assert [day["seconds_per_year"] for day in json.loads(result.stdout)] == [252 * 23_400] * 2
    assert "a year of 1,638 trading hours" in result.stderr
    assert_refused(run("estimate", "missing.csv", "--calendar", "MOON"), "no calendar 'MOON'")


@pytest.mark.parametrize(
    "market", ["--calendar XNYS", "--trading-hours 09:30-16:00 --trading-tz America/New_York"]
)
def test_local_times_in_a_file_are_in_the_markets_zone(run, ticks, tmp_path, market):
    local = pl.col("time").dt.convert_time_zone("America/New_York").dt.replace_time_zone(None)
    ticks.filter(symbol="A").with_columns(local).write_csv(path := tmp_path / "local.csv")
    days = run("estimate", path, *market.split(), "--show", "days", "--format", "json")
    expected = sv.daily(ticks.filter(symbol="A"), calendar="XNYS")["continuous_variance"].to_list()
    assert [day["continuous_variance"] for day in json.loads(days.stdout)] == pytest.approx(expected)
    replay = run("replay", path, "--speed", "max", "--output", tmp_path / "events.csv", *market.split())
    assert replay.returncode == 0
    assert "outside_hours" not in replay.stderr


def test_evaluate_writes_what_the_library_finds(run, path, ticks):
    result = run("evaluate", path, "--horizons", "30m,1d", "--calendar", "XNYS", "--format", "csv")
    expected = sv.evaluate(ticks.filter(symbol="B"), horizons_s=[1_800, 86_400], calendar="XNYS")
    written = pl.read_csv(io.StringIO(result.stdout)).filter(symbol="B").drop("symbol")
    assert written.rows(named=True) == expected.to_polars().rows(named=True)
    assert "B: 1d ahead: not scored" in result.stderr
    assert "THIN: left out" in result.stderr
    assert_refused(run("evaluate", path, "--horizons", "10s"), "whole minutes")
