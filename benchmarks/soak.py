"""Ticks of symbols that come and go, through mosquitto and the daemon, with broker restarts and bad ticks.

Forecasts are on, and a rule of each kind of alert. Passes if every tick sent was used or counted as dropped,
a few symbols end on the library's own estimate and forecasts, alerts came with none missing, and the daemon's
resident memory stays under 1 GB and within 5% over the second half.
"""

import argparse
import asyncio
import statistics
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl
import psutil

import streamvol as sv
from streamvol.engine.engine import Engine
from streamvol.engine.settings import EngineSettings
from streamvol.runners.daemon.storage.database import Database
from streamvol.runners.daemon.storage.schema import unseal
from streamvol_connectors.mqtt import Publisher
from tests.support.daemon import START_NS, Client, Running, until
from tests.support.mosquitto import ROOMY, Mosquitto

ROUND_TICKS = 100_000
BACKLOG_TICKS = 2_000_000  # at the broker, before the publisher waits
CHECKED = ["S0", "S1", "S2"]
NAMES_PER_PLACE = 15
MEMORY_LIMIT_BYTES = 10**9
MEMORY_SPREAD = 0.05
HORIZONS_S = [300, 1_800]
SETTINGS = f"""
forecast_horizons = {HORIZONS_S}
stale_seconds = 5
keepalive_seconds = 3600
alerts = [
    {{ name = "volatile", when = "volatility", above = 2.5 }},
    {{ name = "unusual", when = "volatility_ratio" }},
    {{ name = "jump", when = "jump" }},
    {{ name = "fast move", when = "fast_move" }},
    {{ name = "stale", when = "stale" }},
]
"""


def rounds_of_ticks(places: int, rounds: int) -> Iterator[pl.DataFrame]:
    """So many symbols trade in turn. One tick in 100,000 is a jump, and one in 10,000 has no price.

    After each round the oldest symbol stops, unless it is checked, and another starts. When the names have
    run out, those that stopped return.
    """
    rng, names = np.random.default_rng(0), pl.Series([f"S{i}" for i in range(NAMES_PER_PLACE * places)])
    shape, stay = (ROUND_TICKS // places, places), len(CHECKED)
    levels, counts = np.zeros(len(names)), np.zeros(len(names), np.int64)
    steps = np.arange(shape[0])[:, None]
    for number in range(rounds):
        trading = np.r_[:stay, stay + (number + np.arange(places - stay)) % (len(names) - stay)]
        moves = rng.normal(0, 1e-4, shape) + 0.01 * (rng.random(shape) < 1e-5)
        walk = levels[trading] + moves.cumsum(axis=0)
        price = np.round(100 * np.exp(walk + rng.normal(0, 5e-5, shape)), 4) * (rng.random(shape) > 1e-4)
        time_ns = np.repeat(START_NS + (number * shape[0] + steps) * 10**8, places)
        columns = {"time": time_ns, "price": price.ravel(), "seq": (counts[trading] + steps).ravel()}
        yield pl.DataFrame(columns | {"symbol": names.gather(np.tile(trading, shape[0]))})
        levels[trading] = walk[-1]
        counts[trading] += shape[0]


def alerts_verdict(listener: Client) -> tuple[str, bool]:
    """One may come twice, but each symbol's numbers must run from 0 without a gap."""
    numbers = [{alert["seq"] for alert in alerts} for alerts in list(listener.heard.values())]
    count, missing = sum(map(len, numbers)), sum(max(own) + 1 - len(own) for own in numbers)
    return f"{count:,} alerts came, and {missing} are missing", count > 0 and not missing


def stored_verdicts(folder: Path, sent: int) -> dict[str, bool]:
    """Only the state has the counts of retired symbols."""
    engine, drops, ticks, gaps, kinds = Engine(EngineSettings()), Counter[str](), 0, 0, Counter[str]()
    with closing(Database(folder, "peek")) as database, database.reader() as connection:
        query = "SELECT kind, body FROM checkpoints WHERE kind IN ('symbol', 'retired')"
        for kind, body in connection.execute(query):
            instrument = engine.restore(unseal(body, "state"))
            drops, ticks, gaps = drops + instrument.drops(), ticks + instrument.ticks, gaps + instrument.gaps
            engine.forget(instrument.symbol)
            kinds[kind] += 1
    # A publisher sends again what a restarting broker had not confirmed; those are copies, not ticks.
    copies = drops.pop("duplicate", 0)
    account = f"{sent:,} sent = {ticks - drops.total():,} used + dropped {dict(drops)}"
    return {
        f"{account}; {copies:,} copies ignored": sent == ticks,
        f"{gaps} gaps in seq": not gaps,
        f"{kinds['retired']:,} of {kinds.total():,} symbols are retired": kinds["retired"] > 0,
    }


class Soak:
    def __init__(self, mosquitto: Mosquitto, daemon: Running, client: Client, places: int) -> None:
        self.mosquitto, self.daemon, self.client, self.places = mosquitto, daemon, client, places
        self.estimators = {symbol: sv.SpotVolatility(symbol) for symbol in CHECKED}
        self.sent = self.restarts = 0
        self.memory: list[tuple[int, int]] = []
        """Ticks taken, and resident bytes."""

    def taken(self) -> int:
        """About how many ticks have reached the estimators. Each new count also samples the memory."""
        assert self.daemon.process.poll() is None, self.daemon.log
        del self.client.heard["streamvol/status/main"][:-1]
        ticks: int = (self.client.report(CHECKED[0])["ticks"] or 0) * self.places
        if not self.memory or ticks != self.memory[-1][0]:
            self.memory.append((ticks, psutil.Process(self.daemon.process.pid).memory_info().rss))
        return ticks

    async def send(self, rounds: int, size: int, restarts: int) -> None:
        restart_at = {rounds * (i + 1) // (restarts + 1) for i in range(restarts)}
        async with Publisher(self.mosquitto.broker) as publisher:
            for number, ticks in enumerate(rounds_of_ticks(self.places, rounds)):
                for part in ticks.iter_slices(size):
                    await publisher.send("ticks", part.write_json().encode())
                self.sent += len(ticks)
                time_ns, price = ticks["time"].to_numpy(), ticks["price"].to_numpy()
                for place, estimator in enumerate(self.estimators.values()):
                    estimator.update_many(time_ns[place :: self.places], price[place :: self.places])
                if number in restart_at:
                    await asyncio.to_thread(self.mosquitto.restart)
                    self.restarts += 1
                await self._await_backlog(BACKLOG_TICKS)
                if number % max(rounds // 50, 1) == 0:
                    print(f"{self.sent:,} ticks sent, {self.memory[-1][1] / 1e6:.1f} MB", file=sys.stderr)
            await publisher.flush()
        await self._await_backlog(0)

    async def _await_backlog(self, most_ticks: int) -> None:
        while self.sent - self.taken() > most_ticks:  # noqa: ASYNC110
            await asyncio.sleep(0.1)

    def _ends_like_the_library(self, symbol: str) -> bool:
        estimator = self.estimators[symbol]
        variances = [forecast.variance for forecast in estimator.forecasts(HORIZONS_S)]

        def has_arrived() -> bool:
            forecasts = (fresh.heard[f"streamvol/forecasts/{symbol}"] or [[]])[-1]
            estimates = fresh.estimates(symbol)[-1:]
            return estimates == [estimator.latest] and [f["variance"] for f in forecasts] == variances

        with Client(self.mosquitto.port, listen=f"streamvol/+/{symbol}") as fresh, suppress(AssertionError):
            return until(has_arrived)  # Thousands of symbols may be ahead of it.
        return False

    def memory_by_tenth(self) -> list[float]:
        """The median in each tenth of the ticks, in MB."""
        tenths: dict[int, list[float]] = {}
        for ticks, resident in self.memory:
            tenths.setdefault(min(10 * ticks // self.sent, 9), []).append(resident / 1e6)
        return [round(statistics.median(each), 1) for each in tenths.values()]

    def verdicts(self) -> dict[str, bool]:
        late_half = [resident for ticks, resident in self.memory if ticks >= self.sent / 2]
        peak, spread = max(resident for _, resident in self.memory), max(late_half) / min(late_half) - 1
        same = list(map(self._ends_like_the_library, CHECKED))
        return {
            f"{sum(same)} of {len(same)} symbols end on the library's estimate and forecasts": all(same),
            f"peak resident memory {peak / 1e6:,.0f} MB": peak < MEMORY_LIMIT_BYTES,
            f"over the second half it varies by {spread:.1%}": spread <= MEMORY_SPREAD,
        }


def _flags(folder: Path, places: int) -> tuple[object, ...]:
    (config := folder / "soak.toml").write_text(f"max_symbols = {2 * places}{SETTINGS}")
    return "--config", config, "--state-dir", folder / "state"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--symbols", type=int, default=200, help="how many trade at a time")
    parser.add_argument("--ticks", type=int, default=500_000_000)
    parser.add_argument("--ticks-per-message", type=int, default=2_000)
    parser.add_argument("--restarts", type=int, default=5)
    arguments = parser.parse_args()
    rounds = max(arguments.ticks // ROUND_TICKS, 1)
    with (
        TemporaryDirectory(prefix="streamvol-soak-") as name,
        Mosquitto(name, *ROOMY, persistence=True) as mosquitto,
        Running(Path(name), "--broker", mosquitto.url, *_flags(Path(name), arguments.symbols)) as daemon,
        Client(mosquitto.port, listen="streamvol/alerts/#") as listener,
        Client(mosquitto.port, listen="streamvol/status/#") as client,
    ):
        soak, start = Soak(mosquitto, daemon, client, arguments.symbols), time.monotonic()
        asyncio.run(soak.send(rounds, arguments.ticks_per_message, arguments.restarts))
        seconds, verdicts = time.monotonic() - start, soak.verdicts()
        verdicts.update([alerts_verdict(listener)])
        cpu_seconds = sum(psutil.Process(daemon.process.pid).cpu_times()[:2])
        verdicts["the daemon stopped cleanly"] = daemon.stop() == 0
        verdicts |= stored_verdicts(Path(name, "state"), soak.sent)
        state_bytes = sum(path.stat().st_size for path in Path(name, "state").iterdir())
    print(f"{arguments.symbols:,} symbols at a time, {soak.restarts} broker restarts, {seconds:,.0f} s")
    print(f"the daemon used {cpu_seconds:,.0f} s of CPU, and left a state of {state_bytes / 1e6:,.0f} MB")
    print("its memory in each tenth of the run, in MB:", *soak.memory_by_tenth())
    for claim, holds in verdicts.items():
        print("pass" if holds else "FAIL", claim)
    sys.exit(not all(verdicts.values()))


if __name__ == "__main__":
    main()
