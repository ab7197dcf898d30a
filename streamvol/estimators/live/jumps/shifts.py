"""The three shifts that the jump scan tests: the price now, less the price a little earlier.

They are taken between samples: mean log prices of half a second or so, or single ticks on a slow feed.
"""

from typing import Annotated

from streamvol.core.compiling import hot_step, step
from streamvol.core.records import Array, Record
from streamvol.estimators.live.params import FITTED

SHARP, WIDE, TIMED = 0, 1, 2
"""`SHARP` is the newest sample less the two before it: it sees a break at once.

`WIDE` is the newest twelve samples less a fading mean of those before: it sees through noise.
`TIMED` is the newest sample less that of about ten seconds ago: it sees a run, however many ticks that takes.
"""

# The grid of the saved state. Just under round numbers, so a feed with a round pace is never on the edge.
WIDE_SAMPLES = 12
WIDE_REACH_SAMPLES = WIDE_SAMPLES * 3 // 2
_SAMPLE_SECONDS = 0.45
_MARK_SECONDS = 3.9
RING_SAMPLES, RING_MARKS = 32, 4

# Bounds: what holds until the feed's pace is known, and when a price has stood for too long.
_FIRST_SAMPLE_TICKS = 4
FEWEST_MOVES = 8
_MOVE_MEMORY = 128
_IDLE_MOVES = 24.0
_SHORTEST_IDLE_SECONDS = 10.0
_FIRST_IDLE_SECONDS = 3_600.0

# On a coarse grid of prices, most moves are as large as the one before, to within this share.
_LIKE_SIZE = 0.02
_GRID_MEMORY = 256


class Sample(Record):
    """A mean log price, with the ticks and the seconds up to its end, and the second of the last move."""

    ticks: int
    log_price: float
    seconds: float
    moved_at: float


class Shifts(Record):
    """Each shift's `size`, and the price `before` it. `samples` counts from the last `flatten`.

    `seconds` is a clock that stops at night. A mark is a copy of a sample, kept every four seconds, and
    `marked` says that the newest sample is one. `move_seconds` is the usual time between samples in which the
    price moves. Once a price has stood for far longer, as in a halt or on a frozen feed, it is idle.
    `idle_seconds` says for how long, in the sample that ends it. `unlike_share` of the last `sized_moves`
    from tick to tick differed in size from the one before.
    """

    ticks: int
    time_ns: int
    open_ticks: int
    sample_ticks: int
    samples: int
    marks: int
    marked: bool
    moves: int
    seconds: float
    log_price: float
    open_sum: float
    moved_at: float
    still_seconds: float
    move_seconds: float
    idle_after_seconds: float
    idle_seconds: float
    newer_sum: float
    sized_moves: int
    last_move: float
    unlike_share: float
    before: Annotated[Array[float], 3]
    size: Annotated[Array[float], 3]
    sample: Annotated[Array[Sample], RING_SAMPLES]
    mark: Annotated[Array[Sample], RING_MARKS]


@hot_step
def wide_walk_gain() -> float:
    """The variance of the wide shift of a random walk, over that of one sample's return."""
    fading = FITTED.thresholds.wide_fading
    return WIDE_SAMPLES / 3 + 1 / (fading * (2 - fading)) - 0.5


@hot_step
def add_tick(state: Shifts, time_ns: int, log_price: float) -> bool:
    """True if the tick completes a sample. Then call `close_sample`."""
    wait = max(time_ns - state.time_ns, 0) * 1e-9
    now = state.seconds = state.seconds + wait
    if log_price != state.log_price:
        _note_move(state, abs(log_price - state.log_price))
    moved_at = now if log_price != state.log_price else state.moved_at
    still = moved_at - state.moved_at
    state.ticks, state.time_ns, state.log_price = state.ticks + 1, time_ns, log_price
    state.moved_at, state.still_seconds = moved_at, max(state.still_seconds, still)
    # Ticks from before a wait or a standstill would blur the shift across it.
    fresh = (wait < _SAMPLE_SECONDS) & (still < _SHORTEST_IDLE_SECONDS)
    state.open_sum = state.open_sum + log_price if fresh else log_price
    state.open_ticks = state.open_ticks * fresh + 1
    return state.open_ticks >= state.sample_ticks or now - aged(state, 0).seconds >= _SAMPLE_SECONDS


@hot_step
def _note_move(state: Shifts, move: float) -> None:
    gain = 1 / _GRID_MEMORY
    if state.sized_moves < _GRID_MEMORY:
        state.sized_moves += 1
        gain = 1 / state.sized_moves
    state.unlike_share += ((abs(move - state.last_move) > _LIKE_SIZE * move) - state.unlike_share) * gain
    state.last_move = move


@hot_step
def fineness(state: Shifts) -> float:
    """Near 0 where most moves are of one tick, or too few are known, and near 1 where there is no grid."""
    return state.unlike_share if state.sized_moves >= _GRID_MEMORY // 4 else 0.0


@hot_step
def aged(state: Shifts, age: int) -> Sample:
    return state.sample[(state.samples - age) & (RING_SAMPLES - 1)]


@hot_step
def aged_mark(state: Shifts, age: int) -> Sample:
    return state.mark[(state.marks - age) & (RING_MARKS - 1)]


@step
def mean_price(state: Shifts, first_age: int, samples: int) -> float:
    total = 0.0
    for age in range(first_age, first_age + samples):
        total += aged(state, age).log_price
    return total / samples


@step
def first_sample(state: Shifts, kind: int) -> Sample:
    """Where a shift begins."""
    if kind == TIMED:
        return aged_mark(state, 2)
    return aged(state, 2 if kind == SHARP else WIDE_REACH_SAMPLES)


@hot_step
def close_sample(state: Shifts) -> None:
    """Store the open sample, and measure the shifts that end in it."""
    log_price = state.open_sum
    if state.open_ticks > 1:
        log_price /= state.open_ticks
    state.open_sum, state.open_ticks, state.idle_seconds = 0.0, 0, 0.0
    if state.still_seconds > 0:
        ordinary = min(state.still_seconds, state.idle_after_seconds)
        state.idle_seconds = state.still_seconds - ordinary
        gain, state.still_seconds = 1 / _MOVE_MEMORY, 0.0
        if state.moves < _MOVE_MEMORY:
            state.moves += 1
            gain = 1 / state.moves
        state.move_seconds += (ordinary - state.move_seconds) * gain
        if state.moves >= FEWEST_MOVES:
            state.idle_after_seconds = max(_IDLE_MOVES * state.move_seconds, _SHORTEST_IDLE_SECONDS)
    state.samples += 1
    _write(state, aged(state, 0), log_price)
    state.marked = state.seconds - aged_mark(state, 0).seconds >= _MARK_SECONDS
    if state.marked:
        state.marks += 1
        _write(state, aged_mark(state, 0), log_price)

    leaving = aged(state, WIDE_SAMPLES).log_price
    state.newer_sum += log_price - leaving
    fading = FITTED.thresholds.wide_fading
    if (state.samples - WIDE_SAMPLES) * fading < 1:
        fading = 1 / max(state.samples - WIDE_SAMPLES, 1)
    sharp = (aged(state, 1).log_price + aged(state, 2).log_price) / 2
    wide = state.before[WIDE] + (leaving - state.before[WIDE]) * fading
    timed = aged_mark(state, 2).log_price
    before, size = state.before, state.size
    before[SHARP], size[SHARP] = sharp, log_price - sharp
    before[WIDE], size[WIDE] = wide, state.newer_sum * (1 / WIDE_SAMPLES) - wide
    before[TIMED], size[TIMED] = timed, log_price - timed


@hot_step
def _write(state: Shifts, sample: Sample, log_price: float) -> None:
    sample.ticks, sample.log_price, sample.seconds = state.ticks, log_price, state.seconds
    sample.moved_at = state.moved_at


@step
def flatten(state: Shifts, log_price: float) -> None:
    """Go on as if the price had always stood here, so that no shift spans a jump or a pause."""
    for i in range(RING_SAMPLES):
        _write(state, state.sample[i], log_price)
        _write(state, state.mark[i & (RING_MARKS - 1)], log_price)
    state.samples, state.newer_sum, state.before[WIDE] = 0, WIDE_SAMPLES * log_price, log_price


@step
def reopen(state: Shifts, time_ns: int, log_price: float) -> None:
    """Add the first tick of a session."""
    state.ticks += 1
    state.time_ns, state.log_price, state.moved_at = time_ns, log_price, state.seconds
    state.open_sum, state.open_ticks, state.still_seconds = 0.0, 0, 0.0
    if not state.sample_ticks:
        state.sample_ticks, state.idle_after_seconds = _FIRST_SAMPLE_TICKS, _FIRST_IDLE_SECONDS
    flatten(state, log_price)
