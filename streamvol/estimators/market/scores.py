"""Each minute's returns as scores that can be multiplied across symbols.

A minute's price is the mean of its spans', in which most noise cancels. Its return is carried on for some
minutes, so that a slower symbol's move meets it. It is then divided by its usual size, and clipped.
"""

import math
from typing import Annotated, Any

import numpy as np

from streamvol.core.compiling import hot_step, kernel
from streamvol.core.records import Array, Record

STEPS_PER_SD = 128.0
"""Scores are whole numbers, so sums of a few products are exact, however BLAS orders them."""
CHANNELS = FAST, SLOW, PRESENT, JITTER = range(4)
"""What a minute has of each symbol: two scores, whether it is trading, and the root of `offset_variance`."""

# Bounds.
WARM_UP_MINUTES = 10
_PRESENT_WAITS = 3.0  # a symbol is still trading until it has been silent for so many of its usual waits
_WAIT_MEMORY, _LONGEST_WAIT_MINUTES = 32, 60
_MOST_CARRIED_SDS = 5.0


class Returns(Record):
    """One symbol's carried returns, and their mean squares.

    Its newest log price is from `minute`, and lies `move` above the mean of the minute before. `total` sums
    that over the minute's `spans`, and `offset` their times, in minutes after the full one.
    """

    minute: int
    move: float
    total: float
    spans: int
    offset: float
    mean_offset: float
    offset_variance: float
    waits: int
    wait_minutes: float
    scored: int
    carried: Annotated[Array[float], 2]
    mean_square: Annotated[Array[float], 2]


@kernel
def score(
    states: Array[Returns],
    minutes: Any,
    symbols: Any,
    offsets: Any,
    log_returns: Any,
    i: int,
    minute: int,
    scores: Any,
    filled: int,
    fast_carry: float,
    slow_carry: float,
    gain: float,
    clip_sds: float,
) -> tuple[int, int, int]:
    """Go on from span `i` until the spans end or `scores` is full. Returns `i`, `filled` and `minute`."""
    while i < len(minutes) and filled < len(scores):
        passed, minute = abs(minutes[i] - minute), minutes[i]
        fast, slow = fast_carry ** float(passed), slow_carry ** float(passed)
        for symbol in range(len(states)):
            states[symbol].carried[FAST] *= fast
            states[symbol].carried[SLOW] *= slow
        while i < len(minutes) and minutes[i] == minute:
            if not math.isnan(log_returns[i]):
                _add_return(states[symbols[i]], minute, offsets[i], log_returns[i])
            i += 1
        present = 0
        for symbol in range(len(states)):
            state = states[symbol]
            is_present = state.waits > 0 and 0 <= minute - state.minute <= _PRESENT_WAITS * state.wait_minutes
            state.scored += is_present
            present += is_present
            own_gain = max(gain, 1 / state.scored)
            if state.spans:
                _end_minute(state, own_gain)
            for k in (FAST, SLOW):
                scores[filled, k, symbol] = _standardise(state, k, own_gain, clip_sds) if is_present else 0.0
            scores[filled, PRESENT, symbol] = is_present
            scores[filled, JITTER, symbol] = math.sqrt(state.offset_variance)
        filled += present > 1  # a symbol that trades alone must not age the others' correlations
    return i, filled, minute


@hot_step
def _add_return(state: Returns, minute: int, offset: float, log_return: float) -> None:
    state.move += log_return
    state.total, state.spans = state.total + state.move, state.spans + 1
    if not state.waits:
        state.waits, state.wait_minutes = 1, 1.0
    elif 0 < minute - state.minute <= _LONGEST_WAIT_MINUTES:
        state.waits = min(state.waits + 1, _WAIT_MEMORY)
        state.wait_minutes += (minute - state.minute - state.wait_minutes) / state.waits
    state.minute, state.offset = minute, offset + (state.offset if state.spans > 1 else 0.0)


@hot_step
def _end_minute(state: Returns, gain: float) -> None:
    log_return, surprise = state.total / state.spans, state.offset / state.spans - state.mean_offset
    state.move, state.total, state.spans = state.move - log_return, 0.0, 0
    state.carried[FAST] += log_return
    state.carried[SLOW] += log_return
    state.mean_offset += gain * surprise
    state.offset_variance = (1 - gain) * (state.offset_variance + gain * surprise**2)


@hot_step
def _standardise(state: Returns, k: int, gain: float, clip_sds: float) -> float:
    carried, mean = state.carried[k], state.mean_square[k]
    if state.scored > WARM_UP_MINUTES and 0 < _MOST_CARRIED_SDS**2 * mean < carried**2:
        carried = state.carried[k] = math.copysign(_MOST_CARRIED_SDS * math.sqrt(mean), carried)
    mean = state.mean_square[k] = mean + (carried**2 - mean) * gain
    sds = carried / math.sqrt(mean) if mean > 0 else 0.0
    return float(np.rint(STEPS_PER_SD * min(max(sds, -clip_sds), clip_sds)))
