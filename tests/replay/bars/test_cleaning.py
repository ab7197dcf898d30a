"""What is left out, and why."""

import numpy as np
import pytest

from streamvol_replay.bars.merge import MergedBars
from streamvol_replay.options import ReadOptions
from tests.support.bar_files import lines, made_bars, plain

pytestmark = pytest.mark.usefixtures("any_blocks")

BARS = made_bars(60)


def test_impossible_bars_are_counted_by_reason(files):
    bars = list(BARS)
    bars[3] = bars[3]._replace(high=bars[3].low, low=bars[3].high)
    bars[5] = bars[5]._replace(open=60)
    bars[7] = bars[7]._replace(close=40)
    bars[9] = bars[9]._replace(low=0)
    bars[11] = bars[11]._replace(close="")
    bars[13] = bars[13]._replace(low=-1)
    bars[15] = bars[15]._replace(low=bars[15].low / 100)
    bars[17] = bars[17]._replace(start="soon")
    assert files.read(lines(bars)) == [bar for bar in bars if bar in BARS]
    assert files.report.skipped == {
        "high_below_low": 1,
        "open_outside_range": 1,
        "close_outside_range": 1,
        "bad_price": 3,
        "mixed_units": 1,
        "bad_time": 1,
    }


def test_a_bar_that_ends_before_it_starts(files):
    bars = [BARS[0]._replace(end=BARS[0].start - 60), *BARS[1:]]
    text = lines(bars, lambda b: f"{b.start},{b.end},{b.cells()}", "start,end,open,high,low,close,volume")
    assert files.read(text) == BARS[1:]
    assert files.report.skipped == {"end_before_start": 1}


def test_the_noise_of_single_precision_is_no_fault(files):
    found = files.read(lines([bar._replace(close=float(np.float32(bar.high))) for bar in BARS]))
    assert len(found) == len(BARS)
    assert all(bar.low <= bar.close <= bar.high for bar in found)


def test_overlapping_pages_and_an_unfinished_bar(files):
    unfinished = BARS[30]._replace(close=BARS[30].open, volume=BARS[30].volume / 2)
    for bars in ([*BARS[:30], unfinished, *BARS[20:]], BARS[20:] + BARS[:30] + [unfinished]):
        assert files.read(lines(bars)) == BARS
        assert files.report.skipped == {"duplicate": 10, "revised": 1}


def test_flat_bars_without_volume_are_fillers_unless_there_never_is_a_volume(files):
    flat = [bar._replace(open=50, high=50, low=50, close=50, volume=0) for bar in BARS]
    moving = BARS[50]._replace(volume=0)
    assert files.read(lines(flat[:40] + BARS[40:50] + [moving])) == [*BARS[40:50], moving]
    assert files.report.skipped == {"no_trades": 40}
    assert files.read(lines([*flat[:50], moving])) == [*flat[:50], moving]


def scaled(bar, factor):
    return bar._replace(**{field: getattr(bar, field) * factor for field in ("open", "high", "low", "close")})


@pytest.mark.parametrize("places", [range(5), range(20, 45), [10, 12, 59]])
@pytest.mark.parametrize("factor", [0.01, 100])
def test_pounds_and_pence_are_put_in_the_commoner_unit(files, places, factor):
    bars = [scaled(bar, factor) if place in places else bar for place, bar in enumerate(BARS)]
    assert np.array(files.read(lines(bars))) == pytest.approx(np.array(BARS), rel=1e-12)
    assert any("pence" in note for note in files.report.guesses)
    assert files.read(lines(bars), leaps="keep") == bars


def test_a_roll_leaves_no_step_in_one_file_or_between_two(files):
    new = [scaled(bar, 1.02) for bar in BARS[30:]]
    header = "symbol,expiry,time,open,high,low,close,volume"
    rows = [f"ZZ,{'202406' if bar in new else '202403'},{bar.start},{bar.cells()}" for bar in BARS[:30] + new]
    expected = np.array([scaled(bar, new[0].open / BARS[29].close) for bar in BARS[:30]] + new)
    assert np.array(files.read(lines(rows, str, header))) == pytest.approx(expected, rel=1e-12)
    assert files.read(lines(rows, str, header), leaps="keep") == BARS[:30] + new
    paths = [files.write(lines(rows[at : at + 30], str, header), f"{at}.csv") for at in (0, 30)]
    merged = MergedBars(paths, ReadOptions())
    assert np.array(plain(merged.read())) == pytest.approx(expected, rel=1e-12)
    assert sum("rolls at" in note for note in merged.warnings) == 1
