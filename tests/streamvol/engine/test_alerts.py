"""The rules, against a literal reading of them, and on a real day."""

import json
import math
from datetime import UTC, datetime

import msgspec
import numpy as np
import polars as pl
import pytest

from streamvol import InputError
from streamvol.engine.rules import AlertRule
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol_connectors.source import TickBatch
from tests.support.daemon import DAY_NS, START_NS, library, part, pieces
from tests.support.engine import Fed
from tests.support.market import moved, walk

SECOND = 10**9
TICKS = 12_000


def day(price, symbol="A"):
    return TickBatch(symbol, START_NS + np.arange(len(price)) * SECOND, price)


def stormy():
    """About 18% a year, but four times as much for half an hour."""
    return day(walk(TICKS, variance=np.where(np.arange(TICKS) // 1_800 == 2, 16e-9, 1e-9), noise_sd=2e-5))


def literally(values, above, quiet_seconds=300):
    """The turns of a rule, given the time and the value of each look."""
    turns, last_high_ns = [], None
    for time_ns, value in values:
        if value >= (above if last_high_ns is None else 0.8 * above):
            turns += [(time_ns, "raised")] * (last_high_ns is None)
            last_high_ns = time_ns
        elif last_high_ns is not None and time_ns - last_high_ns >= quiet_seconds * SECOND:
            turns.append((time_ns, "cleared"))
            last_high_ns = None
    return turns


def turns_of(alerts):
    return [(alert.time_ns, alert.state) for alert in alerts]


@pytest.mark.parametrize("size", [37, TICKS])
def test_an_episode_gives_one_raised_and_one_cleared_in_any_chunking_and_across_saves(size):
    fed = Fed(alerts=[{"name": "wild", "when": "volatility", "above": 0.45}])
    for number, message in enumerate(pieces(stormy(), size)):
        fed.take(message)
        if number % 40 == 0:
            fed.engine.restore(fed.engine.save("A"))
    values = [(estimate.time_ns, estimate.volatility) for estimate in library(stormy())[0]]
    assert turns_of(fed.alerts) == literally(values, 0.45)
    assert [(alert.seq, alert.state, alert.rule) for alert in fed.alerts] == [
        (0, "raised", "wild"),
        (1, "cleared", "wild"),
    ]
    assert fed.alerts[0].value >= 0.45 > fed.alerts[1].value


def test_the_ratio_is_silent_until_the_usual_level_is_learned():
    calm = [day(walk(TICKS, seed=seed, noise_sd=2e-5)) for seed in (1, 2, 3)]
    days = [stormy(), *calm, stormy()]
    for number, batch in enumerate(days):
        batch.time_ns += number * DAY_NS
    fed = Fed(*days, alerts=[{"name": "odd", "when": "volatility_ratio", "above": 2}])
    values = [(e.time_ns, e.volatility / e.usual_volatility) for e in library(*days)[0]]
    assert turns_of(fed.alerts) == literally(values, 2)
    assert fed.alerts[0].time_ns > days[1].time_ns[0]
    assert fed.alerts[-2].time_ns > days[-1].time_ns[3_600]


def test_jumps_of_the_size_are_one_episode_until_it_is_quiet():
    price = walk(TICKS, noise_sd=2e-5)
    for tick, size in ((2_000, 0.002), (4_000, -0.006), (4_200, 0.012), (8_000, 0.006)):
        price = moved(price, tick, size)
    fed = Fed(day(price), alerts=[{"name": "big", "when": "jump", "above": 50}])
    assert len(fed.jumps) == 4
    assert [alert.state for alert in fed.alerts] == ["raised", "cleared"] * 2
    assert (fed.alerts[0].time_ns, fed.alerts[0].value) == (
        fed.jumps[1].detected_time_ns,
        -1e4 * fed.jumps[1].size,
    )
    assert 300 <= (fed.alerts[1].time_ns - fed.jumps[2].detected_time_ns) / SECOND < 330


def test_a_slide_without_a_jump_is_a_fast_move():
    price = moved(walk(TICKS, noise_sd=2e-5), 6_000, -12 * math.sqrt(600e-9), over=600)
    fed = Fed(day(price), day(price, "B"), alerts=[{"name": "slide", "when": "fast_move", "symbols": ["A*"]}])
    assert [(alert.symbol, alert.state) for alert in fed.alerts] == [("A", "raised"), ("A", "cleared")]
    assert 6_100 < (fed.alerts[0].time_ns - START_NS) / SECOND < 6_600


@pytest.mark.parametrize("flat_seconds", [3_000, 6_000])
def test_the_first_step_of_a_flat_price_is_no_fast_move_but_a_slide_from_it_is(flat_seconds):
    price = np.r_[np.full(flat_seconds, 100.0), np.full(100, 100.01), 100.01 - np.arange(300) // 2 * 0.01]
    fed = Fed(part(day(price), 0, flat_seconds + 100), alerts=[{"name": "slide", "when": "fast_move"}])
    assert (fed.status.estimate.price, fed.alerts) == (100.01, [])
    fed.take(part(day(price), flat_seconds + 100))
    assert [alert.state for alert in fed.alerts] == ["raised"]
    assert 7 <= fed.alerts[0].value < 150  # the slide has 150 steps


def test_new_estimator_settings_clear_the_old_estimators_alerts():
    days = [day(walk(TICKS, seed=seed, noise_sd=2e-5)) for seed in (1, 2, 3)] + [part(stormy(), 0, 5_000)]
    for number, batch in enumerate(days):
        batch.time_ns += number * DAY_NS
    fed = Fed(*days, alerts=[{"name": "odd", "when": "volatility_ratio", "above": 2}])
    assert fed.alerts[-1].state == "raised"
    (cleared,) = fed.engine.renew("A", EstimatorSettings(block_ticks=8))
    assert (cleared.seq, cleared.state) == (fed.alerts[-1].seq + 1, "cleared")
    assert fed.engine.instruments["A"].raised == []


def test_a_ratio_clears_at_a_time_of_day_that_has_no_usual_level():
    days = [day(walk(4_000, seed=seed, noise_sd=2e-5)) for seed in (1, 2, 3)]
    days.append(day(walk(TICKS, variance=np.where(np.arange(TICKS) // 2_000 == 1, 25e-9, 1e-9))))
    for number, batch in enumerate(days):
        batch.time_ns += number * DAY_NS
    fed = Fed(*days, alerts=[{"name": "odd", "when": "volatility_ratio", "above": 2}])
    assert math.isnan(fed.status.estimate.usual_volatility)
    assert [alert.state for alert in fed.alerts] == ["raised", "cleared"]


def test_the_default_fast_move_on_the_euro(ticks_dir):
    folder = ticks_dir.parent / "days"
    ticks = pl.read_parquet(folder / "eurusd_fxcm_2014-05.parquet")
    tz = json.loads((folder / "index.json").read_text())["eurusd_fxcm_2014-05"]["tz"]
    fed = Fed(estimator={"tz": tz}, alerts=[{"name": "fast", "when": "fast_move"}])
    step = fed.engine.take_ordered(
        TickBatch("A", ticks["time"].to_physical().to_numpy(), ticks["price"].to_numpy())
    )
    raised = [datetime.fromtimestamp(a.time_ns / 1e9, UTC) for _, a in step.alerts if a.state == "raised"]
    stamps = [f"{time:%m-%d %H:%M}" for time in raised]
    assert "05-02 12:30" in stamps
    assert any("05-08 12:51" <= stamp <= "05-08 12:56" for stamp in stamps), stamps


def test_silence_raises_once_and_a_usable_tick_clears():
    ticks = day(walk(300))
    fed = Fed(part(ticks, 0, 200), alerts=[{"name": "dead", "when": "stale"}])
    assert not fed.engine.is_due(START_NS + 59 * SECOND)
    fed.take(TickBatch.single("A", ticks.time_ns[200], 0.0), arrival_ns=START_NS + 50 * SECOND)
    for seconds in (61, 500):
        assert fed.engine.is_due(START_NS + seconds * SECOND) == (seconds == 61)
        fed.take(arrival_ns=START_NS + seconds * SECOND, wake=True)
    fed.take(part(ticks, 200), arrival_ns=START_NS + 501 * SECOND, wake=True)
    assert [(alert.state, alert.value) for alert in fed.alerts] == [("raised", 61), ("cleared", 0)]


def test_a_closed_market_is_not_stale():
    """The ticks come on a Tuesday at 12:53 in New York."""
    hours = {"trading_hours": "09:30-13:00", "tz": "America/New_York"}
    fed = Fed(day(walk(100)), estimator=hours, alerts=[{"name": "dead", "when": "stale", "above": 600}])
    opening_ns = START_NS + (20 * 3_600 + 36 * 60 + 40) * SECOND
    for now_ns, state in (
        (START_NS + 3_600 * SECOND, "closed"),
        (opening_ns + 30 * SECOND, "closed"),
        (opening_ns + 601 * SECOND, "stale"),
    ):
        assert (fed.status_at(now_ns).state, fed.engine.is_due(now_ns)) == (state, state == "stale")


def test_a_rule_that_goes_is_cleared_and_one_that_stays_is_not_raised_again():
    rules = [{"name": name, "when": "volatility", "above": 0.01} for name in ("kept", "gone")]
    fed = Fed(part(stormy(), 0, 1_000), alerts=rules)
    (cleared,) = fed.engine.configure(Fed(alerts=rules[:1]).engine.settings)
    fed.take(part(stormy(), 1_000))
    assert [(a.seq, a.rule, a.state) for a in (*fed.alerts, cleared)] == [
        (0, "kept", "raised"),
        (1, "gone", "raised"),
        (2, "gone", "cleared"),
    ]


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ({"when": "volatility"}, "needs `above`"),
        ({"when": "crash"}, "must be one of"),
        ({"when": "jump", "above": math.nan}, "0 or more"),
        ({"when": "jump", "above": 5, "clear_below": 6}, "must not exceed"),
        ({"when": "jump", "symbols": ()}, "names no symbol"),
    ],
)
def test_a_bad_rule_is_refused(rule, words):
    with pytest.raises(InputError, match=words):
        AlertRule(name="x", **rule)


@pytest.mark.parametrize(
    ("when", "above", "words"), [("volatility", 50, "write 0.5"), ("jump", 0.005, "write 50")]
)
def test_a_level_in_the_wrong_unit_is_refused_in_settings_but_opens_in_a_stored_state(when, above, words):
    rule = {"name": "x", "when": when, "above": above}
    with pytest.raises(InputError, match=words):
        Fed(alerts=[rule])
    assert msgspec.convert(rule, AlertRule).upper == above
