"""A flag comes with the first wave of a move. Its size is settled a minute after the jump.

What the price did just before that wave, and what it does after, counts only if chance cannot explain it.
So a clean break keeps the size of its flag, and gains none of a minute's ordinary wandering.
"""

import math

from streamvol.core.compiling import hot_step, step
from streamvol.core.records import Record
from streamvol.estimators.live.jumps.shifts import RING_MARKS, SHARP, Shifts, aged, aged_mark
from streamvol.estimators.live.jumps.thresholds import Thresholds
from streamvol.estimators.live.params import FITTED

SETTLING_SECONDS = 60.0


class Move(Record):
    """The jump at `tick`, which `is_open` until its size has been given out. `is_due` says that it can be.

    Distances are in the direction of `flagged_size`, from the log price `before` its wave, but for the `lead`
    up to that. The smoothed price is at `level`, and was furthest at `peak`. It last went a good deal
    further, to `grown_to`, at `grown_at`. Times are on the clock of `Shifts`.
    """

    is_open: bool
    is_due: bool
    tick: int
    flagged_size: float
    before: float
    lead: float
    level: float
    peak: float
    grown_to: float
    began_at: float
    flagged_at: float
    grown_at: float
    seen_at: float
    due_at: float
    variance_per_second: float
    noise_variance: float


class Outset(Record):
    """How things stood when an event opened, since by its flag the thresholds have learned from it.

    The price had already run by `lead`, from the second `lead_at` on.
    """

    lead: float
    lead_at: float
    variance_per_second: float
    noise_variance: float


@hot_step
def _beyond_chance(distance: float, variance_per_second: float, seconds: float, noise: float) -> bool:
    return distance**2 > FITTED.settling.least_sds**2 * (variance_per_second * seconds + noise)


@step
def note_outset(
    outset: Outset, prices: Shifts, limits: Thresholds, before: float, size: float, since: float
) -> None:
    """For a shift of `size` from `before`. What the price did until the second `since` is another jump's."""
    # The sharp threshold already allows for bounce and for a coarse grid of prices.
    outset.noise_variance = FITTED.settling.noise_share * limits.square[SHARP]
    outset.variance_per_second, outset.lead, outset.lead_at = limits.variance_per_second, 0.0, math.inf
    for age in range(RING_MARKS):
        mark = aged_mark(prices, age)
        run, seconds = math.copysign(1.0, size) * (before - mark.log_price), prices.seconds - mark.seconds
        is_real = _beyond_chance(run, outset.variance_per_second, seconds, outset.noise_variance)
        if is_real and run > outset.lead and mark.seconds >= since:
            outset.lead, outset.lead_at = run, mark.seconds


@step
def begin(move: Move, outset: Outset, before: float, size: float, jumped_at: float, now: float) -> None:
    move.is_open, move.before, move.flagged_size = True, before, size
    move.level = move.peak = move.grown_to = abs(size)
    move.flagged_at, move.seen_at, move.due_at = now, now, jumped_at + SETTLING_SECONDS
    move.is_due, move.lead, move.began_at = now > move.due_at, outset.lead, min(jumped_at, outset.lead_at)
    move.variance_per_second, move.noise_variance = outset.variance_per_second, outset.noise_variance


@step
def follow(move: Move, prices: Shifts) -> None:
    """Take the newest sample. One from after the minute only ends it."""
    if move.is_due or prices.seconds > move.due_at:
        move.is_due = True
        return
    gain = -math.expm1((move.seen_at - prices.seconds) / FITTED.settling.smoothing_seconds)
    level = move.level + gain * (_distance(move, aged(prices, 0).log_price) - move.level)
    _stand_at(move, level, prices.seconds)


@step
def cut_short(move: Move, log_price: float) -> None:
    """Another jump has set out from this price."""
    if move.is_open and not move.is_due:
        _stand_at(move, _distance(move, log_price), move.seen_at)


@hot_step
def _distance(move: Move, log_price: float) -> float:
    return math.copysign(1.0, move.flagged_size) * (log_price - move.before)


@step
def _stand_at(move: Move, level: float, now: float) -> None:
    move.level, move.seen_at = level, now
    if level > move.peak and _has_left(move):
        move.peak = level
        if level > FITTED.scan.growth * move.grown_to:
            move.grown_to, move.grown_at = level, now


@hot_step
def _has_left(move: Move) -> bool:
    """Whether the price is no longer where the flag found it."""
    change, seconds = move.level - abs(move.flagged_size), move.seen_at - move.flagged_at
    return _beyond_chance(change, move.variance_per_second, seconds, move.noise_variance)


@step
def settle(move: Move) -> tuple[float, float]:
    """Close the move, and return the signed log returns that stand and that it reached."""
    move.is_open = move.is_due = False
    flagged = abs(move.flagged_size)
    level = min(move.level, move.peak) if move.peak > flagged or _has_left(move) else flagged
    sign = math.copysign(1.0, move.flagged_size)
    return sign * max(move.lead + level, 0.0), sign * (move.lead + move.peak)
