"""Measurements on weeks of real ticks: `sv.evaluate` on each series of a folder.

The folder has NAME.parquet with `time` and `price`, and index.json with each name's `tz` and `asset`.
"""

import json
import math
from collections.abc import Iterator
from pathlib import Path

import polars as pl

import streamvol as sv

FITTED = frozenset(["aapl", "adib", "bac", "btcjpy", "eurusd", "msft", "petr4", "ru1901", "tw2330", "tw2448"])
"""The instruments on which the constants were fitted. Every feed of one lies on the same side."""

LOSSES = ("spot_5", "forecast_5", "forecast_30")
RANGES = ("beyond_95_5", "beyond_99_5", "beyond_95_30", "beyond_99_30")
_BUSY_TICKS_PER_SECOND = 0.2


def scores(folder: Path) -> pl.DataFrame:
    """One row for each series. A thin one is not scored at five minutes."""
    return pl.DataFrame(_rows(folder), infer_schema_length=None)


def _rows(folder: Path) -> Iterator[dict[str, object]]:
    for name, facts in json.loads((folder / "index.json").read_text()).items():
        ticks = pl.read_parquet(folder / f"{name}.parquet")
        result = sv.evaluate(ticks["time"], ticks["price"], tz=facts["tz"], horizons_s=(300, 1_800))
        short, long = result.horizons.iter_rows(named=True)
        if len(ticks) < _BUSY_TICKS_PER_SECOND * result.days["trading_seconds"].sum():
            short = dict.fromkeys(short)
        losses = short["spot_loss_ratio"], short["loss_ratio"], long["loss_ratio"]
        held = short["held_95"], short["held_99"], long["held_95"], long["held_99"]
        yield {
            "name": name,
            "fitted": name.split("_")[0] in FITTED,
            "days": len(result.days),
            **dict(zip(LOSSES, losses, strict=True)),
            **{column: share and 1 - share for column, share in zip(RANGES, held, strict=True)},
            "total": result.total_ratio,
            "band": None if math.isnan(result.band_held) else result.band_held,
        }
