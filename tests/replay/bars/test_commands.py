"""What the commands use: several files as one stream, and `inspect`."""

import json

import pytest

from streamvol_connectors.errors import InputError
from streamvol_replay.bars.merge import MergedBars
from streamvol_replay.options import ReadOptions
from tests.support.bar_files import lines, made_bars, plain
from tests.support.cli import streamvol, streamvol_here

BARS = made_bars(100)


def test_files_merge_in_any_order_and_shared_bars_come_once(files, any_blocks):
    others = [bar._replace(volume=None) for bar in made_bars(20, 300, price=300)]
    paths = [
        files.write(lines(BARS[50:]), "a/AAA.csv"),
        files.write(lines(BARS[:60]), "b/AAA.csv"),
        files.write(lines(made_bars(20, 300)), "AAA_5min.csv"),
        files.write(
            lines(others, lambda b: f"{b.start},{b.cells('ohlc')}", "time,open,high,low,close"), "BBB.csv"
        ),
        files.write(lines([]), "holiday.csv"),
    ]
    merged = MergedBars(paths + paths[:1], ReadOptions())
    bars = merged.read()
    assert (plain(bars, "AAA"), plain(bars, "BBB")) == (BARS, others)
    assert bars["end"].is_sorted()
    assert (merged.skipped, merged.progress) == ({"duplicate": 10, "overlap": 20}, 1)
    assert sum("cannot look ahead" in note for note in merged.warnings) == 1
    assert MergedBars(paths[::-1], ReadOptions()).read().equals(bars)


def test_a_symbol_that_no_file_has_is_named(files):
    text = lines(BARS, lambda b: f"AAA,{b.start},{b.close}", "symbol,time,close")
    with pytest.raises(InputError, match="no bars of --symbol Z, only of 'AAA'"):
        MergedBars([files.write(text, name) for name in "ab"], ReadOptions(symbol="Z")).read()


def test_inspect_says_which_kind_it_found(files, capsys):
    paths = files.write(lines(BARS), "AAA.csv"), files.write("time,price\n1704189600.5,7\n", "BBB.csv")
    assert streamvol_here("inspect", *paths).returncode == 0
    text = capsys.readouterr().out
    for words in ("general (bars)", "AAA: 100 bars", "100 of 60 s", "at the start", "general (trades)"):
        assert words in text
    streamvol_here("inspect", paths[0], "--stamped", "end", "--json")
    facts = json.loads(capsys.readouterr().out)
    assert (facts["holds"], facts["bars"], facts["lengths_s"]) == ("bars", 100, {"60": 100})
    assert facts["first_time"] == "2024-03-14T14:29:00.000000000Z"


@pytest.mark.slow
def test_inspect_takes_bars_on_standard_input():
    assert json.loads(streamvol("inspect", "-", "--json", input=lines(BARS)).stdout)["bars"] == 100
