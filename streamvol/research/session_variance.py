"""One session's variance, in its parts: from its ticks, or from its bars."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from streamvol.core.inputs import Floats, Times
from streamvol.estimators.hindsight.fit import Fit
from streamvol.estimators.live.clean import Filter, filter_ticks
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol_connectors.errors import InputError

Fitter = Callable[[Times, Floats], Fit]

_FIVE_MINUTES_NS = 300 * 10**9
_JUMP_SDS = 4.0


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
    realised = continuous = _realised_5min(clean_ns, log_price)
    jump_variance, noise_sd = 0.0, math.nan
    with suppress(InputError):
        found = fit(time_ns[usable := (price > 0) & (price < np.inf)], price[usable])
        continuous, noise_sd = max(found.integrated_variance, 0.0), found.noise_sd
        # The fit leaves out the moves across breaks and halts. Each is a jump if it is one for so long a time.
        gaps = np.flatnonzero(clean["after_gap"][1:])
        squares, seconds = np.diff(log_price)[gaps] ** 2, np.diff(clean_ns)[gaps] / 1e9
        is_jump = squares > _JUMP_SDS**2 * seconds * continuous / clean["wait_seconds"].sum()
        continuous += squares[~is_jump].sum()
        jump_variance = np.square(found.jumps["size"]).sum() + squares[is_jump].sum()
    return Session(log_price[0], log_price[-1], continuous, jump_variance, realised, noise_sd)


def _realised_5min(time_ns: Times, log_price: Floats) -> float:
    """From the first price to the last, by way of the price at every fifth minute of the clock."""
    period = (time_ns - 1) // _FIVE_MINUTES_NS
    closes = log_price[np.append(period[1:] != period[:-1], True)]
    return float(np.square(np.diff(closes, prepend=log_price[0])).sum())
