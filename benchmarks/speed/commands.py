"""The command line beside its peers: whole process against whole process, start-up included."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from benchmarks.speed.measuring import (
    PROGRAM,
    Row,
    compare,
    figure,
    market,
    median_costs,
    median_seconds,
    run_cost,
    under,
)

_PACKAGES = ("streamvol", "streamvol_connectors", "streamvol_replay")


def write_ticks(path: Path, rows: int, *, iso_times: bool = False) -> Path:
    """A CSV of time, price and size."""
    time_ns, price = market(rows)
    times = pl.Series(time_ns // 10**6)
    times = times.cast(pl.Datetime("ms", "UTC")) if iso_times else times
    ticks = pl.DataFrame(
        {"time": times, "price": price, "size": np.random.default_rng(1).integers(1, 999, rows)}
    )
    ticks.write_csv(path, datetime_format="%Y-%m-%dT%H:%M:%S%.3fZ")
    return path


def replay(quick: bool) -> Iterator[Row]:
    """The CSV has time, price and size. polars' `read_csv` is a Python process of its own, on all cores."""
    rows, rounds = (1_000_000, 3) if quick else (10_000_000, 5)
    with TemporaryDirectory() as name:
        folder = Path(name)
        epochs = write_ticks(folder / "EPOCH.csv", rows)
        play = (*PROGRAM, "replay", "--speed", "max")
        outputs = [("--output", folder / f"events.{suffix}") for suffix in ("parquet", "jsonl")]
        commands = [_read_csv(epochs), (*play, epochs), *((*play, epochs, *output) for output in outputs)]
        polars, plain, *written = median_costs(commands, rounds)
        title = f"`replay --speed max` of {rows:,} rows"
        yield compare(f"{title} beside polars reading them", plain.seconds, polars.seconds, "s", at_most=3)
        for (_, path), cost in zip(outputs, written, strict=True):
            yield compare(
                f"The same, writing every event to {path.suffix}", cost.seconds, polars.seconds, "s"
            )
        [call_seconds] = median_seconds([partial(pl.read_csv, epochs)], rounds)
        yield compare(
            "The first, beside the `read_csv` call without start-up", plain.seconds, call_seconds, "s"
        )

        stamps = write_ticks(folder / "ISO.csv", rows, iso_times=True)
        polars, ours = median_costs([_read_csv(stamps, "try_parse_dates=True"), (*play, stamps)], rounds)
        yield compare(
            f"{title} with ISO times, which polars parses too", ours.seconds, polars.seconds, "s", at_most=3
        )

        peak_mb = max(cost.peak_mb for cost in (plain, ours, *written))
        yield under("Peak memory of those replays", peak_mb, 500, "MB")
        longer = run_cost((*play, write_ticks(epochs, 4 * rows), *outputs[0]))
        yield under(f"Peak memory of a replay of {4 * rows:,} rows to Parquet", longer.peak_mb, 500, "MB")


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


def first_run(quick: bool) -> Iterator[Row]:
    """A short replay by a copy of the packages that has no compiled code, and then can store none."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        ticks = write_ticks(folder / "TICKS.csv", 5_000)
        seconds, result = _replay_by_copy(folder / "fresh", ticks, read_only=False)
        is_told = result.returncode == 0 and "compil" in result.stderr.lower()
        yield Row("First run", figure(seconds, "s"), target="says that it compiles", met=is_told)
        seconds, copied = _replay_by_copy(folder / "locked", ticks, read_only=True)
        is_same = copied.returncode == 0 and copied.stdout == result.stdout != ""
        yield Row("A run of a read-only install", figure(seconds, "s"), target="same results", met=is_same)


def _read_csv(path: Path, options: str = "") -> tuple[object, ...]:
    return sys.executable, "-c", f"import sys, polars; polars.read_csv(sys.argv[1], {options})", path


def _replay_by_copy(
    site: Path, ticks: Path, *, read_only: bool
) -> tuple[float, subprocess.CompletedProcess[str]]:
    for package in _PACKAGES:
        source = Path(find_spec(package).origin).parent
        shutil.copytree(source, site / package, ignore=shutil.ignore_patterns("__pycache__"))
    home, scratch = site / "home", site / "tmp"
    scratch.mkdir()
    if read_only:
        # Permissions do not stop root, but a file in the place of each cache folder stops everyone.
        for folder in {path.parent for path in site.rglob("*.py")}:
            (folder / "__pycache__").touch()
        home.touch()
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("NUMBA", "XDG"))}
    environment = inherited | {"HOME": str(home), "TMPDIR": str(scratch)}
    command = [*PROGRAM, "replay", str(ticks), "--speed", "max"]
    start = time.perf_counter()
    result = subprocess.run(command, cwd=site, env=environment, capture_output=True, text=True)
    return time.perf_counter() - start, result
