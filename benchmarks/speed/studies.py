"""Each study and each command on real ticks and bars, beside a short script in pandas or polars."""

import sys
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

import streamvol as sv
from benchmarks.speed import real_data, study_peers
from benchmarks.speed.measuring import PROGRAM, CommandRace, Cost, Race, Row, run_cost

_SMALL, _LARGE = "ibm_trades_2013-10", "spy_trades_2013-10"
_EVENT = "--event 2013-10-09T18:00Z"
# A command, its input, and the suffixes of its outputs. None is a folder, and .png is a plot.
_COMMANDS = (
    ("estimate", "small.parquet", ".txt .csv .json .jsonl .parquet .png"),
    ("estimate --calendar XNYS", "small.parquet", ".parquet"),
    ("estimate", "large.parquet", ".parquet"),
    ("evaluate", "small.parquet", ".png"),
    ("evaluate", "large.parquet", ".csv"),
    ("evaluate", "wide.parquet", ".csv"),
    ("signature", "small.parquet", ".png"),
    ("signature", "large.parquet", ".csv"),
    (f"events {_EVENT}", "small.parquet", ".png"),
    (f"events {_EVENT}", "large.parquet", ".csv"),
    ("backfill", "large.parquet", None),
    ("backfill", "wide.parquet", None),
    ("replay --speed max", "large.parquet", ".csv .jsonl .parquet .png"),
    ("features --every 5m", "large.parquet", ".csv"),
    ("features --every 5m", "bars.parquet", ".parquet"),
    ("daily", "large.parquet", ".csv"),
    ("daily", "bars.parquet", ".csv"),
    ("risk --positions {folder}/book.csv", "bars.parquet", ".csv .png"),
    ("inspect", "large.csv", ".txt"),
    ("simulate --ticks {ticks}", "large.parquet", ".parquet"),
)


def studies(quick: bool) -> Iterator[Row]:
    """CPU time on real data. The peers keep a plain EWMA or sum squares, and clean nothing."""
    return real_data.rows_of(partial(_races, quick), quick)


def _races(quick: bool) -> Iterator[Race]:
    for name in (_SMALL, _LARGE)[: 2 - quick]:
        ticks = real_data.ticks_of_symbols(name)
        fit, size = sv.estimate(ticks), f"of {len(ticks):,} ticks"
        variance = fit.to_pandas()["variance_per_second"]
        events = variance.index[len(ticks) // 10 :: len(ticks) // 5]
        ours, peer = (
            partial(sv.event_study, fit, events),
            partial(study_peers.window_statistics, variance, events),
        )
        yield Race(f"`event_study` {size}", ours, "pandas' slices", peer)
        for study in "signature", "evaluate", "daily":
            ours, peer = (partial(getattr(side, study), ticks) for side in (sv, study_peers))
            yield Race(f"`{study}` {size}", ours, "polars", peer)
    for panel in "us_tech_2025", "fx_2018":
        bars = real_data.bars(panel, 10, 40_000 if quick else 400_000).to_pandas()
        fives = bars.loc[bars["end"].dt.minute % 5 == 0, ["symbol", "end"]].rename(columns={"end": "time"})
        ours, peer = partial(sv.features, bars, fives), partial(study_peers.seasonal_har, bars)
        yield Race(f"`features` of {len(bars):,} bars of {panel}", ours, "a seasonal HAR in pandas", peer)


def study_commands(quick: bool) -> Iterator[Row]:
    """CPU time and peak memory of one run, beside a polars script. The 500 symbols are draws from IBM."""
    return real_data.rows_of(partial(_command_races, quick), quick)


def _command_races(quick: bool) -> Iterator[CommandRace]:
    run_cost((*PROGRAM, "compile"))
    with TemporaryDirectory() as name:
        folder = Path(name)
        sizes = _write_inputs(folder, quick)
        run_cost((*PROGRAM, "estimate", "--calendar", "XNYS", folder / "small.parquet"))  # caches its hours

        @cache
        def script(study: str, source: str, suffix: str) -> Cost:
            study = study if hasattr(study_peers, study) else "estimate"
            output = folder / f"peer-{source.partition('.')[0]}{suffix}"
            return run_cost((sys.executable, "-P", study_peers.__file__, study, folder / source, output))

        for number, (line, source, suffixes) in enumerate(_COMMANDS):
            command, *flags = line.format(folder=folder, ticks=sizes[source][0]).split()
            for suffix in suffixes.split() if suffixes else [""]:
                output = ["--plot" if suffix == ".png" else "--output", folder / f"{number}{suffix}"]
                inputs = [folder / source] * (command != "simulate")
                ours = *PROGRAM, command, *flags, *inputs, *output * (command != "inspect")
                shown = line if "--calendar" in line else command
                title = f"`{shown}` of {sizes[source][0]:,} {sizes[source][1]} to {suffix or 'a folder'}"
                yield CommandRace(title, ours, partial(script, command, source, suffix))


def _write_inputs(folder: Path, quick: bool) -> dict[str, tuple[int, str]]:
    """Each file's rows, and what they are."""
    small = real_data.ticks_of_symbols(_SMALL)
    large = small if quick else real_data.ticks_of_symbols(_LARGE)
    day, rng = small.filter(pl.col("time").dt.day() == 7), np.random.default_rng(0)
    draws = [np.sort(rng.choice(len(day), 4_000, replace=False)) for _ in range(20 if quick else 500)]
    wide = pl.concat(day[rows].with_columns(symbol=pl.lit(f"S{n}")) for n, rows in enumerate(draws))
    bars = real_data.bars("us_tech_2025", 20, 40_000 if quick else None)
    bars.select(pl.col("symbol").unique(), amount=1e6).write_csv(folder / "book.csv")
    tables = {
        "small.parquet": (small, "ticks"),
        "large.parquet": (large, "ticks"),
        "large.csv": (large, "ticks in CSV"),
        "wide.parquet": (wide.sort("time", maintain_order=True), f"ticks of {len(draws)} symbols"),
        "bars.parquet": (bars, "bars of 20 symbols"),
    }
    for name, (table, _) in tables.items():
        table.write_csv(folder / name) if name.endswith(".csv") else table.write_parquet(folder / name)
    return {name: (len(table), words) for name, (table, words) in tables.items()}
