"""The as-of path: feed ticks or bars to their estimators, and write on the way what each of them knew.

`features`, `evaluate` and the engine all take it, so their numbers agree bit for bit.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streamvol.core.bars import BAR
from streamvol.core.calendars import CLOSED, SESSION, MarketHours, Trading
from streamvol.core.compiling import entry_point, hot_step, kernel, shared_step, step
from streamvol.core.events import ESTIMATE_COLUMNS, FORECAST_COLUMNS, JUMP_COLUMNS, SETTLED_JUMP_COLUMNS
from streamvol.core.horizons import Horizon, seconds_ahead
from streamvol.core.inputs import Times
from streamvol.core.records import Record, tiled
from streamvol.estimators.live import clock_time
from streamvol.estimators.live.clock_time import SCRATCH
from streamvol.estimators.live.forecast import close_ns, unknown_forecasts
from streamvol.estimators.live.kernel import Counts, State, keep_events, note_lost, state_at, take, take_bar

Ints = NDArray[np.int64]
Rows = NDArray[np.void]

_NEVER_NS = 2**63 - 1
_ALWAYS_OPEN = np.array([(-_NEVER_NS, _NEVER_NS, 0, Trading.CERTAIN, False)], SESSION)
_END_OF_CALENDAR = np.array([(_NEVER_NS, _NEVER_NS, CLOSED, Trading.POSSIBLE, False)], SESSION)
_NO_CALENDAR = np.concatenate([_ALWAYS_OPEN, _END_OF_CALENDAR])
_MINUTE_NS, _DAY_NS = 60 * 10**9, 86_400 * 10**9


class Moment(Record):
    """A time at which to look at the estimator in `slot`, once `after` rows of the input have been fed.

    `session` is the place in the schedule of the last session that is over by then. One that `waits` moves
    on to the tick of its minute that confirms the price after a gap; it still `waits` if the ticks end first.
    The fields from `newest_ns` on are the answer. Those that were not yet known are NaN.
    """

    after: int
    slot: int
    time_ns: int
    session: int
    waits: bool
    newest_ns: int
    variance_per_second: float
    volatility: float
    usual_volatility: float
    jump_size: float
    seconds_since_jump: float


class AsOf(NamedTuple):
    """Moments in the order of `after`, with room for what was known at each."""

    moments: Rows
    schedule: Rows
    forecasts: Rows
    """Rows of `FORECAST_COLUMNS`, indexed [moment, horizon]. NaN in warm-up."""

    @classmethod
    def at(
        cls,
        after: Ints,
        slots: Ints,
        time_ns: Times,
        horizons: Sequence[Horizon],
        calendars: Sequence[MarketHours | None],
        calendar_numbers: Ints,
    ) -> Self:
        """Moment `i` is in the market of `calendars[calendar_numbers[i]]`."""
        moments = tiled(_UNKNOWN, len(after))
        moments["after"], moments["slot"], moments["time_ns"] = after, slots, time_ns
        forecasts = tiled(unknown_forecasts(tuple(horizons)), len(after)).reshape(len(after), len(horizons))
        days_ahead = math.ceil(max(map(seconds_ahead, horizons), default=0) / 86_400)
        parts = [_NO_CALENDAR]
        for number, hours in enumerate(calendars):
            if hours and (own := calendar_numbers == number).any():
                days = np.unique(time_ns[own] // _DAY_NS)
                sessions = hours.schedule(np.add.outer(days, range(-1, days_ahead + 1)).ravel().tolist())
                ended = np.searchsorted(sessions["end_ns"], time_ns[own], "right")
                moments["session"][own] = sum(map(len, parts)) + np.maximum(ended - 1, 0)
                parts += [sessions, _END_OF_CALENDAR]
        return cls(moments, np.concatenate(parts) if parts[1:] else _NO_CALENDAR, forecasts)


_UNKNOWN = np.array((0, 0, 0, 0, False, 0, *[math.nan] * 5), Moment.dtype)
NO_MOMENTS = AsOf(np.empty(0, Moment.dtype), np.empty(0, SESSION), np.empty((0, 0), FORECAST_COLUMNS))


def room_for(rows: int) -> tuple[Rows, Rows, Rows, Ints]:
    """A tick or a bar causes at most one event of each kind. Room that stays unwritten is free."""
    estimates, jumps = np.empty(rows, ESTIMATE_COLUMNS), np.empty(rows, JUMP_COLUMNS)
    return estimates, jumps, np.empty(rows, SETTLED_JUMP_COLUMNS), np.empty((3, rows), np.int64)


@cache
def compiled_feed_ticks() -> Callable[..., Counts]:
    ints = np.empty(0, np.int64)
    return entry_point(_feed_ticks, ints, ints, ints, np.empty(0), ints, ints, *room_for(0), *NO_MOMENTS)


@cache
def compiled_feed_bars() -> Callable[..., Counts]:
    ints = np.empty(0, np.int64)
    return entry_point(_feed_bars, ints, ints, np.empty(0, BAR), ints, *room_for(0), *NO_MOMENTS)


@kernel
def _feed_ticks(
    addresses: Any,
    slots: Any,
    time_ns: Any,
    price: Any,
    sessions: Any,
    lost: Any,
    estimates: Any,
    jumps: Any,
    settled: Any,
    at: Any,
    moments: Any,
    schedule: Any,
    forecasts: Any,
) -> Counts:
    """Tick `i` goes to the state at `addresses[slots[i]]`."""
    counts, fed, m = (0, 0, 0), 0, 0
    scratch, spans = np.empty(1, SCRATCH), np.empty((len(schedule), 2), np.int64)
    while True:
        end = moments[m].after if m < len(moments) else len(slots)
        for i in range(fed, end):
            if addresses[slots[i]]:
                state = state_at(addresses[slots[i]])
                if len(lost) and lost[i]:
                    note_lost(state, lost[i])
                session = sessions[i] if len(sessions) else 0
                outcome = take(state, time_ns[i], price[i], math.log(price[i]), session)
                counts = _keep_events(state, outcome, i, counts, estimates, jumps, settled, at)
        fed = end
        if m == len(moments):
            return counts
        if not (moments[m].waits and _is_resuming(addresses[moments[m].slot], moments[m].time_ns)):
            moments[m].waits = False
            _answer(addresses, moments[m], schedule, scratch, spans, forecasts[m])
        elif _put_off(moments[m:], slots, time_ns):
            continue
        m += 1


@step
def _is_resuming(address: int, time_ns: int) -> bool:
    """Whether a gap has ended in this minute, and the ticks since are too few to trust their price."""
    if not address:
        return False
    gate = state_at(address).filter
    from_ns = gate.held.time_ns if gate.held.waiting else gate.order.gap_to_ns
    return (gate.held.waiting or not gate.prints.anchored) and from_ns // _MINUTE_NS == time_ns // _MINUTE_NS


@step
def _put_off(moments: Any, slots: Any, time_ns: Any) -> bool:
    """Move the first moment to its slot's next tick, in order. False if no such tick lies in its minute."""
    slot, session, i = moments[0].slot, moments[0].session, moments[0].after
    while i < len(slots) and slots[i] != slot:
        i += 1
    if i == len(slots) or time_ns[i] // _MINUTE_NS != moments[0].time_ns // _MINUTE_NS:
        moments[0].waits = i == len(slots)
        return False
    m = 0
    while m + 1 < len(moments) and moments[m + 1].after <= i:
        moments[m] = moments[m + 1]
        m += 1
    moved = moments[m]
    moved.after, moved.slot, moved.time_ns, moved.session, moved.waits = (
        i + 1,
        slot,
        time_ns[i],
        session,
        True,
    )
    return True


@kernel
def _feed_bars(
    addresses: Any,
    slots: Any,
    bars: Any,
    sessions: Any,
    estimates: Any,
    jumps: Any,
    settled: Any,
    at: Any,
    moments: Any,
    schedule: Any,
    forecasts: Any,
) -> Counts:
    """As `_feed_ticks`. It is a kernel of its own, so that each is compiled only for those who need it."""
    counts, fed = (0, 0, 0), 0
    scratch, spans = np.empty(1, SCRATCH), np.empty((len(schedule), 2), np.int64)
    for m in range(len(moments) + 1):
        end = moments[m].after if m < len(moments) else len(slots)
        for i in range(fed, end):
            state = state_at(addresses[slots[i]])
            outcome = take_bar(state, bars[i], sessions[i] if len(sessions) else 0)
            counts = _keep_events(state, outcome, i, counts, estimates, jumps, settled, at)
        fed = end
        if m < len(moments):
            _answer(addresses, moments[m], schedule, scratch, spans, forecasts[m])
    return counts


@hot_step
def _keep_events(
    state: State, outcome: int, place: int, counts: Counts, estimates: Any, jumps: Any, settled: Any, at: Any
) -> Counts:
    """`at` gets the place in the input that caused each event."""
    if not outcome:
        return counts
    at[0, counts[0]] = at[1, counts[1]] = at[2, counts[2]] = place
    return keep_events(state, outcome, counts, estimates, jumps, settled)


@shared_step
def _answer(addresses: Any, moment: Moment, schedule: Any, scratch: Any, spans: Any, forecasts: Any) -> None:
    if not addresses[moment.slot]:
        return
    state, now_ns = state_at(addresses[moment.slot]), moment.time_ns
    moment.newest_ns = state.filter.order.time_ns
    if state.emitter.jumps:
        jump = state.emitter.jump
        moment.jump_size, moment.seconds_since_jump = jump.size, (now_ns - jump.time_ns) / 1e9
    longest_s = 0.0
    for h in range(len(forecasts)):
        if forecasts[h].to_close:
            end_ns = close_ns(state.clock_time.history, schedule, moment.session, now_ns, moment.newest_ns)
            forecasts[h].horizon_s = (end_ns - now_ns) / 1e9
        longest_s = max(longest_s, forecasts[h].horizon_s)
    end_ns = now_ns + min(math.ceil(longest_s * 1e9), _NEVER_NS - max(now_ns, 0))
    count = _write_open_spans(schedule, moment, end_ns, spans)
    if clock_time.forecast_into(state.clock_time, scratch[0], now_ns, spans[:count], forecasts):
        estimate = state.emitter.estimate
        moment.variance_per_second, moment.volatility = estimate.variance_per_second, estimate.volatility
        moment.usual_volatility = estimate.usual_volatility


@step
def _write_open_spans(schedule: Any, moment: Moment, end_ns: int, spans: Any) -> int:
    """What `MarketHours.open_spans` gives looking ahead, and how many that is."""
    count, traded = 0, CLOSED
    for place in range(moment.session, len(schedule)):
        session = schedule[place]
        if session.first_ns >= end_ns:
            break
        if session.first_ns <= moment.newest_ns < session.end_ns:
            traded = session.number
        first, end = max(session.first_ns, moment.time_ns), min(session.end_ns, end_ns)
        least_sure = Trading.LIKELY.value if first > moment.time_ns else Trading.CERTAIN.value
        if first < end and (session.trading <= least_sure or session.number == traded):
            if not count or spans[count - 1, 1] != first:
                spans[count, 0] = first
                count += 1
            spans[count - 1, 1] = end
    return count
