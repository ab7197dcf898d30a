"""Print the figures on suspected jumps in docs/jumps.md.

Takes the folder of series that `weeks.py` describes.
"""

import argparse
import json
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import streamvol as sv
from benchmarks.accuracy.real_jumps import bars_of, plant
from streamvol.core.inputs import Floats, Times
from streamvol.estimators.live.many import Estimators

_BAR_SECONDS = 5
_BUSY_TICKS_PER_SECOND = 0.2
_PATIENCE_SECONDS = 60


def probed(tz: str) -> tuple[sv.SpotVolatility, Callable[[int, float], tuple[bool, bool]]]:
    """An estimator, and a way to give it a tick that tells whether a jump is then suspected, and flagged."""
    estimator, alone, slot = sv.SpotVolatility(tz=tz), Estimators(), np.zeros(1, np.int64)
    alone.put(0, estimator)

    def take(time_ns: int, price: float) -> tuple[bool, bool]:
        events = estimator.update(time_ns, price)
        return alone.jumps_suspected(slot).item(), bool(events) and isinstance(events[0], sv.Jump)

    return estimator, take


def delays(time_ns: Times, price: Floats, starts_ns: Times, tz: str) -> pd.DataFrame:
    """For each planted jump, the ticks and the seconds from its first tick until it is suspected."""
    (estimator, take), rows = probed(tz), []
    for start_ns in starts_ns:
        first, end = np.searchsorted(time_ns, [start_ns, start_ns + _PATIENCE_SECONDS * 10**9])
        estimator.update_many(time_ns[estimator.ticks : first], price[estimator.ticks : first])
        seen = next((i for i in range(first, end) if any(take(time_ns[i], price[i]))), None)
        rows.append((np.inf, np.inf) if seen is None else (seen - first, (time_ns[seen] - start_ns) / 1e9))
    return pd.DataFrame(rows, columns=["ticks", "seconds"])


def suspicions(time_ns: Times, price: Floats, tz: str) -> pd.DataFrame:
    """For each suspicion once the warm-up is over, how long it lasted and whether it ended in a flag."""
    (estimator, take), rows, since_ns, was_flagged = probed(tz), [], None, False
    for now_ns, each in zip(time_ns.tolist(), price.tolist(), strict=True):
        suspected, flagged = take(now_ns, each)
        if since_ns is None:
            since_ns, was_flagged = now_ns if suspected and estimator.latest else None, False
            continue
        was_flagged |= flagged
        if not suspected:  # After a minute without a tick the state is `stale` or `closed`.
            rows.append((min((now_ns - since_ns) / 1e9, _PATIENCE_SECONDS), was_flagged))
            since_ns = None
    return pd.DataFrame(rows, columns=["seconds", "flagged"]).astype({"flagged": bool})


def score(path: Path, tz: str, rng: np.random.Generator) -> dict[str, float]:
    ticks = pd.read_parquet(path)
    time_ns, price = ticks["time"].to_numpy("int64"), ticks["price"].to_numpy(float)
    bars, real = bars_of(time_ns, price), suspicions(time_ns, price, tz)
    seconds, false = len(bars) * _BAR_SECONDS, real["seconds"][~real["flagged"]]
    waits = delays(time_ns, *plant(time_ns, price, bars, rng, [5]), tz)
    return {
        "busy": len(price) >= _BUSY_TICKS_PER_SECOND * seconds,
        "Planted jumps of 5 units: median seconds until suspected": waits["seconds"].median(),
        "Suspected on their first tick, %": 100 * (waits["ticks"] == 0).mean(),
        "Suspected within 1 s, %": 100 * (waits["seconds"] <= 1).mean(),
        "Real ticks: false alarms an hour": len(false) / seconds * 3_600,
        "Suspicions that are false alarms, %": 100 * len(false) / len(real) if len(real) else np.nan,
        "Median seconds of a false alarm": false.median(),
        "Trading time spent in false alarms, %": 100 * false.sum() / seconds,
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy.suspicion", description=__doc__)
    parser.add_argument("folder", type=Path)
    folder, rng = parser.parse_args().folder, np.random.default_rng(0)
    index = json.loads((folder / "index.json").read_text())
    scores = pd.DataFrame(score(folder / f"{name}.parquet", index[name]["tz"], rng) for name in index)
    busy = scores.pop("busy")
    print(f"| | {busy.sum()} busy series | {(~busy).sum()} thin series |\n|---|--:|--:|")
    for name, values in scores.items():
        cells = (f"{v.median():.3g} ({v.min():.3g} to {v.max():.3g})" for v in (values[busy], values[~busy]))
        print("|", " | ".join([str(name), *cells]), "|")


if __name__ == "__main__":
    main()
