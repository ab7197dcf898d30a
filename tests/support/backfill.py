"""Input for a backfill, and the check of its output."""

from concurrent.futures import ThreadPoolExecutor

import polars as pl

import streamvol as sv
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol.runners.backfill.output_folder import OutputFolder
from streamvol.runners.backfill.packing import find_files
from streamvol.runners.backfill.run import Backfill
from streamvol_replay.options import ReadOptions
from tests.support.replay import write_csv


def daily_files(directory, ticks):
    days = ticks.group_by(pl.col("time").dt.date().alias("date"), maintain_order=True)
    return [write_csv(directory / f"in/{date}.csv", day) for (date,), day in days]


def backfill_here(output, *paths, hindsight=False, options=None, horizons=(), forget=(), **settings):
    """A backfill on a thread of this process. Its `notes` are what the user was told."""
    folder, notes = OutputFolder(output, hindsight, EstimatorSettings(**settings), horizons=horizons), []
    with ThreadPoolExecutor(1) as pool, folder.opened(notes.append) as opened:
        job = Backfill(opened, pool.submit, notes.append, lambda *_: None)
        job.forget(forget)
        job.read(find_files(paths, output), options or ReadOptions())
        job.estimate()
    job.notes = "\n".join(notes)
    return job


def results(output, table):
    return pl.read_parquet(output / table).drop("date")


def assert_equals_one_replay(output, ticks):
    """Each symbol's results are those of one estimator that is given all its ticks at once."""
    tables = {table: results(output, table) for table in ("estimates", "jumps")}
    assert set(tables["estimates"]["symbol"]) == set(ticks["symbol"])
    for (symbol,), own in ticks.group_by("symbol"):
        updates = sv.SpotVolatility().update_many(
            own["time"].to_physical().to_numpy(), own["price"].to_numpy()
        )
        for table, frame in tables.items():
            assert frame.filter(symbol=symbol).drop("symbol").equals(updates.to_polars(table))


def assert_holds(output, events, tables=("estimates", "jumps", "forecasts")):
    """The tables hold exactly these events, which are given as the fields of their messages."""
    for table in tables:
        frame = results(output, table).drop("time")
        wanted = [{name: e[name] for name in frame.columns} for e in events if f"{e['type']}s" == table]
        assert wanted
        assert frame.to_dicts() == sorted(wanted, key=lambda event: event["symbol"])
