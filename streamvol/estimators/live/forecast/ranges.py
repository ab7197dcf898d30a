"""How many standard deviations the moves reach: learned for each instrument by checking its own forecasts.

A range that was exceeded grows, and one that held shrinks a little, so that it settles where it is exceeded
as often as it says (Robbins and Monro's rule). It starts from what is usual in real markets.
"""

import math

from streamvol.core.compiling import step
from streamvol.estimators.live.state import State, layout

HORIZON_MINUTES = (1, 5, 30)
HORIZONS = len(HORIZON_MINUTES)
CHANCES = (0.05, 0.01)
PRIOR_SDS = ((2.05, 3.1), (1.9, 2.8), (1.92, 2.95))

RANGE = layout(ints="due_cell", floats="log_price sd checks", sds=(float, len(CHANCES)))
"""One horizon: its two ranges in standard deviations, and the forecast that is waiting to be checked."""

_TAIL_SLOPES = (2.8, 3.6)  # by how many percent the chance falls when a range grows by one
_PRIOR_CHECKS = (100.0, 300.0)
_MOST_CHECKS = 3_000.0
_NARROWEST_SDS = 0.5
_LEAST_SPACING = 1.1


@step
def check(horizon: State, log_price: float) -> None:
    """The waiting forecast is due."""
    move = abs(log_price - horizon.log_price)
    horizon.checks = min(horizon.checks + 1, _MOST_CHECKS)
    least = _NARROWEST_SDS
    for i in range(len(CHANCES)):
        surprise = (move > horizon.sds[i] * horizon.sd) / CHANCES[i] - 1
        growth = surprise / (_TAIL_SLOPES[i] * (horizon.checks + _PRIOR_CHECKS[i]))
        horizon.sds[i] = max(horizon.sds[i] * (1 + growth), least)
        least = _LEAST_SPACING * horizon.sds[i]


@step
def sds_over(history: State, minutes: float) -> tuple[float, float]:
    """Both ranges at any horizon: on a line in its logarithm, and level beyond the ends."""
    i = int(minutes > HORIZON_MINUTES[1])
    along = math.log(minutes / HORIZON_MINUTES[i]) / math.log(HORIZON_MINUTES[i + 1] / HORIZON_MINUTES[i])
    along, below, above = min(max(along, 0.0), 1.0), history.ranges[i], history.ranges[i + 1]
    return (
        below.sds[0] + along * (above.sds[0] - below.sds[0]),
        below.sds[1] + along * (above.sds[1] - below.sds[1]),
    )
