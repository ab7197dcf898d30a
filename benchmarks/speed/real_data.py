"""Real ticks and bars, from the folders `days` and `panels` beside the one that STREAMVOL_TICKS_DIR names."""

import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import polars as pl

from benchmarks.speed.measuring import CommandRace, Race, Row

_TICKS_DIR = os.environ.get("STREAMVOL_TICKS_DIR", "")
_SHARED = Path(_TICKS_DIR).parent


def is_present() -> bool:
    return bool(_TICKS_DIR)


def rows_of(races: Callable[[], Iterable[Race | CommandRace]], quick: bool) -> Iterator[Row]:
    """Run races that need the real data, or say that there is none."""
    if not is_present():
        yield Row("Timings on real data are left out, because STREAMVOL_TICKS_DIR is not set", "")
        return
    yield from (race.run(quick) for race in races())


def ticks(name: str, rows: int | None = None) -> pl.DataFrame:
    """`time` in UTC and `price`, of the first `rows` of a series such as "ibm_trades_2013-10"."""
    frame = pl.read_parquet(_SHARED / "days" / f"{name}.parquet", n_rows=rows)
    return frame.with_columns(pl.col("time").cast(pl.Datetime("ns", "UTC"))).rechunk()


def ticks_of_symbols(*names: str, rows: int | None = None) -> pl.DataFrame:
    """Several series in time order, each with its name as `symbol`."""
    frames = (ticks(name).with_columns(symbol=pl.lit(name)) for name in names)
    merged = pl.concat(frames).sort("time", maintain_order=True)
    return merged.select("symbol", "time", "price")[:rows]


def bars(panel: str, symbols: int, rows: int | None = None) -> pl.DataFrame:
    """The one-minute bars of a panel's first symbols, as `read_bars` gives them."""
    frame = pl.read_parquet(_SHARED / "panels" / f"{panel}.parquet")
    chosen = frame.filter(pl.col("symbol").is_in(frame["symbol"].unique().sort().head(symbols).implode()))
    return chosen.with_columns(end=pl.col("start") + pl.duration(minutes=1)).sort("end", "symbol")[:rows]
