"""Reproduce Tables 1 to 3 of the paper and its study of the error against c, as Markdown.

    python -m benchmarks.paper [--repetitions 10000] [--seed 0] [table1] [table2] [table3] [c]

Every figure is a mean over simulated days, with its standard error. The cells of a table share their days, so
differences between cells are more exact than the standard errors suggest.
"""

import argparse
import math
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from rich.console import Console
from rich.progress import track

import streamvol as sv
from streamvol.core.inputs import Floats
from streamvol.estimators.asve.functions import TABLE_1
from streamvol.estimators.asve.preaverage import block_length, pre_averaged_values
from streamvol.estimators.asve.settings import AsveSettings
from streamvol.estimators.asve.tick_time import PAPER, tick_variance

TICKS, THETA = 15_000, 1e-5

PUBLISHED_MSE = {1: 10.21, 2: 31.36, 3: 10.74, 4: 12.52, 5: 24.35, 6: 20.41, 7: 20.36}
# Noise law and standard deviation: MISE × 1e11 and its 95% quantile, then rMISE and its 95% quantile.
PUBLISHED_STABILITY = {
    ("gaussian", 1 / 5_000): (1.41, 3.28, 0.11, 0.20),
    ("gaussian", 3 / 5_000): (2.39, 6.04, 0.19, 0.38),
    ("gaussian", 10 / 5_000): (5.05, 14.34, 0.39, 0.94),
    ("uniform", 1 / 5_000): (1.40, 3.21, 0.12, 0.20),
    ("uniform", 3 / 5_000): (2.40, 6.10, 0.19, 0.38),
    ("uniform", 10 / 5_000): (5.08, 14.47, 0.40, 0.97),
}
# The data: how to simulate it, and MISE × 1e11 without and with jump detection.
PUBLISHED_ROBUSTNESS: dict[str, tuple[dict[str, float], float, float]] = {
    "pure": ({}, 1.41, 1.68),
    "rounded": ({"tick_size": 0.01}, 1.41, 1.69),
    "with jumps": ({"jumps_per_day": 1 / 3}, 12.64, 1.69),
    "with jumps, rounded": ({"jumps_per_day": 1 / 3, "tick_size": 0.01}, 12.86, 1.70),
}


def simulated_day(seed: int, **options: Any) -> tuple[Floats, Floats]:
    """The log price, and the true variance in the paper's unit of time, the day."""
    day = sv.simulate(TICKS, seed=seed, variance_per_day=THETA, day_seconds=1, truth=True, **options)
    return np.log(day["price"].to_numpy()), day["true_variance_per_second"].to_numpy()


def squared_error(day: tuple[Floats, Floats], settings: AsveSettings = PAPER, **options: Any) -> float:
    """ASVE's integrated squared error × 1e11."""
    log_price, truth = day
    estimate = tick_variance(log_price, settings, **options).variance_per_tick * TICKS
    return 1e11 * float(np.mean((estimate - truth) ** 2))


def table1(seeds: Iterable[int]) -> None:
    """Lemma 3.1 at its minimum, checked by simulation where blocks are long enough for its limit to hold."""
    sigma, tau = math.sqrt(THETA), math.sqrt(THETA) / 5
    best = {row: sv.asymptotic_mse(row) for row in TABLE_1}
    lengths = {row: block_length(TICKS, best[row].c * sigma / tau) for row in TABLE_1}
    errors = []
    for seed in seeds:
        log_price, _ = simulated_day(seed, model="constant", noise_sd=tau)
        means = [pre_averaged_values(log_price, row, k, discrete=True).mean() for row, k in lengths.items()]
        errors.append((TICKS * np.array(means) - THETA) ** 2 * math.sqrt(TICKS) / (tau * sigma**3))
    print_table(
        "Table 1: c*τ/σ, and √n MSE / (τσ³)",
        ["λ", "c* published", "c* by the lemma", "MSE published", "MSE by the lemma", "MSE simulated"],
        (
            [
                row,
                f"{TABLE_1[row][1]:.2f}",
                f"{c:.3f}",
                f"{PUBLISHED_MSE[row]:.2f}",
                f"{mse:.2f}",
                mean_of(column),
            ]
            for (row, (c, mse)), column in zip(best.items(), np.transpose(errors), strict=True)
        ),
    )


def table2(seeds: Iterable[int]) -> None:
    """Stability under the law and the level of the noise."""
    errors: dict[tuple[str, float], list[tuple[float, float]]] = {case: [] for case in PUBLISHED_STABILITY}
    for seed in seeds:
        for (noise, noise_sd), found in errors.items():
            day = simulated_day(seed, noise=noise, noise_sd=noise_sd)
            error = squared_error(day, remove_jumps=False)
            found.append((error, error / (1e11 * float(np.mean(day[1] ** 2)))))
    rows = []
    for (noise, noise_sd), (mise, mise_95, relative, relative_95) in PUBLISHED_STABILITY.items():
        absolute, share = np.transpose(errors[noise, noise_sd])
        rows.append(
            [
                f"{noise}, {noise_sd * 5_000:.0f}/5000",
                f"{mise:.2f} ({mise_95:.2f})",
                f"{mean_of(absolute)} ({np.quantile(absolute, 0.95):.2f})",
                f"{relative:.2f} ({relative_95:.2f})",
                f"{mean_of(share, 3)} ({np.quantile(share, 0.95):.2f})",
            ]
        )
    header = ["noise", "MISE published", "MISE measured", "rMISE published", "rMISE measured"]
    print_table("Table 2: MISE × 1e11 and rMISE, with 95% quantiles in brackets", header, rows)


def table3(seeds: Iterable[int]) -> None:
    """Robustness to rounding and jumps, and how it depends on the levels, which the paper leaves open."""
    # Level 8 needs 512 values, which blocks of 25 ticks give on every day.
    variants: list[dict[str, Any]] = [
        {},
        {"settings": AsveSettings(j0=2, j1=8, j_interval=3), "block_ticks": 25},
    ]
    errors: dict[tuple[str, bool], list[list[float]]] = {}
    for seed in seeds:
        for data, (options, *_) in PUBLISHED_ROBUSTNESS.items():
            day = simulated_day(seed, **options)
            for detect in (False, True):
                found = [squared_error(day, remove_jumps=detect, **variant) for variant in variants]
                errors.setdefault((data, detect), []).append(found)
    print_table(
        "Table 3: MISE × 1e11",
        ["data", "jump detection", "published", "measured", "measured with fine levels"],
        (
            [data, "with" if detect else "without", f"{published[detect]:.2f}"]
            + [mean_of(column) for column in np.transpose(errors[data, detect])]
            for detect in (False, True)
            for data, (_, *published) in PUBLISHED_ROBUSTNESS.items()
        ),
    )


def against_c(seeds: Iterable[int]) -> None:
    """The paper's Figure 2: three pre-average functions at a signal-to-noise ratio of 20."""
    constants, functions, models = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1.0), (1, 3, 4), ("constant", "heston")
    grid = [[AsveSettings(pre_average=row, c_star=c_star) for row in functions] for c_star in constants]
    errors = []
    for seed in seeds:
        days = [simulated_day(seed, model=model, noise_sd=math.sqrt(THETA) / 20) for model in models]
        errors.append(
            [[squared_error(day, s, remove_jumps=False) for day in days for s in line] for line in grid]
        )
    print_table(
        "MISE × 1e11 against c*",
        ["c*", *(f"{model}, λ{row}" for model in models for row in functions)],
        (
            [c_star, *(mean_of(cell, 3) for cell in line)]
            for c_star, line in zip(constants, np.moveaxis(errors, 0, -1), strict=True)
        ),
    )


def mean_of(sample: Floats, decimals: int = 2) -> str:
    """The mean and its standard error."""
    return f"{sample.mean():.{decimals}f} ± {sample.std(ddof=1) / math.sqrt(len(sample)):.{decimals}f}"


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """One Markdown table under a heading."""
    lines = ("| " + " | ".join(map(str, cells)) + " |" for cells in (header, ["---"] * len(header), *rows))
    print(f"### {title}\n", *lines, "", sep="\n", flush=True)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the chosen studies, by default all."""
    studies: dict[str, Callable[[Iterable[int]], None]]
    studies = {"table1": table1, "table2": table2, "table3": table3, "c": against_c}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="*", default=list(studies), help=", ".join(studies))
    parser.add_argument("--repetitions", type=int, default=10_000, help="simulated days for each figure")
    parser.add_argument("--seed", type=int, default=0, help="each seed has days of its own")
    args = parser.parse_args(arguments)
    if args.repetitions < 2 or args.seed < 0 or not set(args.studies) <= studies.keys():
        parser.error(f"give at least 2 repetitions, a seed from 0 up, and studies among {', '.join(studies)}")
    seeds = range(args.seed * args.repetitions, (args.seed + 1) * args.repetitions)
    for name in args.studies:
        studies[name](track(seeds, name, console=Console(stderr=True), disable=not sys.stderr.isatty()))


if __name__ == "__main__":
    main()
