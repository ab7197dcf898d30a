"""Closures: how far the price moves across a break, a night and a weekend, and when the weekend is.

A closure is a lump of variance at the open. It is counted in seconds of the instrument's usual trading, so it
follows the level. It starts from what is typical, and each instrument learns its own multiple of that.
"""

from typing import Annotated

from streamvol.core.compiling import hot_step, step
from streamvol.core.records import Array, Record
from streamvol.estimators.live.clock.local_time import MINUTES_PER_DAY
from streamvol.estimators.live.params import CLOSURES, FITTED
from streamvol.estimators.live.settings import SECONDS_PER_DAY

BREAK, NIGHT, WEEKEND = range(CLOSURES)
_WEEK_MINUTES = 7 * MINUTES_PER_DAY
_SATURDAY = 2 * MINUTES_PER_DAY  # the epoch was a Thursday
_SATURDAY_NOON = _SATURDAY + MINUTES_PER_DAY // 2

# Bounds: on the lengths of closures, and on the memory.
SHORTEST_BREAK_SECONDS, SHORTEST_NIGHT_SECONDS = 600.0, 3 * 3_600.0
_LONGEST_WEEKEND_SECONDS = 4.5 * SECONDS_PER_DAY
_MOST_CLOSURES = 60.0

# Bounds on a squared move over its forecast: what counts in full, and what is taken for a split or a roll.
_LARGEST_SURPRISE, _SPLIT_SURPRISE = 12.0, 50.0


class Nights(Record):
    """`surprise` sums the squared moves over the typical ones, of `count` closures of each kind.

    The last two weekends began and ended so many minutes `before_noon` and `after_noon` on Saturday.
    """

    before_noon: Annotated[Array[int], 2]
    after_noon: Annotated[Array[int], 2]
    trades_on_weekends: bool
    count: Annotated[Array[float], CLOSURES]
    surprise: Annotated[Array[float], CLOSURES]


@hot_step
def unlearn(nights: Nights) -> None:
    nights.after_noon[0], nights.after_noon[1], nights.trades_on_weekends = 0, 0, False
    for kind in range(CLOSURES):
        nights.count[kind] = nights.surprise[kind] = 0.0


@step
def trading_seconds(nights: Nights, closed_seconds: float) -> float:
    """How many seconds of usual trading have the variance of so long a closure."""
    return _typical_seconds(closed_seconds) * _multiple(nights, _kind(closed_seconds))


@step
def learn_move(nights: Nights, closed_seconds: float, move: float, variance_per_second: float) -> None:
    """The log price made this `move` across a closure, at a time of that usual variance."""
    if not (SHORTEST_BREAK_SECONDS <= closed_seconds <= _LONGEST_WEEKEND_SECONDS and variance_per_second):
        return
    kind = _kind(closed_seconds)
    surprise = move**2 / (variance_per_second * _typical_seconds(closed_seconds))
    multiple = _multiple(nights, kind)
    if surprise < _SPLIT_SURPRISE * max(multiple, 1.0):
        kept = min(_MOST_CLOSURES / (nights.count[kind] + 1), 1.0)
        nights.count[kind] = (nights.count[kind] + 1) * kept
        nights.surprise[kind] = (nights.surprise[kind] + min(surprise, _LARGEST_SURPRISE * multiple)) * kept


@step
def learn_weekend(nights: Nights, from_minute: int, to_minute: int) -> None:
    """The market was closed between these local minutes, and has just opened."""
    minutes = to_minute - from_minute
    saturday = from_minute + (_SATURDAY_NOON - from_minute) % _WEEK_MINUTES
    if saturday < to_minute and MINUTES_PER_DAY <= minutes <= _LONGEST_WEEKEND_SECONDS / 60:
        nights.before_noon[1], nights.after_noon[1] = nights.before_noon[0], nights.after_noon[0]
        nights.before_noon[0], nights.after_noon[0] = saturday - from_minute, to_minute - saturday
        nights.trades_on_weekends = False


@hot_step
def note_trading(nights: Nights, minute: int) -> None:
    """A market that trades on a Saturday afternoon has no weekend, until it shows one."""
    if (minute - _SATURDAY_NOON) % _WEEK_MINUTES < MINUTES_PER_DAY // 2:
        nights.trades_on_weekends = True


@hot_step
def weekend(nights: Nights, has_nights: bool) -> tuple[int, int]:
    """The local minute at which one weekend begins, and its length. Nights suggest Saturday and Sunday."""
    before, after = nights.before_noon[0], nights.after_noon[0]
    if nights.trades_on_weekends or not (after or has_nights):
        return 0, 0
    if not after:
        return _SATURDAY, 2 * MINUTES_PER_DAY
    if nights.after_noon[1]:  # a holiday lengthens only one of the two
        before, after = min(before, nights.before_noon[1]), min(after, nights.after_noon[1])
    return _SATURDAY_NOON - before, before + after


@hot_step
def is_within(weekend: tuple[int, int], minute: int) -> bool:
    return weekend[1] > 0 and (minute - weekend[0]) % _WEEK_MINUTES < weekend[1]


@hot_step
def _kind(closed_seconds: float) -> int:
    return int(closed_seconds >= SHORTEST_NIGHT_SECONDS) + int(closed_seconds > SECONDS_PER_DAY)


@hot_step
def _typical_seconds(closed_seconds: float) -> float:
    return FITTED.schedule.closed_share[_kind(closed_seconds)] * min(closed_seconds, SECONDS_PER_DAY)


@step
def _multiple(nights: Nights, kind: int) -> float:
    """Weekends are few, so they lean on the nights."""
    prior_count, prior = FITTED.schedule.prior_closures, 1.0
    if kind == WEEKEND:
        prior = (nights.surprise[NIGHT] + prior_count) / (nights.count[NIGHT] + prior_count)
    return (nights.surprise[kind] + prior * prior_count) / (nights.count[kind] + prior_count)
