"""The blocks and the jumps of a whole series, from the live estimator's stages in tick time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamvol.core.compiling import kernel, step
from streamvol.core.events import JUMP_COLUMNS
from streamvol.core.inputs import Floats
from streamvol.core.records import Array
from streamvol.estimators.live import tick_time
from streamvol.estimators.live.clean import CleanTick
from streamvol.estimators.live.emitter import write_jump
from streamvol.estimators.live.jumps import Move, settle
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol.estimators.live.spot import TOP_LEVEL, Block, block_numbered

# Bounds: enough ticks to warm up on, and enough cells to smooth.
_LEAD_IN_TICKS = 1_536
_FEWEST_CELLS = 16


def blocks_and_jumps(
    clean: NDArray[np.void], settings: EstimatorSettings, *, find_jumps: bool
) -> tuple[NDArray[np.void], NDArray[np.void], Floats, float]:
    """Rows of `Block`, none of which holds a jump, and rows of `JUMP_COLUMNS` with their settled sizes.

    With them come the seconds after each flag whose move is part of that size, and the blocks' mean
    `lag_factor`.

    The stages are first led in on the opening ticks in reverse, so that they meet the first tick warm.
    """
    state = tick_time.TickTime()
    highest_level = min(max(len(clean) // _FEWEST_CELLS, 1).bit_length() - 1, TOP_LEVEL)
    tick_time.start(state, settings, find_jumps=find_jumps, highest_level=highest_level)
    # No more can occur, and the system provides only the pages that are written to.
    blocks, jumps = np.empty(len(clean), Block.dtype), np.empty(len(clean) // 2 + 1, JUMP_COLUMNS)
    later_seconds = np.empty(len(jumps))
    count, jump_count, lag_factor = _run(state.rows, clean, CleanTick().rows, blocks, jumps, later_seconds)
    return blocks[:count], jumps[:jump_count].copy(), later_seconds[:jump_count].copy(), lag_factor


@kernel
def _run(
    states: Array[tick_time.TickTime],
    clean: Array[CleanTick],
    spare: Array[CleanTick],
    blocks: Array[Block],
    jumps: Any,
    later_seconds: Floats,
) -> tuple[int, int, float]:
    state, count, jump_count, lag_factors = states[0], 0, 0, 0.0
    lead_in = min(len(clean), _LEAD_IN_TICKS)
    # A series too short to warm up on is gone through several times.
    first = -lead_in * max(256 // lead_in, 1)
    used = 0
    for i in range(first, len(clean)):
        tick = clean[i] if i >= 0 else _mirrored(clean, (-i - 1) % lead_in, lead_in, spare)
        if tick_time.take(state, tick) & tick_time.NEW_JUMP and i > 0:
            _settle_last(jumps, later_seconds, jump_count, state.scan.earlier)
            write_jump(jumps[jump_count], jump_count, state.scan.event, tick.tick, tick.time_ns)
            jump_count += 1
        while used < state.spot.used:
            if i >= 0:
                blocks[count] = block_numbered(state.spot, used)
                blocks[count].last_tick += first
                count, lag_factors = count + 1, lag_factors + state.spot.calibration.lag_factor
            used += 1
    if tick_time.interrupt(state):
        _settle_last(jumps, later_seconds, jump_count, state.scan.earlier)
        write_jump(jumps[jump_count], jump_count, state.scan.event, clean[-1].tick, clean[-1].time_ns)
        jump_count += 1
    _settle_last(jumps, later_seconds, jump_count, state.scan.move)
    return count, jump_count, lag_factors / max(count, 1)


@step
def _settle_last(jumps: Any, later_seconds: Floats, count: int, move: Move) -> None:
    """A move that is due stays as it is, so it can wait for the next flag."""
    if count:
        size = jumps[count - 1].size = settle(move)[0]
        has_gone_on = abs(size) != move.lead + abs(move.flagged_size)
        later_seconds[count - 1] = move.seen_at - move.flagged_at if has_gone_on else 0.0


@step
def _mirrored(clean: Array[CleanTick], i: int, ticks: int, spare: Array[CleanTick]) -> CleanTick:
    """Tick `i`, as it would be if the first `ticks` ran backwards."""
    spare[0] = clean[i]
    tick, before = spare[0], clean[min(i + 1, ticks - 1)]
    tick.time_ns, tick.after_gap = -tick.time_ns, before.after_gap or i == ticks - 1
    tick.after_halt = before.after_halt and i < ticks - 1
    tick.wait_seconds = 0.0 if tick.after_gap else before.wait_seconds
    tick.move_variance = clean[min(i + 128, ticks - 1)].move_variance
    return tick
