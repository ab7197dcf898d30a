"""The thresholder's coarse scales, which take over from its window once the daily profile is known.

Each minute's variance is divided by the profile, and averaged over minutes, hours and days. The differences
between those means are details like the window's: a small one is shrunk as chance, and a large one passes.
"""

from streamvol.core.compiling import hot_step, step
from streamvol.core.records import Record
from streamvol.estimators.live.clock.levels import (
    ADJUSTED_SMOOTH,
    DAYS,
    FIVE_MINUTES,
    MINUTE,
    PROFILE,
    Levels,
    level,
    seen,
)
from streamvol.estimators.live.params import FITTED, SMALLEST_VARIANCE


class Coarse(Record):
    """For a minute, the variance per second is the window's times `scale`, plus `offset`.

    `usual` is that of earlier days, or zero. `window_factor` is the last span's.
    """

    scale: float
    offset: float
    usual: float
    window_factor: float


@step
def refresh(coarse: Coarse, levels: Levels, usual_level: float) -> None:
    """`usual_level` is the profile's, or zero where it has not been learned."""
    fitted, factor = FITTED.coarse, levels.factor
    coarse.scale, coarse.offset, coarse.usual = coarse.window_factor, 0.0, usual_level * factor
    if not usual_level:
        return
    mean = level(levels, ADJUSTED_SMOOTH, DAYS, usual_level)
    for memory in range(DAYS - 1, MINUTE, -1):  # the window's own details stand in for the fastest
        finer = level(levels, ADJUSTED_SMOOTH, memory, usual_level)
        mean += (finer - mean) * _kept(finer, mean, fitted.kept[memory - FIVE_MINUTES])
    # The window has yet to see most of a change in the profile.
    ahead = factor / seen(levels, PROFILE, FIVE_MINUTES) if levels.spot else 1.0
    coarse.scale = coarse.window_factor * fitted.window_share * ahead**fitted.profile_lag
    coarse.offset = (1 - fitted.window_share) * mean * factor


@hot_step
def _kept(finer: float, mean: float, least: float) -> float:
    """The share of a detail that is kept: `least` of a small one, and all of a large one."""
    fitted, square = FITTED.coarse, (finer - mean) ** 2
    ratio = fitted.rise_threshold if finer > mean else fitted.fall_threshold
    threshold = ratio * finer * mean + SMALLEST_VARIANCE**2
    return (least * threshold + square) / (threshold + square)
