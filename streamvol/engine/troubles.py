"""A quick check on thousands of estimators, to find those that need a closer look."""

from typing import Any

from streamvol.core.compiling import brief_kernel
from streamvol.engine.instrument import Slots
from streamvol.engine.table import Ints
from streamvol.estimators.live.kernel import state_at

UNKNOWN = -1


def dropped_ticks(slots: Slots, chosen: Ints) -> Ints:
    """How many ticks each chosen slot's window and estimator have dropped.

    `UNKNOWN` if its price is frozen, or it uses the paper's method.
    """
    counts = slots.windows.duplicates(chosen)
    _add_dropped(slots.estimators.addresses[chosen], counts)
    return counts


@brief_kernel
def _add_dropped(addresses: Any, counts: Any) -> None:
    for i in range(len(addresses)):
        if not addresses[i] or state_at(addresses[i]).clock_time.meter.frozen:
            counts[i] = UNKNOWN
            continue
        drops = state_at(addresses[i]).filter
        counts[i] += drops.bad_price + drops.outside_hours + drops.late + drops.future_time
        counts[i] += drops.prints.bad_print
