"""How much of a five-minute return is taken back later, as where a thin share bounces across a large tick.

The variance that lasts is the returns' mean square plus twice their covariance with those before them: a
realised kernel (Barndorff-Nielsen, Hansen, Lunde and Shephard, 2008), here with weights that halve.
"""

import math
from typing import Annotated

from streamvol.core.compiling import hot_step, step
from streamvol.core.records import Array, Record
from streamvol.estimators.live.clock import intervals
from streamvol.estimators.live.clock.intervals import INTERVALS_PER_MINUTE, LAG_INTERVALS, Intervals
from streamvol.estimators.live.params import SMALLEST_VARIANCE

_LAG = LAG_INTERVALS[-1]
_LAG_MINUTES = _LAG // INTERVALS_PER_MINUTE
RETURN_SECONDS = 60.0 * _LAG_MINUTES

# Bounds: on one return in usual deviations, on the memory and a young one's say, and on the result.
_LARGEST_SDS = 8.0
_MEMORY_MINUTES, _PRIOR_RETURNS = 6_000.0, 30.0
_MOST_TAKEN_BACK = 0.9


class Reversals(Record):
    """Fading sums of the returns' `squares`, and of their `products` with the `earlier` ones since the gap.

    A return ends at every minute, so five series of them interleave.
    """

    squares: float
    products: float
    earlier: Annotated[Array[float], _LAG_MINUTES]


@step
def learn(reversals: Reversals, grid: Intervals, usual_variance: float) -> None:
    """Call it as each minute ends, with the usual variance per second."""
    series = grid.number // INTERVALS_PER_MINUTE % _LAG_MINUTES
    if grid.age <= _LAG:
        reversals.earlier[series] = 0.0
        return
    usual_sd = math.sqrt(usual_variance * RETURN_SECONDS + SMALLEST_VARIANCE)
    move = min(max(intervals.newest_return(grid, _LAG) / usual_sd, -_LARGEST_SDS), _LARGEST_SDS)
    kept = 1 - 1 / _MEMORY_MINUTES
    reversals.squares = reversals.squares * kept + move**2
    reversals.products = reversals.products * kept + move * reversals.earlier[series]
    reversals.earlier[series] = move + reversals.earlier[series] / 2


@hot_step
def share_taken_back(reversals: Reversals) -> float:
    """Of a five-minute return's variance."""
    return min(max(-2 * reversals.products / (reversals.squares + _PRIOR_RETURNS), 0.0), _MOST_TAKEN_BACK)
