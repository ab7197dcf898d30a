"""How often the default `fast_move` rule is raised on weeks of real ticks.

    python benchmarks/fast_moves.py FOLDER

FOLDER holds a Parquet file of `time` and `price` for each series, and an index.json with its `tz`.
"""

import json
import sys
from pathlib import Path

import numpy as np
import polars as pl

from streamvol.engine.engine import Engine
from streamvol.engine.rules import AlertRule
from streamvol.engine.settings import EngineSettings
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol_connectors.source import TickBatch


def alerts_a_day(path, tz):
    ticks = pl.read_parquet(path)
    time_ns = ticks["time"].to_physical()
    rules = (AlertRule(name="fast", when="fast_move"),)
    engine = Engine(EngineSettings(EstimatorSettings(tz=tz), alerts=rules))
    step = engine.take_ordered(TickBatch(path.stem, time_ns.to_numpy(), ticks["price"].to_numpy()))
    days = time_ns.cast(pl.Datetime("ns", "UTC")).dt.convert_time_zone(tz).dt.date().n_unique()
    return sum(alert.state == "raised" for _, alert in step.alerts) / days


if __name__ == "__main__":
    folder, rates = Path(sys.argv[1]), []
    for name, facts in json.loads((folder / "index.json").read_text()).items():
        rates.append(alerts_a_day(folder / f"{name}.parquet", facts["tz"]))
        print(f"{name:28} {rates[-1]:5.2f} a day")
    print(f"mean {np.mean(rates):.2f}, median {np.median(rates):.2f}, most {max(rates):.2f}")
