"""One session's variance, in its parts: from its ticks, or from its bars."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamvol.core.inputs import Floats, Times
from streamvol.engine.table import Rows
from streamvol.estimators.hindsight.fit import Fit
from streamvol.estimators.live.clean import Filter, filter_ticks
from streamvol.estimators.live.estimator import SpotVolatility
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol_connectors.errors import InputError

Fitter = Callable[[Times, Floats], Fit]

_MINUTE_NS = 60 * 10**9
_FIVE_MINUTES_NS = 5 * _MINUTE_NS
_JUMP_SDS = 4.0
_NEAR_TICKS = range(-2, 3)
_KEPT = 0.95
"""From one session to the next: a memory of about a month."""


class Session(NamedTuple):
    """`open` and `close` are log prices."""

    open: float
    close: float
    continuous_variance: float
    jump_variance: float
    realised_5min: float
    noise_sd: float


class _LongerReturns:
    """Holds a measure of variance against longer returns, over the sessions so far.

    Those hold no bid-ask bounce, and all that a stale index had yet to move. What is left of the bounce in
    them is taken out by the two scales of Zhang, Mykland and Aït-Sahalia.
    """

    def __init__(self) -> None:
        self.measured = self.short = self.long = self._error_variance = 0.0

    def add(self, measured: float, returns: Floats, lag: int) -> None:
        """A session, whose longer returns are sums of `lag` of `returns`."""
        path = np.cumsum(np.r_[np.zeros(lag), returns, np.zeros(lag - 1)])
        short, long = np.square(returns).sum(), np.square(path[lag:] - path[:-lag])
        self.measured, self.short = _KEPT * self.measured + measured, _KEPT * self.short + short
        self.long = _KEPT * self.long + (long.sum() - short) / (lag - 1)
        self._error_variance = _KEPT**2 * self._error_variance + 4 / 9 * np.square(long).sum() / lag

    def correction(self) -> float:
        """The factor for the measure. It is 1 until the difference is beyond two standard errors."""
        excess = self.long - self.measured
        if not self.measured or excess**2 <= 4 * self._error_variance:
            return 1.0
        return max(1 + (excess - 4 * self._error_variance / excess) / self.measured, 0.0)


class TickSessions:
    """Measures one symbol's sessions of ticks, in order, each by a fit in hindsight."""

    def __init__(self, settings: EstimatorSettings, fit: Fitter) -> None:
        self._settings, self._fit, self._longer = settings, fit, _LongerReturns()

    def measure(self, time_ns: Times, price: Floats) -> Session | None:
        clean, _ = filter_ticks(Filter(), time_ns, price, self._settings.hours(), last=True)
        if not len(clean):
            return None
        log_price, clean_ns = clean["log_price"], clean["time_ns"]
        realised = _realised_5min(clean_ns, log_price, log_price[0])
        usable = (price > 0) & (price < np.inf)
        try:
            fit = self._fit(time_ns[usable], price[usable])
        except InputError:  # too few ticks
            return Session(log_price[0], log_price[-1], realised, 0.0, realised, math.nan)
        # The fit leaves out the moves across breaks and halts, unless it flags one as a jump.
        moves, continuous = np.diff(log_price, prepend=log_price[0]), max(fit.integrated_variance, 0.0)
        flagged = np.add.outer(np.searchsorted(clean_ns, fit.jumps["time_ns"]), _NEAR_TICKS)
        gaps = np.setdiff1d(np.flatnonzero(clean["after_gap"][1:]) + 1, flagged)
        squares, seconds = moves[gaps] ** 2, (clean_ns[gaps] - clean_ns[gaps - 1]) / 1e9
        is_jump = _leaps(squares, seconds, continuous, clean["wait_seconds"].sum())
        moves[gaps] = 0.0
        continuous = continuous * self._staleness(continuous, clean_ns, moves, fit) + squares[~is_jump].sum()
        jump_variance = np.square(fit.jumps["size"]).sum() + squares[is_jump].sum()
        return Session(log_price[0], log_price[-1], continuous, jump_variance, realised, fit.noise_sd)

    def _staleness(self, fitted: float, time_ns: Times, moves: Floats, fit: Fit) -> float:
        """The factor for what the fit misses of a price that catches up slowly, as an index does.

        The fit deals better with bounce than minutes do, so it stands unless their returns trend.
        """
        longer = self._longer
        returns = np.asarray(np.bincount((time_ns - time_ns[0]) // _MINUTE_NS, moves), np.float64)
        returns[(fit.jumps["time_ns"] - time_ns[0]).clip(0, time_ns[-1] - time_ns[0]) // _MINUTE_NS] = 0.0
        longer.add(fitted, returns, 5)
        return max(longer.correction(), 1.0) if longer.long > longer.short else 1.0


class BarSessions:
    """Measures one symbol's sessions of bars, in order. Its jumps are those that a live estimator flags."""

    def __init__(self, estimator: SpotVolatility) -> None:
        self._estimator, self._longer = estimator, _LongerReturns()

    def measure(self, bars: Rows) -> Session | None:
        newest_ns, flagged_ns = self._estimator.time_ns, self._estimator.take_bars(bars).jumps["time_ns"]
        bars = bars.compress((bars["close"] > 0) & (bars["close"] < np.inf))
        if self._estimator.time_ns == newest_ns or not len(bars):
            return None
        start_ns, end_ns, closes = bars["start_ns"], bars["end_ns"], np.log(bars["close"])
        first = math.log(bars["open"][0]) if 0 < bars["open"][0] < math.inf else closes[0]
        returns, length_ns = np.diff(closes, prepend=first), int((end_ns - start_ns).max())
        squares, seconds = returns**2, np.diff(end_ns, prepend=start_ns[0]) / 1e9
        is_jump, after_gap = np.isin(end_ns, flagged_ns), np.r_[False, start_ns[1:] > end_ns[:-1]]
        plain = ~(is_jump | after_gap)
        is_jump |= after_gap & _leaps(squares, seconds, squares[plain].sum(), seconds[plain].sum())
        continuous = float(squares[~is_jump].sum())
        self._longer.add(continuous, returns[~is_jump], max(round(300 / np.median(seconds)), 2))
        share = self._longer.correction()
        noise_sd = math.sqrt(max(1 - share, 0.0) * continuous / (2 * len(bars)))
        realised = math.nan if _FIVE_MINUTES_NS % length_ns else _realised_5min(end_ns, closes, first)
        return Session(first, closes[-1], share * continuous, squares[is_jump].sum(), realised, noise_sd)


def _leaps(squares: Floats, seconds: Floats, variance: float, over_seconds: float) -> NDArray[np.bool_]:
    """Which moves across pauses are jumps, even if the price had gone on as in the rest of the session."""
    return squares * over_seconds > _JUMP_SDS**2 * seconds * variance


def _realised_5min(time_ns: Times, log_price: Floats, first: float) -> float:
    """From the first price to the last, by way of the price at every fifth minute of the clock."""
    period = (time_ns - 1) // _FIVE_MINUTES_NS
    closes = log_price[np.append(period[1:] != period[:-1], True)]
    return float(np.square(np.diff(closes, prepend=first)).sum())
