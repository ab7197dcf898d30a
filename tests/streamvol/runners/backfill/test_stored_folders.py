"""Folders of each format, with the first two days of `ticks_of("A/B", ticks=1_000)`.

Release 0.1.0 made version 1 from a CSV file. Version 2 is of a recording that lost its ticks 1,400
to 1,499, with `--forecast 5m`, and without the saved estimators, which are only a cache.
Version 3 is of a `today.csv` that was overwritten, and has no saved estimators either.
`currencies` is of release 0.2.0 with `--calendar 24/5`, from the first 2,000 of `CURRENCY_TICKS`.
"""

import tarfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

import polars as pl
import pyarrow.dataset

import streamvol as sv
from streamvol.engine.engine import Engine
from streamvol.engine.settings import EngineSettings
from streamvol.runners.backfill import schedule
from streamvol.runners.replay.local import batch_and_losses
from tests.support.backfill import assert_equals_one_replay, backfill_here, results
from tests.support.replay import ticks_of, write_csv

TICKS = ticks_of("A/B", ticks=1_000, days=range(3))
CURRENCY_TICKS = sv.simulate(1_000, days=3, start=datetime(2024, 1, 9, tzinfo=UTC), day_seconds=86_400)


def unpacked(name, folder):
    with tarfile.open(Path(__file__).with_name("fixtures") / f"{name}.tar.xz") as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
            (folder / member.name).write_bytes(archive.extractfile(member).read())
    return folder


def assert_is_one_table(folder):
    by_arrow = pyarrow.dataset.dataset(folder, partitioning="hive").to_table()
    by_polars = pl.scan_parquet(folder).collect()
    assert (by_arrow.column_names, by_arrow.num_rows) == (by_polars.columns, by_polars.height)
    assert by_polars["date"].n_unique() == 3
    return by_polars


def test_a_folder_of_the_first_release_takes_more_days_as_one_table(tmp_path):
    out, new = unpacked("version-1", tmp_path / "out"), write_csv(tmp_path / "new.csv", TICKS[2_000:])
    assert "usual_volatility" not in results(out, "estimates")
    job = backfill_here(out, new)
    assert (job.days_written, job.failures) == (3, 0)
    assert "earlier release" in job.notes
    assert "usual_volatility" in assert_is_one_table(out / "estimates")
    assert_is_one_table(out / "jumps")
    assert_equals_one_replay(out, TICKS)
    job = backfill_here(out, new)
    assert (job.days_written, job.notes) == (0, "")


def test_a_folder_of_version_2_keeps_its_losses_and_horizons(tmp_path):
    out = unpacked("version-2", tmp_path / "out")
    assert backfill_here(out, write_csv(tmp_path / "new.csv", TICKS[2_000:])).failures == 0
    assert set(assert_is_one_table(out / "forecasts")["horizon_s"]) == {300}
    found = assert_is_one_table(out / "estimates").filter(pl.col("tick") >= 1_900)["volatility"].to_list()

    def third_day(lost):
        ticks = pl.concat([TICKS[:1_400], TICKS[1_500:]])
        ticks = ticks.with_columns(lost=(pl.int_range(2_900) == 1_400) * pl.lit(lost, pl.Int64))
        rows = Engine(EngineSettings()).take_ordered(*batch_and_losses(ticks)).estimates
        return rows["volatility"][rows["tick"] >= 1_900].tolist()

    assert found == third_day(100) != third_day(0)


def test_a_folder_of_version_3_keeps_the_days_of_an_overwritten_file(tmp_path, monkeypatch):
    monkeypatch.setattr(schedule, "VERSION", "later")  # as in a new release, whose fitted numbers may differ
    out = unpacked("version-3", tmp_path / "out")
    assert backfill_here(out, write_csv(tmp_path / "new.csv", TICKS[2_000:])).failures == 0
    assert_is_one_table(out / "estimates")
    assert_equals_one_replay(out, TICKS)


def test_a_currency_folder_with_days_of_utc_gets_days_that_end_in_new_york(tmp_path):
    out = unpacked("currencies", tmp_path / "out")
    new = write_csv(tmp_path / "new.csv", CURRENCY_TICKS[2_000:])
    assert sum(day.ticks for day in backfill_here(out, new, calendar="24/5").symbols["SIM"]) == 3_000
    assert backfill_here(out, new, calendar="24/5").days_written == 0
    found = pl.read_parquet(out / "estimates")
    assert found["date"].equals((found["time"] + timedelta(hours=2)).dt.date())  # 22:00 UTC in January
    wanted = sv.SpotVolatility(calendar="24/5").update_many(CURRENCY_TICKS["time"], CURRENCY_TICKS["price"])
    assert found.drop("symbol", "date").equals(wanted.to_polars())
