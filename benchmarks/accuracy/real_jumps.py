"""Print the real-market table of docs/jumps.md. Takes the folder of series that `weeks.py` describes."""

import argparse
import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import streamvol as sv
from streamvol.core.inputs import Floats, Times

FITTED = frozenset(["aapl", "adib", "ap010", "bac", "btcjpy", "eurusd", "gc", "petr4", "tw2313", "tw2448"])
"""The instruments on which the scan's constants were searched for."""

SIZES = (2, 3, 5)
_SECOND = 10**9
_BAR_NS, _HOUR_BARS = 5 * _SECOND, 720
_BUSY_TICKS_PER_BAR = 1.0


def bars_of(time_ns: NDArray[np.int64], price: NDArray[np.float64]) -> pd.DataFrame:
    """Five-second means of the log price, by their end, with the `unit` and the `stretch` of trading."""
    ticks = pd.Series(np.log(price))
    moves = ticks.diff().abs()
    usual_move = moves[moves > 0].median()
    median = ticks.rolling(21, center=True, min_periods=1).median()
    off = (ticks - median).abs()
    far = 8 * off.rolling(201, center=True, min_periods=1).mean().clip(lower=usual_move)
    ticks = ticks.mask(off > far, median).set_axis((time_ns // _BAR_NS + 1) * _BAR_NS)

    parts = []
    for stretch, part in ticks.groupby(np.cumsum(np.diff(time_ns, prepend=time_ns[0]) > 600 * _SECOND)):
        ends = np.arange(part.index[0], part.index[-1] + 1, _BAR_NS)
        if len(ends) > _HOUR_BARS // 2:
            by_bar = part.groupby(level=0)
            level = by_bar.mean().reindex(ends).fillna(by_bar.last().reindex(ends).ffill())
            parts.append(pd.DataFrame({"level": level, "square": level.diff(12) ** 2, "stretch": stretch}))
    bars = pd.concat(parts)

    def nearby(values: pd.Series) -> pd.Series:
        return values.rolling(_HOUR_BARS // 2 + 1, center=True, min_periods=1).mean()

    variance = (
        nearby(bars["square"].clip(upper=9 * nearby(bars["square"]))) * 36 / 35
    )  # means smooth a little
    return bars.assign(unit=np.fmax(np.sqrt(variance), usual_move))


def delays(time_ns: NDArray[np.int64], jumps: NDArray[np.void], start_ns: NDArray[np.int64]) -> pd.Series:
    """Seconds from each start to a flag, and infinity if none came within both 60 s and 10 ticks."""
    flag_ns = np.append(jumps["detected_time_ns"], np.iinfo(np.int64).max)
    flag_ns = flag_ns[np.searchsorted(flag_ns, start_ns)]
    tenth_ns = time_ns.take(np.searchsorted(time_ns, start_ns) + 10, mode="clip")
    in_time = flag_ns <= np.maximum(start_ns + 60 * _SECOND, tenth_ns)
    return pd.Series((flag_ns - start_ns) / _SECOND).where(in_time, np.inf)


def plant(
    time_ns: Times, price: Floats, bars: pd.DataFrame, rng: np.random.Generator, sizes: Sequence[int] = SIZES
) -> tuple[Floats, Times]:
    """The prices with a jump about every hour, of each of `sizes` units in turn, and the jumps' times."""
    at, stretch = np.arange(1_000, len(bars) - 200, _HOUR_BARS), bars["stretch"]
    chosen = bars.assign(inside=stretch.shift(60) == stretch.shift(-60)).iloc[
        at + rng.integers(-100, 100, len(at))
    ]
    chosen = chosen[chosen["inside"]]
    first = np.searchsorted(time_ns, chosen.index)
    moves = np.resize(sizes, len(first)) * chosen["unit"] * rng.choice([-1, 1], len(first))
    return price * np.exp(np.cumsum(np.bincount(first, moves, len(price)))), time_ns[first]


def right_sizes(level: pd.Series, starts: NDArray[np.int64], known_ns: Times, sizes: Floats) -> int:
    """How often the newest size, three minutes on, is within a quarter of the move after 15 to 75 s."""
    right = 0
    for start in starts:
        size = sizes[np.searchsorted(known_ns, level.index[start - 1] + 180 * _SECOND, "right") - 1]
        shares = (level.iloc[start + 3 : start + 16] - level.iloc[start]) / size
        right += shares.min() <= 1.25 and shares.max() >= 0.8
    return right


def score(path: Path, tz: str, rng: np.random.Generator) -> dict[str, float]:
    ticks = pd.read_parquet(path)
    time_ns, price = ticks["time"].to_numpy("int64"), ticks["price"].to_numpy(float)
    bars, out = bars_of(time_ns, price), sv.SpotVolatility(tz=tz).update_many(time_ns, price)
    jumps, level, stretch, number = out.jumps, bars["level"], bars["stretch"], np.arange(len(bars))

    move, left = level.shift(-3) - level, level.shift(-15) - level.shift(3)
    plain = (move.abs() > 5 * bars["unit"]) & (left / move > 0.5) & (stretch.shift(60) == stretch.shift(-15))
    at = number[plain & (number >= _HOUR_BARS)]
    at = at[np.diff(at, prepend=0) > 24]
    found = np.isfinite(delays(time_ns, jumps, bars.index.to_numpy()[at - 1]))
    row = {"flags": len(jumps) / len(bars) * _HOUR_BARS, "plain": len(found), "found": found.sum()}
    row["flag_right"] = right_sizes(level, at[found], jumps["detected_time_ns"], jumps["size"])
    known_ns = np.r_[out.settled_jumps["settled_time_ns"], jumps["detected_time_ns"]]
    sizes, order = np.r_[out.settled_jumps["size"], jumps["size"]], known_ns.argsort(kind="stable")
    row["settled_right"] = right_sizes(level, at[found], known_ns[order], sizes[order])

    for size in SIZES:
        moved, start_ns = plant(time_ns, price, bars, rng, [size])
        waits = delays(time_ns, sv.SpotVolatility(tz=tz).update_many(time_ns, moved).jumps, start_ns)
        row[f"caught_{size}"] = np.isfinite(waits).mean()
    return row | {"delay": waits.median() if len(price) >= _BUSY_TICKS_PER_BAR * len(bars) else np.nan}


def summary(scores: pd.DataFrame) -> dict[str, str]:
    caught = {f"Planted jumps of {n} units flagged": f"{scores[f'caught_{n}'].mean():.1%}" for n in SIZES}
    return {
        "Plain jumps flagged": f"{scores['found'].sum()} of {scores['plain'].sum()}",
        "Of those, flagged at the right size": f"{scores['flag_right'].sum()}",
        "Of those, settled at the right size": f"{scores['settled_right'].sum()}",
        **caught,
        "The same, worst series": f"{scores['caught_5'].min():.1%}",
        "Median seconds to flag 5 units, busy series": f"{scores['delay'].median():.1f}",
        "Flags an hour": f"{scores['flags'].mean():.2f}",
        "Flags an hour, most": f"{scores['flags'].max():.2f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy.real_jumps", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    index, rng = (
        json.loads((arguments.folder / "index.json").read_text()),
        np.random.default_rng(arguments.seed),
    )
    scores = pd.DataFrame(
        score(arguments.folder / f"{name}.parquet", index[name]["tz"], rng) for name in index
    )
    fitted = np.array([name.split("_")[0] in FITTED for name in index])
    columns = [summary(part) for part in (scores[fitted], scores[~fitted], scores)]
    print("| | Fitted series | Other series | All |\n|---|--:|--:|--:|")
    for name in columns[0]:
        print("|", " | ".join([name, *(column[name] for column in columns)]), "|")


if __name__ == "__main__":
    main()
