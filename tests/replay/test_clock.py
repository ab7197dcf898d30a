import math

import numpy as np
import polars as pl
import pytest

from streamvol import InputError
from streamvol_replay.clock import BATCH_SECONDS, MarketClock, parse_speed
from streamvol_replay.source import ReplaySource
from tests.support.replay import ticks_of


def frame(seconds, column="time"):
    return pl.DataFrame({column: (np.asarray(seconds) * 1e9).astype(np.int64)}).cast(pl.Datetime("ns", "UTC"))


def release_times(chunks, speed, *, oversleep=0.0, **options):
    """When each tick comes out, by a clock that moves only during sleeps."""
    now, released = 0.0, []
    clock = MarketClock(speed, now=lambda: now, **options)
    for chunk in chunks:
        for pause, ticks in clock.play(chunk):
            now += pause + oversleep
            released += [now] * ticks.height
    return np.array(released)


@pytest.mark.parametrize("speed", [0.5, 1, 60])
def test_no_tick_is_early_and_late_wake_ups_do_not_add_up(speed):
    seconds = np.cumsum(np.random.default_rng(0).exponential(0.1, 5_000)).round(3)
    released = release_times(frame(seconds).iter_slices(700), speed, oversleep=0.005)
    lateness = released - (seconds - seconds[0]) / speed
    assert lateness.min() > -1e-6
    assert lateness.max() < BATCH_SECONDS + 0.0101


def test_a_fast_replay_goes_in_batches():
    released = release_times([frame(np.arange(10_000))], 10_000)
    assert len(set(released)) == pytest.approx(1 / BATCH_SECONDS, abs=2)


def test_a_night_takes_a_second_but_a_quiet_spell_is_kept():
    chunks = [frame([0, 600]), frame([600 + 17 * 3600, 602 + 17 * 3600])]
    assert release_times(chunks, 1) == pytest.approx([0, 600, 601, 603])
    assert release_times(chunks, 1, max_gap_seconds=60) == pytest.approx([0, 1, 2, 4])
    assert release_times(chunks, 1, max_gap_seconds=math.inf)[-1] == pytest.approx(602 + 17 * 3600)


def test_a_recording_is_paced_by_its_clock():
    chunk = frame([0, 5_000_000, 1, 3]).hstack(frame([0, 1, 1, 3], "clock"))
    assert release_times([chunk], 1) == pytest.approx([0, 1, 1, 3])


def test_speeds():
    assert [parse_speed(text) for text in ("1", "60x", "0.5", "MAX")] == [1, 60, 0.5, None]
    for text in ("0", "-1", "nan", "inf", "fast", ""):
        with pytest.raises(InputError, match="positive number"):
            parse_speed(text)


@pytest.mark.parametrize("speed", [None, 20_000])
async def test_the_source_numbers_each_symbols_ticks(speed):
    ticks = ticks_of("A", "B", ticks=500)
    source = ReplaySource([ticks.clear(), *ticks.iter_slices(300)], speed)
    batches = [batch async for batch in source.batches()]
    for symbol in "AB":
        own = [batch for batch in batches if batch.symbol == symbol]
        assert np.concatenate([batch.seq for batch in own]).tolist() == list(range(500))
        assert (
            np.concatenate([b.price for b in own]).tolist() == ticks.filter(symbol=symbol)["price"].to_list()
        )
