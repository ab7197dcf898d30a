"""How much the pace of the ticks changes from minute to minute, beyond what chance would do.

Where it hardly does, tick time is clock time: the intensity is known, and the window misses nothing.
"""

from streamvol.core.compiling import hot_step, step
from streamvol.core.records import Record
from streamvol.estimators.live.clock import levels
from streamvol.estimators.live.clock.levels import Levels
from streamvol.estimators.live.params import FITTED, SMALLEST_VARIANCE

_CHANCE = 1.5  # a bound: a Poisson count's variance is its mean, and this leaves a margin


class Bursts(Record):
    """`scatter` is the mean square of the relative surprise in a minute's ticks, over the last `minutes`.

    `swings` is that of the relative gap between the variance of the last five minutes and of the last quarter
    of an hour. `relative_error` is the variance that the two add to the estimate's.
    """

    minutes: float
    scatter: float
    swings: float
    relative_error: float


@step
def learn(bursts: Bursts, recent: Levels, ticks_per_minute: float, minutes: float) -> None:
    """Call it before `recent` remembers these minutes. Bars teach nothing."""
    if not recent.sums[levels.FIVE_MINUTES, levels.TICKS]:
        return
    expected = levels.seen(recent, levels.TICKS, levels.FIVE_MINUTES) * minutes
    ticks = ticks_per_minute * minutes
    mean = (ticks + expected) / 2
    surprise = ((ticks - expected) ** 2 - _CHANCE * mean) / (mean + 1) ** 2
    bursts.minutes = min(bursts.minutes + minutes, FITTED.levels.memory_minutes[levels.HOUR])
    weight = min(minutes / (bursts.minutes + FITTED.levels.prior_minutes), 1.0)
    bursts.scatter += (surprise - bursts.scatter) * weight
    near = recent.sums[levels.FIVE_MINUTES, levels.ADJUSTED_SMOOTH]
    far = recent.sums[levels.QUARTER_HOUR, levels.ADJUSTED_SMOOTH]
    near *= recent.sums[levels.QUARTER_HOUR, levels.FILL]
    far *= recent.sums[levels.FIVE_MINUTES, levels.FILL]
    swing = (2 * (near - far) / (near + far + SMALLEST_VARIANCE)) ** 2
    bursts.swings += (swing - bursts.swings) * minutes / FITTED.band.swing_minutes
    # Snapshots come at a steady pace however busy the market, so their bursts show only in the variance.
    of_swings = FITTED.band.error_per_swing * (bursts.swings - FITTED.band.chance_swing)
    bursts.relative_error = max(FITTED.band.error_per_scatter * bursts.scatter, of_swings, 0.0)


@hot_step
def burstiness(bursts: Bursts) -> float:
    """From 0 for a steady pace to 1 for that of a real market."""
    return min(max(bursts.scatter, 0.0) / FITTED.coarse.bursty_scatter, 1.0)
