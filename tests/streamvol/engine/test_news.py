"""A calendar of releases and named rolls, for many symbols."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pytest

import streamvol as sv
from streamvol.engine.engine import Engine
from streamvol.engine.rules import AlertRule
from streamvol.engine.settings import EngineSettings
from streamvol.runners.shared.settings import load_settings
from streamvol_connectors.source import ROLL, MixedBatch, TickBatch
from tests.support.engine import Fed
from tests.support.market import SECOND, START_NS, clock, moved, near, walk
from tests.support.news import bars_of, calendar, news_of

TIME_NS = clock(36_000, 2)
DUE = range(7_200, 72_000, 7_200)
NEWS = calendar(*((second, "Payrolls", "USD", 3) for second in DUE), (10_000, "Petty", "NZD", 0))
CALM = walk(len(TIME_NS), seed=1, noise_sd=1e-5)
MOVED = walk(len(TIME_NS), noise_sd=1e-5)
for number, second in enumerate(DUE):
    MOVED = moved(MOVED, second // 2 + 1, 0.004 * (-1) ** number, over=4)
TICKS = pl.DataFrame(
    {"symbol": ["MOVED", "CALM"] * len(CALM), "time": TIME_NS.repeat(2), "price": np.c_[MOVED, CALM].ravel()}
)
RULES = AlertRule(name="soon", when="release", ahead_seconds=600, above=8), AlertRule(name="big", when="jump")


def events_in_chunks(size, saves=False):
    engine = Engine(EngineSettings(news=news_of(NEWS), alerts=RULES, forecast_horizons=(300.0, "close")))
    index, events, forecasts = np.arange(len(TICKS)) % 2, [], []
    for first in range(0, len(TICKS), size):
        rows = slice(first, first + size)
        columns = index[rows], TICKS["time"].to_numpy()[rows], TICKS["price"].to_numpy()[rows]
        step = engine.take_ordered(MixedBatch(["MOVED", "CALM"], *columns))
        events += step.jumps_and_alerts()
        forecasts += [(first + at, made) for at, made in step.forecasts]
        if saves and first // size % 20 == 0:
            engine.restore(engine.save("MOVED"))
    return events, forecasts


def test_an_alert_warns_of_the_releases_that_a_symbol_has_learned_to_mind():
    events, _ = whole = events_in_chunks(len(TICKS))
    assert events_in_chunks(97, saves=True) == whole
    warnings = [event for event in events if getattr(event, "rule", "") == "soon"]
    turns = [(a.state, (a.time_ns - START_NS) // SECOND, a.release) for a in warnings if a.symbol == "MOVED"]
    expected = [
        (s, due + after, "Payrolls") for due in DUE for s, after in (("raised", -600), ("cleared", 300))
    ]
    assert turns[-16:] == expected[-16:]
    assert warnings[-1].release_time_ns == START_NS + DUE[-1] * SECOND
    assert not [a for a in warnings if a.symbol == "CALM" and a.time_ns > START_NS + DUE[-3] * SECOND]
    jumps = [event for event in events if isinstance(event, sv.Jump) or event.rule == "big"]
    assert {event.release for event in jumps if event.symbol == "MOVED"} == {"Payrolls"}


def test_a_warning_ends_when_its_release_leaves_the_calendar():
    engine = Engine(EngineSettings(news=news_of(NEWS), alerts=RULES[:1]))
    engine.take_ordered(TickBatch("A", TIME_NS[:17_900], MOVED[:17_900]))
    assert engine.configure(replace(engine.settings, news=news_of(NEWS[1:]))) == []
    (cleared,) = engine.configure(replace(engine.settings, news=news_of(NEWS[:2])))
    assert (cleared.state, cleared.release) == ("cleared", "Payrolls")


def test_a_market_and_its_features_agree_with_one_estimator(tmp_path):
    NEWS.to_csv(path := tmp_path / "news.csv", index=False)
    now, rolls = START_NS + (DUE[-1] - 60) * SECOND, [START_NS + 5_001 * SECOND]
    past = TICKS.filter(pl.col("time") <= now)
    alone, market = (
        sv.SpotVolatility("MOVED", news=NEWS, rolls=rolls),
        sv.Market(news=path, rolls={"M*": rolls}),
    )
    updates = alone.update_many(past.filter(symbol="MOVED"))
    market.update_many(past[:1_000])
    market = pickle.loads(pickle.dumps(market))
    made = market.update_many(past[1_000:])
    assert made.to_polars("jumps").filter(symbol="MOVED")["release"].to_list() == ["Payrolls"] * (
        len(DUE) - 1
    )
    assert made["MOVED"].to_polars("jumps").equals(updates.to_polars("jumps"))
    assert (ahead := market.forecast("MOVED", "5m", now)) == alone.forecast(300, now)
    table = sv.features(TICKS, at=[now], news=NEWS, rolls={"M*": rolls}).filter(symbol="MOVED")
    assert table["variance_300"].item() == ahead.variance
    market.news = None
    assert market.forecast("MOVED", 300, now).variance < ahead.variance / 5


@pytest.mark.parametrize("after_s", [0, 20], ids=["between bars", "within a bar"])
@pytest.mark.parametrize("as_bars", [False, True])
def test_a_named_roll_is_in_no_table(as_bars, after_s):
    tick = (40 + 600 * 60 + after_s) // 2  # A minute begins 40 s after the first tick.
    rolls = pd.DataFrame({"symbol": ["UNNAMED"], "time": pd.to_datetime(TIME_NS[[tick]], utc=True)})

    def seen(price, **rolls):
        data = bars_of(TIME_NS, price, 60) if as_bars else pd.DataFrame({"time": TIME_NS, "price": price})
        row = sv.features(data, at=[TIME_NS[tick + 200]], **rolls).iloc[0]
        return row["last_jump_size"], row["variance_1800"], sv.daily(data, **rolls)["realised_5min"].iloc[-1]

    plain, (jump, *rolled) = seen(CALM), seen(moved(CALM, tick, 0.02), rolls=rolls)
    assert seen(moved(CALM, tick, 0.02))[0] == near(0.02)
    assert not abs(jump) > 0.001
    assert rolled == [near(plain[1]), near(plain[2], 0.02)]


@pytest.mark.parametrize("named", [False, True])
def test_a_pair_hears_of_rolls(named):
    def beta(step):
        fed = Fed(pairs=["A,B"], rolls={"A": [int(TIME_NS[3_000])] * named})
        for rows, factor, lost in ((slice(3_000), 1, 0), (slice(3_000, 3_100), step, 0 if named else ROLL)):
            a = TickBatch("A", TIME_NS[rows], (MOVED * CALM)[rows] * factor, lost=lost)
            fed.take(a, TickBatch("B", TIME_NS[rows], CALM[rows]), arrival_ns=int(TIME_NS[rows][-1]))
        return fed.engine.newest()[-1].beta

    assert beta(1.0002) == near(beta(1), 1e-6)


def test_the_daily_table_names_each_sessions_releases():
    assert sv.daily(TICKS.filter(symbol="CALM"), news=NEWS)["releases"].to_list() == ["Payrolls"]


def test_the_settings(tmp_path):
    (config := tmp_path / "desk.toml").write_text(
        'news = "news.csv"\nforecast_horizons = ["close", "5m", 1, 300]\n[estimator]\ncalendar = "XNYS"\n'
        '[rolls]\nNVDA = [2024-06-10]\n"GC*" = [2024-05-29T22:00:00Z]\n'
    )
    settings = load_settings(config)
    assert (settings.news, settings.engine.forecast_horizons) == (tmp_path / "news.csv", (1, 300, "close"))
    rolls = [settings.engine.rolls_for(symbol).tolist() for symbol in ("NVDA", "GCQ4", "IBM")]
    assert rolls == [[pd.Timestamp("2024-06-10 04:00Z").value], [pd.Timestamp("2024-05-29 22:00Z").value], []]
    with pytest.raises(sv.InputError, match="soon needs a calendar of releases"):
        load_settings(alerts=[{"name": "soon", "when": "release"}])


@pytest.mark.parametrize("size", [1, 2_000])
@pytest.mark.parametrize(("named", "lost", "alerts"), [(False, 0, 1), (True, 0, 0), (False, ROLL, 0)])
def test_a_roll_is_no_fast_move(named, lost, alerts, size):
    rules, rolls = (AlertRule(name="slide", when="fast_move"),), {"A": (int(TIME_NS[3_000]),) * named}
    engine, price = Engine(EngineSettings(alerts=rules, rolls=rolls)), moved(CALM, 3_000, 0.02)
    losses = np.where(np.arange(len(price)) == 3_000, lost, 0)
    for rows in (slice(2_900), slice(2_900, 3_000 + size), slice(3_000 + size, 5_100)):
        engine.take_ordered(TickBatch("A", TIME_NS[rows], price[rows]), losses[rows])
    assert engine.instruments["A"].alerts == 2 * alerts
