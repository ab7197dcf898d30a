"""A row of numbers for each symbol, so that one compiled call can serve ticks of thousands of them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamvol.core.compiling import kernel
from streamvol.core.events import ESTIMATE_COLUMNS
from streamvol.engine.ordering import CLOCK_SKEW_NS, DAY_NS, HOUR_NS, NO_SEQ
from streamvol.estimators.live.state import layout

Ints = NDArray[np.int64]
Rows = NDArray[np.void]

STREAM = layout(
    passed=int, last_seq=int, newest_ns=int, newest_ticks=int, price=float, used_ns=int, arrival_ns=int
)
"""The fields of `Stream` that an ordinary tick changes."""
COUNTS = layout(ints="ticks estimates jumps run heard_time_ns heard_seq")
"""How many of each there have been, under any settings; `run` counts the times that the stream went back."""
ROW = layout(
    stream=STREAM,
    counts=COUNTS,
    unsettled=int,
    messages=int,
    has_estimate=int,
    estimate=ESTIMATE_COLUMNS,
)
"""While a symbol is `unsettled`, its ticks go through its `Stream` one by one."""


def with_room(rows: Rows, slot: int) -> Rows:
    """`rows`, or a longer copy if that has no row `slot`."""
    if slot < len(rows):
        return rows
    return np.concatenate([rows, np.zeros((max(slot + 1, 16), *rows.shape[1:]), rows.dtype)])


@kernel
def follow_streams(
    table: Any, slots: Any, time_ns: Any, price: Any, seq: Any, lost: Any, arrival_ns: int, doubtful: Any
) -> int:
    """Do what `Stream` would for the ticks that simply follow on. List the others in `doubtful`.

    `seq` and `lost` may be empty.
    """
    count = 0
    for i in range(len(slots)):
        row, number = table[slots[i]], max(seq[i], NO_SEQ) if len(seq) else NO_SEQ
        stream, now_ns = row.stream, time_ns[i]
        row.messages += 1
        row.counts.heard_time_ns, row.counts.heard_seq = now_ns, number
        follows_on = (
            not row.unsettled
            and stream.passed > 0
            and 0 < price[i] < np.inf
            and (number == NO_SEQ or (stream.last_seq != NO_SEQ and number - 1 == stream.last_seq))
            and not (len(lost) and lost[i])
            and now_ns // DAY_NS == stream.newest_ns // DAY_NS
            and 0 <= now_ns - stream.newest_ns < (HOUR_NS if now_ns <= arrival_ns else CLOCK_SKEW_NS)
        )
        if not follows_on:
            row.unsettled, doubtful[count] = True, i
            count += 1
            continue
        if now_ns != stream.newest_ns or price[i] != stream.price:
            stream.used_ns = arrival_ns
        stream.newest_ticks = stream.newest_ticks + 1 if now_ns == stream.newest_ns else 1
        stream.passed += 1
        stream.last_seq, stream.newest_ns, stream.price = max(number, stream.last_seq), now_ns, price[i]
        stream.arrival_ns = arrival_ns
    return count


@kernel
def number_events(
    table: Any, slots: Any, ticks: Any, estimates: Any, estimate_at: Any, runs: Any, jumps: Any, jump_at: Any
) -> None:
    """Number `ticks` and events by their symbol, which outlives an estimator. Note the newest estimates."""
    for i in range(len(slots)):
        counts = table[slots[i]].counts
        ticks[i] = counts.ticks
        counts.ticks += 1
    for i in range(len(estimates)):
        row, estimate = table[slots[estimate_at[i]]], estimates[i]
        estimate.seq, estimate.tick = row.counts.estimates, ticks[estimate_at[i]]
        row.counts.estimates += 1
        runs[i] = row.counts.run
        row.estimate, row.has_estimate = estimate, True
    for i in range(len(jumps)):
        counts, jump = table[slots[jump_at[i]]].counts, jumps[i]
        jump.seq, jump.tick = counts.jumps, jump.tick + ticks[jump_at[i]] - jump.detected_tick
        jump.detected_tick = ticks[jump_at[i]]
        counts.jumps += 1
