"""The daemon, with its default durability, beside bare aiomqtt clients on the same mosquitto.

Intake: the subscriber is paused while the broker queues the messages, so the publisher's cost is left out,
and timed until it has dealt with the last. For the daemon that means stored, and its estimate received.
Latency: one tick every 2 ms, from publication to the receipt of the estimate that it causes, in turn with
ticks that a bare client publishes straight back.
"""

import argparse
import asyncio
import json
import os
import signal
import socket
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import aiomqtt
import numpy as np

from streamvol_connectors.mqtt import Publisher
from streamvol_connectors.source import TickBatch
from streamvol_connectors.wire import encode_ticks
from tests.support.daemon import Running, in_turn, market, part, pieces
from tests.support.mosquitto import ROOMY, Mosquitto

SYMBOLS = 100
WARM_TICKS = 1_000
ROOT = Path(__file__).parents[1]


@dataclass(frozen=True)
class Row:
    name: str
    ours: float
    peer: float
    unit: str
    ratio: float
    target: str
    met: bool


def _client(port: int) -> aiomqtt.Client:
    no_delay = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    return aiomqtt.Client("127.0.0.1", port, socket_options=no_delay, keepalive=600)


async def _be_peer(port: int) -> None:
    """Decode each message on bare/#, and answer those of the symbol ECHO."""
    async with _client(port) as client:
        await client.subscribe("bare/#", qos=1)
        print("ready", flush=True)
        async for message in client.messages:
            json.loads(message.payload)
            if message.topic.value == "bare/ECHO":
                await client.publish("echo", message.payload)


@contextmanager
def _rig(durability: str) -> Iterator[tuple[Mosquitto, int, int]]:
    """A broker, and the process ids of a daemon and of the peer."""
    # The system's temporary folder may be in memory, where fsync would cost nothing.
    with TemporaryDirectory(prefix=".daemon-speed-", dir=ROOT) as name, Mosquitto(name, *ROOMY) as mosquitto:
        flags = "--broker", mosquitto.url, "--state-dir", Path(name, "state"), "--durability", durability
        command = [sys.executable, "-m", "benchmarks.daemon_speed", "--be-peer", str(mosquitto.port)]
        with (
            Running(Path(name), *flags, env=os.environ | {"STREAMVOL_KEEPALIVE_SECONDS": "600"}) as daemon,
            subprocess.Popen(command, stdout=subprocess.PIPE, cwd=ROOT) as peer,
        ):
            try:
                assert peer.stdout and peer.stdout.readline(), "the peer did not start"  # noqa: PT018
                yield mosquitto, daemon.process.pid, peer.pid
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
    async with _client(mosquitto.port) as client:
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
    mosquitto, daemon, peer = rig
    ticks = messages * ticks_per_message // SYMBOLS
    markets = [
        market(f"S{ticks_per_message}-{i}", WARM_TICKS + rounds * ticks, jump_every=10**9)
        for i in range(SYMBOLS)
    ]
    await _send(mosquitto, "ticks", [part(batch, 0, WARM_TICKS) for batch in markets])
    await _drain_seconds(mosquitto, daemon, "ticks", [], *_last(f"warm{ticks_per_message}"))
    ours, peers = [], []
    for start in range(WARM_TICKS, WARM_TICKS + rounds * ticks, ticks):
        batches = in_turn(*(pieces(part(m, start, start + ticks), ticks_per_message) for m in markets))
        last = _last(f"{ticks_per_message}-{start}")
        ours.append(await _drain_seconds(mosquitto, daemon, "ticks", batches, *last))
        peers.append(await _drain_seconds(mosquitto, peer, "bare", batches, "ECHO", "echo"))
    rate, peer_rate = (SYMBOLS * ticks / statistics.median(seconds) for seconds in (ours, peers))
    name = f"daemon intake, {ticks_per_message} per message"
    return Row(name, rate, peer_rate, "ticks/s", rate / peer_rate, ">= 0.7", rate / peer_rate >= 0.7)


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

    async with _client(mosquitto.port) as sender, _client(mosquitto.port) as listener:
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
    return Row("daemon latency, p99", ours, peer, "ms", ours / peer, "<= 3", ours / peer <= 3)


def measure(quick: bool = False, durability: str = "power_loss") -> list[Row]:
    """The median of several rounds for intake, and the 99th percentile for latency."""
    scale, rounds = (1, 3) if quick else (4, 5)
    with _rig(durability) as rig:
        return [
            asyncio.run(_latency(rig[0], 2_000 * scale)),
            asyncio.run(_intake(rig, 1, 10_000 * scale, rounds)),
            asyncio.run(_intake(rig, 100, 2_500 * scale, rounds)),
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--durability", default="power_loss", choices=["power_loss", "process_death"])
    parser.add_argument("--be-peer", type=int, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.be_peer:
        asyncio.run(_be_peer(arguments.be_peer))
        return
    rows = measure(arguments.quick, arguments.durability)
    for row in rows:
        figures = f"{row.ours:12,.2f} against {row.peer:12,.2f} {row.unit:7}"
        print(
            f"{row.name:32} {figures} ratio {row.ratio:.2f}, target {row.target}: {'met' if row.met else 'MISSED'}"
        )
    sys.exit(not all(row.met for row in rows))


if __name__ == "__main__":
    main()
