"""Refresh times: the instants by which both legs have traded again.

Between refresh times each leg has one return, and it overlaps only the other leg's return of the same
step and of the two next to it. So asynchrony leaves the same trace as independent noise, a moving average
of order 1, and one correction removes both (see `scales`).

Barndorff-Nielsen, Hansen, Lunde and Shephard (2011), "Multivariate realised kernels", define the scheme.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamvol.compiled import kernel
from streamvol.inputs import Floats, Times

STEP = np.dtype([("time_ns", "<i8"), ("seconds", "<f8"), ("span_seconds", "<f8"), ("returns", "<f8", 2)])
"""From one refresh time to the next. `span_seconds` is the longer time that the two returns cover."""

REFRESH_STATE = np.dtype(
    [
        ("refreshes", "<i8"),
        ("now_ns", "<i8"),
        ("refresh_ns", "<i8"),
        ("fresh", "<i8", 2),
        ("newest_ns", "<i8", 2),
        ("sampled_ns", "<i8", 2),
        ("newest", "<f8", 2),
        ("sampled", "<f8", 2),
    ]
)


@kernel
def _seconds(start_ns: int, end_ns: int) -> float:
    # Two halves, since the difference of two stamps centuries apart overflows.
    return (end_ns // 2 - start_ns // 2) * 2e-9


@kernel
def _refresh(state: Any, step: Any) -> bool:
    """Sample both legs now. Returns whether there was an earlier sample, and so a step."""
    step.time_ns, step.seconds = state.now_ns, _seconds(state.refresh_ns, state.now_ns)
    step.span_seconds = _seconds(min(state.sampled_ns[0], state.sampled_ns[1]), state.now_ns)
    for leg in range(2):
        step.returns[leg] = state.newest[leg] - state.sampled[leg]
        state.sampled[leg], state.sampled_ns[leg] = state.newest[leg], state.newest_ns[leg]
        state.fresh[leg] = 0
    state.refresh_ns = state.now_ns
    state.refreshes += 1
    return bool(state.refreshes > 1)


@kernel
def synchronise(
    states: Any, a_ns: Times, a: Floats, b_ns: Times, b: Floats, most_waiting: int
) -> tuple[Any, int, int]:
    """Merge two legs' log prices in time order. Returns the steps, and how many ticks of each were taken.

    A tick waits until the other leg has caught up with it, unless more than `most_waiting` would wait.
    """
    state = states[0]
    steps = np.empty(min(len(a), len(b)) + 2, STEP)
    count = i = j = 0
    while True:
        if i < len(a) and j < len(b):
            leg = 0 if a_ns[i] <= b_ns[j] else 1
        elif max(len(a) - i, len(b) - j) > most_waiting:
            leg = 0 if i < len(a) else 1
        else:
            return steps[:count], i, j
        if leg == 0:
            time_ns, log_price, i = a_ns[i], a[i], i + 1
        else:
            time_ns, log_price, j = b_ns[j], b[j], j + 1
        # Only a later stamp shows that an instant is complete: a sweep has many ticks at one stamp.
        if time_ns > state.now_ns and state.fresh[0] and state.fresh[1] and _refresh(state, steps[count]):
            count += 1
        state.now_ns = state.newest_ns[leg] = time_ns
        state.newest[leg], state.fresh[leg] = log_price, 1


def whole_steps(a_ns: Times, a: Floats, b_ns: Times, b: Floats) -> NDArray[np.void]:
    """The steps of two complete series of log prices."""
    # One more tick, after all others, closes the last instant.
    a_ns, a = np.append(a_ns, max(a_ns[-1], b_ns[-1]) + 1), np.append(a, a[-1])
    steps: NDArray[np.void] = synchronise(np.zeros(1, REFRESH_STATE), a_ns, a, b_ns, b, 0)[0]
    return steps
