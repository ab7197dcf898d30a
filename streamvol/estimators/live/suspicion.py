"""Whether a jump is being decided. That shows seconds before the flag, and changes no state."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from streamvol.core.compiling import brief_kernel, entry_point, hot_step
from streamvol.estimators.live import jumps
from streamvol.estimators.live.kernel import State, state_at


@hot_step
def is_suspected(state: State) -> bool:
    """The scan follows a move, or will once the bad-print filter has found witnesses for it."""
    scan, prints = state.tick_time.scan, state.filter.prints
    if jumps.is_deciding(scan):
        return True
    if not prints.anchored or prints.judged == prints.stored:
        return False
    move = prints.queue[(prints.stored - 1) % len(prints.queue)].log_price - prints.log_price
    return move**2 > scan.thresholds.square[jumps.SHARP]


@cache
def compiled_write_suspected() -> Callable[..., None]:
    ints = np.empty(0, np.int64)
    return entry_point(_write_suspected, ints, ints, np.empty(0, bool))


@brief_kernel
def _write_suspected(addresses: Any, slots: Any, suspected: Any) -> None:
    for i in range(len(slots)):
        address = addresses[slots[i]]
        suspected[i] = is_suspected(state_at(address)) if address else False
