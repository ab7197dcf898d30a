"""A clean tick's way through the jump scan and the spot. Hindsight fits take the same way."""

from streamvol.core.compiling import hot_step, shared_step
from streamvol.core.records import Record, clear
from streamvol.estimators.live import jumps, spot
from streamvol.estimators.live.clean import CleanTick
from streamvol.estimators.live.settings import SECONDS_PER_DAY, EstimatorSettings

NOTHING, NEW_ESTIMATE, NEW_JUMP, NEW_SETTLED_JUMP = 0, 1, 2, 4


class TickTime(Record):
    scan: jumps.Scan
    spot: spot.Spot


def start(
    state: TickTime,
    settings: EstimatorSettings,
    *,
    find_jumps: bool = True,
    highest_level: int = spot.TOP_LEVEL,
) -> None:
    """Forget every tick."""
    clear(state)
    state.scan.false_jumps_per_second = settings.false_jumps_per_day / SECONDS_PER_DAY
    spot.start(state.spot, settings.block_ticks, highest_level, find_jumps)


@hot_step
def take(state: TickTime, tick: CleanTick) -> int:
    """Take a clean tick, and return `NOTHING`, `NEW_ESTIMATE` or `NEW_JUMP`."""
    outcome, scan, blocks = NOTHING, state.scan, state.spot
    if tick.after_halt:
        spot.cut(blocks)
    elif tick.after_gap:
        outcome = interrupt(state)
    elif not blocks.warm:  # until the scan may flag, a plain rule keeps a jump out of the calibration
        spot.skip_leap(blocks, tick.log_price, jumps.LEAP_MOVES)
    levels = spot.add_tick(blocks, tick)
    if blocks.leaves_out_jumps and jumps.take(scan, tick, bool(blocks.warm)):
        spot.leave_out_jump(blocks)
        return NEW_JUMP
    if spot.take_block(blocks, levels, jumps.is_deciding(scan), jumps.look_ticks(scan)):
        return NEW_ESTIMATE
    return outcome


@shared_step
def interrupt(state: TickTime) -> int:
    """The ticks stop here, for the night or for good. A jump under way is flagged as far as it has got."""
    if jumps.close(state.scan):
        spot.leave_out_jump(state.spot)
        return NEW_JUMP
    spot.cut(state.spot)
    return NOTHING
