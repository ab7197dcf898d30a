"""Write small tick files, and read them back as plain values."""

import numpy as np
import polars as pl
import pytest

from streamvol_connectors.errors import InputError
from streamvol_replay.options import ReadOptions
from streamvol_replay.reading import TickFile


def ns(utc):
    """Nanoseconds by numpy's parser, which the reader does not use."""
    return int(np.datetime64(utc, "ns").astype(np.int64))


def rows_of(ticks):
    return ticks.with_columns(pl.col("time").to_physical()).rows()


def csv(header, rows):
    return "".join(",".join(map(str, row)) + "\n" for row in [[header], *rows])


def walk(count, start=100, seed=0):
    """Prices that move by a basis point at a time."""
    steps = np.random.default_rng(seed).integers(-1, 2, count).cumsum()
    return (start * (1 + steps / 10_000)).round(6).tolist()


class Files:
    """Reads content under a name. `report` is that of the last reading."""

    def __init__(self, folder):
        self.folder = folder

    def write(self, content, name="ABC.csv"):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def read(self, content, name="ABC.csv", **options):
        """(symbol, time_ns, price) rows. Both ways of reading must agree, and account for every row."""
        file = TickFile(self.write(content, name), ReadOptions(**options))
        ticks = file.read()
        self.report = file.report
        assert ticks.schema == {"symbol": pl.String, "time": pl.Datetime("ns", "UTC"), "price": pl.Float64}
        assert self.report.rows == ticks.height + self.report.skipped.total()
        assert ticks["time"].is_sorted()
        assert ticks.equals(pl.concat(file.chunks()))
        return rows_of(ticks)

    def times(self, content, name="ABC.csv", **options):
        return [time for _, time, _ in self.read(content, name, **options)]

    def prices(self, content, name="ABC.csv", **options):
        return [price for _, _, price in self.read(content, name, **options)]

    def refusal(self, content, name="ABC.csv", **options):
        with pytest.raises(InputError) as caught:
            self.read(content, name, **options)
        assert "\n" not in str(caught.value)
        return str(caught.value).replace(str(self.folder), "")
