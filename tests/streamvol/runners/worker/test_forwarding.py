import asyncio
import json

import pytest

from streamvol.runners.shared.settings import load_settings
from streamvol.runners.worker.forwarding import Forwarder
from streamvol_connectors.errors import InputError
from tests.support.cli import streamvol
from tests.support.feeds import binance_frame, exchange, until
from tests.support.kafka import mock_kafka
from tests.support.mosquitto import Mosquitto
from tests.support.mqtt import publish


@pytest.fixture
def kafka():
    with mock_kafka() as broker:
        broker.touch("ticks")
        yield broker


def prices(records):
    return [
        (record.key().decode(), tick["price"]) for record in records() for tick in json.loads(record.value())
    ]


@pytest.mark.slow
async def test_a_feed_is_carried_to_its_end(kafka):
    lines = '{"time": 1700000000, "price": 1.5}\n{nonsense\n{"time": 1700000001, "price": 2.5}\n'
    result = streamvol("forward", "--feed", "stdin:A", *kafka.flags, input=lines)
    assert result.returncode == 0, result.stderr
    assert "ticks forwarded: 2; symbols: 1; dropped: malformed 1" in result.stderr
    with kafka.reading("ticks") as records:
        await until(lambda: prices(records) == [("A", 1.5), ("A", 2.5)])


@pytest.mark.slow
async def test_mqtt_ticks_wait_for_a_forwarder_that_is_away_and_none_comes_twice(kafka, tmp_path, caplog):
    caplog.set_level("INFO")
    with Mosquitto(tmp_path) as mosquitto, kafka.reading("ticks") as records:
        settings = load_settings(broker=kafka.url, feeds=[mosquitto.url])
        for price in (1, 2):
            if price == 2:
                await publish(mosquitto.broker, "ticks/BTC%2FUSD", '{"time": 1700000001, "price": 2}')
            forwarding = asyncio.create_task(Forwarder(settings).run())
            if price == 1:
                await until(lambda: "ready:" in caplog.text)
                await publish(mosquitto.broker, "ticks/BTC%2FUSD", '{"time": 1700000000, "price": 1}')
            await until(lambda: ("BTC/USD", price) in prices(records))  # noqa: B023
            forwarding.cancel()
            await asyncio.wait([forwarding])
        assert prices(records) == [("BTC/USD", 1), ("BTC/USD", 2)]


@pytest.mark.slow
async def test_trades_that_an_exchange_lost_become_a_skip_in_seq(kafka):
    async with exchange([binance_frame(trade_id) for trade_id in (10, 11, 15, 16)]) as venue:
        settings = load_settings(broker=kafka.url, feeds=["binance:BTCUSDT"], feed_urls=[venue.url])
        forwarding = asyncio.create_task(Forwarder(settings).run())
        with kafka.reading("ticks") as records:
            await until(lambda: len(prices(records)) == 4)
            numbers = [tick["seq"] for record in records() for tick in json.loads(record.value())]
        forwarding.cancel()
        await asyncio.wait([forwarding])
    assert numbers == [0, 1, 5, 6]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"broker": None, "feeds": ["stdin"]}, "--broker kafka://"),
        ({}, "--feed"),
        ({"feeds": ["binance:BTCUSDT", "binance:ETHUSDT,BTCUSDT"]}, "in two feeds"),
        ({"feeds": ["stdin", "stdin"]}, "stdin is in two feeds"),
    ],
)
def test_mistakes_are_refused_before_connecting(settings, words):
    with pytest.raises(InputError, match=words):
        Forwarder(load_settings(**{"broker": "kafka://127.0.0.1:1"} | settings))
