import asyncio
from dataclasses import replace

import pytest

import streamvol as sv
from streamvol.protocol.encoding import encode_event, encode_forecasts
from tests.support.events import alert, estimate, forecast, jump
from tests.support.kafka import mock_kafka
from tests.support.mqtt import take

pytestmark = pytest.mark.slow


@pytest.fixture
def kafka():
    with mock_kafka() as broker:
        broker.touch(*(f"streamvol.{kind}" for kind in ("estimates", "jumps", "forecasts", "alerts")))
        yield broker


def announce(kafka, *events, **headers):
    for event in events:
        topic = f"streamvol.{type(event).__name__.lower()}s"
        kafka.write(topic, (event.symbol, encode_event(event)), headers=headers)


async def test_only_new_events_of_the_chosen_symbols_and_kinds_come(kafka):
    announce(kafka, jump(seq=0))
    async with sv.subscribe(kafka.url, "A", kafka_options=kafka.options) as events:
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(anext(events), 0.01)
        announce(kafka, alert(), jump("B"), estimate(), jump(seq=1))
        assert set(await take(events, 2)) == {estimate(), jump(seq=1)}
    assert [event async for event in events] == []


async def test_repeats_are_dropped_until_the_state_is_a_new_one(kafka):
    alerts = [alert(seq=seq) for seq in range(4)]
    announce(kafka, *alerts[:3], *alerts[1:], alerts[0], origin="1")
    kafka.write("streamvol.alerts", ("A", b"\xff"), ("A", None))
    announce(kafka, alerts[0], origin="2")
    options = kafka.options | {"auto.offset.reset": "earliest"}
    async with sv.subscribe(kafka.url, alerts=True, kafka_options=options) as events:
        assert await take(events, 5) == [*alerts, alerts[0]]
        assert events.skipped == {"repeated": 3, "malformed": 2}


async def test_a_later_jump_under_a_used_number_is_no_repeat(kafka):
    old = jump(seq=7)
    new = replace(old, time_ns=old.time_ns + 10**9)
    async with sv.subscribe(kafka.url, kafka_options=kafka.options) as events:
        announce(kafka, old, new, new, old, jump(seq=8))
        assert await take(events, 3) == [old, new, jump(seq=8)]


async def test_forecasts_of_a_day_played_again_are_no_repeats(kafka):
    first = [forecast(), forecast(horizon_s=1800.0)]
    later = [replace(ahead, time_ns=ahead.time_ns + 60 * 10**9) for ahead in first]
    async with sv.subscribe(kafka.url, forecasts=True, kafka_options=kafka.options) as events:
        for offset, ahead in ("7", first), ("7", later), ("7", first), ("7", later), ("12", first):
            kafka.write("streamvol.forecasts", ("A", encode_forecasts(ahead)), headers={"offset": offset})
        assert await take(events, 6) == [*first, *later, *first]
        assert events.skipped == {"repeated": 2}


async def test_a_topic_that_appears_later_is_read_from_its_start(kafka):
    async with sv.subscribe(kafka.url, prefix="desk", kafka_options=kafka.options) as events:
        kafka.write("desk.jumps", ("A", encode_event(jump())))
        assert await take(events, 1) == [jump()]
