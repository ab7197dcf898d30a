"""What the market went on to do, measured without the estimator that is to be judged by it."""

from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.signal import lfilter

from streamvol.core.calendars import CLOSED, MarketHours
from streamvol.core.inputs import Floats, Times
from streamvol_connectors.errors import InputError

STEP_SECONDS = 5
Steps = NDArray[np.intp]

_STEP_NS = STEP_SECONDS * 10**9
_LONGEST_PAUSE_NS = _SHORTEST_STRETCH_NS = 600 * 10**9
_LAGS = (6, 12, 24, 60)
_TOLERATED_NOISE = 0.1
_BAD_PRINT_DEVIATIONS = 8.0


class Realised:
    """Mean log prices over steps of five seconds, in the stretches when the market traded."""

    def __init__(self, time_ns: Times, price: Floats, hours: MarketHours | None) -> None:
        session = hours.sessions(time_ns) if hours else np.zeros(len(time_ns), np.int64)
        time_ns, price, session = (column[session != CLOSED] for column in (time_ns, price, session))
        if not len(time_ns):
            raise InputError(f"no tick is in {hours}; check the dates and the zones")
        cuts = np.flatnonzero((np.diff(time_ns) > _LONGEST_PAUSE_NS) | (np.diff(session) != 0)) + 1
        edges = pairwise([0, *cuts.tolist(), len(time_ns)])
        stretches = [slice(a, b) for a, b in edges if time_ns[b - 1] - time_ns[a] >= _SHORTEST_STRETCH_NS]
        if not stretches:
            raise InputError(
                "there is nothing to evaluate on: that takes ten minutes of trading, with no pause as long"
            )
        log_price = _without_bad_prints(np.log(price))
        ends, means = zip(*(_step_means(time_ns[s], log_price[s]) for s in stretches), strict=True)
        self.end_ns: Times = np.concatenate(ends)
        self.log_price: Floats = np.concatenate(means)
        self._stretch = np.repeat(np.arange(len(ends)), [len(each) for each in ends])
        self.ticks_per_second = sum(s.stop - s.start for s in stretches) / (len(self.end_ns) * STEP_SECONDS)
        self.long_lag = _LAGS[-2] if self.ticks_per_second * STEP_SECONDS >= 1 else _LAGS[-1]
        """The steps in the returns that totals are measured by."""
        if not np.nanmean(self.squares(self.long_lag)) > 0:
            raise InputError("the price never moves, so there is nothing to evaluate")

    def squares(self, lag: int) -> Floats:
        """The squared return over the `lag` steps up to each, per second. NaN across a pause."""
        squares = np.full(len(self.log_price), np.nan)
        unbroken = self._stretch[lag:] == self._stretch[:-lag]
        squares[lag:][unbroken] = (self.log_price[lag:] - self.log_price[:-lag])[unbroken] ** 2
        return np.asarray(squares / _seconds_in(lag))

    @cached_property
    def lag(self) -> int:
        """The steps in the shortest returns that are hardly more inflated than those of `long_lag`."""
        most = (1 + _TOLERATED_NOISE) * np.nanmean(self.squares(self.long_lag))
        return next(lag for lag in _LAGS if np.nanmean(self.squares(lag)) < most)

    def noise(self, lag: int) -> float:
        """What noise adds to `squares(lag)`, or zero if that is under a tenth.

        Noise adds the same to a squared return of any length, so two short lengths tell how much.
        """
        short, long = (float(np.nanmean(self.squares(each))) for each in (2, 6))
        added = (short - long) / (1 / _seconds_in(2) - 1 / _seconds_in(6)) / _seconds_in(lag)
        share = added / np.nanmean(self.squares(lag))
        return added if _TOLERATED_NOISE < share < 1 else 0.0

    def followed_by(self, starts: Steps, steps: int) -> NDArray[np.bool_]:
        """Whether that many steps follow each of `starts` without a pause."""
        ends = starts + steps
        same = self._stretch[starts] == self._stretch.take(ends, mode="clip")
        return np.asarray(same & (ends < len(self._stretch)))

    def variance_after(self, starts: Steps, steps: int) -> Floats:
        """Per second, from the overlapping returns that lie wholly within the steps after each start."""
        total = np.nancumsum(self.squares(self.lag))
        return np.asarray((total[starts + steps] - total[starts + self.lag]) / (steps - self.lag))

    def moving_average(self, half_life_seconds: float) -> Floats:
        """The exponentially weighted mean of `squares` up to each step. Pauses do not age it."""
        squares = self.squares(self.lag)
        known = ~np.isnan(squares)
        decay = [1.0, -(0.5 ** (STEP_SECONDS / half_life_seconds))]
        means = lfilter([1.0], decay, squares[known]) / lfilter([1.0], decay, np.ones(known.sum()))
        # A floor keeps a still spell from forecasting no variance at all.
        return np.asarray(np.r_[np.nan, means][np.cumsum(known)] + 1e-3 * squares[known].mean())


def _seconds_in(lag: int) -> float:
    """A return between two means has the variance of a third of a step less."""
    return STEP_SECONDS * (lag - 1 / 3)


def _without_bad_prints(log_price: Floats) -> Floats:
    moves = np.abs(np.diff(log_price))
    if not moves.any():
        return log_price
    median = median_filter(log_price, 21, mode="mirror")
    deviation = np.abs(log_price - median)
    usual = np.maximum(uniform_filter1d(deviation, 201), np.median(moves[moves > 0]))
    return np.where(deviation > _BAD_PRINT_DEVIATIONS * usual, median, log_price)


def _step_means(time_ns: Times, log_price: Floats) -> tuple[Times, Floats]:
    """Each step's end and mean. A step without ticks keeps the last price."""
    end_ns = np.arange(time_ns[0] // _STEP_NS + 1, time_ns[-1] // _STEP_NS + 2) * _STEP_NS
    stops = np.searchsorted(time_ns, end_ns)
    relative = log_price - log_price[0]
    ticks, totals = np.diff(stops, prepend=0), np.diff(np.cumsum(relative)[stops - 1], prepend=0.0)
    return end_ns, log_price[0] + np.divide(totals, ticks, out=relative[stops - 1], where=ticks > 0)
