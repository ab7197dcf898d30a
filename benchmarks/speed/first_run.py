"""What a newcomer waits for: commands run by a copy of the packages that has no compiled code."""

import os
import resource
import shutil
import subprocess
import time
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from benchmarks.speed.commands import write_ticks
from benchmarks.speed.measuring import PROGRAM, Row, compare, figure

_PACKAGES = ("streamvol", "streamvol_connectors", "streamvol_replay")
_RELEASE_COMMIT = "2cdc13e"


class _Run(NamedTuple):
    seconds: float
    cpu_seconds: float
    output: str
    log: str


def first_run(quick: bool) -> Iterator[Row]:
    """5,000 ticks and no compiled code. The peer, 0.1.0, is from git's history; a quick run leaves it out."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        ticks = write_ticks(folder / "TICKS.csv", 5_000)
        commands = ("replay", "--speed", "max", ticks), ("estimate", ticks)
        site = _copy_packages(folder / "fresh")
        replay, estimate = (_run(site, *command) for command in commands)
        is_told = "compil" in replay.log
        yield Row(
            "A first `replay`", figure(replay.seconds, "s"), target="says that it compiles", met=is_told
        )
        yield Row("A first `estimate` after it", figure(estimate.seconds, "s"))
        if not quick and _copy_release(released := folder / "released"):
            peer = sum(_run(released, *command).cpu_seconds for command in commands)
            ours = replay.cpu_seconds + estimate.cpu_seconds
            yield compare("CPU time of both, beside version 0.1.0", ours, peer, "s", at_most=0.5)
        yield Row("`streamvol compile` after both", figure(_run(site, "compile").seconds, "s"))

        site = _copy_packages(folder / "locked")
        # Permissions do not stop root, but a file in the place of each cache folder stops everyone.
        for package in {path.parent for path in site.rglob("*.py")}:
            (package / "__pycache__").touch()
        (site / "home").touch()
        locked = _run(site, *commands[0])
        is_same = locked.output == replay.output != ""
        yield Row(
            "A run of a read-only install", figure(locked.seconds, "s"), target="same results", met=is_same
        )


def _copy_packages(site: Path, sources: list[Path] | None = None) -> Path:
    for source in sources or [Path(find_spec(package).origin).parent for package in _PACKAGES]:
        shutil.copytree(source, site / source.name, ignore=shutil.ignore_patterns("__pycache__"))
    return site


def _copy_release(site: Path) -> bool:
    """False outside a clone with its history."""
    archive, tree = site.with_suffix(".zip"), site.with_suffix(".tree")
    command = "git", "archive", "--output", archive, _RELEASE_COMMIT
    if not shutil.which("git") or subprocess.run(command, cwd=Path(__file__).parents[2]).returncode:
        return False
    shutil.unpack_archive(archive, tree)
    _copy_packages(site, [tree / "streamvol", *tree.glob("*/streamvol_*")])
    return True


def _run(site: Path, *arguments: object) -> _Run:
    def cpu_seconds() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("NUMBA", "XDG"))}
    environment = inherited | {"HOME": str(site / "home")}
    command, start, cpu_start = [*PROGRAM, *map(str, arguments)], time.perf_counter(), cpu_seconds()
    result = subprocess.run(command, cwd=site, env=environment, capture_output=True, text=True)
    if result.returncode:
        raise RuntimeError(f"{command} failed:\n{result.stderr}")
    return _Run(time.perf_counter() - start, cpu_seconds() - cpu_start, result.stdout, result.stderr)
