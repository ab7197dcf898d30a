import itertools
import os

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from streamvol import InputError
from streamvol_connectors.recorder import Recorder
from streamvol_connectors.source import TickBatch
from streamvol_replay import ordering
from streamvol_replay.chunks import read_ahead, rechunked
from streamvol_replay.opening import merge_files
from streamvol_replay.options import ReadOptions
from streamvol_replay.ordering import OutOfOrderError
from tests.support.replay import ticks_of, write_csv


def merged(paths, **options):
    return pl.concat(merge_files(paths, ReadOptions(**options)).chunks()).select("symbol", "time", "price")


@pytest.mark.parametrize("seed", range(4))
def test_any_files_merge_like_a_stable_sort(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(ordering, "CHUNK_TICKS", 100)
    rng = np.random.default_rng(seed)
    frames = [
        ticks_of(f"S{number}", ticks=200, days=[int(rng.integers(5))]).slice(int(rng.integers(150)))
        for number in range(9)
    ]
    paths = [write_csv(tmp_path / f"{number}.csv", frame) for number, frame in enumerate(frames)]
    frames.sort(key=lambda frame: (frame["time"][0], frame["time"][-1]))
    assert_frame_equal(
        merged(rng.permutation(paths).tolist()), pl.concat(frames).sort("time", maintain_order=True)
    )


def test_a_file_cut_between_ticks_of_one_time_is_whole_again(tmp_path):
    ticks = ticks_of("A", ticks=300)
    cut = (ticks["time"].diff().to_physical() == 0).arg_true()[20]
    paths = write_csv(tmp_path / "a.csv", ticks[cut:]), write_csv(tmp_path / "b.csv", ticks[:cut])
    assert_frame_equal(merged([*paths, paths[0]]), ticks)


def test_an_unordered_file_among_others(tmp_path):
    ticks = ticks_of("A", ticks=300, days=range(3))
    paths = write_csv(tmp_path / "a.csv", pl.concat([ticks[600:], ticks[:300]])), tmp_path / "b.csv"
    write_csv(paths[1], ticks[300:600])
    assert_frame_equal(merged(paths), ticks)


def test_one_file_is_open_at_a_time(tmp_path):
    paths = [write_csv(tmp_path / f"{n}.csv", ticks_of(f"S{n}", ticks=20, days=[n // 10])) for n in range(40)]
    merged(paths[:2])
    before, files = len(os.listdir("/dev/fd")), merge_files(paths, ReadOptions())  # noqa: PTH208
    assert max(len(os.listdir("/dev/fd")) for _ in files.chunks()) <= before + 2  # noqa: PTH208
    assert files.progress == 1


def test_a_restartable_file_is_sorted_at_the_second_try(tmp_path):
    ticks = ticks_of("A", ticks=50, days=range(2))
    path = write_csv(tmp_path / "a.csv", pl.concat([ticks[50:], ticks[:50]]))
    files = merge_files([path], ReadOptions(), restartable=True)
    with pytest.raises(OutOfOrderError):
        list(files.chunks())
    assert_frame_equal(pl.concat(files.chunks()), ticks)


def test_a_symbol_may_be_missing_from_some_files_but_not_from_all(tmp_path):
    paths = [
        write_csv(tmp_path / f"{n}.csv", ticks_of(*pair, ticks=50)) for n, pair in enumerate(["AB", "CD"])
    ]
    assert_frame_equal(merged(paths, symbol="C"), ticks_of("C", ticks=50))
    with pytest.raises(InputError, match="--symbol E"):
        merged(paths, symbol="E")


def test_a_recording_keeps_its_order_and_stands_alone(tmp_path):
    time_ns = 1_700_000_000 * 10**9 + np.array([5, 1, 9])
    recorder = Recorder(tmp_path / "recorded")
    recorder.write(TickBatch("A", time_ns, np.array([1.0, 0.0, 3.0])))
    recorder.close()
    recorded = list((tmp_path / "recorded").glob("*.csv"))
    assert merged(recorded)["price"].to_list() == [1, 0, 3]
    with pytest.raises(InputError, match="replay them apart"):
        merged([*recorded, write_csv(tmp_path / "a.csv", ticks_of("A", ticks=50))])


def test_rechunking_keeps_the_ticks():
    ticks = ticks_of("A", ticks=250)
    chunks = list(rechunked([ticks[:30], ticks[30:240], ticks[240:]], 100))
    assert [chunk.height for chunk in chunks] == [100, 100, 50]
    assert_frame_equal(pl.concat(chunks), ticks)


def test_rechunking_joins_frames_up_to_the_size_of_the_moment():
    ticks, least = ticks_of("A", ticks=250), [0]
    chunks = rechunked(ticks.iter_slices(30), 1000, enough=lambda: least[0])
    first, least[0] = next(chunks), 100
    frames = [first, *chunks]
    assert [frame.height for frame in frames] == [30, 120, 100]
    assert_frame_equal(pl.concat(frames), ticks)


def test_rechunking_hands_over_what_came_before_an_error():
    ticks = ticks_of("A", ticks=60)

    def cut_off():
        yield from ticks.iter_slices(30)
        raise InputError("cut off")

    chunks = rechunked(cut_off(), 100)
    assert_frame_equal(next(chunks), ticks)
    with pytest.raises(InputError, match="cut off"):
        next(chunks)


def test_reading_ahead_hands_over_errors_in_turn():
    def chunks():
        yield "first"
        raise InputError("cut off")

    with read_ahead(chunks()) as ahead:
        assert next(ahead) == "first"
        with pytest.raises(InputError, match="cut off"):
            next(ahead)


def test_reading_ahead_is_bounded():
    endless = itertools.count()
    with read_ahead(endless) as ahead:
        assert [next(ahead) for _ in range(100)] == list(range(100))
    assert next(endless) < 120


def test_a_holidays_file_is_passed_over(tmp_path):
    ticks = ticks_of("A", ticks=50)
    paths = [write_csv(tmp_path / "a.csv", ticks.clear()), write_csv(tmp_path / "b.csv", ticks)]
    files = merge_files(paths, ReadOptions())
    assert pl.concat(files.chunks()).equals(ticks)
    assert files.warnings == [f"{paths[0]}: it has no ticks, and was left out"]


@pytest.mark.parametrize("layout", ["{}/trades/2024-03-14.csv", "{}/trades/2024/03/date=14/part-0.csv"])
def test_a_folder_names_the_instrument(tmp_path, layout):
    ticks = ticks_of("AAPL", "MSFT", ticks=50)

    def written(spell):
        for (symbol,), own in ticks.group_by("symbol"):
            (path := tmp_path / spell.__name__ / layout.format(spell(symbol))).parent.mkdir(parents=True)
            yield write_csv(path, own.drop("symbol"))

    assert_frame_equal(merged(list(written(str.upper))), ticks, check_row_order=False)
    with pytest.raises(InputError, match="name no instrument"):
        merged(list(written(str.lower)))


@pytest.mark.parametrize("has_ids", [True, False])
def test_overlapping_downloads_count_once(tmp_path, monkeypatch, has_ids):
    monkeypatch.setattr(ordering, "CHUNK_TICKS", 300)
    ticks = ticks_of("A", ticks=300).select(pl.all().repeat_by(2).explode())
    rows = ticks.with_row_index("trade_id", 1) if has_ids else ticks
    parts = {"a": rows[:380], "b": rows[100:500], "c": rows[400:], "copy": rows[400:]}
    files = merge_files([write_csv(tmp_path / f"{n}.csv", part) for n, part in parts.items()], ReadOptions())
    assert_frame_equal(pl.concat(files.chunks()), ticks)
    assert files.skipped == {"duplicate": 580}


def test_pages_that_share_one_instant_count_its_trades_once(tmp_path):
    rows = ticks_of("A", ticks=100).with_row_index("trade_id", 1)
    edge = rows["time"][50]
    pages = rows.filter(pl.col("time") <= edge), rows.filter(pl.col("time") >= edge)
    paths = [write_csv(tmp_path / f"{n}.csv", page) for n, page in enumerate(pages)]
    assert_frame_equal(merged(paths), rows.drop("trade_id"))


def test_two_venues_without_ids_keep_the_trades_that_happen_to_agree(tmp_path):
    ticks = ticks_of("A", ticks=300)
    other = ticks.with_columns(pl.col("price") + 0.01 * (pl.int_range(300) % 3))
    assert merged([write_csv(tmp_path / "a.csv", ticks), write_csv(tmp_path / "b.csv", other)]).height == 600


@pytest.mark.parametrize("day", [0, 1], ids=["side by side", "in turn"])
def test_files_of_one_symbol_in_dollars_and_cents_are_refused(tmp_path, day):
    cents = ticks_of("A", ticks=200, days=[day]).with_columns(pl.col("price") * 100)
    paths = [write_csv(tmp_path / "a.csv", ticks_of("A", ticks=200)), write_csv(tmp_path / "b.csv", cents)]
    with pytest.raises(InputError, match="leap"):
        merged(paths)
