"""Tick files for replays and backfills, and what the library alone makes of them."""

import json

import polars as pl

import streamvol as sv
from tests.support.cli import streamvol_here
from tests.support.daemon import market
from tests.support.events import event_fields


def ticks_of(*symbols, ticks=3_000, days=(0,)):
    """The markets of `symbols` on `days`, in time order. Many ticks share a time, also across symbols."""
    batches = [market(symbol, ticks, day=day, seed=day) for day in days for symbol in symbols]
    frames = [pl.DataFrame({"symbol": b.symbol, "time": b.time_ns, "price": b.price}) for b in batches]
    merged = pl.concat(frames).sort("time", maintain_order=True)
    return merged.with_columns(pl.col("time").cast(pl.Datetime("ns", "UTC")))


def write_csv(path, ticks):
    path.parent.mkdir(parents=True, exist_ok=True)
    ticks.with_columns(pl.col("time").to_physical()).write_csv(path)
    return path


def events_tick_by_tick(ticks, **settings):
    """The fields of every event's message, from one `update` for each row in turn."""
    estimators = {symbol: sv.SpotVolatility(symbol, **settings) for symbol in ticks["symbol"].unique()}
    rows = ticks.select("symbol", pl.col("time").to_physical(), "price").iter_rows()
    return [event_fields(event) for symbol, *tick in rows for event in estimators[symbol].update(*tick)]


def read_events(path):
    """Any output, as the fields of messages."""
    if path.suffix == ".jsonl":
        return [json.loads(line) for line in path.read_text().splitlines()]
    if path.suffix == ".csv":
        frame = pl.read_csv(path, infer_schema_length=None)
    else:
        frame = pl.read_parquet(path).with_columns(pl.col("time").dt.to_string("%FT%T%.9fZ"))
    return [
        {
            name: v
            for name, v in row.items()
            if v is not None or (name, row["type"]) == ("usual_volatility", "estimate")
        }
        for row in frame.to_dicts()
    ]


def replay_here(*arguments):
    """`streamvol replay` at full speed, in this process. Returns the exit status."""
    return streamvol_here("replay", *arguments, "--speed", "max").returncode
