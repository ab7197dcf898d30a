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

# Bounds: on the lengths of closures, and on the memory.
SHORTEST_BREAK_SECONDS, SHORTEST_NIGHT_SECONDS = 600.0, 3 * 3_600.0
_LONGEST_WEEKEND_SECONDS = 4.5 * SECONDS_PER_DAY
_HOLIDAY_MINUTES = 12 * 60
_MOST_CLOSURES = 60.0

# Bounds on a squared move over its forecast: what counts in full, and what is taken for a split or a roll.
_LARGEST_SURPRISE, _SPLIT_SURPRISE = 12.0, 50.0


class Nights(Record):
    """`surprise` sums the squared moves over the typical ones, of `count` closures of each kind.

    The last weekend began at the local minute `weekend_minute`, and lasted `weekend_minutes`.
    """

    weekend_minute: int
    weekend_minutes: int
    trades_on_weekends: bool
    count: Annotated[Array[float], CLOSURES]
    surprise: Annotated[Array[float], CLOSURES]


@hot_step
def unlearn(nights: Nights) -> None:
    nights.weekend_minutes, nights.trades_on_weekends = 0, False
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
    saturday = from_minute + (_SATURDAY + MINUTES_PER_DAY // 2 - from_minute) % _WEEK_MINUTES
    if saturday < to_minute and MINUTES_PER_DAY <= minutes <= _LONGEST_WEEKEND_SECONDS / 60:
        if not 0 < nights.weekend_minutes < minutes - _HOLIDAY_MINUTES:
            nights.weekend_minute, nights.weekend_minutes = from_minute, minutes
        nights.trades_on_weekends = False


@hot_step
def note_trading(nights: Nights, minute: int) -> None:
    """A market that trades on a Saturday afternoon has no weekend, until it shows one."""
    if 0 <= (minute - _SATURDAY) % _WEEK_MINUTES - MINUTES_PER_DAY // 2 < MINUTES_PER_DAY // 2:
        nights.trades_on_weekends = True


@hot_step
def weekend(nights: Nights, has_nights: bool) -> tuple[int, int]:
    """The local minute at which one weekend begins, and its length. Nights suggest Saturday and Sunday."""
    if nights.trades_on_weekends or not (nights.weekend_minutes or has_nights):
        return 0, 0
    if nights.weekend_minutes:
        return nights.weekend_minute, nights.weekend_minutes
    return _SATURDAY, 2 * MINUTES_PER_DAY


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
