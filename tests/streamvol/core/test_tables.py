import csv
import json
import math
import os
import resource
import threading

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from streamvol import InputError
from streamvol.cli.output_flags import OutputFlags
from streamvol.core import tables
from streamvol.core.tables import write_table

FRAME = pl.DataFrame(
    {
        "symbol": ["=cmd()", "B\x1b[2J", "'C"],
        "time": pl.Series([0, 1_700_000_000_123_456_789, None]).cast(pl.Datetime("ns", "UTC")),
        "value": [-1 / 3, math.nan, math.inf],
    }
)


def test_csv_is_exact_and_safe_in_a_spreadsheet(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "_SLICE_ROWS", 2)
    write_table(FRAME, tmp_path / "a.CSV")
    rows = list(csv.DictReader((tmp_path / "a.CSV").read_text().splitlines()))
    assert [row["symbol"] for row in rows] == ["'=cmd()", "B\x1b[2J", "''C"]
    assert rows[1]["time"] == "2023-11-14T22:13:20.123456789Z"
    assert float(rows[0]["value"]) == -1 / 3


@pytest.mark.parametrize("name", ["a.json", "a.jsonl"])
def test_json_has_null_for_what_is_not_finite(tmp_path, name, monkeypatch):
    monkeypatch.setattr(tables, "_SLICE_ROWS", 2)
    write_table(FRAME, tmp_path / name)
    text = (tmp_path / name).read_text()
    rows = json.loads(text) if name == "a.json" else [json.loads(line) for line in text.splitlines()]
    assert [row["value"] for row in rows] == [-1 / 3, None, None]
    assert rows[0]["symbol"] == "=cmd()"


def test_json_of_no_rows_is_an_empty_array(tmp_path):
    write_table(FRAME.clear(), tmp_path / "a.json")
    assert json.loads((tmp_path / "a.json").read_text()) == []


@pytest.mark.parametrize("table_format", tables.FORMATS)
def test_a_full_disk_is_named_as_the_cause(tmp_path, table_format):
    """A limit on a file's size fails a write as a full disk does."""
    path, limits = tmp_path / "a", resource.getrlimit(resource.RLIMIT_FSIZE)
    path.write_text("old")
    resource.setrlimit(resource.RLIMIT_FSIZE, (1_000, limits[1]))
    try:
        with pytest.raises(InputError, match="/a: File too large; make room"):
            write_table(pl.DataFrame({"value": range(100_000)}), path, table_format)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("a", "old")]


def test_parquet_keeps_everything(tmp_path):
    write_table(FRAME, tmp_path / "a[1].parquet")
    assert_frame_equal(pl.read_parquet((tmp_path / "a[1].parquet").read_bytes()), FRAME)


def test_a_table_is_aligned_and_cannot_steer_the_terminal(capsys, monkeypatch):
    monkeypatch.setattr(tables, "_SLICE_ROWS", 1)
    OutputFlags().write(FRAME)
    assert capsys.readouterr().out.splitlines() == [
        "symbol    time                          value",
        "=cmd()    1970-01-01T00:00:00.000Z  -0.333333",
        "B\\x1b[2J  2023-11-14T22:13:20.123Z        nan",
        "'C        -                               inf",
    ]


def test_a_local_time_keeps_its_offset(capsys):
    write_table(FRAME[1].select(pl.col("time").dt.convert_time_zone("America/New_York")), None, "csv")
    assert capsys.readouterr().out == "time\n2023-11-14T17:13:20.123456789-05:00\n"


@pytest.mark.parametrize(
    ("name", "table_format", "words"),
    [
        ("a.xlsx", None, ".parquet"),
        ("a.csv", "xml", "'xml'"),
        ("no/a.csv", None, "no folder"),
        ("", None, "folder"),
    ],
)
def test_a_bad_destination_is_refused_before_the_work(tmp_path, name, table_format, words):
    with pytest.raises(InputError, match=words):
        OutputFlags(tmp_path / name, table_format).check()


def test_a_link_and_a_pipe_are_written_through(tmp_path):
    (tmp_path / "link.csv").symlink_to(tmp_path / "real.csv")
    write_table(FRAME, tmp_path / "link.csv")
    os.mkfifo(tmp_path / "pipe")
    writer = threading.Thread(target=write_table, args=(FRAME, tmp_path / "pipe", "csv"))
    writer.start()
    assert (tmp_path / "pipe").read_text() == (tmp_path / "real.csv").read_text()
    writer.join()
    assert (tmp_path / "link.csv").is_symlink()
    assert (tmp_path / "pipe").is_fifo()
