"""Trading intensity: ticks per second, as a blend of three memories, because trading comes in bursts."""

from streamvol.core.compiling import hot_step
from streamvol.estimators.live.state import State, layout

_MEMORY_SECONDS = (30.0, 200.0, 1_500.0)
_SHARES = (0.1, 0.62, 0.28)
_FEWEST_TICKS = (16.0, 48.0, 128.0)

INTENSITY = layout(ticks=(float, len(_SHARES)), seconds=(float, len(_SHARES)))


@hot_step
def add_ticks(intensity: State, ticks: int, seconds: float) -> None:
    for i in range(len(_SHARES)):
        # A slow feed is remembered for a number of ticks, not of seconds.
        kept = 1 / (1 + min(seconds * (1 / _MEMORY_SECONDS[i]), ticks * (1 / _FEWEST_TICKS[i])))
        intensity.ticks[i] = intensity.ticks[i] * kept + ticks
        intensity.seconds[i] = intensity.seconds[i] * kept + seconds


@hot_step
def has_rate(intensity: State) -> bool:
    """False until time has passed."""
    return bool(intensity.seconds[0] > 0)


@hot_step
def ticks_per_second(intensity: State) -> float:
    rate = 0.0
    for i in range(len(_SHARES)):
        rate += _SHARES[i] * intensity.ticks[i] / intensity.seconds[i]
    return rate


@hot_step
def usual_tick_seconds(intensity: State) -> float:
    """The mean wait for a tick, over the longest memory."""
    return float(intensity.seconds[-1] / intensity.ticks[-1])
