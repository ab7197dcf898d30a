"""One session's variance, in its parts: from its ticks, or from its bars."""

import math
from collections.abc import Callable
from contextlib import suppress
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

_FIVE_MINUTES_NS = 300 * 10**9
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


def from_ticks(time_ns: Times, price: Floats, settings: EstimatorSettings, fit: Fitter) -> Session | None:
    """By a fit in hindsight, or with too few ticks for one by the returns of five minutes."""
    clean, _ = filter_ticks(Filter(), time_ns, price, settings.hours(), last=True)
    if not len(clean):
        return None
    log_price, clean_ns = clean["log_price"], clean["time_ns"]
    realised = continuous = _realised_5min(clean_ns, log_price, log_price[0])
    jump_variance, noise_sd = 0.0, math.nan
    with suppress(InputError):
        found = fit(time_ns[usable := (price > 0) & (price < np.inf)], price[usable])
        continuous, noise_sd = max(found.integrated_variance, 0.0), found.noise_sd
        # The fit leaves out the moves across breaks and halts, unless it flags one as a jump.
        flagged = np.add.outer(np.searchsorted(clean_ns, found.jumps["time_ns"]), _NEAR_TICKS)
        gaps = np.setdiff1d(np.flatnonzero(clean["after_gap"][1:]), flagged - 1)
        squares, seconds = np.diff(log_price)[gaps] ** 2, np.diff(clean_ns)[gaps] / 1e9
        is_jump = _leaps(squares, seconds, continuous, clean["wait_seconds"].sum())
        continuous += squares[~is_jump].sum()
        jump_variance = np.square(found.jumps["size"]).sum() + squares[is_jump].sum()
    return Session(log_price[0], log_price[-1], continuous, jump_variance, realised, noise_sd)


class BarSessions:
    """Measures one symbol's sessions of bars, in order. Its jumps are those that a live estimator flags.

    Squared returns of bars hold the bid-ask bounce, and miss what a stale index has yet to move. How much is
    learned over the sessions so far, from returns of five minutes (the two scales of Zhang and others).
    """

    def __init__(self, estimator: SpotVolatility) -> None:
        self._estimator = estimator
        self._squares = self._corrected = self._error_variance = 0.0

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
        share = self._true_share(returns[~is_jump], max(round(300 / np.median(seconds)), 2))
        noise_sd = math.sqrt(max(1 - share, 0.0) * continuous / (2 * len(bars)))
        realised = math.nan if _FIVE_MINUTES_NS % length_ns else _realised_5min(end_ns, closes, first)
        return Session(first, closes[-1], share * continuous, squares[is_jump].sum(), realised, noise_sd)

    def _true_share(self, returns: Floats, lag: int) -> float:
        """Of the squared returns. It stays at 1 as far as the sessions so far cannot tell it from that."""
        path = np.cumsum(np.r_[np.zeros(lag), returns, np.zeros(lag - 1)])
        short, long = np.square(returns).sum(), np.square(path[lag:] - path[:-lag])
        self._squares = _KEPT * self._squares + short
        self._corrected = _KEPT * self._corrected + (long.sum() - short) / (lag - 1)
        self._error_variance = _KEPT**2 * self._error_variance + 4 / 9 * np.square(long).sum() / lag
        if not (excess := self._corrected - self._squares):
            return 1.0
        believed = max(1 - self._error_variance / excess**2, 0.0)
        return float(max(1 + believed * excess / self._squares, 0.0))


def _leaps(squares: Floats, seconds: Floats, variance: float, over_seconds: float) -> NDArray[np.bool_]:
    """Which moves across pauses are jumps, even if the price had gone on as in the rest of the session."""
    return squares * over_seconds > _JUMP_SDS**2 * seconds * variance


def _realised_5min(time_ns: Times, log_price: Floats, first: float) -> float:
    """From the first price to the last, by way of the price at every fifth minute of the clock."""
    period = (time_ns - 1) // _FIVE_MINUTES_NS
    closes = log_price[np.append(period[1:] != period[:-1], True)]
    return float(np.square(np.diff(closes, prepend=first)).sum())
