"""Gaps, late ticks, wrong stamps and trading hours."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

import streamvol as sv
from streamvol.core.calendars import CLOSED, TradingHours
from tests.support.market import SECOND, VARIANCE_PER_TICK, assert_sound, clock, mean_of, moved, run, walk

N, AT = 20_000, 10_000
HOUR = 3_600 * SECOND
NEW_YORK = "America/New_York"


def paused(pause_ns):
    return clock(N) + pause_ns * (np.arange(N) >= AT)


@pytest.mark.parametrize("pause_ns", [4 * HOUR, 17 * HOUR, 65 * HOUR])
@pytest.mark.parametrize("method", ["adaptive", "asve"])
def test_the_return_over_a_night_is_neither_volatility_nor_a_jump(pause_ns, method):
    estimator, gapped = run(paused(pause_ns), moved(walk(N), AT, 0.05), method=method)
    _, unmoved = run(paused(pause_ns), walk(N), method=method)
    np.testing.assert_allclose(gapped.estimates["volatility"], unmoved.estimates["volatility"], rtol=1e-6)
    assert gapped.jumps["tick"].tolist() == unmoved.jumps["tick"].tolist()
    assert estimator.drops == {}


def test_the_estimator_resumes_warm_after_a_night():
    _, out = run(paused(17 * HOUR), moved(walk(N), AT, 0.05))
    before, after = out.estimates[np.searchsorted(out.estimates["tick"], AT) + np.array([-1, 0])]
    assert after["tick"] < AT + 40
    assert after["variance_per_second"] == pytest.approx(before["variance_per_second"], rel=0.2)
    assert after["ticks_per_second"] == pytest.approx(1, rel=0.01)
    assert len(out.jumps) == 0


def test_a_feed_that_slows_down_for_good_is_followed():
    waits = np.where(np.arange(N) < AT, 1, 600) * SECOND
    _, out = run(np.cumsum(waits), walk(N))
    assert mean_of(out, "ticks_per_second", AT + 2_000) == pytest.approx(1 / 600, rel=0.01)


def test_the_pauses_of_a_feed_that_comes_in_bursts_are_no_gaps():
    waits = np.where(np.arange(N) % 200, SECOND // 1_000, 400 * SECOND)
    _, out = run(clock(1) + np.cumsum(waits), walk(N))
    assert mean_of(out, "ticks_per_second", AT) == pytest.approx(0.5, rel=0.35)


def test_unusable_ticks_are_counted_and_change_nothing():
    time_ns, price, at = clock(N), walk(N), [500, 3_000, 3_000, 7_000, 9_000, 9_500]
    bad_times = time_ns[at] - [0, 0, 0, 0, 5 * SECOND, 2 * HOUR]
    bad_prices = [0.0, -1.0, np.nan, np.inf, 100.0, 100.0]
    estimator, out = run(np.insert(time_ns, at, bad_times), np.insert(price, at, bad_prices))
    clean = run(time_ns, price)[1]
    assert estimator.drops == {"bad_price": 4, "late": 2}
    assert estimator.ticks == N + 6
    assert out.estimates["volatility"].tolist() == clean.estimates["volatility"].tolist()
    assert out.estimates["tick"][-1] == clean.estimates["tick"][-1] + 6


@pytest.mark.parametrize("at", [0, 3, AT])
@pytest.mark.parametrize("stamp_ns", [clock(1)[0] + 400 * 24 * HOUR, 2**63 - 1])
def test_one_stamp_far_in_the_future_is_the_only_tick_lost(at, stamp_ns):
    estimator, out = run(np.insert(clock(N), at, stamp_ns), np.insert(walk(N), at, 100.0))
    assert estimator.drops == {"future_time": 1}
    assert out.estimates["volatility"].tolist() == run(clock(N), walk(N))[1].estimates["volatility"].tolist()


@pytest.mark.parametrize(("wrong", "ahead_ns"), [(1, 60 * SECOND), (3, 9_000 * HOUR)])
def test_wrong_stamps_that_were_believed_are_outvoted(wrong, ahead_ns):
    time_ns = clock(N, 0.01)
    time_ns[AT : AT + wrong] += ahead_ns
    estimator, out = run(time_ns, walk(N))
    assert estimator.drops == {"late": wrong}
    assert estimator.time_ns == time_ns[-1]
    assert out.estimates["tick"][-1] > N - 200
    assert_sound(out)


def test_a_repeated_stretch_of_ticks_does_not_wind_the_clock_back():
    estimator, _ = run(clock(N), walk(N))
    again = estimator.update_many(clock(N)[AT:], walk(N)[AT:])
    assert estimator.drops == {"late": N - AT - 1}
    assert len(again.estimates) <= 1


@pytest.mark.parametrize("method", ["adaptive", "asve"])
def test_restart_gives_a_fresh_estimators_values_and_goes_on_numbering(method):
    estimator, first = run(clock(3_000), walk(3_000), method=method)
    estimator.restart()
    assert (estimator.warm_up, estimator.time_ns) == (0, None)
    second = estimator.update_many(clock(3_000), walk(3_000)).estimates
    assert second["volatility"].tolist() == first.estimates["volatility"].tolist()
    assert second["seq"][0] == len(first.estimates)
    assert (second["tick"] == first.estimates["tick"] + 3_000).all()


@pytest.mark.parametrize(
    ("text", "minutes_open"),
    [
        ("09:30-16:00", lambda m: (m >= 570) & (m < 960)),
        ("18:00-17:00", lambda m: (m >= 1_080) | (m < 1_020)),
        ("12:30-15:00, 09:00-11:30", lambda m: ((m >= 540) & (m < 690)) | ((m >= 750) & (m < 900))),
        ("00:00-24:00", lambda m: m >= 0),
    ],
)
@pytest.mark.parametrize("tz", [NEW_YORK, "Pacific/Auckland"])
def test_trading_hours_follow_the_local_clock_through_its_changes(text, minutes_open, tz):
    times = pd.date_range("2024-03-08", "2024-04-09", freq="10min", tz="UTC").as_unit("ns")
    local, hours = times.tz_convert(tz), TradingHours.parse(text, tz)
    sessions = hours.sessions(times.asi8)
    assert ((sessions != CLOSED) == minutes_open(local.hour * 60 + local.minute)).all()
    assert sessions.tolist() == [hours.session(time_ns) for time_ns in times.asi8.tolist()]


def test_ticks_outside_the_trading_hours_are_dropped_and_the_night_is_a_gap():
    midnight = int(datetime(2024, 3, 5, tzinfo=ZoneInfo(NEW_YORK)).timestamp()) * SECOND
    time_ns = midnight + np.arange(86_400) * 2 * SECOND
    price = moved(walk(86_400), 43_200, 0.03)
    estimator, out = run(time_ns, price, trading_hours="09:30-16:00", tz=NEW_YORK)
    assert estimator.drops == {"outside_hours": 86_400 - 23_400}
    assert len(out.jumps) == 0
    assert mean_of(out, "variance_per_tick") == pytest.approx(VARIANCE_PER_TICK, rel=0.15)
    last = out.estimates[-1]
    assert last["volatility"] ** 2 == pytest.approx(last["variance_per_second"] * 252 * 23_400)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"trading_hours": "9 to 5"}, "must look like 09:30-16:00"),
        ({"trading_hours": "09:00-12:00,11:00-15:00"}, "overlap"),
        ({"tz": "New York"}, "not a time zone"),
        ({"tz": "../etc"}, "not a time zone"),
        ({"method": "ewma"}, "adaptive or asve"),
        ({"false_jumps_per_day": 0}, "false_jumps_per_day must be a positive number"),
        ({"seconds_per_year": "252"}, "seconds_per_year must be a positive number"),
        ({"block_ticks": 2.5}, "block_ticks must be a whole number"),
        ({"halflife": 5}, "no setting halflife"),
    ],
)
def test_a_wrong_setting_is_named(settings, cause):
    with pytest.raises(sv.InputError, match=cause):
        sv.SpotVolatility(**settings)
