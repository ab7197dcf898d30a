"""Which ticks count, and where nights, weekends and halts lie between them."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from streamvol.core.inputs import Floats, Times
from streamvol.estimators.live.clean import Filter, filter_ticks
from streamvol.estimators.live.clock import year_seconds_of
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol_connectors.errors import InputError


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


def clean_ticks(time_ns: Times, price: Floats, settings: EstimatorSettings) -> NDArray[np.void]:
    """Ordered ticks as the live estimator sees them: in trading hours, bad prints at the last good price."""
    if not len(time_ns):
        raise InputError("there are no ticks")
    clean, _ = filter_ticks(Filter(), time_ns, price, settings.hours(), last=True)
    if not len(clean):
        raise InputError(f"no tick is in {settings.hours()}; check the dates and the zones")
    return clean


def find_sessions(time_ns: Times, settings: EstimatorSettings) -> Sessions:
    """Apply the live estimator's rules for trading hours and gaps to ordered times."""
    clean = clean_ticks(time_ns, np.ones(len(time_ns)), settings)
    starts, year = np.flatnonzero(clean["after_gap"]), year_seconds_of(clean, settings)
    return Sessions(clean["tick"].copy(), clean["time_ns"].copy(), starts, year)
