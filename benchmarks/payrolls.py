"""The event study in docs/analysis.md: python -m benchmarks.payrolls TICKS_DIR"""

import argparse
import math
from pathlib import Path

import streamvol as sv
from benchmarks.paper import print_table

DAYS = {
    "EUR/USD": ("lean_eurusd_20140502_quote.zip", "2014-05-02T12:30Z"),
    "NZD/USD": ("lean_nzdusd_20140502_quote.zip", "2014-05-02T12:30Z"),
    "Nasdaq-100 CFD": ("USATECH.IDXUSD_Ticks_07.04.2023-07.04.2023.csv.gz", "2023-04-07T12:30Z"),
}
WINDOWS = {"−65 to −5 min": (-3_900, -300), "−5 to 5 min": (-300, 300), "0 to 105 min": (0, 6_300)}


def rows_of(name: str, path: Path, release: str) -> list[list[str]]:
    """The statistics in real time, and the mean in tick time, which is blind to the number of trades."""
    ticks = sv.read_ticks(path, tz="UTC")
    fit = sv.estimate(ticks["time"], ticks["price"])
    real, tick = (
        sv.event_study(fit, release, [*WINDOWS.values()], scheme=s).windows for s in ("real", "tick")
    )
    year = fit.seconds_per_year
    return [
        [
            name,
            window,
            f"{row['coverage']:.0%}",
            f"{math.sqrt(row['mean'] * year):.0%}",
            f"{math.sqrt(row['max'] * year):.0%}",
            f"{row['total_variation_per_hour'] * year:.2f}",
            f"{1e4 * math.sqrt(per_tick):.2f}",
        ]
        for window, row, per_tick in zip(WINDOWS, real.iter_rows(named=True), tick["mean"], strict=True)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ticks_dir", type=Path, help="the folder that STREAMVOL_TICKS_DIR names")
    folder = parser.parse_args().ticks_dir / "files"
    header = ["instrument", "window", "coverage", "mean", "max", "variation per hour", "bp per tick"]
    rows = [row for name, (file, release) in DAYS.items() for row in rows_of(name, folder / file, release)]
    print_table("US payrolls", header, rows)


if __name__ == "__main__":
    main()
