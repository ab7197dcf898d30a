"""The bad-print filter: a price far off the market waits until later ticks confirm it or come back."""

from typing import Annotated

import numpy as np

from streamvol.core.compiling import hot_step, shared_step, step
from streamvol.core.records import Array, Record

# Bounds: how far a price may go unconfirmed, and how long it may wait.
_FAR_MOVES = 6.0
_FAR_BEFORE_ANY_MOVE = 0.005
_MOVE_MEMORY = 128
WITNESSES = 3
STANDING_SECONDS = 1.95  # just under a round number, so that a feed with a round pace is never on the edge
_LARGEST_MODEST_MOVE = 0.005
QUEUE_TICKS = 2 * (WITNESSES + 1)


class CleanTick(Record):
    """`wait_seconds` is the trading time since the tick before: zero after a gap.

    `after_halt` marks a gap that lies within a session: the move across it can be a jump.
    `after_roll` marks one across which the price stepped for a split or a roll.
    `move_variance` is the recent mean square of the returns that are not zero.
    """

    tick: int
    time_ns: int
    after_gap: bool
    after_halt: bool
    after_roll: bool
    price: float
    log_price: float
    wait_seconds: float
    move_variance: float


class Prints(Record):
    """The price is the last good one. Ticks from number `judged` to `stored` wait in the `queue`."""

    stored: int
    judged: int
    anchored: bool
    moves: int
    bad_print: int
    price: float
    log_price: float
    move_variance: float
    queue: Annotated[Array[CleanTick], QUEUE_TICKS]


@hot_step
def queued(prints: Prints, number: int) -> CleanTick:
    return prints.queue[number & (QUEUE_TICKS - 1)]


@hot_step
def enqueue(
    prints: Prints,
    tick: int,
    time_ns: int,
    price: float,
    log_price: float,
    wait_seconds: float,
    gap: bool,
    halt: bool,
    roll: bool,
) -> None:
    """Add a tick, and judge those that can be judged."""
    slot = queued(prints, prints.stored)
    slot.tick, slot.time_ns, slot.after_gap, slot.after_halt = tick, time_ns, gap, halt
    slot.price, slot.log_price, slot.wait_seconds, slot.after_roll = price, log_price, wait_seconds, roll
    prints.stored += 1
    square = (log_price - prints.log_price) ** 2
    if prints.anchored and prints.stored == prints.judged + 1 and square <= _far_square(prints):
        _pass(prints, slot, square)
    else:
        judge(prints, False)


@hot_step
def _far_square(prints: Prints) -> float:
    if prints.moves >= _MOVE_MEMORY:
        return _FAR_MOVES**2 * prints.move_variance
    if not prints.moves:
        return _FAR_BEFORE_ANY_MOVE**2
    # A few moves say little about the usual size.
    return (_FAR_MOVES * (1 + 16 / prints.moves)) ** 2 * prints.move_variance


@hot_step
def _pass(prints: Prints, tick: CleanTick, square: float) -> None:
    prints.moves += square > 0
    if prints.moves >= _MOVE_MEMORY:  # the usual case, without a division
        prints.move_variance += (square - prints.move_variance) * (1 / _MOVE_MEMORY) if square > 0 else 0.0
    elif square > 0:
        prints.move_variance += (square - prints.move_variance) * (1 / prints.moves)
    prints.price, prints.log_price, tick.move_variance = tick.price, tick.log_price, prints.move_variance
    prints.judged += 1


@shared_step
def judge(prints: Prints, last_chance: bool) -> None:
    """Pass the waiting ticks whose fate is known. A bad print passes at the last good price.

    At the `last_chance`, before a gap or at the end of the data, none is left waiting.
    """
    while prints.judged < prints.stored:
        witnesses = prints.stored - prints.judged - 1
        can_wait = witnesses < WITNESSES and not last_chance
        if not prints.anchored:
            if can_wait:
                return
            _anchor(prints)
        tick = queued(prints, prints.judged)
        move, far_square = tick.log_price - prints.log_price, _far_square(prints)
        if move**2 > far_square:
            came_back, stood_seconds = last_chance and not witnesses, 0.0
            for number in range(prints.judged + 1, prints.stored):
                came_back |= (queued(prints, number).log_price - prints.log_price) / move < 0.5
                stood_seconds += queued(prints, number).wait_seconds
            # Three ticks of a slow feed take long. Time will do instead, where a mistake would cost little.
            has_stood = stood_seconds >= STANDING_SECONDS and abs(move) < _LARGEST_MODEST_MOVE
            if came_back:
                tick.price, tick.log_price = prints.price, prints.log_price
                prints.bad_print += 1
            elif can_wait and not has_stood:
                return
        # Even a bad print widens the limit a little, so that lasting noise is soon let through.
        _pass(prints, tick, min(move**2, far_square))
    if last_chance:
        prints.anchored = False


@step
def _anchor(prints: Prints) -> None:
    """After a gap there is no last good price, so the median of the first ticks stands in."""
    least = np.inf
    for number in range(prints.judged, prints.stored):
        tick, distance = queued(prints, number), 0.0
        for other in range(prints.judged, prints.stored):
            distance += abs(queued(prints, other).log_price - tick.log_price)
        if distance < least:
            least, prints.price, prints.log_price = distance, tick.price, tick.log_price
    prints.anchored = True
