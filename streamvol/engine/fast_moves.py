"""The value of the rule `fast_move`: how far a price has slid in the last minutes.

The first estimate of each minute leaves a mark: its price, and the largest of the spot variance, its mean
over the last ten hours of trading, and the usual one for that time of day. Each later estimate is held
against the marks of the last 15 minutes, as |log return| / √(variance × seconds), with at least 60 seconds.
The deviation is never less than the symbol's smallest move, so one step of a flat price counts as 1.
"""

import math
from typing import Any

import numpy as np

from streamvol.core.compiling import step
from streamvol.core.inputs import Times
from streamvol.core.records import Record
from streamvol.engine.outcome import Step
from streamvol.engine.rows import MINUTE_NS
from streamvol.engine.table import NONE, Ints
from streamvol_connectors.source import ROLL

LONGEST_MOVE_MINUTES = 15
_LEVEL_MINUTES = 600
_ROUNDING = 1e-12  # of a log price, as between equal mids of different quotes


class Anchor(Record):
    """The first estimate of a minute: where a move may have begun, and what was expected then."""

    time_ns: int
    log_price: float
    variance_per_second: float


class Level(Record):
    minutes: int
    variance_per_second: float
    """The mean of the spot over about the last `_LEVEL_MINUTES` of trading."""
    price_step: float
    """The least change of the log price."""


def told_rolls(taken: Step) -> Ints:
    """The places of the ticks that a feed marked as the first of a contract."""
    return np.flatnonzero(taken.lost == ROLL) if len(taken.lost) else NONE


def last_rolls_ns(taken: Step, named_ns: Times) -> Times:
    """For each estimate, the time of its symbol's last roll if recent. `named_ns` has all symbols'."""
    time_ns, told = taken.estimates["time_ns"], told_rolls(taken)
    rolled_ns, slots = np.zeros(len(time_ns), np.int64), taken.slots[taken.estimate_at]
    recent = named_ns.searchsorted(time_ns, "right") - named_ns.searchsorted(
        time_ns - LONGEST_MOVE_MINUTES * MINUTE_NS
    )
    for slot in {*slots[recent > 0].tolist(), *taken.slots[told].tolist()}:
        own_told_ns = taken.time_ns[told[taken.slots[told] == slot]]
        rolls_ns, own = np.sort(np.r_[0, taken.named_rolls(taken.symbols[slot]), own_told_ns]), slots == slot
        rolled_ns[own] = rolls_ns[(rolls_ns.searchsorted(time_ns[own], "right") - 1).clip(0)]
    return rolled_ns


@step
def fast_move(anchors: Any, level: Level, estimate: Any, rolled_ns: int) -> float:
    """The largest move in 15 minutes and since a roll, in the standard deviations expected before it."""
    log_price, largest = math.log(estimate.price), 0.0
    for anchor in anchors:
        seconds = (float(estimate.time_ns) - float(anchor.time_ns)) * 1e-9
        is_recent = 0 <= seconds <= 60 * LONGEST_MOVE_MINUTES and anchor.time_ns > rolled_ns
        if anchor.variance_per_second > 0 and is_recent:
            move = abs(log_price - anchor.log_price)
            if move > _ROUNDING:
                # However still a price has stood, one step of it is no surprise.
                level.price_step = min(move, level.price_step or move)
                expected = max(anchor.variance_per_second * max(seconds, 60.0), level.price_step**2)
                largest = max(largest, move**2 / expected)
    minute = estimate.time_ns // MINUTE_NS
    newest = anchors[minute % len(anchors)]
    if newest.time_ns // MINUTE_NS != minute:
        spot = estimate.variance_per_second
        level.minutes = min(level.minutes + 1, _LEVEL_MINUTES)
        level.variance_per_second += (spot - level.variance_per_second) / level.minutes
        # A lull is no promise of calm: expect at least the day's level, and what is usual at this time.
        usual = (estimate.usual_volatility / estimate.volatility) ** 2
        newest.time_ns, newest.log_price = estimate.time_ns, log_price
        newest.variance_per_second = max(spot * (usual if usual > 1 else 1.0), level.variance_per_second)
    return math.sqrt(largest)
