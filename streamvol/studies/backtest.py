"""Whether losses passed a limit as often as it says (Kupiec), and not in runs (Christoffersen)."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc, xlogy


class Backtest(NamedTuple):
    """A small p-value speaks against the limit. Those of Christoffersen are NaN until it has been passed."""

    periods: int
    expected: float
    exceeded: int
    kupiec_p: float
    """For the count alone."""
    independence_p: float
    """For whether one excess makes the next likelier."""
    christoffersen_p: float
    """For both together."""


def backtest(exceeded: NDArray[np.bool_], follows_on: NDArray[np.bool_], chance: float) -> Backtest:
    """`follows_on` marks the periods that begin where the one before them ended."""
    periods, count = len(exceeded), int(exceeded.sum())
    claimed = xlogy(count, chance) + xlogy(periods - count, 1 - chance)
    coverage = 2 * (_log_likelihood(exceeded) - claimed) if periods else math.nan
    before, after = exceeded[:-1][follows_on[1:]], exceeded[1:][follows_on[1:]]
    in_turn = _log_likelihood(after[before]) + _log_likelihood(after[~before])
    runs = 2 * (in_turn - _log_likelihood(after)) if before.any() else math.nan
    p_values = chdtrc([1, 1, 2], np.maximum([coverage, runs, coverage + runs], 0)).tolist()
    return Backtest(periods, periods * chance, count, *p_values)


def _log_likelihood(exceeded: NDArray[np.bool_]) -> float:
    """At the rate that fits best."""
    counts = np.bincount(exceeded, minlength=2)
    return float(xlogy(counts, counts / max(len(exceeded), 1)).sum())
