"""One clock for all symbols: it says which minutes are complete, from the spans' own times.

It stands at the time that more than half of the symbols have reached, of those that are being heard. So a
minority that is silent or wrongly stamped neither holds it up nor drags it on. A minute is closed once the
clock is past its end by the allowance for lateness. If most symbols turn out to be behind it, it goes back.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from streamvol.core.book_events import SPAN_NS
from streamvol.core.compiling import entry_point, hot_step, kernel, step
from streamvol.core.records import Array, Record

_SPANS_PER_MINUTE = 60 * 10**9 // SPAN_NS
_ROUND_SPANS = 6
"""A round ends when one symbol has sent so many spans. A vote lasts until the next round ends."""


class Clock(Record):
    """The minutes before `open_minute` are closed. Of the `voters`, so many are `past` that one too."""

    lateness_ns: int
    open_minute: int
    round: int
    voters: int
    past: int


class Voice(Record):
    """A symbol's newest span. `spans` counts those of the `round` in which it was last heard."""

    time_ns: int
    is_late: bool
    round: int
    spans: int


def new_clock(lateness_s: float) -> Clock:
    clock = Clock()
    clock.open_minute = -(2**62)
    allow(clock, lateness_s)
    return clock


def allow(clock: Clock, lateness_s: float) -> None:
    if (lateness_ns := round(lateness_s * 1e9)) != clock.lateness_ns or not clock.round:
        clock.lateness_ns = lateness_ns
        _clear_votes(clock)


def _clear_votes(clock: Clock) -> None:
    clock.round, clock.voters, clock.past = clock.round + 2, 0, 0


def minute_of(time_ns: Any) -> Any:
    """A minute ends with the span that the first tick after the full minute closes. Also for arrays."""
    return (time_ns // SPAN_NS + _SPANS_PER_MINUTE - 1) // _SPANS_PER_MINUTE


def end_of(minute: int) -> int:
    return (minute * _SPANS_PER_MINUTE + 1) * SPAN_NS


_minute_of = hot_step(minute_of)


@cache
def compiled_hear() -> Callable[..., int]:
    ints = np.empty(0, np.int64)
    return entry_point(_hear, Clock().rows, Voice().rows, ints, ints, 0, np.empty(0, bool))


@kernel
def _hear(
    clocks: Array[Clock], voices: Array[Voice], symbols: Any, time_ns: Any, first: int, in_time: Any
) -> int:
    """Go on from span `first`, and mark those that are in time.

    Returns the place of a span to which the clock has to `wind_back`, or else the number of spans.
    """
    clock = clocks[0]
    for i in range(first, len(symbols)):
        voice = voices[symbols[i]]
        if _has_vote(clock, voice):
            clock.past -= _reached(clock, voice) > clock.open_minute
        else:
            clock.voters += 1
        voice.spans = voice.spans + 1 if voice.round == clock.round else 1
        voice.time_ns, voice.round = time_ns[i], clock.round
        clock.past += _reached(clock, voice) > clock.open_minute
        voice.is_late = _minute_of(time_ns[i]) < clock.open_minute
        in_time[i] = not voice.is_late
        if voice.is_late and _most_are_behind(clock, voices):
            return i
        if voice.spans >= _ROUND_SPANS or 2 * clock.past > clock.voters:
            clock.round += voice.spans >= _ROUND_SPANS
            _advance(clock, voices)
    return len(symbols)


def wind_back(clock: Clock, voices: Any, time_ns: int) -> None:
    """Begin afresh, with nobody's vote, where a span of that time is not late."""
    clock.open_minute, voices["is_late"] = minute_of(time_ns - clock.lateness_ns), False
    _clear_votes(clock)


@hot_step
def _has_vote(clock: Clock, voice: Voice) -> bool:
    return voice.round >= clock.round - 1


@hot_step
def _reached(clock: Clock, voice: Voice) -> int:
    """The first minute that would be open, if the clock stood at that symbol's time."""
    return int(_minute_of(voice.time_ns - clock.lateness_ns))


@step
def _most_are_behind(clock: Clock, voices: Array[Voice]) -> bool:
    behind = 0
    for i in range(len(voices)):
        behind += _has_vote(clock, voices[i]) and _minute_of(voices[i].time_ns) < clock.open_minute
    return 2 * behind > clock.voters


@step
def _advance(clock: Clock, voices: Array[Voice]) -> None:
    """Close minutes while most are past them."""
    nearest = _count_votes(clock, voices)
    while 2 * clock.past > clock.voters:
        clock.open_minute = nearest
        nearest = _count_votes(clock, voices)


@step
def _count_votes(clock: Clock, voices: Array[Voice]) -> int:
    """Returns the earliest minute that a voter has reached, of those that are past the open one."""
    clock.voters = clock.past = nearest = 0
    for i in range(len(voices)):
        reached = _reached(clock, voices[i])
        clock.voters += _has_vote(clock, voices[i])
        if _has_vote(clock, voices[i]) and reached > clock.open_minute:
            if not clock.past or reached < nearest:
                nearest = reached
            clock.past += 1
    return nearest
