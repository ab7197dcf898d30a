"""Made-up bars, written as vendors write them and read back as plain values."""

import datetime as dt
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest

from streamvol_connectors.errors import InputError
from streamvol_replay.bars.reading import BarFile
from streamvol_replay.options import ReadOptions
from tests.support.tick_files import Files

NEW_YORK = "America/New_York"


class Bar(NamedTuple):
    """Times are seconds since the epoch."""

    start: int
    end: int
    open: float
    high: float
    low: float
    close: float
    volume: float

    def at(self, form="%Y-%m-%d %H:%M:%S", zone="UTC", edge="start"):
        time = dt.datetime.fromtimestamp(getattr(self, edge), ZoneInfo(zone))
        return time.strftime(form) if form else time.isoformat(" ")

    def cells(self, letters="ohlcv", separator=",", scale=None):
        values = [self[2 + "ohlcv".index(letter)] for letter in letters]
        return separator.join(str(round(value * scale) if scale else value) for value in values)


def seconds(utc):
    return int(np.datetime64(utc, "s").astype(np.int64))


def bars_at(starts, length_s=60, price=50, seed=0):
    """A walk in cents, whose bars open within a cent of the close before."""
    random, cents, bars = np.random.default_rng(seed), 100 * price, []
    for start in starts:
        path = (cents + np.append(random.integers(-1, 2), random.integers(-4, 5, 8)).cumsum()).tolist()
        cents = path[-1]
        prices = (each / 100 for each in (path[0], max(path), min(path), cents))
        bars.append(Bar(int(start), int(start) + length_s, *prices, int(random.integers(1, 900))))
    return bars


def made_bars(count=40, length_s=60, start="2024-03-14T14:30", **keywords):
    return bars_at(seconds(start) + length_s * np.arange(count), length_s, **keywords)


def lines(bars, line=None, header=None):
    """The text of a file. By default it has a header, and epochs under a name that does not tell the edge."""
    if line is None:
        line, header = lambda bar: f"{bar.start},{bar.cells()}", header or "time,open,high,low,close,volume"
    return "".join(f"{each}\n" for each in [*filter(None, [header]), *map(line, bars)])


def plain(frame, symbol=None):
    """A frame's rows as `Bar`s, with None for what it lacks."""
    frame = frame.filter(symbol=symbol) if symbol else frame
    frame = frame.with_columns(pl.col("start", "end").to_physical() / 10**9)
    return [Bar(*map(row.get, Bar._fields)) for row in frame.iter_rows(named=True)]


def closes(bars):
    return [bar._replace(open=None, high=None, low=None, volume=None) for bar in bars]


class BarFiles(Files):
    """`frame` and `report` are those of the last reading."""

    def read(self, content, name="ZZZ.csv", **options):
        file = BarFile(self.write(content, name), ReadOptions(**options))
        self.frame, self.report = file.read(), file.report
        assert self.report.rows == self.frame.height + self.report.skipped.total()
        assert self.frame["end"].is_sorted()
        assert file.holds_bars() or "price_column" in options
        return plain(self.frame)

    @property
    def symbols(self):
        return self.frame["symbol"].unique().sort().to_list()

    def refusal(self, content, name="ZZZ.csv", **options):
        with pytest.raises(InputError) as caught:
            self.read(content, name, **options)
        assert "\n" not in str(caught.value)
        return str(caught.value).replace(str(self.folder), "")
