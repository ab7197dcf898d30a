"""The newest ticks, kept so that the scan can tell at which of them a jump came."""

from streamvol.core.compiling import hot_step, step
from streamvol.estimators.live.state import State, layout

KEPT_TICKS = 512
RECENT_TICKS = layout(
    ints="ticks", floats="move_variance", tick=(layout(ints="tick time_ns", floats="log_price"), KEPT_TICKS)
)


@hot_step
def remember(trail: State, tick: State) -> None:
    slot = trail.tick[trail.ticks & (KEPT_TICKS - 1)]
    slot.tick, slot.time_ns, slot.log_price = tick.tick, tick.time_ns, tick.log_price
    trail.ticks, trail.move_variance = trail.ticks + 1, tick.move_variance


@hot_step
def aged(trail: State, age: int) -> State:
    return trail.tick[(trail.ticks - 1 - age) & (KEPT_TICKS - 1)]


@step
def locate_step(trail: State, ticks: int, size: float) -> State:
    """The tick, among the last `ticks`, at which a step in the direction of `size` fits the prices best."""
    ticks = min(ticks, KEPT_TICKS)
    mean = 0.0
    for age in range(ticks):
        mean += aged(trail, age).log_price / ticks
    best_age, best_fit, excess = 0, 0.0, 0.0
    for age in range(ticks - 1):
        excess += aged(trail, age).log_price - mean
        fit = size * excess / ((age + 1) * (ticks - age - 1)) ** 0.5
        if fit > best_fit:
            best_age, best_fit = age, fit
    return aged(trail, best_age)
