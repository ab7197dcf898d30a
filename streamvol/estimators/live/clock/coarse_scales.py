"""The thresholder's coarse scales, which take over from its window once the daily profile is known.

Each minute's variance is divided by the profile, and averaged over minutes, hours and days. The differences
between those means are details like the window's: a small one is shrunk as chance, and a large one passes.
"""

from streamvol.core.compiling import hot_step, step
from streamvol.estimators.live.clock import memories
from streamvol.estimators.live.clock.memories import ADJUSTED_SMOOTH, PROFILE, SLOWEST
from streamvol.estimators.live.spot.thresholder import SMALLEST_VARIANCE
from streamvol.estimators.live.state import State, layout

COARSE = layout(floats="scale offset usual")
"""For a minute, the variance per second is the window's times `scale`, plus `offset`. `usual` can be zero."""

_KEPT = (0.0, 0.25, 0.25, 0.5)  # of each span's detail; the window's own stands in for the fastest
_WINDOW_KEPT = 0.4
_RISE_THRESHOLD, _FALL_THRESHOLD = 10.0, 60.0  # the ratios, roughly, at which half of the rest passes too
_PROFILE_LAG = 0.75  # how much of a change in the profile the window has yet to see


@step
def refresh(coarse: State, recent: State, usual_level: float) -> None:
    """`usual_level` is the profile's, or zero where it has not been learned."""
    lift, factor = recent.bounce.lift, recent.factor
    coarse.scale, coarse.offset, coarse.usual = lift, 0.0, usual_level * factor
    if not usual_level:
        return
    level = memories.level(recent.memories, ADJUSTED_SMOOTH, SLOWEST, usual_level)
    for span in range(SLOWEST - 1, 0, -1):
        finer = memories.level(recent.memories, ADJUSTED_SMOOTH, span, usual_level)
        level += (finer - level) * _kept(finer, level, _KEPT[span])
    ahead = factor / memories.seen(recent.memories, PROFILE, 1) if recent.spot else 1.0
    coarse.scale = lift * _WINDOW_KEPT * ahead**_PROFILE_LAG
    coarse.offset = (1 - _WINDOW_KEPT) * level * factor


@hot_step
def _kept(finer: float, level: float, least: float) -> float:
    square = (finer - level) ** 2
    bar = (_RISE_THRESHOLD if finer > level else _FALL_THRESHOLD) * finer * level + SMALLEST_VARIANCE**2
    return (least * bar + square) / (bar + square)
