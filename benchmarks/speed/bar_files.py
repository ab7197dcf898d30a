"""`read_bars` beside the plain readers of CSV."""

import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import polars as pl

import streamvol as sv
from benchmarks.speed.measuring import PROGRAM, Row, compare, market, run_cost

_SYMBOLS = 10


def _write_bars(path: Path, rows: int, *, as_epochs: bool) -> Path:
    _, close = market(rows)
    row, last = pl.int_range(pl.len()), pl.col("close")
    start_ms = 1_704_067_200_000 + row // _SYMBOLS * 60_000
    pl.DataFrame({"close": close}).select(
        symbol=pl.format("S{}", row % _SYMBOLS),
        start=start_ms if as_epochs else start_ms.cast(pl.Datetime("ms")),
        open=(last - 0.01).round(2),
        high=(last + 0.05).round(2),
        low=(last - 0.05).round(2),
        close=last,
        volume=row % 997 + 1,
    ).write_csv(path, datetime_format="%Y-%m-%dT%H:%M:%SZ")
    return path


def _cpu_seconds(work: Callable[[], object], rounds: int) -> float:
    def timed() -> float:
        start = time.process_time()
        work()
        return time.process_time() - start

    return statistics.median(timed() for _ in range(rounds))


def bar_files(quick: bool) -> Iterator[Row]:
    """Minute bars of ten symbols in time order. Times are CPU seconds, and the peers parse ISO times too."""
    rows, rounds = (200_000, 1) if quick else (2_000_000, 3)
    with TemporaryDirectory() as name:
        path = Path(name, "bars.csv")
        for as_epochs, times in ((False, "ISO times"), (True, "epochs")):
            _write_bars(path, rows, as_epochs=as_epochs)
            ours = _cpu_seconds(partial(sv.read_bars, path), rounds)
            peers = {
                "polars": partial(pl.read_csv, path, try_parse_dates=not as_epochs),
                "pandas": partial(pd.read_csv, path, parse_dates=None if as_epochs else ["start"]),
            }
            for peer, read in peers.items():
                title = f"`read_bars` of {rows:,} bars with {times} beside {peer}' `read_csv`"
                yield compare(title, ours, _cpu_seconds(read, rounds), "s")
        short = run_cost((*PROGRAM, "inspect", path))
        long = run_cost((*PROGRAM, "inspect", _write_bars(path, 4 * rows, as_epochs=True)))
        title = f"Peak memory of `inspect` on {4 * rows:,} bars beside a quarter of them"
        yield compare(title, long.peak_mb, short.peak_mb, "MB")
