"""Books behind the engine, as a daemon and Kafka workers drive them."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import streamvol as sv
from streamvol.core.derived import MARKET, DerivedKey
from streamvol.engine import cross_section
from streamvol.engine.books import Books, LiveBooks
from streamvol.engine.engine import Engine
from streamvol.engine.frames import Prices
from streamvol.engine.pairs import Pair
from streamvol.engine.settings import EngineSettings
from streamvol.engine.span_cutter import SpanCutter
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol.estimators.market.spans import ClosedSpan, Spans
from streamvol_connectors.source import MixedBatch
from tests.support.portfolios import MINUTE, SECOND, START_NS, in_turns, paths, seconds, ticks_of

LOADINGS = {"A": 0.9, "B": 0.9, "C": -0.6, "D": 0.0}
BOOK = {"A": 2e6, "B": -1e6, "C": 5e5}
SETTINGS = EngineSettings(forecast_horizons=(60.0, 300.0), derived=(MARKET,), lateness_s=30)
_JUMP = 0.01 * (np.arange(3_600)[:, None] >= 3_000)
TICKS = ticks_of(LOADINGS, paths(LOADINGS, 3_600) + _JUMP)


def batch_of(ticks):
    prices = Prices.of_ticks(ticks, SETTINGS)
    return MixedBatch(prices.symbols, prices.symbol_index, prices.time_ns, prices.price)


def started(settings=SETTINGS):
    engine = Engine(settings)
    engine.derived.start_missing(settings)
    engine.derived.market.books.hold("desk", BOOK)
    return engine


def events_of(engine, *frames):
    for frame in frames:
        engine.take_ordered(batch_of(frame))
    return engine.derived.market.new_events()


def as_text(events):
    """NaN then equals NaN. Risks and jumps each keep their order."""
    return [repr(event) for event in sorted(events, key=lambda event: isinstance(event, tuple))]


def risks_in(events):
    return [event[-1] for event in events if isinstance(event, tuple)]


@pytest.fixture(scope="module")
def events():
    return events_of(started(), TICKS)


def test_each_minute_has_a_risk_that_knows_nothing_later(events):
    risks = risks_in(events)
    assert [(risk.time_ns - START_NS) // MINUTE for risk in risks] == list(range(60))
    assert risks[0].unpriced == dict.fromkeys(BOOK, "warming_up")
    last = risks[45]
    market = sv.Market(lateness_s=0)
    market.update_many(TICKS.filter(pl.col("time").cast(pl.Int64) <= last.time_ns))
    assert (last.book, last.horizon_s, last.unpriced) == ("desk", 300, {})
    assert last.sd == pytest.approx(market.risk(BOOK, 300).sd, rel=0.05)
    assert [set(event.sizes) for event in events if isinstance(event, sv.CommonJump)] == [set("ABCD")]


def test_turns_within_the_allowance_give_the_same_events(events):
    assert as_text(events_of(started(), *in_turns(TICKS, 30))) == as_text(events)


@pytest.mark.parametrize("second", [5, 1_234, 3_015, 3_075])
def test_a_restart_gives_the_same_events(events, second):
    before, after = started(), Engine(SETTINGS)
    first = events_of(before, TICKS.filter(seconds() < second))
    for symbol in reversed(before.instruments):
        after.restore(before.save(symbol))
    after.derived.restore("market", before.derived[MARKET].save())
    assert as_text(first + events_of(after, TICKS.filter(seconds() >= second))) == as_text(events)


def test_workers_spans_give_the_same_events_through_json(events):
    topic = []
    for symbol, own in TICKS.group_by("symbol"):
        worker, cutter = Engine(SETTINGS), SpanCutter(SETTINGS)
        for part in own.iter_slices(700):
            spans = cutter.cut(worker.take_ordered(batch_of(part)))
            topic += [json.dumps(span, allow_nan=False) for span in spans.values()]
            saved, cutter = cutter.save_symbol(*symbol), SpanCutter(SETTINGS)
            cutter.restore_symbol(*symbol, saved)
    stage, made = Books(SETTINGS), []
    stage.hold("desk", BOOK)
    spans = sorted((ClosedSpan(*json.loads(text)) for text in topic), key=lambda span: span.time_ns)
    for first in range(0, len(spans), 100):
        made += stage.take(Spans.of(spans[first : first + 100], 2))
        stage = Books.restore(stage.save())
    assert as_text(made) == as_text(events)


def test_the_clock_goes_on_when_all_but_one_fall_silent():
    risks = risks_in(events_of(started(), TICKS.filter((pl.col("symbol") == "A") | (seconds() < 2_400))))
    assert len(risks) == 60
    assert risks[-1].unpriced == {"B": "stale", "C": "stale"}


@pytest.mark.parametrize("early_seconds", [0, 300])
def test_the_first_minute_after_a_night_has_its_risk_in_any_chunking(early_seconds):
    opens = pd.Timestamp(START_NS + 5 * MINUTE)
    hours = EstimatorSettings(
        trading_hours=f"{opens:%H:%M}-{opens + pd.Timedelta(minutes=40):%H:%M}", tz="UTC"
    )
    settings, evening = replace(SETTINGS, estimator=hours), TICKS.filter(seconds() < 2_700)
    morning = TICKS.filter(seconds().is_between(300 - early_seconds, 540))
    morning = morning.with_columns(pl.col("time") + pl.duration(days=1), pl.col("price") * 1.02)
    whole, apart = (
        events_of(started(settings), evening, *morning.iter_slices(size)) for size in (len(morning), 3)
    )
    assert as_text(whole) == as_text(apart)
    first, second, *_ = (risk for risk in risks_in(whole) if risk.time_ns >= START_NS + 1_445 * MINUTE)
    assert (first.time_ns // MINUTE, first.unpriced) == (START_NS // MINUTE + 1_445, {})
    assert first.sd == pytest.approx(risks_in(whole)[25].sd, rel=0.25)
    assert first.sd == pytest.approx(second.sd, rel=0.15)


def test_a_forecast_from_before_the_night_is_named_stale():
    next_day = TICKS.filter(seconds() < 300, pl.col("symbol") != "C")
    risks = risks_in(events_of(started(), TICKS, next_day.with_columns(pl.col("time") + pl.duration(days=1))))
    assert risks[-1].unpriced == {"C": "stale"}


def test_the_clock_goes_back_for_a_day_that_is_replayed():
    engine, messages = started(), list(TICKS.iter_slices(200))
    for i, message in enumerate(messages * 2):
        engine.take([batch_of(message)], START_NS + 10**6 * SECOND + i * SECOND)
    minutes = [(risk.time_ns - START_NS) // MINUTE for risk in risks_in(engine.derived.market.new_events())]
    assert minutes[59] == minutes[-1] == 59
    assert len(minutes) > 100


def test_positions_and_horizons_may_change(events):
    engine = started(replace(SETTINGS, correlated=()))
    live = engine.derived.market
    events_of(engine, TICKS.filter(seconds() < 2_400))
    assert set(live.books.cross_section.number_of) == set(BOOK)
    with pytest.raises(sv.InputError):
        live.books.hold("desk", {"A": None})
    assert live.books.positions == {"desk": BOOK}
    live.books.hold("desk", {symbol: 2 * amount for symbol, amount in BOOK.items()})
    engine.configure(settings := replace(SETTINGS, forecast_horizons=(300.0,)))
    live.configure(settings)
    last = risks_in(events_of(engine, TICKS.filter(seconds() >= 2_400)))[-1]
    assert last.sd == pytest.approx(2 * risks_in(events)[-1].sd, rel=1e-3)


def test_what_waits_and_what_is_followed_are_bounded(monkeypatch):
    monkeypatch.setattr(cross_section, "MOST_WAITING_SPANS", 100)
    monkeypatch.setattr(cross_section, "MOST_SYMBOLS", 3)
    ticks = TICKS.sort("time", "symbol").with_columns(
        pl.col("time") + pl.duration(days=(pl.col("symbol") == "C").cast(int), time_unit="ns")
    )
    engine = started()
    assert len(risks_in(events_of(engine, ticks[:20], *ticks[20:].iter_slices(100)))) == 60
    assert {"too_far_ahead", "too_many_symbols"} <= set(engine.derived.market.drops)


def test_the_first_format_opens_and_damage_is_refused():
    saved = (Path(__file__).parent / "fixtures/books-1.bin").read_bytes()
    _, risk = LiveBooks.restore(saved).books.risks("desk")
    assert (risk.sd, risk.unpriced) == (pytest.approx(2_271, rel=0.05), {})
    with pytest.raises(sv.InputError, match="damaged"):
        LiveBooks.restore(saved[:1_000] + bytes(100) + saved[1_100:])


def test_a_published_pair_agrees_with_its_legs_newest_estimates():
    settings = EngineSettings(derived=(key := DerivedKey("pair", ("A", "B")),))
    (engine := Engine(settings)).derived.start_missing(settings)
    calming = np.cumsum(np.diff(paths(LOADINGS, 3_601), axis=0) / (1 + 4 * (_JUMP > 0)), axis=0)
    implied = {}
    for part in ticks_of(LOADINGS, calming).iter_slices(100):
        if pair := engine.take([batch_of(part)], START_NS + 3_600 * SECOND).derived.get(key):
            a, b = (engine.instruments[leg].estimate.variance_per_second for leg in "AB")
            implied[pair.correlation] = pair.covariance_per_second / np.sqrt(a * b)
    assert Pair.restore(engine.derived[key].save()).latest == engine.derived[key].latest
    assert len(implied) > 20
    assert list(implied.values()) == pytest.approx(list(implied))
