"""The blocks and the jumps of a whole series, from the live estimator's stages in tick time."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamvol.core.compiling import kernel, step
from streamvol.core.events import JUMP_COLUMNS
from streamvol.core.inputs import Floats
from streamvol.core.records import Array, Record
from streamvol.estimators.live import tick_time
from streamvol.estimators.live.clean import CleanTick
from streamvol.estimators.live.emitter import write_jump
from streamvol.estimators.live.jumps import Move, settle
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol.estimators.live.spot import TOP_LEVEL, Block, block_numbered

# Bounds: enough ticks to warm up on, and enough cells to smooth.
_LEAD_IN_TICKS = 1_536
_FEWEST_CELLS = 16


class Progress(Record):
    """How many ticks the stages were led in on, how many clean ones followed, and what those gave."""

    lead_in: int
    ticks: int
    used: int
    blocks: int
    jumps: int
    lag_factors: float


def blocks_and_jumps(
    slices: Iterator[NDArray[np.void]], most_ticks: int, settings: EstimatorSettings, *, find_jumps: bool
) -> tuple[NDArray[np.void], NDArray[np.void], Floats, float]:
    """Rows of `Block`, none of which holds a jump, and rows of `JUMP_COLUMNS` with their settled sizes.

    With them come the seconds after each flag whose move is part of that size, and the blocks' mean
    `lag_factor`.

    The stages are first led in on the opening ticks in reverse, so that they meet the first tick warm.
    """
    state, progress, opening = tick_time.TickTime(), Progress(), _opening(slices)
    highest_level = min(max(len(opening) // _FEWEST_CELLS, 1).bit_length() - 1, TOP_LEVEL)
    tick_time.start(state, settings, find_jumps=find_jumps, highest_level=highest_level)
    # No more can occur, and the system provides only the pages that are written to.
    blocks, jumps = np.empty(most_ticks, Block.dtype), np.empty(most_ticks // 2 + 1, JUMP_COLUMNS)
    later_seconds = np.empty(len(jumps))
    for clean in chain([opening], slices):
        _run(state.rows, progress.rows, clean, CleanTick().rows, blocks, jumps, later_seconds)
    _finish(state.rows, progress.rows, clean, jumps, later_seconds)
    found, lag_factor = slice(progress.jumps), progress.lag_factors / max(progress.blocks, 1)
    return blocks[: progress.blocks], jumps[found].copy(), later_seconds[found].copy(), lag_factor


def _opening(slices: Iterator[NDArray[np.void]]) -> NDArray[np.void]:
    """Enough ticks to allow the longest cells, or else all."""
    parts = [next(slices)]
    while sum(map(len, parts)) < _FEWEST_CELLS << TOP_LEVEL and (part := next(slices, None)) is not None:
        parts.append(part)
    # As bytes, since numpy would copy the rows field by field.
    return np.concatenate([part.view(np.uint8) for part in parts]).view(CleanTick.dtype)


@kernel
def _run(
    states: Array[tick_time.TickTime],
    progresses: Array[Progress],
    clean: Array[CleanTick],
    spare: Array[CleanTick],
    blocks: Array[Block],
    jumps: Any,
    later_seconds: Floats,
) -> None:
    state, done, first = states[0], progresses[0], 0
    lead_in = min(len(clean), _LEAD_IN_TICKS)
    if not done.ticks:
        # A series too short to warm up on is gone through several times.
        done.lead_in = lead_in * max(256 // lead_in, 1)
        first = -done.lead_in
    for i in range(first, len(clean)):
        tick = clean[i] if i >= 0 else _mirrored(clean, (-i - 1) % lead_in, lead_in, spare)
        if tick_time.take(state, tick) & tick_time.NEW_JUMP and done.ticks + i > 0:
            _add_jump(state, done, tick, jumps, later_seconds)
        while done.used < state.spot.used:
            if i >= 0:
                blocks[done.blocks] = block_numbered(state.spot, done.used)
                blocks[done.blocks].last_tick -= done.lead_in
                done.blocks += 1
                done.lag_factors += state.spot.calibration.lag_factor
            done.used += 1
    done.ticks += len(clean)


@kernel
def _finish(
    states: Array[tick_time.TickTime],
    progresses: Array[Progress],
    clean: Array[CleanTick],
    jumps: Any,
    later_seconds: Floats,
) -> None:
    state, done = states[0], progresses[0]
    if tick_time.interrupt(state):
        _add_jump(state, done, clean[-1], jumps, later_seconds)
    _settle_last(jumps, later_seconds, done.jumps, state.scan.move)


@step
def _add_jump(
    state: tick_time.TickTime, done: Progress, tick: CleanTick, jumps: Any, later_seconds: Floats
) -> None:
    _settle_last(jumps, later_seconds, done.jumps, state.scan.earlier)
    write_jump(jumps[done.jumps], done.jumps, state.scan.event, tick.tick, tick.time_ns)
    done.jumps += 1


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
