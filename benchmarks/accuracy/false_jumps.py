"""Print the table of docs/jumps.md that holds chance flags against `false_jumps_per_day`, feed by feed."""

from typing import NamedTuple

import numpy as np

import streamvol as sv
from streamvol.core.inputs import Floats, Times
from streamvol.estimators.live.settings import SECONDS_PER_DAY, EstimatorSettings

_VARIANCE_PER_SECOND = 4e-10
_DAYS = 120


class Feed(NamedTuple):
    """A random walk from 100, which moves by the clock and never jumps."""

    wait_seconds: float = 1.5
    random_waits: bool = False
    noise_sd: float = 0.0
    repeat_share: float = 0.0
    tick_size: float = 0.0

    def ticks(self, days: int, seed: int = 0) -> tuple[Times, Floats]:
        rng, count = np.random.default_rng(seed), int(days * SECONDS_PER_DAY / self.wait_seconds)
        waits = self.wait_seconds * (rng.exponential(size=count) if self.random_waits else np.ones(count))
        walk = np.cumsum(rng.normal(0, np.sqrt(waits * _VARIANCE_PER_SECOND)))
        shown = np.maximum.accumulate(np.arange(count) * (rng.random(count) >= self.repeat_share))
        price = 100 * np.exp(walk + rng.normal(0, self.noise_sd, count))[shown]
        if self.tick_size:
            price = np.round(price / self.tick_size) * self.tick_size
        return 1_700_000_000 * 10**9 + (np.cumsum(waits) * 1e9).astype(np.int64), price

    def flags_over_promised(self, days: int = _DAYS) -> float:
        flags = sv.SpotVolatility().update_many(*self.ticks(days)).jumps
        return len(flags) / days / EstimatorSettings.false_jumps_per_day


FEEDS = {
    "A tick every 1.5 s, with 2 bp of noise": Feed(noise_sd=2e-4),
    "Random waits of 1.5 s": Feed(random_waits=True),
    "Random waits of 7 s": Feed(7, random_waits=True),
    "Random waits of 30 s": Feed(30, random_waits=True),
    "Seven ticks in ten repeat the price": Feed(repeat_share=0.7),
    "Nine in ten do": Feed(repeat_share=0.9),
    "Nine in ten do, with 2 bp of noise": Feed(noise_sd=2e-4, repeat_share=0.9),
}


def main() -> None:
    print("| Feed | No grid | A grid of 1 bp |\n|---|--:|--:|")
    for name, feed in FEEDS.items():
        ratios = (feed._replace(tick_size=size).flags_over_promised() for size in (0.0, 0.01))
        print("|", " | ".join([name, *(f"{ratio:.1f}" for ratio in ratios)]), "|", flush=True)


if __name__ == "__main__":
    main()
