"""The command line's side of reading."""

import json

import pytest

from streamvol.cli.file_flags import FileFlags, load_ticks
from streamvol_connectors.errors import InputError
from streamvol_replay.options import ReadOptions
from tests.support.cli import assert_refused, streamvol

TEXT = "time,symbol,price\n2024-01-02 10:00:01,A,2\n2024-01-02 10:00:00,A,1\n2024-01-02 10:00:02,B,0\n"


@pytest.mark.slow
def test_inspect_says_what_it_found_and_goes_on_past_a_bad_file(files):
    result = streamvol("inspect", files.folder / "missing.csv", files.write(TEXT))
    assert_refused(result, "missing.csv", "no such file")
    for words in (
        "CSV (commas)",
        "price = price",
        "A: 2 ticks",
        "1 bad_price",
        "read as UTC",
        "out of order",
    ):
        assert words in result.stdout


@pytest.mark.slow
def test_inspect_reads_standard_input_and_writes_json():
    result = streamvol("inspect", "-", "--json", "--tz", "Europe/Berlin", input=TEXT)
    facts = json.loads(result.stdout)
    assert (facts["rows"], facts["ticks"], facts["skipped"]) == (3, 2, {"bad_price": 1})
    assert (facts["time_zone"], facts["first_time"]) == ("Europe/Berlin", "2024-01-02T09:00:00.000000000Z")
    assert facts["symbols"]["A"]["last_price"] == 2


def test_files_are_merged_in_time_order_with_notes_on_standard_error(files, capsys):
    paths = [files.write(TEXT), files.write("time,price\n1704189600.5,7\n", "C.csv")]
    assert load_ticks(paths, FileFlags()).select("symbol", "price").rows() == [("A", 1), ("C", 7), ("A", 2)]
    assert "ABC.csv: skipped rows: 1 bad_price" in capsys.readouterr().err


def test_an_empty_day_and_a_file_named_twice_add_nothing(files, capsys):
    paths = [files.write(TEXT), files.write("time,price\n", "holiday.csv"), files.folder / "." / "ABC.csv"]
    assert load_ticks(paths, FileFlags())["price"].to_list() == [1, 2]
    assert "holiday.csv: it has no ticks" in capsys.readouterr().err


def test_symbol_names_an_instrument_or_picks_one(files):
    paths = [files.write(TEXT), files.write("time,price\n1704189600,7\n", "C.csv")]
    assert load_ticks(paths, FileFlags(symbol="A"))["price"].to_list() == [7, 1, 2]
    assert load_ticks(paths, FileFlags(symbol="Z")).select("symbol", "price").rows() == [("Z", 7)]
    with pytest.raises(InputError, match="no ticks of --symbol Z, only of 'A, B'"):
        load_ticks(paths[:1], FileFlags(symbol="Z"))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("tz", "Mars/Base"),
        ("tz", "../x"),
        ("date", "1/2/24"),
        ("time_unit", "h"),
        ("encoding", "zip"),
        ("price_scale", 0),
    ],
)
def test_a_wrong_option_names_its_flag(name, value):
    with pytest.raises(InputError, match="--" + name.replace("_", "-")):
        ReadOptions(**{name: value})


def test_commands_get_times_in_the_zone_of_the_file(files):
    path = files.write("34200,4,11,5,105000,1\n", "XYZ_2024-01-02_34200000_57600000_message_1.csv")
    assert str(load_ticks([path], FileFlags())["time"][0]) == "2024-01-02 09:30:00-05:00"
