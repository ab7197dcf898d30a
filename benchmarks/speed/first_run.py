"""What a newcomer waits for: pip, and then the first commands of the installed wheel, with empty caches."""

import os
import resource
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from typing import NamedTuple

import polars as pl

import streamvol as sv
from benchmarks.speed.commands import write_ticks
from benchmarks.speed.measuring import PROGRAM, Row, compare, figure

_ROOT = Path(__file__).parents[2]
_RELEASE_COMMIT = "687e422"
_FEATURES = """
import sys, polars, streamvol as sv
bars = polars.read_parquet(sys.argv[1])
assert sv.features(bars, at=bars["end"][::30])["volatility"][-1] > 0
"""


class _Run(NamedTuple):
    seconds: float
    cpu_seconds: float
    output: str


def first_run(quick: bool) -> Iterator[Row]:
    """5,000 ticks, or a month of minute bars, and empty caches. The peer is 0.2.0, from git's history.

    pip builds and installs both wheels; their dependencies are those already installed. 0.2.0 has no
    `features`, so that too is set beside its two commands. A quick run leaves out the peer.
    """
    with TemporaryDirectory() as name:
        folder = Path(name)
        ticks, site = write_ticks(folder / "TICKS.csv", 5_000), folder / "site"
        install, first = _install(_ROOT, site), _replay_and_estimate(site, ticks)
        program = sys.executable, "-c", _FEATURES, _write_bars(folder / "bars.parquet")
        features = _run([program], site, _empty_home(folder))
        names = "CPU time of a first `replay` and `estimate`", "CPU time of a first `sv.features`"
        if not quick and _copy_release(source := folder / "release"):
            old_install = _install(source, folder / "old")
            old = _replay_and_estimate(folder / "old", ticks)
            for name, run in zip(names, (first, features), strict=True):
                yield compare(name, run.cpu_seconds, old.cpu_seconds, "s", at_most=0.33)
            costs = install.cpu_seconds, old_install.cpu_seconds
            yield compare("CPU time of `pip install --no-deps .`", *costs, "s")
            waits = install.seconds + first.seconds, old_install.seconds + old.seconds
            yield compare("The whole wait for that install and both commands", *waits, "s")
        else:
            for name, run in zip(names, (first, features), strict=True):
                yield Row(name, figure(run.cpu_seconds, "s"))

        # Permissions do not stop root, but a file in the place of each cache folder stops everyone.
        shutil.rmtree(site / "streamvol/__pycache__")
        for blocked in site / "streamvol/__pycache__", folder / "no-home":
            blocked.touch()
        yield _same("Both commands, read-only", _replay_and_estimate(site, ticks, folder / "no-home"), first)
        if not quick:
            shutil.rmtree(site / "streamvol/compiled")
            yield _same("Both commands, if they have to compile", _replay_and_estimate(site, ticks), first)


def _same(name: str, run: _Run, first: _Run) -> Row:
    is_same = run.output == first.output != ""
    return Row(f"{name}: CPU time", figure(run.cpu_seconds, "s"), target="same results", met=is_same)


def _write_bars(path: Path) -> Path:
    price = pl.col("price")
    minutes = sv.simulate(3_900, days=21).group_by_dynamic("time", every="1m")
    bars = minutes.agg(open=price.first(), high=price.max(), low=price.min(), close=price.last())
    bars.rename({"time": "start"}).with_columns(end=pl.col("start").dt.offset_by("1m")).write_parquet(path)
    return path


def _copy_release(source: Path) -> bool:
    """False outside a clone with its history."""
    command = "git", "archive", "--output", source.with_suffix(".zip"), _RELEASE_COMMIT
    if not shutil.which("git") or subprocess.run(command, cwd=_ROOT).returncode:
        return False
    shutil.unpack_archive(source.with_suffix(".zip"), source)
    return True


def _install(source: Path, site: Path) -> _Run:
    site.mkdir()
    return _run([(sys.executable, "-m", "pip", "install", "--no-deps", "--target", site, source)], site, None)


def _empty_home(folder: Path) -> Path:
    return Path(mkdtemp(dir=folder))


def _replay_and_estimate(site: Path, ticks: Path, home: Path | None = None) -> _Run:
    commands = [(*PROGRAM, "replay", "--speed", "max", ticks), (*PROGRAM, "estimate", ticks)]
    return _run(commands, site, home or _empty_home(site.parent))


def _run(commands: list[tuple[object, ...]], site: Path, home: Path | None) -> _Run:
    """One after the other, with the packages in `site`, and with all caches under `home` if that is given."""

    def cpu_seconds() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    environment = {
        name: text for name, text in os.environ.items() if not name.startswith(("NUMBA", "PYTHON"))
    }
    if home:
        environment |= dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(home))
    output, start, cpu_start = "", time.perf_counter(), cpu_seconds()
    for command in commands:
        result = subprocess.run(
            list(map(str, command)), cwd=site, env=environment, capture_output=True, text=True
        )
        if result.returncode:
            raise RuntimeError(f"{command} failed:\n{result.stderr}")
        output += result.stdout
    return _Run(time.perf_counter() - start, cpu_seconds() - cpu_start, output)
