"""Messages of many symbols, from a source to the store, the recording and the subscribers."""

import asyncio
from contextlib import closing
from dataclasses import astuple
from itertools import count

import numpy as np
import pytest

from streamvol import Estimate, Forecast, InputError
from streamvol.protocol.encoding import (
    encode_estimate_row,
    encode_event,
    encode_forecast_rows,
    encode_forecasts,
)
from streamvol.runners.daemon import event_publisher, forecast_publisher
from streamvol.runners.daemon.group_commit import GroupCommit
from streamvol.runners.daemon.slot_queue import SlotQueue
from streamvol.runners.daemon.storage import checkpoints
from streamvol_connectors.recorder import Recorder
from streamvol_connectors.source import MixedBatch, TickBatch
from streamvol_connectors.tick_queue import TickQueue
from tests.support.daemon import START_NS, library, market
from tests.support.engine import Fed, mixed
from tests.support.in_process import Listed, embedded, soon
from tests.support.state_fixture import crash, feed, open_state


async def test_a_sources_mixed_batches_give_every_symbol_its_newest_estimate(monkeypatch):
    monkeypatch.setattr(event_publisher, "_ESTIMATES_PER_TURN", 2)
    days, heard = [market(symbol, 800) for symbol in "ABCDE"], []
    source = Listed(go := asyncio.Event(), *mixed(days, 500), asyncio.Event())
    async with embedded(source) as daemon:
        with daemon.view.listen(heard.append):
            go.set()
            wanted = {day.symbol: library(day)[0][-1] for day in days}
            await soon(lambda: {each.symbol: each for each in heard if isinstance(each, Estimate)} == wanted)
            await soon(lambda: source.steps[-2] in source.acknowledged)


async def pumped(tmp_path, *batches, unwanted=()):
    """The ticks that each symbol has had."""
    with closing(open_state(tmp_path)) as durable:
        await GroupCommit(durable, lambda *_: None).pump(Listed(*batches), unwanted)
        return {symbol: instrument.ticks for symbol, instrument in durable.engine.instruments.items()}


async def test_a_mixed_batch_may_be_plain_lists_and_starts_only_wanted_symbols_with_ticks(tmp_path):
    batch = MixedBatch(["idle", "A", "unwanted", "B"], [3, 1, 2, 3], [START_NS] * 4, [1.0] * 4)
    assert await pumped(tmp_path, batch, MixedBatch([], [], [], []), unwanted={"unwanted"}) == {
        "A": 1,
        "B": 2,
    }


@pytest.mark.parametrize(
    ("symbols", "index", "word"),
    [
        (["A", "B"], [0, 2], "symbol_index"),
        (["A", "B"], [0, -1], "symbol_index"),
        (["A", "B"], [0], "symbol_index"),
        (["A", "B"], [0, 0.5], "symbol_index"),
        (["A", 7], [0, 1], "list of text"),
        ("AB", [0, 1], "list of text"),
    ],
)
async def test_a_mixed_batch_that_cannot_be_used_is_explained(tmp_path, symbols, index, word):
    with pytest.raises(InputError, match=f"the source listed .* {word}"):
        await pumped(tmp_path, MixedBatch(symbols, index, [START_NS] * 2, [1.0] * 2))


def test_a_crash_among_checkpoints_of_a_wide_feed_loses_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "JOURNAL_BYTES", 20_000)
    days = [market(symbol, 3_000) for symbol in "ABCD"]
    durable = open_state(tmp_path / "first", durability="process_death")
    for number, message in enumerate(mixed(days, 200)):
        feed(durable, message)
        if number % 20 == 19:
            assert next(durable.store.journal())[0] > number - 19  # Checkpoints have shortened it.
            durable = open_state(crash(durable, tmp_path / str(number)), durability="process_death")
    with closing(durable):
        assert sorted(durable.engine.newest(), key=lambda e: e.symbol) == [library(d)[0][-1] for d in days]


def test_mixed_ticks_are_recorded_as_they_would_be_one_by_one(tmp_path):
    symbols, ticks, lost = ["A", "=B,", "A"], np.array([7, 0, 8]), np.array([0, 0, 3])
    time_ns, price = START_NS + np.arange(3), np.array([1.5, np.nan, 0.1])
    with closing(Recorder(tmp_path / "mixed", lambda: 0)) as recorder:
        recorder.write_mixed(symbols, time_ns, price, ticks, lost)
    with closing(Recorder(tmp_path / "single", lambda: 0)) as recorder:
        for i, symbol in enumerate(symbols):
            recorder.write(TickBatch(symbol, time_ns[[i]], price[[i]], lost=int(lost[i])), int(ticks[i]))
    first, second = ((tmp_path / name / "ticks-1970-01-01.csv").read_text() for name in ("mixed", "single"))
    assert first == second
    assert first.endswith(f"A,{START_NS + 2},0.1,8,3\n")


async def test_a_feed_that_falls_behind_mixes_symbols_but_keeps_a_loss_apart():
    queue = TickQueue()

    async def read():
        for i, symbol in enumerate("ABCDLA"):
            queue.add(symbol, (i, i + 0.5, i if symbol == "A" else None), lost=2 * (symbol == "L"))

    batches = [batch async for batch in queue.batches(read())]
    assert len(batches) == 2
    singles = [*batches[0].split(), batches[1]]
    assert [(b.symbol, b.time_ns.tolist(), b.seq is not None, b.lost) for b in singles] == [
        ("A", [0, 5], True, 0),
        *((symbol, [i], False, 0) for i, symbol in enumerate("BCD", 1)),
        ("L", [4], False, 2),
    ]


async def test_dead_symbols_go_on_leaving_while_no_tick_comes():
    old, new = ([market(f"{name}{number}", 5) for number in range(30)] for name in ("old", "new"))
    go = asyncio.Event()
    async with embedded(
        Listed(*old, go, *new, asyncio.Event()), max_symbols=30, stale_seconds=0.01
    ) as daemon:
        await soon(lambda: daemon.symbol_count == 30)
        await asyncio.sleep(0.05)
        go.set()
        await soon(lambda: len(daemon.view.retired()) == 30)
        assert {status.symbol for status in daemon.view.symbols()} == {batch.symbol for batch in new}


async def test_forecasts_use_the_idle_time_between_ticks(monkeypatch):
    monkeypatch.setattr(forecast_publisher, "SHARE_UNDER_LOAD", 1e-12)  # so that only idle time is left
    monkeypatch.setattr(forecast_publisher, "_SYMBOLS_PER_TURN", 1)

    class Steady(Listed):
        async def batches(self):
            for day in count():
                for symbol in "ABCDEFGH":
                    yield market(symbol, 600, day=day, numbered=False)
                    await asyncio.sleep(0.005)

    heard = []
    async with embedded(Steady(), forecast_horizons=[300]) as daemon:
        with daemon.view.listen(heard.append):
            await soon(lambda: sum(isinstance(event, Forecast) for event in heard) > 40)


def test_a_slot_waits_once_and_keeps_its_place():
    queue = SlotQueue()
    assert queue.add(np.array([5, 2, 5])) == [5, 2]
    assert queue.add(np.array([2, 900, 0])) == [900, 0]
    queue.discard(2)
    assert queue.take(2) == [5, 900]
    assert queue.add(np.array([2, 5, 0])) == [2, 5]
    assert queue.take(9) == [0, 2, 5]


def test_rows_are_encoded_to_the_bytes_of_their_events():
    engine, horizons = Fed(market("é"), market("cold", 5)).engine, (300.0, "close")
    instrument = engine.instruments["é"]
    slots, rows = engine.forecasts(np.arange(2), horizons)
    assert slots.tolist() == [instrument.slot]
    assert encode_forecast_rows("é", rows[0].tolist()) == encode_forecasts(instrument.forecasts(horizons))
    assert encode_estimate_row("é", astuple(instrument.estimate)[1:]) == encode_event(instrument.estimate)
