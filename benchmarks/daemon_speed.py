"""The section `daemon` of `python -m benchmarks.speed`.

Intake: the subscriber is paused while the broker queues the messages, so the publisher's cost is left out,
and timed until it has dealt with the last. For the daemon that means stored, and its estimate received.
Latency: one tick every 2 ms, from publication to the receipt of the estimate that it causes, in turn with
ticks that a bare client publishes straight back.
"""

import asyncio
import json
import os
import signal
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import aiomqtt
import numpy as np

from benchmarks.bare_client import connect
from benchmarks.speed.measuring import Row, compare
from streamvol_connectors.mqtt import Publisher
from streamvol_connectors.source import TickBatch
from streamvol_connectors.wire import encode_ticks
from tests.support.daemon import Running, in_turn, market, part, pieces
from tests.support.mosquitto import ROOMY, Mosquitto

SYMBOLS = 100
WARM_TICKS = 1_000
ROOT = Path(__file__).parents[1]


@contextmanager
def _rig() -> Iterator[tuple[Mosquitto, int, int]]:
    """A broker, and the process ids of a daemon and of the peer."""
    # The system's temporary folder may be in memory, where fsync would cost nothing.
    with TemporaryDirectory(prefix=".daemon-speed-", dir=ROOT) as name, Mosquitto(name, *ROOMY) as mosquitto:
        flags = "--broker", mosquitto.url, "--state-dir", Path(name, "state")
        command = [sys.executable, "-m", "benchmarks.bare_client", str(mosquitto.port)]
        with (
            Running(Path(name), *flags, env=os.environ | {"STREAMVOL_KEEPALIVE_SECONDS": "600"}) as running,
            subprocess.Popen(command, stdout=subprocess.PIPE, cwd=ROOT) as peer,
        ):
            try:
                assert peer.stdout and peer.stdout.readline(), "the peer did not start"  # noqa: PT018
                yield mosquitto, running.process.pid, peer.pid
            finally:
                peer.kill()


def _payload(batch: TickBatch) -> bytes:
    array = encode_ticks(batch)
    return array[1:-1] if len(batch) == 1 else array


async def _send(mosquitto: Mosquitto, prefix: str, batches: list[TickBatch]) -> None:
    async with Publisher(mosquitto.broker) as publisher:
        for batch in batches:
            await publisher.send(f"{prefix}/{batch.symbol}", _payload(batch))
        await publisher.flush()


async def _drain_seconds(
    mosquitto: Mosquitto, pid: int, prefix: str, batches: list[TickBatch], last_symbol: str, answer: str
) -> float:
    async with connect(mosquitto.port) as client:
        await client.subscribe(answer)
        os.kill(pid, signal.SIGSTOP)
        try:
            await _send(mosquitto, prefix, [*batches, market(last_symbol, 2 * WARM_TICKS)])
        finally:
            os.kill(pid, signal.SIGCONT)
        start = time.perf_counter()
        await asyncio.wait_for(anext(client.messages), 300)
        return time.perf_counter() - start


async def _intake(rig: tuple[Mosquitto, int, int], ticks_per_message: int, messages: int, rounds: int) -> Row:
    mosquitto, our_pid, peer_pid = rig
    ticks = messages * ticks_per_message // SYMBOLS
    markets = [
        market(f"S{ticks_per_message}-{i}", WARM_TICKS + rounds * ticks, jump_every=10**9)
        for i in range(SYMBOLS)
    ]
    await _send(mosquitto, "ticks", [part(batch, 0, WARM_TICKS) for batch in markets])
    await _drain_seconds(mosquitto, our_pid, "ticks", [], *_last(f"warm{ticks_per_message}"))
    ours, peers = [], []
    for start in range(WARM_TICKS, WARM_TICKS + rounds * ticks, ticks):
        batches = in_turn(*(pieces(part(m, start, start + ticks), ticks_per_message) for m in markets))
        last = _last(f"{ticks_per_message}-{start}")
        ours.append(await _drain_seconds(mosquitto, our_pid, "ticks", batches, *last))
        peers.append(await _drain_seconds(mosquitto, peer_pid, "bare", batches, "ECHO", "echo"))
    rate, peer_rate = (SYMBOLS * ticks / statistics.median(seconds) for seconds in (ours, peers))
    return compare(
        f"Daemon's intake, {ticks_per_message} a message", rate, peer_rate, "ticks/s", at_least=0.7
    )


def _last(tag: str) -> tuple[str, str]:
    """A new symbol to end a round, and the topic on which the daemon shows that it has got that far."""
    return f"END-{tag}", f"streamvol/estimates/END-{tag}"


async def _latency(mosquitto: Mosquitto, ticks: int) -> Row:
    batch = market("LATENCY", WARM_TICKS + ticks)
    sent: dict[tuple[str, int], float] = {}
    delays: dict[str, list[float]] = {"streamvol/estimates/LATENCY": [], "echo": []}

    async def listen(client: aiomqtt.Client) -> None:
        async for message in client.messages:
            now, topic, fields = time.perf_counter(), message.topic.value, json.loads(message.payload)
            if start := sent.get((topic, fields.get("tick", fields["seq"]))):
                delays[topic].append(now - start)

    async with connect(mosquitto.port) as sender, connect(mosquitto.port) as listener:
        await listener.subscribe([(topic, 0) for topic in delays])
        await sender.publish("ticks/LATENCY", _payload(part(batch, 0, WARM_TICKS)), qos=1)
        await asyncio.wait_for(anext(listener.messages), 60)
        listening = asyncio.create_task(listen(listener))
        for tick, payload in enumerate(map(_payload, pieces(part(batch, WARM_TICKS), 1)), WARM_TICKS):
            for topic, answer in zip(("ticks/LATENCY", "bare/ECHO"), delays, strict=True):
                sent[answer, tick] = time.perf_counter()
                await sender.publish(topic, payload, qos=1)
                await asyncio.sleep(0.002)
        await asyncio.sleep(0.2)
        listening.cancel()
    ours, peer = (float(np.quantile(seconds, 0.99)) * 1e3 for seconds in delays.values())
    return compare("Daemon's latency, p99", ours, peer, "ms", at_most=3)


def daemon(quick: bool) -> Iterator[Row]:
    """Default durability, 100 symbols. The peer is a bare aiomqtt client on the same mosquitto."""
    scale, rounds = (1, 3) if quick else (4, 5)
    with _rig() as rig:
        yield asyncio.run(_latency(rig[0], 2_000 * scale))
        yield asyncio.run(_intake(rig, 1, 10_000 * scale, rounds))
        yield asyncio.run(_intake(rig, 100, 2_500 * scale, rounds))
