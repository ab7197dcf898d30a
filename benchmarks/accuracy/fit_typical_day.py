"""Fit the typical day of shares, and that of markets which trade round the clock, and write them.

Each day's variance in every minute is divided by that day's mean. The shape is the one with the least QLIKE
loss on the fitted series. Its loss on the others is printed, over that of a flat day.
"""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.optimize import minimize

from benchmarks.accuracy.fit_schedule import write
from benchmarks.accuracy.weeks import FITTED
from streamvol.core.compiling import kernel
from streamvol.estimators.live import params
from streamvol.estimators.live.clock import MINUTES_PER_DAY, typical_day
from streamvol.studies.realised import RealisedFromTicks

SHARES = ("typical.open_minutes", "typical.close_height", "typical.close_minutes")
ROUND_THE_CLOCK = ("typical.round_the_clock",)
_LARGEST_RATIO = 30.0  # of a minute: more is news
_LONG_DAY_MINUTES = 1_200


class Day(NamedTuple):
    """One series' mean day: the `ratios` of the variance, so many `minutes` after it began."""

    typical: typical_day.TypicalDay
    minutes: np.ndarray
    ratios: np.ndarray


@kernel
def _factors(typical, minutes):
    factors = np.empty(len(minutes))
    for i in range(len(minutes)):
        factors[i] = typical_day.factor(typical[0], minutes[i] + 0.5)
    return factors


def mean_days(folder: Path) -> Iterator[tuple[str, Day]]:
    for name, facts in json.loads((folder / "index.json").read_text()).items():
        if facts["asset"] == "crypto":
            continue
        ticks, is_share = pl.read_parquet(folder / f"{name}.parquet"), facts["asset"] == "equity"
        market = RealisedFromTicks(ticks["time"].cast(pl.Int64).to_numpy(), ticks["price"].to_numpy(), None)
        local = market.local_seconds(facts["tz"] if is_share else typical_day.NEW_YORK.key) // 60
        date, minute = divmod(local, MINUTES_PER_DAY)
        steps = pl.DataFrame({"date": date, "minute": minute, "square": market.squares(market.lag)})
        days = steps.group_by("date").agg(first=pl.min("minute"), last=pl.max("minute"))
        typical, first = typical_day.TypicalDay(), int(days["first"].median()) if is_share else 0
        typical.minutes = int(days["last"].median()) + 1 - first if is_share else MINUTES_PER_DAY
        ratio = (pl.col("square") / pl.mean("square").over("date")).clip(0, _LARGEST_RATIO)
        steps = steps.drop_nans().with_columns(minute=pl.col("minute") - first, ratio=ratio).drop_nans()
        inside = steps.filter(pl.col("minute").is_between(0, typical.minutes - 1))
        day = inside.group_by("minute").agg(pl.mean("ratio")).sort("minute")
        if is_share or len(day) > _LONG_DAY_MINUTES:
            yield (
                name,
                Day(typical, day["minute"].to_numpy(), (day["ratio"] / day["ratio"].mean()).to_numpy()),
            )


def loss(day: Day, *, flat: bool = False) -> float:
    x = np.maximum(day.ratios, 0.01) / (1.0 if flat else _factors(day.typical.rows, day.minutes))
    return float(np.mean(x - np.log(x) - 1))


def fit(names: tuple[str, ...], days: list[Day]) -> dict[str, object]:
    def named(logs):
        values = np.exp(logs).reshape(len(names), -1)
        return {name: value.squeeze().tolist() for name, value in zip(names, values, strict=True)}

    def total(logs):
        with params.trial(named(logs)):
            return sum(map(loss, days))

    return named(minimize(total, np.log(np.hstack([params.values()[name] for name in names]))).x)


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.accuracy.fit_typical_day", description=__doc__
    )
    parser.add_argument("folder", type=Path, help="the real series, as weeks.py describes them")
    days, changes = dict(mean_days(parser.parse_args().folder)), {}
    for names in (SHARES, ROUND_THE_CLOCK):
        own = {n: d for n, d in days.items() if (d.typical.minutes == MINUTES_PER_DAY) == (names != SHARES)}
        changes |= fit(names, [day for name, day in own.items() if name.split("_")[0] in FITTED])
        with params.trial(changes):
            for name, day in own.items():
                if name.split("_")[0] not in FITTED:
                    print(f"{name}: {loss(day) / loss(day, flat=True):.2f}")
    print(changes)
    write(changes)


if __name__ == "__main__":
    main()
