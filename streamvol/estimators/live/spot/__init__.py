"""The spot variance in tick time: ring buffers, pre-averaged blocks and the wavelet thresholder."""

from streamvol.estimators.live.spot import thresholder
from streamvol.estimators.live.spot.blocks import (
    Block,
    Spot,
    add_tick,
    block_numbered,
    block_ticks,
    cut,
    leave_out_jump,
    skip_leap,
    start,
    take_block,
    ticks_per_second,
    warm_up,
)
from streamvol.estimators.live.spot.calibration import TOP_LEVEL
from streamvol.estimators.live.spot.ring_buffers import CELLS_PER_BLOCK, NOISE_IN_SQUARE

__all__ = [
    "CELLS_PER_BLOCK",
    "NOISE_IN_SQUARE",
    "TOP_LEVEL",
    "Block",
    "Spot",
    "add_tick",
    "block_numbered",
    "block_ticks",
    "cut",
    "leave_out_jump",
    "skip_leap",
    "start",
    "take_block",
    "thresholder",
    "ticks_per_second",
    "warm_up",
]
