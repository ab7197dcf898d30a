"""Whatever is done to a file, it gives sound bars or a refusal."""

import random
from contextlib import suppress

import polars as pl
import pytest

from streamvol_connectors.errors import InputError
from streamvol_replay.bars.reading import BarFile
from tests.support.bar_files import lines, made_bars

BARS = made_bars(12)
TEXTS = [
    lines(BARS),
    lines(BARS, lambda b: f"{b.at('%Y.%m.%d,%H:%M')},{b.cells()}"),
    lines(BARS, lambda b: f"{b.start},{b.cells('lhocv')}"),
    lines(BARS, lambda b: f"A,{b.at()},{b.at(edge='end')},{b.close}", "symbol,start,end,close"),
    lines(
        BARS,
        lambda b: f"{b.at(None)},{b.cells('ccoo')}",
        "Price,Close,Close,Open,Open\nTicker,A,B,A,B\nDatetime,,,,",
    ),
    lines(BARS, lambda b: f"{b.at(None)},{b.cells('co')}", "time,AAA,BBB"),
]
CELLS = [
    "",
    "0",
    "-1",
    "NaN",
    "inf",
    "1e300",
    "x",
    "close",
    "time",
    "end",
    "symbol",
    "14:30",
    "2024-03-14",
    "9" * 19,
]


def damaged(text, chance):
    rows = [line.split(",") for line in text.splitlines()]
    rows = rows[: chance.choice([2, 4, 99, 99])]
    for _ in range(chance.randint(1, 3)):
        place, cell = chance.randrange(len(rows[0])), chance.choice(CELLS)
        for row in chance.choice([rows[:1], rows[1:], [chance.choice(rows)]]):
            row[place] = cell
    return lines(rows, ",".join)


@pytest.mark.parametrize("seed", range(10))
def test_damaged_files(files, seed):
    chance, read = random.Random(seed), 0
    for text in TEXTS * 2:
        file = BarFile(files.write(damaged(text, chance)))
        file.holds_bars()
        with suppress(InputError):
            bars, read = file.read(), read + 1
            assert file.report.rows == bars.height + file.report.skipped.total()
            start, end = pl.col("start"), pl.col("end")
            assert bars.filter((start >= end) | (start < end.shift().over("symbol"))).is_empty()
            assert bars["end"].is_sorted()
            assert ((bars["close"] > 0) & bars["close"].is_finite()).all()
    assert read
