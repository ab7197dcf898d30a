"""Files that are read again, overwritten, withdrawn or overlapping."""

import gzip
import re
from functools import partial

import polars as pl
import pytest

import streamvol as sv
from streamvol_connectors.recorder import Recorder
from streamvol_replay.options import ReadOptions
from tests.support.backfill import assert_equals_one_replay, backfill_here, results
from tests.support.cli import assert_refused, streamvol_here
from tests.support.daemon import market
from tests.support.replay import ticks_of, write_csv

PRICE, ROW = pl.col("price"), pl.int_range(pl.len())
DAY = ticks_of("A")
WITHDRAWN = {
    "in cents": (DAY.with_columns(PRICE * 100), "times the first's"),
    "before a dividend's adjustment": (DAY.with_columns(PRICE * 1.004), "times the first's"),
    "with wrong prints": (DAY.with_columns(PRICE + (ROW % 100 == 50)), "two versions"),
    "with a slow clock": (DAY.with_columns(pl.col("time") - pl.duration(milliseconds=1)), "is gone"),
    "with cancelled trades": (pl.concat([DAY, DAY[500:505]]).sort("time"), "is gone"),
}


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def backfill(out):
    return partial(backfill_here, out)


@pytest.mark.parametrize("is_changed", [False, True])
def test_picking_a_symbol_keeps_the_others_and_a_typo_changes_nothing(tmp_path, out, backfill, is_changed):
    ticks = ticks_of("AAPL", "MSFT", ticks=1_000, days=range(2))
    backfill(path := write_csv(tmp_path / "a.csv", ticks))
    if is_changed:
        write_csv(path, ticks)
    assert backfill(path, options=ReadOptions(symbol="AAPL")).days_written == 0
    with pytest.raises(sv.InputError, match="no ticks of --symbol APPL"):
        backfill(path, options=ReadOptions(symbol="APPL"))
    assert_equals_one_replay(out, ticks)
    assert backfill(path).days_written == 0
    assert_equals_one_replay(out, ticks)


def test_symbols_can_be_added_one_by_one(tmp_path, out, backfill):
    path = write_csv(tmp_path / "a.csv", ticks := ticks_of("A", "B", ticks=1_000))
    for symbol in "AB":
        backfill(path, options=ReadOptions(symbol=symbol))
    assert_equals_one_replay(out, ticks)


def test_a_file_is_renamed_only_on_request_and_a_moved_one_counts_once(tmp_path, out, backfill):
    backfill(path := write_csv(tmp_path / "ticks.csv", DAY.drop("symbol")))
    assert list(backfill(path, options=ReadOptions(symbol="WRONG")).symbols) == ["WRONG"]
    job = backfill(path, options=(named := ReadOptions(symbol="A")))
    assert (job.failures, list(job.symbols)) == (1, ["WRONG"])
    assert f"--forget {path}" in job.notes
    backfill(path, options=named, forget=[path])
    assert backfill(path.rename(tmp_path / "b.csv"), options=named).notes == ""
    assert_equals_one_replay(out, DAY)


def test_a_corrected_flag_replaces_what_the_file_gave(tmp_path, out, backfill):
    DAY.with_columns(pl.col("time").dt.replace_time_zone(None)).write_csv(path := tmp_path / "a.csv")
    for tz in ("Pacific/Honolulu", "UTC"):
        backfill(path, options=ReadOptions(tz=tz))
    assert_equals_one_replay(out, DAY)


@pytest.mark.parametrize(
    "versions",
    [
        pytest.param([(0, 1_000), (1_000, 2_000), (2_000, 3_000)], id="day by day"),
        pytest.param([(0, 1_400), (1_400, 2_500), (2_500, 3_000)], id="sessions that pass midnight"),
        pytest.param([(0, 1_500), (700, 2_200), (1_200, 3_000)], id="a rolling window"),
        pytest.param([(0, 2_000), (0, 0), (2_000, 3_000)], id="emptied"),
    ],
)
def test_an_overwritten_file_adds_to_its_earlier_ticks(tmp_path, out, backfill, versions):
    ticks = ticks_of("A", ticks=1_000, days=range(3))
    for start, end in versions:
        assert backfill(write_csv(tmp_path / "today.csv", ticks[start:end])).failures == 0
    assert_equals_one_replay(out, ticks)


def test_a_file_corrected_in_place_replaces_its_ticks_and_a_stray_day_can_go(tmp_path, out, backfill):
    backfill(path := write_csv(tmp_path / "a.csv", ticks_of("A", days=range(2)).with_columns(PRICE * 100)))
    [kept] = re.findall(r"from 2014-05-14, stay in the folder as (\S+)", backfill(write_csv(path, DAY)).notes)
    assert streamvol_here("backfill", "--output", out, "--forget", kept).returncode == 0
    assert_equals_one_replay(out, DAY)


@pytest.mark.parametrize("fault", WITHDRAWN)
def test_a_withdrawn_file_is_not_mixed_with_its_replacement(tmp_path, out, backfill, fault):
    ticks, words = WITHDRAWN[fault]
    backfill(old := write_csv(tmp_path / "old.csv", ticks))
    before = {path: path.read_bytes() for path in out.rglob("*.parquet")}
    old.unlink()
    new = write_csv(tmp_path / "new.csv", DAY)
    with pytest.raises(sv.InputError):
        backfill(new)
    assert_refused(streamvol_here("backfill", new, "--output", out), str(old), str(new), words, "--forget")
    assert before == {path: path.read_bytes() for path in out.rglob("*.parquet")}
    for _ in range(2):
        backfill(new, forget=[old])
        assert_equals_one_replay(out, DAY)


def test_two_scales_are_refused_although_both_files_are_there(tmp_path, backfill):
    write_csv(tmp_path / "in/a.csv", DAY[:2_000])
    write_csv(tmp_path / "in/b.csv", DAY[1_900:].with_columns(PRICE * 100))
    with pytest.raises(sv.InputError, match="prices are 100 times the first's"):
        backfill(tmp_path / "in")


def test_overlapping_downloads_count_once(tmp_path, out, backfill):
    ticks = pl.concat([DAY, DAY[::7]]).sort("time", maintain_order=True)  # Some trades are alike.
    cuts = [(0, 1_500), (1_001, 2_400), (1_200, len(ticks))]
    job = backfill(*(write_csv(tmp_path / f"{start}.csv", ticks[start:end]) for start, end in cuts))
    assert job.symbols["A"][0].proof.drops["duplicate"] == sum(b - a for a, b in cuts) - len(ticks)
    assert_equals_one_replay(out, ticks)


@pytest.mark.parametrize("shared", [0, 2, 4])
def test_pages_that_share_an_instant_count_its_trades_once(tmp_path, out, backfill, shared):
    ticks = pl.concat([DAY, *[DAY[1_500]] * 3]).sort("time").with_row_index("trade_id", 1)
    # Four equal trades lie at the seam. The first page ends with two, or all if the second repeats them.
    end = 1_500 + max(shared, 2)
    pages = ticks[:end], ticks[end - shared :]
    job = backfill(*(write_csv(tmp_path / f"{n}.csv", page) for n, page in enumerate(pages)))
    assert job.symbols["A"][0].proof.drops.get("duplicate", 0) == shared
    assert_equals_one_replay(out, ticks.drop("trade_id"))


def test_two_venues_are_merged_and_stay_so_when_their_files_are_deleted(tmp_path, out, backfill):
    ticks = ticks_of("A", days=range(2)).unique("time", maintain_order=True)
    venues = [write_csv(tmp_path / f"{n}.csv", ticks[-2_000:][n::2]) for n in range(2)]
    assert "overlap in A" in backfill(*venues).notes
    for path in venues:
        path.unlink()
    assert backfill(write_csv(tmp_path / "earlier.csv", ticks[:-2_000])).days_written == 2
    assert_equals_one_replay(out, ticks)


def test_a_recording_that_was_read_as_it_grew_gives_way_to_its_archive(tmp_path, out, backfill):
    batch, recorder = market("A"), Recorder(tmp_path / "recorded")
    recorder.write(batch)
    recorder.close()
    [path] = (tmp_path / "recorded").glob("*.csv")
    whole = path.read_bytes()
    path.write_bytes(b"".join(whole.splitlines(keepends=True)[:1_000]))
    backfill(path)
    path.unlink()
    path.with_suffix(".csv.gz").write_bytes(gzip.compress(whole))
    backfill(tmp_path / "recorded")
    assert_equals_one_replay(out, DAY)


def test_a_file_in_cents_is_not_joined_to_the_next(tmp_path, backfill):
    paths = (
        write_csv(tmp_path / "a.csv", DAY[:1_500].with_columns(PRICE * 100)),
        write_csv(tmp_path / "b.csv", DAY[1_500:]),
    )
    with pytest.raises(sv.InputError, match=r"leap from .*a\.csv to .*b\.csv"):
        backfill(*paths)
    assert backfill(*paths, options=ReadOptions(leaps="keep")).days_written == 1


def test_a_roll_between_files_is_no_jump(tmp_path, out, backfill):
    ticks = sv.simulate(3_000, symbols=["ES"])
    rolled = ticks.with_columns(
        price=PRICE * 1.01 ** (ROW // 1_000), expiry=pl.format("2024-0{}-15", 3 + 3 * (ROW // 1_000))
    )
    # The first file names no contract, and the third has a roll of its own.
    for number, part in enumerate(
        [rolled[:500].drop("expiry"), rolled[500:1_000], rolled[1_000:2_500], rolled[2_500:]]
    ):
        backfill(write_csv(tmp_path / f"{number}.csv", part))
    assert results(out, "jumps").is_empty()
    estimates = results(out, "estimates")
    smooth = ticks["price"].gather(estimates["tick"]).to_numpy() * 1.01**2
    assert estimates["price"].to_numpy() == pytest.approx(smooth, rel=2e-3)


def test_unnamed_files_in_different_folders_are_not_one_instrument(tmp_path, backfill):
    for day, name in enumerate(("apple shares", "some other shares")):
        write_csv(tmp_path / f"in/{name}/2014-05-1{3 + day}.csv", ticks_of("A", days=[day]).drop("symbol"))
    with pytest.raises(sv.InputError, match="lie in different folders"):
        backfill(tmp_path / "in")
    (tmp_path / "in/apple shares").rename(tmp_path / "in/AAPL")
    (tmp_path / "in/some other shares").rename(tmp_path / "in/MSFT")
    assert list(backfill(tmp_path / "in").symbols) == ["AAPL", "MSFT"]
