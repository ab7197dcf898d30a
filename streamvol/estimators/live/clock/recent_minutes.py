"""From the clock's cells to the memories. It is small, so a forecast can finish the minute on a copy."""

from streamvol.core.compiling import step
from streamvol.estimators.live.clock import bounce, memories
from streamvol.estimators.live.clock.clock_cells import CELL_SECONDS, CELLS_PER_MINUTE, CLOCK
from streamvol.estimators.live.clock.memories import ADJUSTED, FILL, SLOWEST
from streamvol.estimators.live.state import State, layout

RECENT = layout(
    ints="jump_until_cell",
    floats="spot window noise_variance jump_square clock_part factor",
    clock=CLOCK,
    bounce=bounce.BOUNCE,
    memories=memories.MEMORIES,
)
"""`spot` is the newest estimate's variance per second, or zero, and `window` is the rolling window's own.

`jump_square` sums this minute's flagged jumps. `clock_part` is what the clock added to the last
minute's adjusted, smooth variance. `factor` is the daily profile at this minute.
"""

_WILDEST_MINUTE = 100.0
_CLOCK_SHARE = 0.7
_WILDEST_SMOOTH_MINUTE = 10.0


@step
def close_minute(recent: State) -> tuple[float, float]:
    """Remember a minute of one cell or more. Return its variance per second with jumps, and without."""
    minute, scales, sums, factor = recent.clock.minute, recent.bounce, recent.memories.sums, recent.factor
    per_cell, minutes = 1 / minute.cells, minute.cells / CELLS_PER_MINUTE
    found = recent.window + recent.jump_square * per_cell / CELL_SECONDS
    variance, long = bounce.absorb(scales, minute, recent.noise_variance, found)
    recent.jump_square = 0.0
    wildest = max(variance, long)
    if recent.spot and sums[SLOWEST, FILL]:
        usual = max(sums[SLOWEST, ADJUSTED] / sums[SLOWEST, FILL], sums[2, ADJUSTED] / sums[2, FILL])
        wildest = _WILDEST_MINUTE * max(usual * factor, recent.spot)
    variance = min(variance, wildest)
    # The window is the more precise, and the clock is not misled when many ticks say little.
    smooth, clock_part = scales.lift * recent.window or variance, 0.0
    if recent.clock.cell > recent.jump_until_cell or not recent.jump_until_cell:
        clock_part = _CLOCK_SHARE * (min(variance, _WILDEST_SMOOTH_MINUTE * smooth) - smooth)
    smooth, recent.clock_part = smooth + clock_part, clock_part / factor * minutes
    values = (
        variance,
        min(long, wildest),
        variance / factor,
        smooth / factor,
        factor,
        minute.ticks * per_cell * CELLS_PER_MINUTE,
        minute.moves * per_cell * CELLS_PER_MINUTE,
        1.0,
    )
    memories.remember(recent.memories, values, minutes)
    return variance, smooth
