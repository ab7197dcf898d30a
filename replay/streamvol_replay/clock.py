"""The market-speed clock: when each recorded tick is due. It never sleeps; its caller does."""

import math
import time
from collections.abc import Callable, Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streamvol_connectors.errors import InputError

MAX_GAP_SECONDS = 900.0
"""A longer silence in the market's time is a night, a weekend or a halt."""
CLOSURE_PAUSE_SECONDS = 1.0
"""The most that such a silence takes to replay."""
BATCH_SECONDS = 0.02
"""The least time between two releases, so that a fast replay goes in batches."""


def parse_speed(text: str) -> float | None:
    """Read `1`, `60`, `60x` or `max`. None stands for max."""
    if text.strip().lower() == "max":
        return None
    try:
        speed = float(text.strip().lower().removesuffix("x"))
    except ValueError:
        speed = math.nan
    if not 0 < speed < math.inf:
        raise InputError(f"the speed must be a positive number (1 is market speed) or max, not {text!r}")
    return speed


def market_time_ns(ticks: pl.DataFrame) -> pl.Series:
    """The times to pace by: bars' ends, ticks' times, or a recording's `clock`, whose times may be wild."""
    return ticks[next(name for name in ("clock", "end", "time") if name in ticks.columns)].to_physical()


class MarketClock:
    """Paces ticks at `speed` times the market's own rate, or not at all if `speed` is None.

    Every deadline is measured from the first tick, so a late wake-up or a slow consumer is made up
    for and never adds to a drift. No tick is released early.
    """

    def __init__(
        self,
        speed: float | None,
        max_gap_seconds: float = MAX_GAP_SECONDS,
        now: Callable[[], float] = time.monotonic,
    ) -> None:
        if speed is not None and not 0 < speed < math.inf:
            raise InputError(f"the speed must be a positive number, not {speed!r}")
        if not max_gap_seconds > 0:
            raise InputError(f"the longest gap must be a positive number of seconds, not {max_gap_seconds!r}")
        self._speed = speed
        self._max_gap_seconds = max_gap_seconds
        self._now = now
        self._newest: tuple[int, float] | None = None
        self._released_at = -math.inf

    def play(self, chunk: pl.DataFrame) -> Iterator[tuple[float, pl.DataFrame]]:
        """Cut the next chunk into slices, each with the seconds to sleep before it is released."""
        if chunk.is_empty():
            return
        if self._speed is None:
            yield 0.0, chunk
            return
        time_ns = market_time_ns(chunk).to_numpy()
        bar_ns = time_ns - chunk["start"].to_physical().to_numpy() if "start" in chunk.columns else 0
        deadlines = self._deadlines(time_ns, bar_ns, self._speed)
        start = 0
        while start < len(deadlines):
            now = self._now()
            # When behind, or when a chunk's end has split a batch, catch up at once.
            is_behind = deadlines[-1] <= now or deadlines[start] <= self._released_at
            earliest = now if is_behind else max(now, self._released_at + BATCH_SECONDS)
            self._released_at = max(earliest, float(deadlines[start]))
            end = int(deadlines.searchsorted(self._released_at, side="right"))
            yield self._released_at - now, chunk.slice(start, end - start)
            start = end

    def _deadlines(
        self, time_ns: NDArray[np.int64], bar_ns: NDArray[np.int64] | int, speed: float
    ) -> NDArray[np.float64]:
        newest_ns, newest_deadline = self._newest or (int(time_ns[0]), self._now())
        gap_seconds = np.maximum(np.diff(time_ns, prepend=newest_ns), 0) / 1e9
        pause = gap_seconds / speed
        np.minimum(
            pause, CLOSURE_PAUSE_SECONDS, out=pause, where=gap_seconds - bar_ns / 1e9 > self._max_gap_seconds
        )
        deadlines = newest_deadline + np.cumsum(pause)
        self._newest = int(time_ns[-1]), float(deadlines[-1])
        return deadlines
