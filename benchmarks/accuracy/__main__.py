"""Print the tables of docs/accuracy.md. The real ones need STREAMVOL_DAYS_DIR and STREAMVOL_TICKS_DIR."""

import argparse
import os
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean

import polars as pl

from benchmarks.accuracy import real, simulated, weeks
from benchmarks.accuracy.days import SHAPES

Table = Iterator[tuple[object, ...]]


def live(days: int, seed: int) -> Table:
    yield "Variance", "Error / tuned EWMA", "90% band covers", "Live ASVE's error / tuned EWMA"
    ratios = []
    for shape in SHAPES:
        error, covered = simulated.live_error(shape, days, seed)
        # ASVE is run again every 32 ticks, which is slow.
        asve, _ = simulated.live_error(shape, max(days // 20, 2), seed, method="asve")
        ratios.append((error.value, asve.value))
        yield shape, error, covered, asve
    ours, papers = (f"{geometric_mean(column):.3f}" for column in zip(*ratios, strict=True))
    yield "geometric mean", ours, "", papers


def bias(days: int, seed: int) -> Table:
    yield "Ticks", "Mean estimate / truth"
    for name in simulated.MICROSTRUCTURES:
        yield name, simulated.live_level(name, days // 4, seed)


def jumps(days: int, seed: int) -> Table:
    yield (
        "`false_jumps_per_day`",
        "Implied per session",
        "Flags, Heston",
        "Flags, constant",
        "5 bp caught",
        "10 bp caught",
        "Delay, ticks",
    )
    for setting in (0.05, 0.25, 2.0):
        flags = [
            simulated.false_flags(days, seed, shape=shape, false_jumps_per_day=setting)
            for shape in SHAPES[:2]
        ]
        (small, _), (large, delay) = (
            simulated.power(size, days, seed, false_jumps_per_day=setting) for size in (5e-4, 1e-3)
        )
        yield setting, f"{setting * 6.5 / 24:.3f}", *flags, small, large, f"{delay:g}"
    yield "0.25, four bad prints of 1%", "", simulated.false_flags(days, seed, bad_prints=4), "", "", "", ""


def hindsight(days: int, seed: int) -> Table:
    yield "Noise", "MISE × 1e11", "90% band covers", "The paper's ASVE, as published"
    for noise_sd, published in ((2e-4, 1.41), (6e-4, 2.39), (2e-3, 5.05)):
        yield f"{noise_sd * 1e4:g} bp", *simulated.hindsight_error(noise_sd, days, seed), published
    yield "2 bp, jumps, rounded to cents", *simulated.hindsight_error(2e-4, days, seed, rough=True), "1.70"


def real_table(ticks_dir: Path, more: bool) -> Table:
    yield "Day", "Ticks", "Live / RV", "Hindsight / RV", "QLIKE / best EWMA", "Flags", "Payrolls to flag"
    losses = []
    for day in real.real_days(ticks_dir, more=more):
        s = real.score(day)
        losses.append(s.forecast_loss)
        ratios = (f"{ratio:.2f}" for ratio in (s.live_total, s.hindsight_total, s.forecast_loss))
        yield (
            day.name,
            f"{len(day.price):,}",
            *ratios,
            s.flags,
            f"{s.news_seconds:.0f} s" if day.news_ns else "",
        )
    yield "geometric mean", "", "", "", f"{geometric_mean(losses):.2f}", "", ""


def halves(scores: pl.DataFrame) -> Table:
    parts = scores.filter("fitted"), scores.filter(~pl.col("fitted")), scores
    yield "", "Fitted series", "Other series", "All", "Worst series"
    names = "Estimate, over 5 minutes", "Forecast, 5 minutes", "Forecast, 30 minutes"
    for name, column in zip(names, weeks.LOSSES, strict=True):
        means = (geometric_mean(part[column].drop_nulls()) for part in parts)
        yield f"{name}: loss / best EWMA's", *(f"{x:.2f}" for x in (*means, scores[column].max()))
    for column in weeks.RANGES:
        _, level, minutes = column.split("_")
        shares = *(part[column].mean() for part in parts), scores[column].max()
        yield f"{minutes}-minute moves beyond `move_{level}`", *(f"{share:.1%}" for share in shares)
    furthest = scores.drop_nulls("band").sort((pl.col("band") - 0.9).abs())["band"][-1]
    yield "The 90% band held", *(f"{part['band'].mean():.1%}" for part in parts), f"{furthest:.1%}"
    within = (f"{part['total'].is_between(0.8, 1.25).sum()} of {len(part)}" for part in parts)
    furthest = scores.sort(pl.col("total").log().abs())["total"][-1]
    yield "Totals within 0.8 to 1.25 of realised", *within, f"{furthest:.2f}"


def each_series(scores: pl.DataFrame) -> Table:
    yield "Series", "Fitted", "Dates", "Estimate", "5 minutes", "30 minutes", "Total / realised", "Band held"
    columns = "name", "fitted", "days", *weeks.LOSSES, "total", "band"
    for name, fitted, days, *ratios in scores.select(columns).rows():
        yield name, "yes" * fitted, days, *(f"{ratio:.2f}" if ratio else "" for ratio in ratios)


def show(table: Table) -> None:
    for number, row in enumerate(table):
        print("|", " | ".join(map(str, row)), "|", flush=True)
        if number == 0:
            print("|---" + "|--:" * (len(row) - 1) + "|")
    print()


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("--days", type=int, default=2_000, help="simulated days for each figure")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if days_dir := os.environ.get("STREAMVOL_DAYS_DIR"):
        scores = weeks.scores(Path(days_dir))
        show(halves(scores))
        show(each_series(scores))
    else:
        print("The weeks of real ticks are left out, because STREAMVOL_DAYS_DIR is not set.\n")
    for table in (live, bias, jumps, hindsight):
        show(table(arguments.days, arguments.seed))
    if ticks_dir := os.environ.get("STREAMVOL_TICKS_DIR"):
        for more in (False, True):
            show(real_table(Path(ticks_dir), more))
    else:
        print("The real days are left out, because STREAMVOL_TICKS_DIR is not set.")


if __name__ == "__main__":
    main()
