"""Bars at a daemon: from a broker, through a crash, and from files for a warm start."""

import json
from collections import Counter
from contextlib import closing
from functools import partial

import numpy as np
import polars as pl
import pytest

import streamvol as sv
from streamvol.runners.daemon.warm_start import warm_up
from streamvol.runners.shared.settings import load_settings
from streamvol_connectors.bars import BarBatch, decode_bars, encode_bars
from streamvol_connectors.recording import Recording
from streamvol_connectors.source import TickBatch
from tests.support.bars import SHARE_YEAR_SECONDS, bars_of, rows_of, saved, share_ticks, u_shape, with_jump
from tests.support.cli import streamvol_here
from tests.support.daemon import Running, until
from tests.support.engine import Fed
from tests.support.replay import write_csv
from tests.support.state_fixture import crash, feed, open_state, stored_history

SECOND = 10**9
LATER_NS = 1_750_000_000 * SECOND
BARS = bars_of(with_jump(share_ticks(3), 30_000, 0.03), 300)
ROWS = rows_of(BARS)


def batch_of(ticks):
    return TickBatch("A", ticks["time"].to_physical().to_numpy(), ticks["price"].to_numpy())


def library(rows=ROWS):
    events = list(sv.SpotVolatility("A").take_bars(rows).events())
    return ([event for event in events if isinstance(event, kind)] for kind in (sv.Estimate, sv.Jump))


def live(fed, rows):
    for row in np.split(rows, len(rows)):
        fed.take(BarBatch("A", row), arrival_ns=row["end_ns"].item())
    return rows["end_ns"].item(-1)


@pytest.mark.parametrize("closes_alone", [False, True])
def test_bars_cross_the_wire_bit_for_bit(closes_alone):
    rows = rows_of(bars_of(share_ticks(1), 60, closes_alone=closes_alone))
    back = decode_bars("A", encode_bars(BarBatch("A", rows, 7)), Counter())
    assert (back.bars.tobytes(), back.seq) == (rows.tobytes(), 7)


def test_a_bad_bar_costs_only_itself():
    good = {"start": 1_700_000_000_000, "end": "2023-11-14T22:14:20Z", "close": "1.5", "volume": 3}
    bad = [5, {}, *(good | change for change in ({"close": None}, {"end": "noon"}, {"low": []}))]
    odd = [good | {"end": end} for end in (1_700_000_000.0, 1_700_086_400)]
    batch = decode_bars("A", json.dumps([*bad, good, *odd]).encode(), drops := Counter())
    assert batch.bars[["start_ns", "end_ns", "close"]].tolist() == [
        (17 * 10**17, 1_700_000_060 * SECOND, 1.5)
    ]
    assert decode_bars("A", b"\xff{", drops) is None
    assert drops == {"bad_bar": 5, "bad_length": 2, "malformed": 1}


def test_a_bar_that_is_sent_twice_or_is_still_forming_changes_nothing():
    fed, forming = Fed(), ROWS[100:101].copy()
    forming["close"] *= 1.001
    now_ns = live(fed, ROWS[:100])
    fed.take(BarBatch("A", forming), BarBatch("A", ROWS[97:100]), arrival_ns=now_ns + 200 * SECOND)
    live(fed, ROWS[100:])
    assert [each.volatility for each in fed.estimates] == [each.volatility for each in next(library())]
    assert fed.status.drops == {"future_time": 1, "late": 3}


def test_the_papers_method_counts_bars_as_dropped():
    fed = Fed(estimator={"method": "asve"})
    live(fed, ROWS[:3])
    assert fed.status.drops == {"needs_ticks": 3}


def test_silence_counts_from_when_the_next_bar_is_due():
    fed = Fed(alerts=[{"name": "quiet", "when": "stale", "above": 60}])
    end_ns = live(fed, ROWS[:30])
    for seconds, state, alerts in [(359, "live", 0), (361, "stale", 1)]:
        fed.take(arrival_ns=end_ns + seconds * SECOND, wake=True)
        assert (fed.status_at(end_ns + seconds * SECOND).state, len(fed.alerts)) == (state, alerts)
    for time_ns in end_ns + np.arange(400, 403) * SECOND:
        fed.take(TickBatch.single("A", time_ns, ROWS["close"][29]), arrival_ns=int(time_ns))
    fed.take(arrival_ns=int(time_ns) + SECOND, wake=True)
    assert fed.status_at(int(time_ns) + 65 * SECOND).state == "stale"


def test_a_share_is_not_stale_before_its_first_bar_of_the_day_can_come():
    fed, rows = Fed(estimator={"calendar": "XNYS"}), rows_of(bars_of(share_ticks(3), 3_600))
    live(fed, rows[:14])
    due_ns = rows["end_ns"].item(14)
    assert fed.status_at(due_ns + 59 * SECOND).state != "stale" == fed.status_at(due_ns + 61 * SECOND).state


def test_a_crash_changes_no_event_and_bars_are_not_recorded_as_ticks(tmp_path):
    ticks = batch_of(share_ticks(1, first="2024-01-11"))
    opened, record = partial(open_state, history_hours=1_000), tmp_path / "record"
    messages = [*(BarBatch("A", part) for part in np.array_split(ROWS, 9)), ticks]
    with closing(opened(tmp_path / "whole")) as durable:
        durable.commit(messages, LATER_NS)
    durable = opened(tmp_path / "0", record=record)
    for life, part in enumerate((messages[:4], messages[4:8], messages[8:]), 1):
        feed(durable, *part, arrival_ns=LATER_NS)
        durable = opened(crash(durable, tmp_path / str(life)), record=record)
        assert durable.recovered_entries == len(part)
    with closing(durable), closing(opened(tmp_path / "whole")) as whole:
        assert stored_history(durable, "A") == stored_history(whole, "A")
        assert stored_history(durable, "A")[1][0] == list(library())[1][0]
        assert durable.engine.instruments["A"].estimate.block_ticks > 1
    recorded = pl.concat(Recording(sorted(record.glob("*.csv*"))).chunks())
    assert recorded["price"].to_list() == ticks.price.tolist()


@pytest.mark.slow
def test_a_replay_of_bars_reaches_a_daemon_through_a_broker(tmp_path, mosquitto, client):
    estimates, jumps = library()
    with Running(tmp_path, "--broker", mosquitto.url, "--state-dir", tmp_path / "state"):
        client.publish(("bars/A", b"{}"), ("bars/A/B", b"{}"))
        path = saved(BARS, tmp_path / "bars.csv")
        result = streamvol_here("replay", path, "--speed", "max", "--broker", mosquitto.url)
        assert (result.returncode, "published 234 bars" in result.stderr) == (0, True), result.stderr
        client.await_estimate(estimates[-1])
        until(lambda: client.jumps("A") == jumps != [])
        until(lambda: client.status()["drops"] == {"bad_bar": 1, "bad_topic": 1}, client.status)


def test_topics_of_bars_must_lie_apart():
    with pytest.raises(sv.InputError, match="set bar_prefix"):
        load_settings(tick_prefix="bars")


def warmed(*paths):
    fed, settings = Fed(), load_settings(warm_start=list(map(str, paths)))
    assert warm_up(fed.engine, settings, ()) == ["A"]
    return fed


@pytest.mark.parametrize("seconds", [60, 900])
def test_a_month_of_bars_gives_live_ticks_the_time_of_day_and_the_level(tmp_path, seconds):
    ticks = share_ticks(22, shape=u_shape)
    past, today = ticks[:-11_701], ticks[-11_701:]
    fed = warmed(saved(bars_of(past, seconds), tmp_path / "bars.csv"))
    fed.take(batch_of(today), arrival_ns=LATER_NS)
    time_ns = np.array([each.time_ns for each in fed.estimates])
    truth = np.sqrt(np.interp(time_ns, batch_of(today).time_ns, today["variance"]) * SHARE_YEAR_SECONDS)
    minutes = (time_ns - batch_of(today).time_ns[0]) / 60e9
    usual, spot = (
        np.array([getattr(each, name) for each in fed.estimates]) / truth
        for name in ("usual_volatility", "volatility")
    )
    assert {each.seconds_per_year for each in fed.estimates} == {SHARE_YEAR_SECONDS}
    # The truth falls from 30% at the open to 13% at noon.
    for first, last in [(0, 10), (10, 30), (180, 210)]:
        within = (first <= minutes) & (minutes < last)
        assert (usual[within].mean(), spot[within].mean()) == pytest.approx((1, 1), abs=0.15)


def test_forecasts_stay_near_the_truth_where_ticks_take_over_from_bars(tmp_path):
    ticks = share_ticks(22, shape=u_shape)
    past, rest = ticks[:-9_000], ticks[-9_000:]
    fed = warmed(saved(bars_of(past, 60), tmp_path / "bars.csv"))
    ratios = []
    for minute in rest[:900].iter_slices(30):
        (forecast,) = fed.engine.instruments["A"].forecasts([600])
        ahead = ticks.filter(pl.col("time").to_physical() > forecast.time_ns).head(300)
        ratios.append(np.sqrt(forecast.variance / (2 * ahead["variance"].sum())))
        fed.take(batch_of(minute), arrival_ns=batch_of(minute).time_ns.item(-1), wake=True)
    assert ratios == pytest.approx([1] * 30, abs=0.15)
    assert np.abs(np.diff(ratios)).max() < 0.1


def test_a_warm_start_takes_bars_and_then_ticks(tmp_path):
    ticks = share_ticks(1, first="2024-01-11").drop("variance")
    fed = warmed(write_csv(tmp_path / "a.csv", ticks), saved(BARS, tmp_path / "b.csv"))
    wanted = sv.SpotVolatility("A")
    wanted.update_bars(BARS)
    wanted.update_many(ticks)
    assert fed.engine.instruments["A"].estimator.forecast(300) == wanted.forecast(300)
