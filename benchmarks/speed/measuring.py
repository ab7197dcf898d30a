"""Rows of the report, and fair ways to time functions and commands."""

import gc
import json
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import streamvol as sv

PROGRAM = (sys.executable, "-m", "streamvol")

# A child's peak memory starts from its parent's, so commands are launched by a process that holds nothing.
_LAUNCHER = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
seconds = time.perf_counter() - start
used = resource.getrusage(resource.RUSAGE_CHILDREN)
peak = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps([seconds, peak / 1e6, used.ru_utime + used.ru_stime]))
sys.exit(status)
"""


@dataclass(frozen=True)
class Row:
    """One measurement. A row without a target is there for comparison, and `met` is None."""

    name: str
    ours: str
    peer: str = ""
    ratio: float | None = None
    target: str = ""
    met: bool | None = None


def compare(
    name: str,
    ours: float,
    peer: float,
    unit: str,
    *,
    at_least: float | None = None,
    at_most: float | None = None,
) -> Row:
    """Our figure over the peer's."""
    ratio = ours / peer
    figures = name, figure(ours, unit), figure(peer, unit), ratio
    if at_least is not None:
        return Row(*figures, f"≥ {at_least:g}", ratio >= at_least)
    return Row(*figures) if at_most is None else Row(*figures, f"≤ {at_most:g}", ratio <= at_most)


def under(name: str, ours: float, limit: float, unit: str) -> Row:
    """A figure with a limit of its own."""
    return Row(name, figure(ours, unit), target=f"< {limit:g} {unit}", met=ours < limit)


def figure(value: float, unit: str) -> str:
    return f"{value:,.0f} {unit}" if value >= 100 else f"{value:.3g} {unit}"


def median_seconds(
    work: Sequence[Callable[[], object]], rounds: int, clock: Callable[[], float] = time.perf_counter
) -> list[float]:
    """Each function's median time. They take turns, after one round to warm up, so noise hits all alike."""

    def timed(function: Callable[[], object]) -> float:
        gc.collect()
        start = clock()
        function()
        return clock() - start

    table = [[timed(function) for function in work] for _ in range(rounds + 1)]
    return [statistics.median(column) for column in zip(*table[1:], strict=True)]


class Race(NamedTuple):
    """One job of `count` items, done by streamvol and by what a user would pick instead."""

    name: str
    ours: Callable[[], object]
    peer_name: str
    peer: Callable[[], object]
    count: int = 1
    item: str = "call"

    def run(self, quick: bool) -> Row:
        """The CPU time of each side for one item, so a ratio above 1 means that streamvol takes longer."""
        gc.freeze()  # or the collector would spend its time on the inputs of all races
        ours, peer = median_seconds((self.ours, self.peer), 1 if quick else 3, time.process_time)
        gc.unfreeze()
        scale, unit = (1e3, "ms") if ours / self.count >= 1e-3 else (1e6, "µs")
        each = scale / self.count
        return compare(
            f"{self.name}, beside {self.peer_name}", ours * each, peer * each, f"{unit}/{self.item}"
        )


class Cost(NamedTuple):
    """Of a whole process, from its launch to its exit."""

    seconds: float
    peak_mb: float
    cpu_seconds: float


def run_cost(command: Sequence[object]) -> Cost:
    launch = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)]
    result = subprocess.run(launch, capture_output=True, text=True)
    if result.returncode:
        raise RuntimeError(f"{command} failed:\n{result.stderr}")
    return Cost(*json.loads(result.stdout))


class CommandRace(NamedTuple):
    """A `Race` of whole processes, each run once. The peak memory is that of the largest process."""

    name: str
    ours: Sequence[object]
    peer: Callable[[], Cost]

    def run(self, quick: bool) -> Row:
        ours, peer = run_cost(self.ours), self.peer()
        figures = (f"{figure(each.cpu_seconds, 's')}, {figure(each.peak_mb, 'MB')}" for each in (ours, peer))
        return Row(self.name, next(figures), next(figures), ours.cpu_seconds / peer.cpu_seconds)


def median_costs(commands: Sequence[Sequence[object]], rounds: int) -> list[Cost]:
    """Each command's median time and highest peak. They take turns, after one round to warm the caches."""
    table = [[run_cost(command) for command in commands] for _ in range(rounds + 1)]
    return [
        Cost(
            statistics.median(cost.seconds for cost in costs),
            max(cost.peak_mb for cost in costs),
            statistics.median(cost.cpu_seconds for cost in costs),
        )
        for costs in zip(*table[1:], strict=True)
    ]


def market(ticks: int, seed: int = 0) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Ten ticks a second on average, at random times, with noise, a price grid and an occasional jump."""
    rng = np.random.default_rng(seed)
    time_ns = (1_704_067_200_000 + np.cumsum(rng.exponential(100, ticks)).astype(np.int64)) * 10**6
    moves = rng.normal(0, 3e-5, ticks) + (rng.random(ticks) < 1e-5) * rng.normal(0, 3e-3, ticks)
    return time_ns, np.round(1000 * np.exp(np.cumsum(moves) + rng.normal(0, 5e-5, ticks)), 2)


def papers_market(ticks: int, seed: int = 0) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """The pace, the variance and the noise of the paper's day. Blocks are short, so a tick costs more."""
    steps, noise = np.random.default_rng(seed).standard_normal((2, ticks))
    time_ns = 1_704_067_200 * 10**9 + np.arange(ticks) * 1_560_000_000
    return time_ns, 110 * np.exp(np.cumsum(steps) * np.sqrt(1e-5 / 15_000) + 2e-4 * noise)


def slow_market(ticks: int, seed: int = 0) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """A tick a second without noise, as from an index. Blocks are shortest, so a tick costs most."""
    steps = np.random.default_rng(seed).standard_normal(ticks)
    return (1_704_067_200 + np.arange(ticks)) * 10**9, 100 * np.exp(np.cumsum(steps) * 1e-4)


def require_estimates(updates: sv.Updates) -> None:
    """A run that never warmed up would be timed doing next to nothing."""
    if not len(updates.estimates):
        raise RuntimeError("the estimator gave no estimate on the benchmark's ticks")
