"""The thresholder's coarse scales, which go on in clock time where its window ends.

Each minute's variance is divided by the profile, and averaged over minutes, hours and days. The differences
between those means are details like the window's, and a fixed share of each is kept.
"""

import math

from streamvol.core.compiling import step
from streamvol.core.records import Record
from streamvol.estimators.live.clock.levels import (
    ADJUSTED_SMOOTH,
    DAYS,
    FILL,
    FIVE_MINUTES,
    MINUTE,
    PROFILE,
    QUARTER_HOUR,
    Levels,
    gain,
    level,
    seen,
)
from streamvol.estimators.live.params import FITTED


class Coarse(Record):
    """For a minute, the variance per second is the window's times `scale`, plus `offset`.

    `usual` is that of earlier days, or zero. `window_factor` is the last span's.
    """

    scale: float
    offset: float
    usual: float
    window_factor: float


@step
def refresh(coarse: Coarse, levels: Levels, usual_level: float, burstiness: float) -> None:
    """`usual_level` is the profile's, or zero where it has not been learned.

    There the minutes know no more than the window, unless the ticks come in bursts. And the first of them
    may be an open's: so they are trusted late, and a slow mean may not yet exceed a faster one by much.
    """
    fitted, factor = FITTED.coarse, levels.factor
    coarse.usual, window_share = usual_level * factor, fitted.window_share
    trust, largest_ratio = 1.0, math.inf
    if not usual_level:
        usual_level, minutes = seen(levels, ADJUSTED_SMOOTH, DAYS), levels.sums[DAYS, FILL] / gain(DAYS)
        trust = burstiness * minutes**2 / (minutes**2 + fitted.opening_minutes**2)
        largest_ratio = 1 + minutes / fitted.young_minutes
        window_share *= factor / seen(levels, PROFILE, QUARTER_HOUR)  # the window trails the day's shape
    mean = level(levels, ADJUSTED_SMOOTH, DAYS, usual_level)
    for memory in range(DAYS - 1, MINUTE, -1):  # the window's own details stand in for the fastest
        finer = level(levels, ADJUSTED_SMOOTH, memory, usual_level)
        if mean > largest_ratio * finer:
            mean = largest_ratio * finer
        mean += (finer - mean) * fitted.kept[memory - FIVE_MINUTES]
    coarse.scale = coarse.window_factor * (1 - trust + trust * window_share)
    coarse.offset = trust * (1 - fitted.window_share) * mean * factor
