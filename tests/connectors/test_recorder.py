import csv
import errno
import gzip
import math
import os
from io import FileIO

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamvol_connectors import recorder as recorder_module
from streamvol_connectors import recording as recording_module
from streamvol_connectors.errors import InputError, StreamvolError
from streamvol_connectors.limits import valid_symbol
from streamvol_connectors.recorder import Recorder
from streamvol_connectors.recording import Recording
from streamvol_connectors.recording_format import HEADER, is_recording
from streamvol_connectors.source import TickBatch
from streamvol_replay.chunks import rechunked, split_by_symbol

DAY_NS = 86_400 * 10**9


def batch(*numbers, symbol="A", lost=0):
    return TickBatch(symbol, np.array(numbers, np.int64), np.array(numbers, np.float64) + 0.25, lost=lost)


def record(directory, *batches, day=0):
    recorder = Recorder(directory, lambda: day * DAY_NS)
    for each in batches:
        recorder.write(each)
    recorder.close()
    return max(directory.iterdir())


def read(recording):
    return pl.concat(recording.chunks()).with_columns(pl.col("time", "clock").cast(pl.Int64))


def times(directory):
    return read(Recording(directory.iterdir()))["time"].to_list()


symbols = (st.text(min_size=1) | st.text("\"', =#@-A1", min_size=1)).filter(valid_symbol)


@given(st.lists(st.tuples(symbols, st.integers(-(2**62), 2**63 - 1), st.floats()), min_size=1), st.booleans())
def test_any_ticks_come_back_exactly_and_in_order(tmp_path_factory, ticks, damaged):
    path = record(tmp_path_factory.mktemp("recording"), *(TickBatch.single(*tick) for tick in ticks))
    cells = [row[0] for row in csv.reader(path.read_text().splitlines()[2:])]
    assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in cells)
    if damaged:  # It is then read by other means.
        path.write_bytes(path.read_bytes() + b'"\0\n')
    assert repr(read(Recording([path])).drop("clock").rows()) == repr(ticks)


VERSION_1 = '# streamvol recording 1\nsymbol,time_ns,price,tick\n"\'=A,B",5,5.25,7\n"\'=A,B",4,4.25,8\n'
VERSION_2 = (
    '# streamvol recording 2\nsymbol,time_ns,price,tick,lost\n"\'=A,B",6,6.25,9,3\n"\'=A,B",7,7.25,10,\n'
)


@pytest.mark.parametrize(("day", "name"), [(0, "ticks-1970-01-01_2.csv"), (1, "ticks-1970-01-02.csv")])
def test_a_recording_of_version_1_goes_on_in_version_2(tmp_path, day, name):
    (old := tmp_path / "ticks-1970-01-01.csv").write_text(VERSION_1 + "A,9")
    for _ in range(2):
        recorder = Recorder(tmp_path, lambda: day * DAY_NS)
        recorder.catch_up([(batch(5, 4, symbol="=A,B", lost=1), 7), (batch(6, 7, symbol="=A,B", lost=3), 9)])
        recorder.close()
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        old.name: VERSION_1,
        name: VERSION_2,
    }
    ticks = pl.concat(Recording(tmp_path.iterdir()).chunks())
    assert ticks.select("price", "lost").rows() == [(5.25, 0), (4.25, 0), (6.25, 3), (7.25, 0)]


@pytest.mark.parametrize("damage", [b"", b"\0\n"])
def test_only_frames_with_a_loss_have_the_column(tmp_path, damage):
    path = record(tmp_path, batch(1), batch(*range(2, 40), lost=5))
    path.write_bytes(path.read_bytes() + damage)
    first, last = Recording([path]).chunks()
    assert (first["lost"].to_list()[:3], first["lost"].sum(), "lost" in last) == ([0, 5, 0], 5, False)


def test_a_replay_gives_the_losses_back(tmp_path):
    written = batch(0), batch(1, symbol="B", lost=2), batch(*range(2, 40), lost=5)
    (ticks,) = rechunked(Recording([record(tmp_path, *written)]).chunks(), 100)
    replayed = [(each.symbol, len(each), each.lost, rows[0]) for each, rows in split_by_symbol(ticks)]
    assert replayed == [("A", 1, 0, 0), ("A", 38, 5, 2), ("B", 1, 2, 1)]


def test_old_days_are_deleted_at_the_start_and_on_each_new_day(tmp_path):
    first, _, third, fourth = (record(tmp_path, batch(day), day=day) for day in range(1, 5))
    first.rename(packed := first.with_suffix(".csv.gz")).write_bytes(gzip.compress(HEADER))
    (stranger := tmp_path / "ticks-1970-01-01.csv").write_text("my own data")
    today = [5]
    recorder = Recorder(tmp_path, lambda: today[0] * DAY_NS, keep_days=2)
    assert (sorted(tmp_path.iterdir()), packed.exists()) == ([stranger, third, fourth], False)
    today[0] = 6
    recorder.write(batch(6))
    recorder.close()
    assert sorted(tmp_path.iterdir()) == [stranger, fourth, tmp_path / "ticks-1970-01-07.csv"]
    with pytest.raises(InputError, match="at least 1 day"):
        Recorder(tmp_path, keep_days=0)


def test_files_follow_the_day_of_arrival_and_never_go_back(tmp_path):
    days = iter([0, 1, 0, 2])
    recorder = Recorder(tmp_path, lambda: next(days) * DAY_NS)
    for number in range(4):
        recorder.write(batch(number))
        recorder.flush()
    recorder.close()
    record(tmp_path, batch(4), day=0)
    paths = sorted(tmp_path.iterdir())
    assert [path.name for path in paths] == [f"ticks-1970-01-0{day}.csv" for day in (1, 2, 3)]
    assert read(Recording([*reversed(paths), paths[0]]))["time"].to_list() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("restart_day", [0, 1])
def test_after_a_crash_at_any_byte_the_journal_completes_the_recording(tmp_path, monkeypatch, restart_day):
    monkeypatch.setattr(recorder_module, "_BLOCK_BYTES", 7)
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    journal = [(batch(10, 11), 0), (batch(12, symbol="B,C"), 9), (batch(13, 14, lost=4), 2)]
    whole = HEADER + b'A,10,10.25,0,\nA,11,11.25,1,\n"B,C",12,12.25,9,\nA,13,13.25,2,4\nA,14,14.25,3,\n'
    for size in range(len(whole) + 1):
        (directory := tmp_path / str(size)).mkdir()
        (directory / "ticks-1970-01-01.csv").write_bytes(whole[:size])
        recorder = Recorder(directory, lambda: restart_day * DAY_NS)
        recorder.catch_up(journal)
        recorder.close()
        rows = [path.read_bytes().removeprefix(HEADER) for path in sorted(directory.iterdir())]
        assert HEADER + b"".join(rows) == whole


def test_a_full_disk_is_an_error_and_writing_can_go_on(tmp_path, monkeypatch):
    class FillingFile(FileIO):
        room = len(HEADER) + 5

        def write(self, data):
            if not FillingFile.room:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            written = super().write(data[: FillingFile.room])
            FillingFile.room -= written
            return written

    monkeypatch.setattr(recorder_module, "FileIO", FillingFile)
    recorder = Recorder(tmp_path, lambda: 0)
    recorder.write(batch(1, 2))
    with pytest.raises(StreamvolError, match="No space left"):
        recorder.flush()
    FillingFile.room = 1000
    recorder.close()
    assert times(tmp_path) == [1, 2]


def test_a_directory_has_one_recorder_at_a_time(tmp_path):
    first = Recorder(tmp_path)
    with pytest.raises(InputError, match="another process"):
        Recorder(tmp_path)
    first.close()
    first.close()
    Recorder(tmp_path).close()


@pytest.mark.parametrize("text", [b"my own data", HEADER.replace(b"2", b"3")])
def test_another_file_is_neither_overwritten_nor_misread(tmp_path, text):
    (path := tmp_path / "ticks-2024-01-01.csv").write_bytes(text)
    with pytest.raises(InputError, match="not a recording"):
        Recorder(tmp_path)
    with pytest.raises(InputError, match="not a recording"):
        read(Recording([path]))
    with pytest.raises(StreamvolError, match="it is a file"):
        Recorder(path)
    assert path.read_bytes() == text


def test_damaged_and_unfinished_lines_are_counted(tmp_path):
    path = record(tmp_path, batch(1))
    path.write_bytes(path.read_bytes() + b"\0\0A,2,2.25,,\nA,3\nA,4,4.25,,\nA,5,5.2")
    recording = Recording([path])
    assert read(recording)["price"].to_list() == [1.25, 4.25]
    assert recording.skipped == {"malformed": 2, "cut_off": 1}
    assert "cut off" in recording.warnings[0]


@given(st.lists(st.binary() | st.sampled_from([b"A,2,2.25,,\n", b'"', b",", b"\n", b"\r", b"1"])))
def test_arbitrary_bytes_do_not_cost_the_lines_around_them(tmp_path_factory, noise):
    path = tmp_path_factory.mktemp("noise") / "ticks.csv"
    path.write_bytes(HEADER + b"A,7,7.25,,\n" + b"".join(noise) + b"\nA,8,8.25,,\n")
    prices = read(Recording([path]))["price"]
    assert (prices[0], prices[-1]) == (7.25, 8.25)


def test_a_gzipped_day_even_if_cut_off(tmp_path):
    path = record(tmp_path, batch(*range(5000)))
    packed = gzip.compress(path.read_bytes())
    path.write_bytes(packed)
    assert is_recording(path)
    assert times(tmp_path) == list(range(5000))
    path.write_bytes(packed[: len(packed) // 2])
    recording = Recording([path])
    found = read(recording)["time"].to_list()
    assert found == list(range(len(found)))
    assert "cut off" in recording.warnings[0]


def test_what_is_not_a_recording(tmp_path):
    (tmp_path / "plain").write_text("symbol,time_ns,price,tick\n")
    os.mkfifo(tmp_path / "pipe")
    assert not any(is_recording(tmp_path / name) for name in ("plain", "pipe", "missing", "."))


def test_picking_a_symbol(tmp_path):
    path = record(tmp_path, batch(1), batch(2, symbol="B"))
    assert read(Recording([path], "B"))["time"].to_list() == [2]
    with pytest.raises(InputError, match="no tick of 'C'"):
        read(Recording([path], "C"))


@pytest.mark.parametrize("block_bytes", [30, 200, 10**6])
def test_the_clock_ignores_stray_stamps_wherever_the_chunks_end(tmp_path, monkeypatch, block_bytes):
    monkeypatch.setattr(recording_module, "_BLOCK_BYTES", block_bytes)
    stamps = list(range(1000, 1100))
    stamps[0], stamps[30], stamps[60] = 10**18, 10**18, 5
    clock = read(Recording([record(tmp_path, batch(*stamps))]))["clock"].to_list()
    expected, believed = [], -math.inf
    for row in range(len(stamps)):
        expected.append(believed := max(believed, min(stamps[row : row + 16])))
    assert clock == expected
    assert (clock[0], clock[-1]) == (1001, 1099)
