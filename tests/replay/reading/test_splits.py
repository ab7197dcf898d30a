"""A split is refused until it is named, since a file cannot tell it from a crash."""

import re

import polars as pl
import pytest

import streamvol as sv
from streamvol_replay.merge import MergedFiles
from streamvol_replay.options import ReadOptions
from tests.support.tick_files import csv, ns, walk

T, MINUTE, DAY = ns("2024-03-14T14:00"), 60 * 10**9, 86_400 * 10**9
TIMES = [T + n % 200 * MINUTE + n // 200 * DAY for n in range(400)]
TRUE = walk(400)


def split(ratio, row=200):
    """As traded: before the split, a share is worth `ratio` later ones."""
    return [price * (ratio if n < row else 1) for n, price in enumerate(TRUE)]


@pytest.mark.parametrize("others", [0, 3])
@pytest.mark.parametrize(("ratio", "row"), [(2, 200), (1.5, 200), (10, 200), (1 / 8, 200), (2, 77)])
def test_the_refusal_gives_the_flag_that_takes_the_split_out(files, small_blocks, others, ratio, row):
    rows = [("ABC", time, price) for time, price in zip(TIMES, split(ratio, row), strict=True)]
    rows += [(f"OTHER{k}", time, 30 * k + 7) for k in range(others) for time in TIMES]
    text = csv("symbol,time,price", sorted(rows, key=lambda row: row[1]))
    flag = re.search(r"--splits (\S+);", files.refusal(text))[1]
    assert [p for symbol, _, p in files.read(text, splits=flag) if symbol == "ABC"] == pytest.approx(TRUE)
    assert files.prices(text, symbol="ABC", leaps="keep") == split(ratio, row)


def test_a_split_between_files_is_found(files):
    rows = list(zip(TIMES, split(2), strict=True))
    paths = [files.write(csv("time,price", rows[n : n + 200]), f"{n}/ABC.csv") for n in (0, 200)]
    with pytest.raises(sv.InputError, match="--splits ABC@2024-03-15T14:00:00Z=2:1"):
        MergedFiles(paths, ReadOptions()).read()
    named = MergedFiles(paths, ReadOptions(splits="XYZ@2020-01-02=3,ABC@2024-03-15=2"))
    assert named.read()["price"].to_list() == TRUE


@pytest.mark.parametrize("stamped", ["start", "end"])
def test_all_four_prices_of_bars_are_adjusted(files, stamped):
    rows = [(time, p, p * 1.001, p / 1.001, p) for time, p in zip(TIMES, split(2, 77), strict=True)]
    path = files.write(csv("time,open,high,low,close", rows))
    with pytest.raises(sv.InputError, match="--splits") as refusal:
        sv.read_bars(path, stamped=stamped)
    bars = sv.read_bars(path, stamped=stamped, splits=re.search(r"--splits (\S+);", str(refusal.value))[1])
    assert bars["open"].to_list() == bars["close"].to_list() == TRUE
    assert bars.select((pl.col("high") / pl.col("low")).max()).item() == pytest.approx(1.001**2)


def test_a_split_that_is_named_as_a_roll_is_not_refused(files):
    path = files.write(csv("time,price", zip(TIMES, split(2), strict=True)))
    assert abs(sv.daily(path, rolls={"ABC": ["2024-03-15"]})["night_return"][-1]) < 0.001
    with pytest.raises(sv.InputError, match="--splits"):
        sv.daily(path, rolls={"ABC": ["2024-03-18"]})


def test_a_penny_share_may_double_and_halve(files):
    prices = [0.01 * (1 + n // 50 % 2) for n in range(400)]
    assert files.prices(csv("time,price", zip(TIMES, prices, strict=True))) == prices


@pytest.mark.parametrize(
    "text", ["", "ABC", "ABC@soon=2", "ABC@2024-03-15=0", "A@2024-03-15=1:0", "A@2024-03-15=2,B"]
)
def test_a_wrong_flag_is_refused(text):
    with pytest.raises(sv.InputError, match="--splits takes"):
        ReadOptions(splits=text)
