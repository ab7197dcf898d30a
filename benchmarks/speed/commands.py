"""The command line beside its peers: whole process against whole process, start-up included."""

import os
import shutil
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from benchmarks.speed.measuring import (
    PROGRAM,
    Row,
    compare,
    market,
    median_costs,
    median_seconds,
    run_cost,
    under,
)

_PLAY = (*PROGRAM, "replay", "--speed", "max")


def _ticks(rows: int) -> pl.DataFrame:
    time_ns, price = market(rows)
    size = np.random.default_rng(1).integers(1, 999, rows)
    return pl.DataFrame({"time": time_ns // 10**6, "price": price, "size": size})


def write_ticks(path: Path, rows: int, **columns: pl.Expr) -> Path:
    """A CSV of time in milliseconds, price and size. `columns` replace those or add to them."""
    _ticks(rows).with_columns(**columns).write_csv(path, datetime_format="%Y-%m-%dT%H:%M:%S%.3fZ")
    return path


def replay(quick: bool) -> Iterator[Row]:
    """The CSV has time, price and size. polars' `read_csv` is a Python process of its own, on all cores."""
    rows, rounds = (1_000_000, 1) if quick else (10_000_000, 5)
    with TemporaryDirectory() as name:
        folder = Path(name)
        epochs = write_ticks(folder / "EPOCH.csv", rows)
        to_parquet = "--output", folder / "events.parquet"
        commands = _read_csv(epochs), (*_PLAY, epochs), (*_PLAY, epochs, *to_parquet)
        polars, plain, written = median_costs(commands, rounds)
        title = f"`replay --speed max` of {rows:,} rows beside polars reading them"
        yield compare(title, plain.seconds, polars.seconds, "s", at_most=3)
        [call_seconds] = median_seconds([partial(pl.read_csv, epochs)], rounds)
        yield compare(
            "The same, beside the `read_csv` call without start-up", plain.seconds, call_seconds, "s"
        )
        yield compare("The same, writing every event to Parquet", written.seconds, polars.seconds, "s")

        stamps = write_ticks(folder / "ISO.csv", rows, time=pl.col("time").cast(pl.Datetime("ms")))
        polars, iso = median_costs([_read_csv(stamps), (*_PLAY, stamps)], rounds)
        title = "The same with ISO times, which polars leaves as text"
        yield compare(title, iso.seconds, polars.seconds, "s", at_most=3)
        yield under("Peak memory of those replays", max(c.peak_mb for c in (plain, written, iso)), 500, "MB")

        many = write_ticks(epochs, rows // 4, symbol=pl.format("S{}", pl.int_range(pl.len()) % 1000))
        title = f"Peak memory with 1,000 symbols in {rows // 4:,} rows, writing Parquet"
        yield under(title, run_cost((*_PLAY, many, *to_parquet)).peak_mb, 500, "MB")


def huge(quick: bool) -> Iterator[Row]:
    """One time-ordered CSV in the temporary folder, with a long note on each row, replayed to Parquet."""
    memory_bytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    wanted_bytes = 10**9 if quick else 1.05 * memory_bytes
    ticks, rows = _ticks(100_000).with_columns(note=pl.lit("x" * 500)), 0
    with TemporaryDirectory() as name:
        if shutil.disk_usage(name).free < 1.5 * wanted_bytes:
            raise SystemExit(f"{name} has no room for {wanted_bytes / 1e9:.0f} GB; set TMPDIR")
        with (path := Path(name, "HUGE.csv")).open("wb") as file:
            while file.tell() < wanted_bytes:
                ticks.with_columns(pl.col("time") + 200 * rows).write_csv(file, include_header=not rows)
                rows += ticks.height
        cost = run_cost((*_PLAY, path, "--output", Path(name, "events.parquet")))
        sizes = (
            f"{path.stat().st_size / 1e9:.1f} GB ({rows:,} rows), with {memory_bytes / 1e9:.1f} GB of memory"
        )
    yield under(f"Peak memory of a replay of {sizes}", cost.peak_mb, 500, "MB")


def backfill(quick: bool) -> Iterator[Row]:
    """Four symbols with a CSV each, by the live method, into a new folder. The peer is one worker."""
    rows, cores = 500_000 if quick else 5_000_000, min(os.cpu_count() or 1, 4)
    with TemporaryDirectory() as name:
        files = [write_ticks(Path(name, f"{symbol}.csv"), rows) for symbol in ("AAA", "BBB", "CCC", "DDD")]

        def run(workers: int) -> None:
            with TemporaryDirectory() as output:
                run_cost((*PROGRAM, "backfill", *files, "--output", output, "--workers", workers))

        seconds = median_seconds([partial(run, cores), partial(run, 1)], 3)
    rates = (len(files) * rows / each / 1e6 for each in seconds)
    yield compare(f"`backfill` of {len(files) * rows:,} ticks by {cores} workers", *rates, "M ticks/s")


def startup(quick: bool) -> Iterator[Row]:
    """Both are whole processes, with warm caches."""
    commands = (*PROGRAM, "--help"), (sys.executable, "-c", "import numpy")
    ours, peer = (cost.seconds * 1e3 for cost in median_costs(commands, 7 if quick else 21))
    yield compare('`streamvol --help` beside `python -c "import numpy"`', ours, peer, "ms", at_most=3)


def _read_csv(path: Path) -> tuple[object, ...]:
    return sys.executable, "-c", "import sys, polars; polars.read_csv(sys.argv[1])", path
