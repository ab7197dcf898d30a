"""Hold the daily table's total against squared returns from one date's last price to the next's.

    python -m benchmarks.accuracy.close_to_close FOLDER

The folder is that of `weeks`. Each series counts by its days, whatever its volatility.
"""

import json
import sys
from pathlib import Path

import numpy as np
import polars as pl

import streamvol as sv


def squared_returns(ticks: pl.DataFrame, tz: str) -> pl.Series:
    """A median stands for the last price, since the ticks are uncleaned."""
    dates = ticks.group_by(date=pl.col("time").dt.convert_time_zone(tz).dt.date())
    closes = dates.agg(pl.col("price").tail(3).median().log()).sort("date")
    follows_on = pl.col("date").diff().dt.total_days() <= 11
    return closes.select((pl.col("price").diff() ** 2).filter(follows_on))["price"]


def main() -> None:
    folder, scaled, sessions = Path(sys.argv[1]), [], 0
    print("| Series | Sessions | Volatility | Close to close |\n|---|--:|--:|--:|")
    for name, facts in json.loads((folder / "index.json").read_text()).items():
        ticks = pl.read_parquet(folder / f"{name}.parquet").cast({"time": pl.Datetime("ns", "UTC")})
        days, squares = (
            sv.daily(ticks, tz=facts["tz"]).drop_nulls("variance"),
            squared_returns(ticks, facts["tz"]),
        )
        volatility = np.sqrt(np.mean(days["volatility"].to_numpy() ** 2))
        ratio = squares.sum() / days["variance"].sum()
        print(f"| {name} | {len(days)} | {volatility:.1%} | {volatility * np.sqrt(ratio):.1%} |", flush=True)
        scaled.append(squares.to_numpy() / days["variance"].mean())
        sessions += len(days)
    every = np.concatenate(scaled)
    error = every.std() * np.sqrt(len(every)) / sessions
    print(f"\n{sessions} sessions, close to close / total: {every.sum() / sessions:.2f} ± {error:.2f}")


if __name__ == "__main__":
    main()
