"""The logic runs here, on a thread; test_workers.py has real processes."""

import json
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import streamvol as sv
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol.runners.backfill import days, packing, schedule
from streamvol.runners.backfill.output_folder import OutputFolder
from streamvol_connectors.recorder import Recorder
from streamvol_replay.options import ReadOptions
from tests.support.backfill import assert_equals_one_replay, assert_holds, backfill_here, daily_files, results
from tests.support.daemon import market
from tests.support.replay import read_events, replay_here, ticks_of, write_csv


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def backfill(out, monkeypatch):
    monkeypatch.setattr(schedule, "_TASK_DAYS", 3)
    monkeypatch.setattr(packing, "_HELD_TICKS", 2_500)
    return partial(backfill_here, out)


def test_files_of_any_shape_equal_one_replay(tmp_path, out, backfill):
    ticks = ticks_of("A", "../B/C", "é" * 40, ticks=1_500, days=range(5))
    write_csv(tmp_path / "in/z.csv", ticks[:5_000])
    write_csv(tmp_path / "in/sub/y.csv", pl.concat([ticks[13_500:], ticks[5_000:13_500]]))
    job = backfill(tmp_path / "in")
    assert (job.files_read, job.days_written, job.failures) == (2, 15, 0)
    assert_equals_one_replay(out, ticks)
    day = pl.read_parquet(out / "estimates/symbol=..%2FB%2FC/date=2014-05-14/data.parquet")
    assert day["time"].dt.date().unique().cast(pl.String).to_list() == ["2014-05-14"]
    assert not {"symbol", "date"} & set(pl.read_parquet_schema(next(out.glob("estimates/*/*/*"))))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in", "out"]
    assert len(list(out.glob("_backfill/states/*/*"))) == 3 * schedule.KEPT_CHECKPOINTS


def test_a_symbol_too_long_for_a_folder_is_named_in_the_footer(tmp_path, out, backfill):
    symbols = {"é" * 127 + ending for ending in "ab"}
    backfill(write_csv(tmp_path / "a.csv", ticks_of(*symbols, ticks=500)))
    assert {pl.read_parquet_metadata(path)["symbol"] for path in out.glob("estimates/*/*/*")} == symbols
    assert results(out, "estimates")["symbol"].n_unique() == 2


def test_the_symbol_that_hive_takes_for_null_gets_a_name(tmp_path, out, backfill):
    symbol = "__HIVE_DEFAULT_PARTITION__"
    job = backfill(write_csv(tmp_path / "a.csv", ticks_of(symbol, ticks=500)))
    [name] = results(out, "estimates")["symbol"].unique()
    assert f"cannot hold the symbol {symbol}, so the tables call it {name}" in job.notes
    assert name.startswith("__HIVE_DEFAU-")


def test_results_keep_their_modes_when_they_are_made_again(tmp_path, out, backfill):
    backfill(write_csv(tmp_path / "a.csv", ticks_of("A")[:2_000]))
    for path in (private := [*out.glob("*/*/*/data.parquet"), *out.glob("_backfill/ticks/*")]):
        path.chmod(0o600)
    assert backfill(write_csv(tmp_path / "a.csv", ticks_of("A"))).days_written == 1
    assert [path.stat().st_mode & 0o777 for path in private] == [0o600] * 3


def test_only_what_is_new_is_computed(tmp_path, out, backfill, monkeypatch):
    ticks = ticks_of("A", ticks=1_500, days=range(7))
    paths = daily_files(tmp_path, ticks)
    backfill(*paths[:2], *paths[3:5])
    job = backfill(*paths[:2], *paths[3:5])
    assert (job.files_read, job.days_written) == (0, 0)

    assert backfill(paths[2]).days_written == 3  # A day in the middle changes all that follow.
    write_csv(paths[5], ticks[7_500:8_000])
    estimated, read_ticks = [], days.merged_ticks
    monkeypatch.setattr(days, "merged_ticks", lambda day: estimated.append(day.date) or read_ticks(day))
    backfill(paths[5])
    write_csv(paths[5], ticks[7_500:9_000])
    backfill(*paths)
    assert estimated == ["2014-05-18", "2014-05-18", "2014-05-19"]
    assert_equals_one_replay(out, ticks)


def test_forecasts_equal_a_replays_however_the_folder_came_by_them(tmp_path, out, backfill):
    ticks = ticks_of("A", "B", ticks=1_000, days=range(5))
    paths = daily_files(tmp_path, ticks)
    backfill(*paths[:2])
    assert not (out / "forecasts").exists()
    assert backfill(paths[2], horizons=(300.0,)).days_written == 6
    assert backfill(paths[2], horizons=(300.0, 1_800.0)).days_written == 6
    assert backfill(*paths[3:]).days_written == 4  # The folder goes on with its horizons.
    (out / "forecasts/symbol=A/date=2014-05-16/data.parquet").unlink()
    assert backfill(*paths).days_written == 1
    with pytest.raises(sv.InputError, match="--forecast was 5m,30m"):
        backfill(*paths, horizons=(300.0,))
    assert replay_here(*paths, "--forecast", "30m,300", "--output", tmp_path / "events.jsonl") == 0
    assert_holds(out, read_events(tmp_path / "events.jsonl"))


def test_a_bad_file_is_reported_and_can_be_mended(tmp_path, out, backfill):
    ticks = ticks_of("A", "B", ticks=1_500, days=range(3))
    paths = daily_files(tmp_path, ticks)
    good = paths[1].read_bytes()
    paths[1].write_bytes(b"\x1f\x8b not an archive")
    job = backfill(*paths, tmp_path / "missing.csv")
    assert job.failures == 2
    assert str(paths[1]) in job.notes
    assert "missing.csv" in job.notes
    assert_equals_one_replay(out, pl.concat([ticks[:3_000], ticks[6_000:]]))
    paths[1].write_bytes(good)
    assert backfill(*paths).failures == 0
    assert_equals_one_replay(out, ticks)


def test_lost_and_damaged_results_are_made_again(tmp_path, out, backfill):
    ticks = ticks_of("A", ticks=1_500, days=range(5))
    backfill(*daily_files(tmp_path, ticks))
    (out / "jumps/symbol=A/date=2014-05-14/data.parquet").unlink()
    assert backfill(tmp_path / "in").days_written == 1
    for path in [*out.glob("_backfill/states/*/*"), out / "estimates/symbol=A/date=2014-05-17/data.parquet"]:
        path.write_bytes(path.read_bytes()[:-9])
    assert backfill(tmp_path / "in").days_written == 1
    assert_equals_one_replay(out, ticks)


def test_a_recording_keeps_its_late_ticks(tmp_path, out, backfill):
    batch = market("A")
    batch.time_ns[1_000] -= 60 * 10**9
    recorder = Recorder(tmp_path / "recorded")
    recorder.write(batch)
    recorder.close()
    [day] = backfill(*(tmp_path / "recorded").glob("*.csv")).symbols["A"]
    assert day.proof.drops["late"] == 1
    assert_equals_one_replay(out, pl.DataFrame({"symbol": "A", "time": batch.time_ns, "price": batch.price}))


@pytest.mark.parametrize("method", ["adaptive", "asve"])
def test_hindsight_fits_each_local_day(tmp_path, out, backfill, method):
    ticks = ticks_of("A", days=range(3))[:6_005]
    job = backfill(write_csv(tmp_path / "a.csv", ticks), hindsight=True, method=method, tz="Asia/Tokyo")
    assert "A has no estimates on 2014-05-16" in job.notes
    [year] = results(out, "estimates")["seconds_per_year"].unique()
    fits = [
        sv.estimate(day["time"], day["price"], method=method, seconds_per_year=year)
        for day in (ticks[:3_000], ticks[3_000:6_000])
    ]
    assert results(out, "estimates").drop("symbol").equals(pl.concat(fit.to_polars() for fit in fits))
    assert results(out, "jumps")["size"].to_list() == np.concatenate([f.jumps["size"] for f in fits]).tolist()


def test_hindsight_learns_a_shares_year_from_the_days_around(tmp_path, out, backfill):
    variance_per_day = 0.2**2 / 252
    ticks = sv.simulate(2_000, days=17, model="constant", variance_per_day=variance_per_day, noise_sd=0)
    paths = daily_files(tmp_path, ticks)
    backfill(paths[0], hindsight=True)
    assert backfill(*paths[:16], hindsight=True).days_written == 16
    assert backfill(paths[16], hindsight=True).days_written == 1
    estimates = results(out, "estimates")
    assert estimates["seconds_per_year"].unique().to_list() == pytest.approx([252 * 23_400], rel=0.005)
    assert estimates["volatility"].median() == pytest.approx(0.2, rel=0.05)


def test_a_folder_that_would_be_spoiled_is_refused(tmp_path, out, backfill):
    path, manifest = write_csv(tmp_path / "a.csv", ticks_of("A")), out / "_backfill/manifest.json"
    backfill(path)
    with pytest.raises(sv.InputError, match=r"false_jumps_per_day was .* and is now 2"):
        backfill(path, false_jumps_per_day=2)
    with pytest.raises(sv.InputError, match="hindsight was False"):
        backfill(path, hindsight=True)
    with (
        OutputFolder(out, False, EstimatorSettings()).opened(print),
        pytest.raises(sv.InputError, match="another backfill"),
    ):
        backfill(path)
    for text, words in [(json.dumps({"version": 4}), "format 4"), ("{", "damaged"), (None, "without")]:
        manifest.write_text(text) if text else manifest.unlink()
        with pytest.raises(sv.InputError, match=words):
            backfill(path)
    assert_equals_one_replay(out, ticks_of("A"))


def test_a_worker_that_cannot_do_the_job_says_why(tmp_path):
    with pytest.raises(sv.StreamvolError, match="cannot see"):
        packing.pack_file(OutputFolder(tmp_path, False, EstimatorSettings()), Path("a.csv"), ReadOptions())
    with pytest.raises(sv.StreamvolError, match="install 99"):
        packing.pack_file(
            OutputFolder(tmp_path, False, EstimatorSettings(), "99"), Path("a.csv"), ReadOptions()
        )


def test_a_folder_from_before_calendars_keeps_its_keys_and_refuses_one(tmp_path, out, backfill):
    backfill(*daily_files(tmp_path, sv.simulate(500)))
    first_recipe = {"hindsight": False, "method": "adaptive", "false_jumps_per_day": 0.25}
    first_recipe |= {"seconds_per_year": None, "trading_hours": None, "tz": "UTC", "block_ticks": None}
    assert repr(OutputFolder(out, False, EstimatorSettings()).recipe) == repr(first_recipe)
    with pytest.raises(sv.InputError, match="calendar was None and is now 'XNYS'"):
        backfill(tmp_path / "in", calendar="XNYS")


def test_a_calendar_gives_the_dates_and_stays_with_the_folder(tmp_path, backfill):
    ticks = sv.simulate(500, start=np.datetime64("2024-01-08T23:00"), day_seconds=21_000)
    run = backfill(*daily_files(tmp_path, ticks), calendar="XASX")
    assert [day.date for day in run.symbols["SIM"]] == ["2024-01-09"]
    with pytest.raises(sv.InputError, match="calendar was 'XASX' and is now None"):
        backfill(tmp_path / "in")
