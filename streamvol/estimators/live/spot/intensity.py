"""Trading intensity: ticks per second, as a blend of two memories, because trading comes in bursts."""

from typing import Annotated

from streamvol.core.compiling import hot_step
from streamvol.core.records import Array, Record
from streamvol.estimators.live.params import FITTED, INTENSITY_MEMORIES

_FEWEST_TICKS = (48.0, 128.0)  # bounds: a slow feed is remembered for so many ticks


class Intensity(Record):
    """Fading sums, one for each memory."""

    ticks: Annotated[Array[float], INTENSITY_MEMORIES]
    seconds: Annotated[Array[float], INTENSITY_MEMORIES]


@hot_step
def add_ticks(intensity: Intensity, ticks: int, seconds: float) -> None:
    for i in range(INTENSITY_MEMORIES):
        per_second = 1 / FITTED.intensity.memory_seconds[i]
        kept = 1 / (1 + min(seconds * per_second, ticks * (1 / _FEWEST_TICKS[i])))
        intensity.ticks[i] = intensity.ticks[i] * kept + ticks
        intensity.seconds[i] = intensity.seconds[i] * kept + seconds


@hot_step
def has_rate(intensity: Intensity) -> bool:
    """False until time has passed."""
    return intensity.seconds[0] > 0


@hot_step
def ticks_per_second(intensity: Intensity) -> float:
    rate = 0.0
    for i in range(INTENSITY_MEMORIES):
        rate += FITTED.intensity.shares[i] * intensity.ticks[i] / intensity.seconds[i]
    return rate


@hot_step
def usual_tick_seconds(intensity: Intensity) -> float:
    """The mean wait for a tick, over the longest memory."""
    return intensity.seconds[-1] / intensity.ticks[-1]
