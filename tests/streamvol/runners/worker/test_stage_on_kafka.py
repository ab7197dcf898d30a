"""The stage of books and pairs with real brokers, workers and subscribers."""

import asyncio
import time
from collections import Counter
from dataclasses import replace

import pytest

import streamvol as sv
from streamvol.engine.book_keeper import BookNews
from streamvol.protocol.encoding import encode_forecasts
from streamvol.runners.shared.settings import load_settings
from streamvol.runners.worker.stage.state import StageEvents
from streamvol.runners.worker.writer import EventWriter
from streamvol_connectors.kafka.cluster import Cluster
from tests.support import stage
from tests.support.daemon import until
from tests.support.kafka import Worker, mock_kafka, tansu

pytestmark = pytest.mark.slow

KAFKA = f"""
[kafka]
partitions = {stage.PARTITIONS}
options = {{ session.timeout.ms = 4000, heartbeat.interval.ms = 300, fetch.queue.backoff.ms = 10 }}
"""


def send(kafka, turns):
    """Stamped as by a producer that takes a quarter of a second for each turn, however slow the broker is."""
    first_ms = time.time_ns() // 10**6
    for number, batches in enumerate(turns):
        for batch in batches:
            kafka.write_ticks(
                [batch], partition=stage.PARTITION_OF[batch.symbol], timestamp=first_ms + 250 * number
            )


@pytest.mark.timeout(900)
def test_risk_common_jumps_and_pairs_equal_a_replays_after_a_kill(tmp_path):
    (config := tmp_path / "settings.toml").write_text(stage.SETTINGS + KAFKA)
    expected, turns = stage.replayed(load_settings(config).engine), stage.rounds(900)
    with (
        tansu() as kafka,
        Worker(kafka, tmp_path / "one", "--config", config) as one,
        Worker(kafka, tmp_path / "two", "--config", config) as two,
    ):

        def logs():
            return one.log + two.log

        until(lambda: [one.partitions(), two.partitions()] == [2, 2], logs, 240)
        with kafka.reading(*expected) as records:

            def found():
                values = {topic: {} for topic in expected}
                for record in records():
                    values[record.topic()][record.value()] = None
                return {topic: list(own) for topic, own in values.items()}

            kafka.write("positions", ("desk", b'{"positions": {"A": "much"}}'))
            send(kafka, turns[:4])
            until(lambda: found()[stage.JUMPS], logs, 240)
            doomed, survivor = (one, two) if "stage_behind_seconds" in one.metrics() else (two, one)
            doomed.kill()
            send(kafka, turns[4:])
            until(lambda: all(len(own) >= len(expected[t]) for t, own in found().items()), logs, 240)
            assert found() == expected

        assert "making the books and pairs" in survivor.log
        assert "the book 'desk' stays as it was" in logs()
        kafka.write("positions", ("fund", b'{"positions": {"D": 1e6}}'))
        heard = asyncio.run(asyncio.wait_for(heard_until(kafka, len(expected[stage.RISK])), 240))
        risks = [event for event in heard if isinstance(event, sv.Risk) and event.book == "desk"]
        assert list(map(encode_forecasts, zip(risks[::2], risks[1::2], strict=True))) == expected[stage.RISK]
        assert {(*event.contributions,) for event in heard if getattr(event, "book", "") == "fund"} == {
            ("D",)
        }


async def heard_until(kafka, minutes):
    """All of the desk's risks, one of the fund, and something of each other kind."""
    heard, options, missing = (
        [],
        kafka.options | {"auto.offset.reset": "earliest"},
        Counter(desk=2 * minutes, fund=1),
    )
    missing.update([sv.CommonJump, sv.Alert, sv.Covolatility])
    wanted = {"risk": True, "common_jumps": True, "covolatility": True}
    async with sv.subscribe(kafka.url, ["A", "B"], **wanted, kafka_options=options) as events:
        async for event in events:
            heard.append(event)
            missing -= Counter([getattr(event, "book", type(event))])
            if not missing:
                break
    return heard


async def test_a_risk_too_large_for_one_record_reaches_a_subscriber_once():
    shares = {f"SYMBOL-{number}": number / 7 for number in range(4_000)}
    large = tuple(sv.Risk("fund", 10**18, 60.0 * n, 1.0, 2.0, 3.0, 4.0, shares, {}) for n in range(1, 11))
    changed = (replace(large[0], contributions={"A": 1.0}),)  # by new positions, in the same minute
    with mock_kafka() as kafka:
        kafka.touch(stage.RISK, stage.ALERTS)
        writer = EventWriter(Cluster.from_url(kafka.url), "streamvol", "ticks", "group", Counter())
        for seq, risks in ((0, large), (0, large), (1, changed)):
            writer.write_of_stage(StageEvents([], BookNews(risks=[risks], dropped=["fund"]), seq), origin=1)
        writer.flush()
        async with sv.subscribe(
            kafka.url, risk=True, kafka_options={"auto.offset.reset": "earliest"}
        ) as events:
            assert [await asyncio.wait_for(anext(events), 60) for _ in range(11)] == [*large, *changed]
            assert events.skipped == {"repeated": 10}
