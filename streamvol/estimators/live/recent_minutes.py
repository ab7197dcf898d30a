"""From the clock's cells to the memories. It is small, so a forecast can finish the minute on a copy."""

from streamvol.core.compiling import step
from streamvol.estimators.live import bounce, memories
from streamvol.estimators.live.clock_cells import CELL_SECONDS, CELLS_PER_MINUTE, CLOCK
from streamvol.estimators.live.memories import ADJUSTED, FILL, SLOWEST
from streamvol.estimators.live.state import State, layout

RECENT = layout(
    floats="spot noise_variance factor", clock=CLOCK, bounce=bounce.BOUNCE, memories=memories.MEMORIES
)
"""`spot` is the newest estimate's variance per second, or zero. `factor` is the profile at this minute."""

_WILDEST_MINUTE = 100.0


@step
def close_minute(recent: State) -> float:
    """Remember the minute, which has at least one cell, and return its variance per second, with jumps."""
    minute, scales, sums, factor = recent.clock.minute, recent.bounce, recent.memories.sums, recent.factor
    bounce.absorb(scales, minute, recent.noise_variance)
    per_cell = 1 / minute.cells
    long = minute.squares[-1] * per_cell * scales.long_scale
    variance = minute.squares[0] * per_cell * scales.short_scale
    variance += (long - variance) * scales.long_share
    wildest = max(variance, long)
    if recent.spot and sums[SLOWEST, FILL]:
        usual = max(sums[SLOWEST, ADJUSTED] / sums[SLOWEST, FILL], sums[2, ADJUSTED] / sums[2, FILL])
        wildest = _WILDEST_MINUTE * max(usual * factor, recent.spot)
    variance = min(variance, wildest)
    values = (
        variance,
        min(long, wildest),
        variance / factor,
        minute.block_variance * per_cell / (CELL_SECONDS * factor),
        factor,
        minute.ticks * per_cell * CELLS_PER_MINUTE,
        minute.moves * per_cell * CELLS_PER_MINUTE,
        1.0,
    )
    memories.remember(recent.memories, values, minute.cells / CELLS_PER_MINUTE)
    return float(variance)
