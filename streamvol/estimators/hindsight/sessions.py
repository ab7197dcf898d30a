"""Which ticks count, and where nights, weekends and halts lie between them."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from streamvol.core.bars import BAR
from streamvol.core.inputs import Floats, Times
from streamvol.estimators.live.clean import SHORTEST_NIGHT_SECONDS, SLOW_PAUSE_SECONDS, Filter, filter_ticks
from streamvol.estimators.live.clock import year_seconds_of
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol_connectors.errors import InputError

_MINUTE_NS = 60 * 10**9


@dataclass(frozen=True, slots=True, eq=False)
class Sessions:
    """The ticks within the trading hours, as runs between gaps."""

    ticks: NDArray[np.intp]
    """Their positions among all ticks."""
    time_ns: Times
    starts: NDArray[np.intp]
    """Where each session starts in `ticks` and `time_ns`."""
    seconds_per_year: float

    def slices(self) -> list[slice]:
        """The part of `ticks` and `time_ns` that each session takes."""
        starts = self.starts.tolist()
        return [slice(*ends) for ends in zip(starts, [*starts[1:], len(self.ticks)], strict=True)]

    @property
    def trading_seconds(self) -> float:
        """The sessions' total length."""
        return sum(int(self.time_ns[s.stop - 1]) - int(self.time_ns[s.start]) for s in self.slices()) / 1e9

    def waits_ns(self) -> Times:
        """From each tick to the next. The last tick of a session has no wait."""
        waits = np.diff(self.time_ns, append=self.time_ns[-1])
        waits[self.starts[1:] - 1] = 0
        return waits

    def spliced_log_price(self, price: Floats) -> Floats:
        """The log price of the ticks that count, with the return over each gap taken out."""
        log_price = np.log(price[self.ticks])
        for before, session in pairwise(self.slices()):
            log_price[session] += log_price[before.stop - 1] - log_price[session.start]
        return log_price

    def spread(self, values: Floats, ticks: int) -> Floats:
        """One value for each of all `ticks`: one that does not count takes that of the last one that did."""
        return np.repeat(values, np.diff(self.ticks[1:], prepend=0, append=ticks))


def clean_ticks(
    time_ns: Times, price: Floats, settings: EstimatorSettings, state: Filter | None = None
) -> NDArray[np.void]:
    """Ordered ticks as the live estimator sees them: in trading hours, bad prints at the last good price.

    `state` is left with the counts of those that were dropped.
    """
    if not len(time_ns):
        raise InputError("there are no ticks")
    clean, _ = filter_ticks(Filter() if state is None else state, time_ns, price, settings.hours(), last=True)
    if not len(clean):
        raise InputError(f"no tick is in {settings.hours()}; check the dates and the zones")
    if are_slow(time_ns):
        clean["after_gap"] |= clean["wait_seconds"] >= SHORTEST_NIGHT_SECONDS
    return clean


def are_slow(time_ns: Times) -> bool:
    """Whether a series' ticks come minutes apart, as the closes of bars do. Nights do not count."""
    waits_ns = np.diff(time_ns)
    waits_ns[waits_ns >= int(SHORTEST_NIGHT_SECONDS * 1e9)] = 0
    return bool(waits_ns.sum() > SLOW_PAUSE_SECONDS * 1e9 * np.count_nonzero(waits_ns))


def as_closes(clean: NDArray[np.void]) -> tuple[NDArray[np.void], NDArray[np.int64]]:
    """A slow feed's clean ticks as `BAR`s, at most one a minute; and the ticks that close them."""
    lasts = np.flatnonzero(np.diff(clean["time_ns"] // _MINUTE_NS, append=-1))
    after_gap = np.diff(clean["after_gap"].cumsum()[lasts], prepend=0) > 0
    bars, end_ns = np.full(len(lasts), np.array((0, 0, *[np.nan] * 4), BAR)), clean["time_ns"][lasts]
    bars["start_ns"], bars["end_ns"] = np.where(after_gap, end_ns, np.roll(end_ns, 1)), end_ns
    bars["close"] = clean["price"][lasts]
    return bars, clean["tick"][lasts]


def find_sessions(time_ns: Times, settings: EstimatorSettings) -> Sessions:
    """Apply the live estimator's rules for trading hours and gaps to ordered times."""
    clean = clean_ticks(time_ns, np.ones(len(time_ns)), settings)
    starts, year = np.flatnonzero(clean["after_gap"]), year_seconds_of(clean, settings)
    return Sessions(clean["tick"].copy(), clean["time_ns"].copy(), starts, year)
