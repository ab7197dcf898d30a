"""Input for a backfill, and the check of its output."""

import polars as pl

import streamvol as sv
from tests.support.replay import write_csv


def daily_files(directory, ticks):
    days = ticks.group_by(pl.col("time").dt.date().alias("date"), maintain_order=True)
    return [write_csv(directory / f"in/{date}.csv", day) for (date,), day in days]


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
