"""Many symbols and ticks through mosquitto and the daemon, with broker restarts and some bad ticks.

Forecasts are on, and a rule of each kind of alert. Passes if every tick sent was used or counted as dropped,
a few symbols end on the library's own estimate and forecasts, alerts came with none missing, and the daemon's
resident memory stays under 1 GB and within 5% over the second half.
"""

import argparse
import asyncio
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

import streamvol as sv
from benchmarks.speed.many_symbols import mixed_messages, single_message
from streamvol_connectors.mqtt import Publisher
from streamvol_connectors.source import MixedBatch, TickBatch
from tests.support.daemon import START_NS, Client, Running, library, until
from tests.support.mosquitto import ROOMY, Mosquitto

BACKLOG_TICKS = 2_000_000  # at the broker, before the publisher waits
CHECKED_SYMBOLS = 3
MEMORY_LIMIT_BYTES = 10**9
MEMORY_SPREAD = 0.05
HORIZONS_S = [300, 1_800]
SETTINGS = f"""
forecast_horizons = {HORIZONS_S}
alerts = [
    {{ name = "volatile", when = "volatility", above = 2.5 }},
    {{ name = "unusual", when = "volatility_ratio" }},
    {{ name = "jump", when = "jump" }},
    {{ name = "fast move", when = "fast_move" }},
    {{ name = "stale", when = "stale" }},
]
"""


def rounds_of_messages(symbols: list[str], rounds: int, size: int) -> Iterator[list[TickBatch]]:
    """A message for each symbol in turn. One tick in 100,000 is a jump, and one in 10,000 has no price."""
    rng, shape = np.random.default_rng(0), (len(symbols), size)
    level = np.zeros((len(symbols), 1))
    for start in range(0, rounds * size, size):
        walk = level + np.cumsum(rng.normal(0, 1e-4, shape) + 0.01 * (rng.random(shape) < 1e-5), axis=1)
        level = walk[:, -1:]
        prices = np.round(100 * np.exp(walk + rng.normal(0, 5e-5, shape)), 4) * (rng.random(shape) > 1e-4)
        seq = np.arange(start, start + size)
        yield [TickBatch(s, START_NS + seq * 10**8, p, seq) for s, p in zip(symbols, prices, strict=True)]


def interleaved(batches: list[TickBatch]) -> MixedBatch:
    """Batches of one length, a tick of each in turn."""
    columns = (
        np.stack([getattr(b, name) for b in batches], axis=1).ravel() for name in ("time_ns", "price", "seq")
    )
    return MixedBatch(
        [b.symbol for b in batches], np.tile(np.arange(len(batches)), len(batches[0])), *columns
    )


def alerts_verdict(listener: Client) -> tuple[str, bool]:
    """One may come twice, but each symbol's numbers must run from 0 without a gap."""
    numbers = [{alert["seq"] for alert in alerts} for alerts in list(listener.heard.values())]
    count, missing = sum(map(len, numbers)), sum(max(own) + 1 - len(own) for own in numbers)
    return f"{count:,} alerts came, and {missing} are missing", count > 0 and not missing


class Soak:
    def __init__(self, mosquitto: Mosquitto, daemon: Running, client: Client, symbols: int) -> None:
        self.mosquitto, self.daemon, self.client = mosquitto, daemon, client
        self.symbols = [f"S{i}" for i in range(symbols)]
        self.estimators = {symbol: sv.SpotVolatility(symbol) for symbol in self.symbols[:CHECKED_SYMBOLS]}
        self.expected: dict[str, sv.Estimate] = {}
        self.sent = self.restarts = 0
        self.memory: list[tuple[int, int]] = []
        """Ticks taken, and resident bytes."""

    def taken(self) -> int:
        """How many ticks have reached the estimators. Each look also samples the memory."""
        assert self.daemon.process.poll() is None, self.daemon.log
        del self.client.heard["streamvol/status/main"][:-1]
        ticks = sum(report["ticks"] for report in self.client.status()["symbols"].values())
        self.memory.append((ticks, psutil.Process(self.daemon.process.pid).memory_info().rss))
        return ticks

    async def send(self, rounds: int, size: int, restarts: int, *, mixed: bool) -> None:
        restart_at = {rounds * (i + 1) // (restarts + 1) for i in range(restarts)}
        async with Publisher(self.mosquitto.broker) as publisher:
            for number, batches in enumerate(rounds_of_messages(self.symbols, rounds, size)):
                messages = mixed_messages(interleaved(batches)) if mixed else map(single_message, batches)
                for message in messages:
                    await publisher.send(*message)
                self.sent += size * len(batches)
                for batch in batches[:CHECKED_SYMBOLS]:
                    for estimate in library(batch, estimator=self.estimators[batch.symbol])[0][-1:]:
                        self.expected[batch.symbol] = estimate
                if number in restart_at:
                    await asyncio.to_thread(self.mosquitto.restart)
                    self.restarts += 1
                    print(f"{self.sent:,} ticks sent, broker restarted", file=sys.stderr)
                await asyncio.to_thread(until, lambda: self.sent - self.taken() < BACKLOG_TICKS, "for room")
            await publisher.flush()
        await asyncio.to_thread(until, lambda: self.taken() >= self.sent, "for the last ticks")

    def _ends_like_the_library(self, symbol: str) -> bool:
        variances = [forecast.variance for forecast in self.estimators[symbol].forecasts(HORIZONS_S)]

        def has_arrived() -> bool:
            forecasts = (fresh.heard[f"streamvol/forecasts/{symbol}"] or [[]])[-1]
            estimates = fresh.estimates(symbol)[-1:]
            return estimates == [self.expected[symbol]] and [f["variance"] for f in forecasts] == variances

        with Client(self.mosquitto.port, listen=f"streamvol/+/{symbol}") as fresh, suppress(AssertionError):
            return until(has_arrived)  # Thousands of symbols may be ahead of it.
        return False

    def verdicts(self) -> dict[str, bool]:
        reports = self.client.status()["symbols"].values()
        drops = sum((Counter(report["drops"]) for report in reports), Counter[str]())
        # A publisher sends again what a restarting broker had not confirmed; those are copies, not ticks.
        copies = drops.pop("duplicate", 0)
        used = self.taken() - drops.total()
        late_half = [resident for ticks, resident in self.memory if ticks >= self.sent / 2]
        peak, spread = max(resident for _, resident in self.memory), max(late_half) / min(late_half) - 1
        same = list(map(self._ends_like_the_library, self.estimators))
        gaps = sum(report["gaps"] for report in reports)
        account = f"{self.sent:,} sent = {used:,} used + dropped {dict(drops)}; {copies:,} copies ignored"
        return {
            account: self.sent == used + drops.total(),
            f"{gaps} gaps in seq": not gaps,
            f"{sum(same)} of {len(self.estimators)} symbols end on the library's estimate and forecasts": (
                sum(same) == len(self.estimators)
            ),
            f"peak resident memory {peak / 1e6:,.0f} MB": peak < MEMORY_LIMIT_BYTES,
            f"over the second half it varies by {spread:.1%}": spread <= MEMORY_SPREAD,
        }


def _flags(folder: Path) -> tuple[object, ...]:
    (config := folder / "soak.toml").write_text(SETTINGS)
    return "--config", config, "--state-dir", folder / "state"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--symbols", type=int, default=1_000)
    parser.add_argument("--ticks", type=int, default=50_000_000)
    parser.add_argument("--ticks-per-message", type=int, default=100)
    parser.add_argument("--restarts", type=int, default=5)
    parser.add_argument("--mixed", action="store_true", help="interleave the symbols, 1,000 ticks a message")
    arguments = parser.parse_args()
    rounds = max(arguments.ticks // (arguments.symbols * arguments.ticks_per_message), 1)
    with (
        TemporaryDirectory(prefix="streamvol-soak-") as name,
        Mosquitto(name, *ROOMY, persistence=True) as mosquitto,
        Running(Path(name), "--broker", mosquitto.url, *_flags(Path(name))) as daemon,
        Client(mosquitto.port, listen="streamvol/alerts/#") as listener,
        Client(mosquitto.port, listen="streamvol/status/#") as client,
    ):
        soak, start = Soak(mosquitto, daemon, client, arguments.symbols), time.monotonic()
        asyncio.run(soak.send(rounds, arguments.ticks_per_message, arguments.restarts, mixed=arguments.mixed))
        seconds, verdicts = time.monotonic() - start, soak.verdicts()
        verdicts.update([alerts_verdict(listener)])
        cpu_seconds = sum(psutil.Process(daemon.process.pid).cpu_times()[:2])
        verdicts["the daemon stopped cleanly"] = daemon.stop() == 0
        state_bytes = sum(path.stat().st_size for path in Path(name, "state").iterdir())
    print(f"{arguments.symbols:,} symbols, {soak.restarts} broker restarts, {seconds:,.0f} s")
    print(f"the daemon used {cpu_seconds:,.0f} s of CPU, and left a state of {state_bytes / 1e6:,.0f} MB")
    for claim, holds in verdicts.items():
        print("pass" if holds else "FAIL", claim)
    sys.exit(not all(verdicts.values()))


if __name__ == "__main__":
    main()
