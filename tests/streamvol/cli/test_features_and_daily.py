"""The commands write what the library gives."""

from datetime import timedelta

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import streamvol as sv
from tests.support.books import NEW_YORK, bars_of, book
from tests.support.cli import assert_refused, streamvol_here

TICKS = book()
LOCAL = pl.col(pl.Datetime).dt.convert_time_zone(NEW_YORK).dt.replace_time_zone(None)
FILLS = """order,symbol,time,quantity
007,B,2024-03-12 10:00:00,5
1,Z,2024-03-12 10:00:00,1
2,A,2024-03-08 14:00:01,-3
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TICKS.write_parquet("ticks.parquet")
    bars_of(TICKS).with_columns(LOCAL).write_csv("bars.csv")
    (tmp_path / "fills.csv").write_text(FILLS)
    return tmp_path


def written(line, output="out.parquet"):
    result = streamvol_here(*line.split(), "--output", output)
    assert result.returncode == 0, result.stderr
    return (
        pl.read_parquet(output) if output.endswith("parquet") else pl.read_csv(output, try_parse_dates=True)
    )


@pytest.mark.parametrize("zone", [f"--tz {NEW_YORK}", "--calendar XNYS"])
def test_fills_get_their_columns(zone):
    table = written(f"features bars.csv --at fills.csv --horizons 90,1h {zone}")
    assert table[:, :4].row(0) == ("007", "B", "2024-03-12 10:00:00", 5)
    fills = table.select("symbol", pl.col("time").str.to_datetime())
    flag, value = zone.split()
    expected = sv.features(bars_of(TICKS), fills, [90, 3_600], **{flag[2:]: value})
    assert_frame_equal(table[:, 4:], expected[:, 2:])
    assert table["variance_90"].is_null().to_list() == [False, True, False]


@pytest.mark.parametrize("output", ["out.parquet", "out.csv"])
def test_a_grid_has_rows_only_while_a_symbol_trades(output):
    table = written("features ticks.parquet --every 30min --calendar XNYS,B=FX", output)
    assert len(table) == 3 * 4 * 13
    assert table["time"].diff().unique().sort()[1:3].to_list() == [timedelta(0), timedelta(minutes=30)]
    expected = sv.features(TICKS, table[:, :2], calendar={"*": "XNYS", "B": "FX"})
    assert_frame_equal(table, expected, check_exact=True)


@pytest.mark.slow
def test_a_cluster_gives_the_same_rows(folder):
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with LocalCluster(n_workers=2, processes=False, **options) as cluster:
        for line in ("ticks.parquet --every 5min", "bars.csv --at fills.csv --calendar XNYS"):
            split = written(f"features {line} --scheduler {cluster.scheduler_address}")
            assert_frame_equal(split, written(f"features {line}"), check_exact=True)
    assert not list(folder.glob(".streamvol*"))


def test_daily_and_show_days_are_the_librarys_table():
    expected = sv.daily(TICKS)
    assert_frame_equal(written("daily ticks.parquet"), expected)
    assert_frame_equal(written("estimate ticks.parquet --show days"), expected)
    assert_frame_equal(written("daily bars.csv --calendar XNYS"), sv.daily(bars_of(TICKS), calendar="XNYS"))


@pytest.mark.parametrize(
    ("line", "fills", "words"),
    [
        ("ticks.parquet", FILLS, "either --at"),
        ("ticks.parquet bars.csv --every 5m", FILLS, "give one kind"),
        ("ticks.parquet --every 5m --calendar A=MOON", FILLS, "no calendar"),
        ("ticks.parquet --at fills.csv --output fills.csv", FILLS, "one of the files to read"),
        ("ticks.parquet --at missing.csv", FILLS, "missing.csv"),
        ("ticks.parquet --at fills.csv", "symbol,time\nZ,2024-03-12T15:00:00Z\n", "no symbol of --at"),
        ("ticks.parquet --at fills.csv", "symbol,time\nA,03/12/2024 15:00:00\n", "write all its times alike"),
        ("ticks.parquet --at fills.csv", "symbol;time\nA;1710255600\n", "no column named 'time'"),
        ("ticks.parquet --at fills.csv", "", "no CSV or Parquet"),
    ],
)
def test_mistakes_get_one_line(folder, line, fills, words):
    (folder / "fills.csv").write_text(fills)
    assert_refused(streamvol_here("features", *line.split()), words)
