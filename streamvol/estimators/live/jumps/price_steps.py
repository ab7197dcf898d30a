"""The three steps that the jump scan tests: the price now, less the price a little earlier.

They are taken between cells: the mean log prices of half a second or so, or of single ticks on a slow feed.
"""

from streamvol.core.compiling import hot_step, step
from streamvol.estimators.live.state import State, layout

SHARP, WIDE, TIMED = 0, 1, 2
"""`SHARP` is the newest cell less the two before it: it sees a break at once.

`WIDE` is the newest twelve cells less a fading mean of those before: it sees through noise.
`TIMED` is the newest cell less that of about ten seconds ago: it sees a run, however many ticks that takes.
"""

WIDE_CELLS = 12
WIDE_REACH_CELLS = 18
_WIDE_FADING = 0.14
WIDE_WALK_GAIN = WIDE_CELLS / 3 + 1 / (_WIDE_FADING * (2 - _WIDE_FADING)) - 0.5
"""The variance of the wide step of a random walk, over that of one cell's return."""

# Just under round numbers, so that a feed with a round pace never lies on the edge.
_CELL_SECONDS = 0.45
_MARK_SECONDS = 3.9
_FIRST_CELL_TICKS = 4
_RING_CELLS, _RING_MARKS = 32, 4

FEWEST_MOVES = 8
_MOVE_MEMORY = 128
_IDLE_MOVES = 24.0
_SHORTEST_IDLE_SECONDS = 10.0
_FIRST_IDLE_SECONDS = 3_600.0

_CELL = layout(ints="ticks", floats="log_price seconds")
STEPS = layout(
    ints="ticks time_ns open_ticks cell_ticks cells marks marked moves",
    floats="seconds log_price open_sum moved_at still_seconds move_seconds "
    "idle_after_seconds idle_seconds newer_sum",
    before=(float, 3),
    size=(float, 3),
    cell=(_CELL, _RING_CELLS),
    mark=(_CELL, _RING_MARKS),
)
"""`seconds` is a clock that stops at night. `cells` counts from the last `flatten`.

A mark is a copy of a cell, kept every four seconds, and `marked` says that the newest cell is one.
`move_seconds` is the usual time between cells in which the price moves. Once a price has stood for far
longer, as in a halt or on a frozen feed, it is idle. `idle_seconds` says for how long, in the cell that
ends it.
"""


@hot_step
def add_tick(steps: State, time_ns: int, log_price: float) -> bool:
    """True if the tick completes a cell. Then call `close_cell`."""
    wait = max(time_ns - steps.time_ns, 0) * 1e-9
    now = steps.seconds = steps.seconds + wait
    moved_at = now if log_price != steps.log_price else steps.moved_at
    still = moved_at - steps.moved_at
    steps.ticks, steps.time_ns, steps.log_price = steps.ticks + 1, time_ns, log_price
    steps.moved_at, steps.still_seconds = moved_at, max(steps.still_seconds, still)
    # Ticks from before a wait or a standstill would blur the step across it.
    fresh = (wait < _CELL_SECONDS) & (still < _SHORTEST_IDLE_SECONDS)
    steps.open_sum = steps.open_sum + log_price if fresh else log_price
    steps.open_ticks = steps.open_ticks * fresh + 1
    return bool(steps.open_ticks >= steps.cell_ticks or now - aged(steps, 0).seconds >= _CELL_SECONDS)


@hot_step
def aged(steps: State, age: int) -> State:
    return steps.cell[(steps.cells - age) & (_RING_CELLS - 1)]


@hot_step
def aged_mark(steps: State, age: int) -> State:
    return steps.mark[(steps.marks - age) & (_RING_MARKS - 1)]


@step
def mean_price(steps: State, first_age: int, cells: int) -> float:
    total = 0.0
    for age in range(first_age, first_age + cells):
        total += aged(steps, age).log_price
    return total / cells


@step
def first_cell(steps: State, kind: int) -> State:
    """Where a step begins."""
    if kind == TIMED:
        return aged_mark(steps, 2)
    return aged(steps, 2 if kind == SHARP else WIDE_REACH_CELLS)


@hot_step
def close_cell(steps: State) -> None:
    """Store the open cell, and measure the steps that end in it."""
    log_price = steps.open_sum
    if steps.open_ticks > 1:
        log_price /= steps.open_ticks
    steps.open_sum, steps.open_ticks, steps.idle_seconds = 0.0, 0, 0.0
    if steps.still_seconds > 0:
        ordinary = min(steps.still_seconds, steps.idle_after_seconds)
        steps.idle_seconds = steps.still_seconds - ordinary
        gain, steps.still_seconds = 1 / _MOVE_MEMORY, 0.0
        if steps.moves < _MOVE_MEMORY:
            steps.moves += 1
            gain = 1 / steps.moves
        steps.move_seconds += (ordinary - steps.move_seconds) * gain
        if steps.moves >= FEWEST_MOVES:
            steps.idle_after_seconds = max(_IDLE_MOVES * steps.move_seconds, _SHORTEST_IDLE_SECONDS)
    steps.cells += 1
    _write(steps, aged(steps, 0), log_price)
    steps.marked = steps.seconds - aged_mark(steps, 0).seconds >= _MARK_SECONDS
    if steps.marked:
        steps.marks += 1
        _write(steps, aged_mark(steps, 0), log_price)

    leaving = aged(steps, WIDE_CELLS).log_price
    steps.newer_sum += log_price - leaving
    fading = _WIDE_FADING
    if steps.cells < WIDE_CELLS + 1 / _WIDE_FADING:
        fading = 1 / max(steps.cells - WIDE_CELLS, 1)
    sharp = (aged(steps, 1).log_price + aged(steps, 2).log_price) / 2
    wide = steps.before[WIDE] + (leaving - steps.before[WIDE]) * fading
    timed = aged_mark(steps, 2).log_price
    before, size = steps.before, steps.size
    before[SHARP], size[SHARP] = sharp, log_price - sharp
    before[WIDE], size[WIDE] = wide, steps.newer_sum * (1 / WIDE_CELLS) - wide
    before[TIMED], size[TIMED] = timed, log_price - timed


@hot_step
def _write(steps: State, cell: State, log_price: float) -> None:
    cell.ticks, cell.log_price, cell.seconds = steps.ticks, log_price, steps.seconds


@step
def flatten(steps: State, log_price: float) -> None:
    """Go on as if the price had always stood here, so that no step spans a jump or a pause."""
    for i in range(_RING_CELLS):
        _write(steps, steps.cell[i], log_price)
        _write(steps, steps.mark[i & (_RING_MARKS - 1)], log_price)
    steps.cells, steps.newer_sum, steps.before[WIDE] = 0, WIDE_CELLS * log_price, log_price


@step
def reopen(steps: State, time_ns: int, log_price: float) -> None:
    """Add the first tick of a session."""
    steps.ticks += 1
    steps.time_ns, steps.log_price, steps.moved_at = time_ns, log_price, steps.seconds
    steps.open_sum, steps.open_ticks, steps.still_seconds = 0.0, 0, 0.0
    if not steps.cell_ticks:
        steps.cell_ticks, steps.idle_after_seconds = _FIRST_CELL_TICKS, _FIRST_IDLE_SECONDS
    flatten(steps, log_price)
