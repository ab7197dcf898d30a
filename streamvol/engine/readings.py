"""A number from each of thousands of estimators, in one compiled call."""

from typing import Any

import numpy as np

from streamvol.core.compiling import brief_kernel
from streamvol.engine.slots import Slots
from streamvol.engine.table import Ints
from streamvol.estimators.live.kernel import state_at

UNKNOWN = -1


def dropped_ticks(slots: Slots, chosen: Ints) -> Ints:
    """How many ticks each chosen slot's window and estimator have dropped.

    `UNKNOWN` if its price is frozen, or it uses the paper's method.
    """
    counts: Ints = slots.windows.duplicates(chosen)
    _add_dropped(slots.estimators.addresses[chosen], counts)
    return counts


def newest_ns(slots: Slots, chosen: Ints) -> Ints:
    """`time_ns` of each chosen slot's estimator, which has had a tick. Zero for the paper's method."""
    time_ns = np.zeros(len(chosen), np.int64)
    _write_newest(slots.estimators.addresses[chosen], time_ns)
    return time_ns


@brief_kernel
def _write_newest(addresses: Any, time_ns: Any) -> None:
    for i in range(len(addresses)):
        if addresses[i]:
            time_ns[i] = state_at(addresses[i]).filter.order.time_ns


@brief_kernel
def _add_dropped(addresses: Any, counts: Any) -> None:
    for i in range(len(addresses)):
        if not addresses[i] or state_at(addresses[i]).clock_time.meter.frozen:
            counts[i] = UNKNOWN
            continue
        drops = state_at(addresses[i]).filter
        counts[i] += drops.bad_price + drops.outside_hours + drops.late + drops.future_time
        counts[i] += drops.prints.bad_print
