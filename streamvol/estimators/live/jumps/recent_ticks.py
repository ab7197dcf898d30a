"""The newest ticks, kept so that the scan can tell at which of them a jump came."""

from typing import Annotated

from streamvol.core.compiling import hot_step, step
from streamvol.core.records import Array, Record
from streamvol.estimators.live.clean import CleanTick

KEPT_TICKS = 512  # a bound


class KeptTick(Record):
    tick: int
    time_ns: int
    log_price: float


class RecentTicks(Record):
    """A ring of the last of all `ticks`. `move_variance` is the newest one's."""

    ticks: int
    move_variance: float
    tick: Annotated[Array[KeptTick], KEPT_TICKS]


@hot_step
def remember(recent: RecentTicks, tick: CleanTick) -> None:
    slot = recent.tick[recent.ticks & (KEPT_TICKS - 1)]
    slot.tick, slot.time_ns, slot.log_price = tick.tick, tick.time_ns, tick.log_price
    recent.ticks, recent.move_variance = recent.ticks + 1, tick.move_variance


@hot_step
def aged(recent: RecentTicks, age: int) -> KeptTick:
    return recent.tick[(recent.ticks - 1 - age) & (KEPT_TICKS - 1)]


@step
def locate_shift(recent: RecentTicks, ticks: int, size: float) -> KeptTick:
    """The tick, among the last `ticks`, at which a shift in the direction of `size` fits the prices best."""
    ticks = min(ticks, KEPT_TICKS)
    mean = 0.0
    for age in range(ticks):
        mean += aged(recent, age).log_price / ticks
    best_age, best_fit, excess = 0, 0.0, 0.0
    for age in range(ticks - 1):
        excess += aged(recent, age).log_price - mean
        fit = size * excess / ((age + 1) * (ticks - age - 1)) ** 0.5
        if fit > best_fit:
            best_age, best_fit = age, fit
    return aged(recent, best_age)
