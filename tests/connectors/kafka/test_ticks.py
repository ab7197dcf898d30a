import asyncio
import json
from contextlib import aclosing

import numpy as np
import pytest

from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.kafka.cluster import Cluster
from streamvol_connectors.kafka.publisher import TickPublisher
from streamvol_connectors.kafka.source import KafkaSource
from streamvol_connectors.source import Source, TickBatch
from tests.support.kafka import mock_kafka
from tests.support.market import clock, walk

pytestmark = pytest.mark.slow


@pytest.fixture
def kafka():
    with mock_kafka() as broker:
        broker.touch("ticks")
        yield broker


class Scripted(Source):
    def __init__(self, *batches):
        super().__init__("scripted")
        self.script, self.acknowledged = list(batches), []

    async def batches(self):
        for batch in self.script:
            yield batch

    def acknowledge(self, batch):
        self.acknowledged.append(batch)


def tick(number, **more):
    return json.dumps({"time": 1_700_000_000 + number, "price": 100 + number, **more})


async def read(source, count, acknowledge=0):
    async with asyncio.timeout(120), aclosing(source.batches()) as batches:
        taken = [await anext(batches) for _ in range(count)]
        if acknowledge:
            source.acknowledge(taken[acknowledge - 1])
    return taken


async def test_published_ticks_are_read_back_bit_for_bit(kafka):
    long = TickBatch("BTC/USD", clock(12_000), walk(12_000), np.arange(12_000))
    source = Scripted(long, TickBatch.single("é", clock(1)[0], 5.0))
    publisher = TickPublisher(Cluster.from_url(kafka.url))
    await publisher.publish(source)
    assert source.acknowledged == source.script
    assert publisher.ticks == {"BTC/USD": 12_000, "é": 1}
    batches = await read(KafkaSource.from_url(kafka.url, kafka.options), 4)
    for column in ("time_ns", "price", "seq"):
        joined = np.concatenate([getattr(b, column) for b in batches if b.symbol == "BTC/USD"])
        assert np.array_equal(joined, getattr(long, column))
    assert [b.seq for b in batches if b.symbol == "é"] == [None]


async def test_refused_ticks_are_an_error_and_not_acknowledged(kafka):
    source = Scripted(TickBatch("A", clock(1_000), walk(1_000)))
    with pytest.raises(StreamvolError, match=r"did not take ticks.*too large"):
        await TickPublisher(Cluster.from_url(kafka.url, {"message.max.bytes": 1_000})).publish(source)
    assert source.acknowledged == []


async def test_a_reader_goes_on_after_what_it_acknowledged_or_bookmarked(kafka):
    kafka.write("ticks", *(("A", tick(number)) for number in range(5)))
    first = await read(KafkaSource.from_url(kafka.url, kafka.options), 4, acknowledge=2)
    (again,) = await read(KafkaSource.from_url(kafka.url, kafka.options), 1)
    source = KafkaSource.from_url(f"{kafka.url}/ticks", kafka.options)
    source.remember({**first[3].bookmarks, "kafka://elsewhere:1/ticks/0": 99})
    (bookmarked,) = await read(source, 1)
    assert (again.price[0], bookmarked.price[0]) == (102, 104)


async def test_bad_records_are_counted_and_a_record_without_a_key_may_mix_symbols(kafka):
    mixed = f"[{tick(0, symbol='A')},{tick(1, symbol='B')}]"
    bad = [("A", b"{"), ("A", None), (b"\xff", tick(0)), (None, tick(0))]
    kafka.write("ticks", *bad, (None, b"[]"), (None, mixed), partition=0)
    source = KafkaSource.from_url(kafka.url, kafka.options)
    (whole,) = await read(source, 1, acknowledge=1)
    assert source.health.drops == {"malformed": 2, "bad_symbol": 2}
    assert (whole.symbols, whole.price.tolist(), [*whole.bookmarks.values()]) == (["A", "B"], [100, 101], [6])


async def test_records_that_expired_unread_are_a_gap(kafka, caplog):
    kafka.write("ticks", ("A", tick(0)), partition=0)
    first = KafkaSource.from_url(kafka.url, kafka.options)
    (taken,) = await read(first, 1)
    kafka.expire("ticks")
    kafka.write("ticks", ("A", tick(1)), partition=0)
    second = KafkaSource.from_url(kafka.url, kafka.options)
    second.remember(taken.bookmarks)
    assert (await read(second, 1))[0].price[0] == 101
    assert (first.health.gaps, second.health.gaps) == (0, 1)
    assert "partition 0: the offsets 1 to" in caplog.text
