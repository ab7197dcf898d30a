"""How long a symbol's ticks should wait, to judge by those that came late."""

from streamvol.core.compiling import hot_step, step
from streamvol.core.records import Record
from streamvol.engine.rows import MINUTE_NS, SECOND_NS

WIDEST_NS = 5 * SECOND_NS
_REVIEW_TICKS = 1_000
_FEWEST_REVERSALS = 2  # One stray tick is no reason to delay the others.


class Lateness(Record):
    """A reversal lasts from a tick that is older than the newest until time goes on."""

    width_ns: int
    reversed_by_ns: int
    """Zero outside a reversal."""
    ticks: int
    reversals: int
    greatest_ns: int
    """These three are counted from the last review."""
    reviewed_ns: int


@hot_step
def note_late(lateness: Lateness, late_ns: int) -> None:
    lateness.reversed_by_ns = max(lateness.reversed_by_ns, late_ns)


@hot_step
def note_newer(lateness: Lateness, time_ns: int) -> None:
    """Time goes on. Now and then, narrow the window to what has lately been needed."""
    lateness.ticks += 1
    if lateness.ticks >= _REVIEW_TICKS and abs(time_ns - lateness.reviewed_ns) >= MINUTE_NS:
        lateness.width_ns = min(lateness.width_ns, _needed_ns(lateness))
        lateness.ticks, lateness.reversals, lateness.greatest_ns, lateness.reviewed_ns = 0, 0, 0, time_ns
    if 0 < lateness.reversed_by_ns <= WIDEST_NS:
        lateness.reversals += 1
        lateness.greatest_ns = max(lateness.greatest_ns, lateness.reversed_by_ns)
        lateness.width_ns = max(lateness.width_ns, _needed_ns(lateness))
    lateness.reversed_by_ns = 0


@step
def _needed_ns(lateness: Lateness) -> int:
    return min(2 * lateness.greatest_ns, WIDEST_NS) if lateness.reversals >= _FEWEST_REVERSALS else 0
