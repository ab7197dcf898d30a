"""One publisher saturates the embedded broker with single ticks of 100 symbols: what gets in, and out?

python -m benchmarks.embedded_flood [SECONDS]
"""

import itertools
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from tests.support.cli import free_port
from tests.support.daemon import START_NS, Client, Running, market, until

SYMBOLS = [f"S{number:02}" for number in range(100)]
WARM_UP_TICKS = 1_000


def rounds(last_prices: list[float], qos: int) -> Iterator[bytes]:
    """A PUBLISH packet for each symbol at a time. They are made by hand, since paho is the slower party."""
    rng, price, ids = np.random.default_rng(0), np.array(last_prices), itertools.cycle(range(1, 65_536))
    for seq in itertools.count(WARM_UP_TICKS):
        price *= np.exp(rng.normal(0, 1e-4, len(price)) + 0.01 * (rng.random(len(price)) < 1e-3))
        tick = b'{"time":%d,"price":%%.4f,"seq":%d}' % (START_NS // 10**9 + seq, seq)
        bodies = (
            b"\x00\x09ticks/%b%b%b" % (symbol.encode(), next(ids).to_bytes(2) if qos else b"", tick % value)
            for symbol, value in zip(SYMBOLS, price.tolist(), strict=True)
        )
        yield b"".join(bytes([0x30 | qos << 1, len(body)]) + body for body in bodies)


def flood(wire: socket.socket, packets: Iterator[bytes]) -> None:
    with suppress(OSError):
        wire.sendall(b"\x10\x11\x00\x04MQTT\x04\x02\x00\x00\x00\x05flood")
        for some in packets:
            wire.sendall(some)
            with suppress(BlockingIOError):
                wire.recv(1 << 20, socket.MSG_DONTWAIT)


def measure(directory: Path, qos: int, seconds: float) -> str:
    port, warm_up = free_port(), [market(symbol, WARM_UP_TICKS) for symbol in SYMBOLS]
    flags = "--listen", f"127.0.0.1:{port}", "--state-dir", directory / "state"
    with Running(directory, *flags) as daemon, Client(port) as client, socket.socket() as wire:

        def taken() -> int:
            return sum(report["ticks"] for report in client.status()["symbols"].values())

        def heard(kind: str) -> int:
            return sum(len(client.heard[f"streamvol/{kind}/{symbol}"]) for symbol in SYMBOLS)

        client.publish(*warm_up)
        until(lambda: taken() == WARM_UP_TICKS * len(SYMBOLS))
        process = psutil.Process(daemon.process.pid)
        ticks, estimates, jumps = taken(), heard("estimates"), heard("jumps")
        cpu_seconds, start = sum(process.cpu_times()[:2]), time.monotonic()
        wire.connect(("127.0.0.1", port))
        packets = rounds([batch.price[-1] for batch in warm_up], qos)
        threading.Thread(target=flood, args=(wire, packets), daemon=True).start()
        silence_seconds, newest, count = 0.0, start, estimates
        while (now := time.monotonic()) < start + seconds:
            silence_seconds = max(silence_seconds, now - newest)
            if count != (count := heard("estimates")):
                newest = now
            time.sleep(0.02)
        ticks, cpu_seconds = taken() - ticks, sum(process.cpu_times()[:2]) - cpu_seconds
        return (
            f"QoS {qos}: {ticks / seconds:,.0f} messages/s, {ticks / cpu_seconds:,.0f} per CPU second of the "
            f"daemon; {count - estimates:,} estimates and {heard('jumps') - jumps:,} jumps came out; "
            f"the longest silence was {silence_seconds:.2f} s"
        )


if __name__ == "__main__":
    for quality in (0, 1):
        with tempfile.TemporaryDirectory() as scratch:
            print(measure(Path(scratch), quality, float(sys.argv[1]) if sys.argv[1:] else 10))
