"""Tick files in, time-ordered frames out."""

import datetime as dt
import gzip
import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from streamvol_connectors.errors import InputError
from streamvol_replay.options import ReadOptions


class OutOfOrderError(InputError):
    """A file that was streamed as if it were in time order is not."""


@dataclass
class Report:
    format: str = "csv"
    rows: int = 0
    ticks: int = 0
    progress: float = 0.0
    skipped: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)


class TickFile:
    def __init__(self, path: str | Path, options: ReadOptions | None = None) -> None:
        self.path, self.options, self.report = Path(path), options or ReadOptions(), Report()
        if not self.path.is_file():
            raise InputError(f"{path}: no such file")

    def chunks(self, *, assume_ordered: bool = False) -> Iterator[pl.DataFrame]:
        yield from self.read().iter_slices(200_000)

    def read(self) -> pl.DataFrame:
        name, data, zone = self.path.name, self.path.read_bytes(), self.options.tz or "UTC"
        symbol = self.options.symbol or re.split(r"[-_.]", name.removeprefix("lean_"))[0].upper()
        if name.endswith(".gz"):
            data = gzip.decompress(data)
        if name.endswith(".zip"):
            with zipfile.ZipFile(self.path) as archive:
                data = archive.read(archive.namelist()[0])
        if lean := re.search(r"(\d{8})_(trade|quote)", name):
            raw = pl.read_csv(data, has_header=False, infer_schema=False)
            ms, first, second = (pl.nth(i).cast(pl.Float64) for i in range(3))
            if lean[2] == "trade":
                raw, zone = raw.filter(pl.nth(5) == "0"), self.options.tz or "America/New_York"
            raw = raw.select(
                time=pl.lit(dt.datetime.strptime(lean[1], "%Y%m%d")) + pl.duration(milliseconds=ms),
                price=first / 10_000 if lean[2] == "trade" else (first + second) / 2,
            )
        else:
            raw = pl.read_parquet(data) if name.endswith(".parquet") else pl.read_csv(data)
        raw = raw.rename(str.lower)
        column = next(c for c in ("time", "timestamp", "transact_time", "dt", "time_ns") if c in raw.columns)
        time = raw[column]
        if time.dtype == pl.String:
            time = time.str.to_datetime(time_unit="ns", time_zone="UTC" if time[0].endswith("Z") else None)
        if time.dtype.is_numeric():
            scale = 1000 ** sum(time[0] < limit for limit in (1e11, 1e14, 1e17))
            time = (time * scale).cast(pl.Int64).cast(pl.Datetime("ns", "UTC"))
        if time.dtype.time_zone is None:  # type: ignore[attr-defined]
            time = time.dt.replace_time_zone(zone)
        ticks = raw.select(
            symbol=pl.col("symbol").cast(pl.String) if "symbol" in raw.columns else pl.lit(symbol),
            time=time.dt.convert_time_zone("UTC").dt.cast_time_unit("ns"),
            price=pl.col("price").cast(pl.Float64),
        )
        if self.options.symbol:
            ticks = ticks.filter(symbol=self.options.symbol)
        self.report = Report(rows=raw.height, ticks=ticks.height, progress=1.0)
        return ticks.sort("time", maintain_order=True)


def read_ticks(
    path: str | Path, tz: str | None = None, date: dt.date | str | None = None, **options: Any
) -> pl.DataFrame:
    return TickFile(path, ReadOptions(tz=tz, date=date, **options)).read()
