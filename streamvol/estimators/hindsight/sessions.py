"""Which ticks count, and where nights, weekends and halts lie between them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from streamvol.core.bars import BAR
from streamvol.core.inputs import Floats, Times
from streamvol.estimators.live.clean import SHORTEST_NIGHT_SECONDS, SLOW_PAUSE_SECONDS, Filter, filter_ticks
from streamvol.estimators.live.clock import year_seconds_of
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol_connectors.errors import InputError

SLICE_TICKS = 2**14
Kind = TypeVar("Kind", bound=np.generic)

_MINUTE_NS = 60 * 10**9


@dataclass(frozen=True, eq=False)
class Sessions:
    """The ticks within the trading hours, as runs between gaps."""

    all_ns: Times
    """The times of all ticks."""
    firsts: NDArray[np.intp]
    ends: NDArray[np.intp]
    """Where each session starts among all ticks, and where it stops."""
    seconds_per_year: float

    @classmethod
    def of(cls, time_ns: Times, edges: Iterable[NDArray[np.void]], settings: EstimatorSettings) -> Self:
        """From the `edges_of` each slice of a series' clean ticks."""
        clean = np.concatenate(list(edges))
        firsts, ticks = np.flatnonzero(clean["after_gap"]), clean["tick"]
        return cls(
            time_ns, ticks[firsts], ticks[np.r_[firsts[1:], 0] - 1] + 1, year_seconds_of(clean, settings)
        )

    @cached_property
    def starts(self) -> NDArray[np.intp]:
        """Where each session starts in `ticks` and `time_ns`."""
        return np.cumsum([0, *(self.ends - self.firsts)[:-1]])

    @property
    def count(self) -> int:
        """Of the ticks that count."""
        return int((self.ends - self.firsts).sum())

    @property
    def ticks(self) -> NDArray[np.intp]:
        """The positions of the ticks that count, among all."""
        return self.inside(np.arange(len(self.all_ns)))

    @cached_property
    def time_ns(self) -> Times:
        return self.inside(self.all_ns)

    def inside(self, values: NDArray[Kind]) -> NDArray[Kind]:
        """Of a value for each of all ticks, those of the ticks that count."""
        if self.count == len(values):
            return values
        return np.concatenate([values[first:end] for first, end in zip(self.firsts, self.ends, strict=True)])

    def slices(self) -> list[slice]:
        """The part of `ticks` and `time_ns` that each session takes."""
        return [slice(*ends) for ends in pairwise([*self.starts.tolist(), self.count])]

    @property
    def trading_seconds(self) -> float:
        """The sessions' total length."""
        return int((self.all_ns[self.ends - 1] - self.all_ns[self.firsts]).sum()) / 1e9

    def spliced_log_price(self, price: Floats) -> Floats:
        """The log price of the ticks that count, with the return over each gap taken out."""
        log_price = np.log(self.inside(price))
        for before, session in pairwise(self.slices()):
            log_price[session] += log_price[before.stop - 1] - log_price[session.start]
        return log_price

    def spread(self, values: Floats) -> Floats:
        """One value for each of all ticks: one that does not count takes that of the last one that did."""
        if self.count == len(self.all_ns):
            return values
        spread = np.full(len(self.all_ns), values[0])
        for first, next_first, own in zip(
            self.firsts, [*self.firsts[1:], len(spread)], self.slices(), strict=True
        ):
            spread[first:next_first] = values[own.stop - 1]
            spread[first : first + own.stop - own.start] = values[own]
        return spread


def clean_slices(
    time_ns: Times, price: Floats, settings: EstimatorSettings, state: Filter, ticks: int = SLICE_TICKS
) -> Iterator[NDArray[np.void]]:
    """Ordered ticks as the live estimator sees them: in trading hours, bad prints at the last good price.

    A clean tick is large, so they come from so many `ticks` at a time. No slice is empty.
    `state` is left with the counts of those that were dropped.
    """
    if not len(time_ns):
        raise InputError("there are no ticks")
    for start in range(0, len(time_ns), ticks):
        part, is_last = slice(start, start + ticks), start + ticks >= len(time_ns)
        if len(clean := filter_ticks(state, time_ns[part], price[part], settings.hours(), last=is_last)[0]):
            yield clean
    if not state.released:
        raise InputError(f"no tick is in {settings.hours()}; check the dates and the zones")


def clean_ticks(
    time_ns: Times, price: Floats, settings: EstimatorSettings, state: Filter | None = None
) -> NDArray[np.void]:
    """All of `clean_slices` at once, with the nights of a slow feed marked too."""
    [clean] = clean_slices(time_ns, price, settings, Filter() if state is None else state, len(time_ns))
    return _with_nights(clean) if are_slow(time_ns) else clean


def _with_nights(clean: NDArray[np.void]) -> NDArray[np.void]:
    clean["after_gap"] |= clean["wait_seconds"] >= SHORTEST_NIGHT_SECONDS
    return clean


def edges_of(clean: NDArray[np.void]) -> NDArray[np.void]:
    """The ticks on either side of each gap, and the last."""
    gaps = np.flatnonzero(clean["after_gap"])
    return clean.take(np.unique(np.r_[gaps - 1, gaps, -1] % len(clean)))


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
    slices = clean_slices(time_ns, np.ones(len(time_ns)), settings, Filter())
    return Sessions.of(
        time_ns, map(edges_of, map(_with_nights, slices) if are_slow(time_ns) else slices), settings
    )
