"""Pre-averaging in clock time: mean log prices over ten seconds, and the squares of their returns."""

from streamvol.core.compiling import hot_step, step
from streamvol.estimators.live.state import State, layout

CELL_SECONDS = 10
CELL_NS = CELL_SECONDS * 10**9
CELLS_PER_MINUTE = 6
LAG_CELLS = (3, 6, 12, 30)
LAGS = len(LAG_CELLS)
_RING_CELLS = 32

MINUTE = layout(floats="cells ticks moves noise_share", squares=(float, LAGS))
"""Sums over the cells of a minute so far. `squares` are variances per second, from returns over each lag.

`noise_share` is what averaging leaves of a tick's noise.
"""

CLOCK = layout(
    ints="cell age cell_ticks cell_moves",
    floats="log_price origin excess",
    minute=MINUTE,
    means=(float, _RING_CELLS),
)
"""`cell` is the open one, counted from the epoch, and `age` counts those since the last gap.

`excess` sums its ticks' distances from `origin`, so that the mean of a still price is exact.
"""


def per_second(cells: int) -> float:
    """Turns the square of a return between two cells' means into a variance per second."""
    return 1 / (CELL_SECONDS * (cells - 1 / 3))


_PER_SECOND = tuple(per_second(cells) for cells in range(_RING_CELLS))


@hot_step
def add_tick(clock: State, log_price: float) -> None:
    clock.cell_ticks += 1
    clock.cell_moves += log_price != clock.log_price
    clock.excess += log_price - clock.origin
    clock.log_price = log_price


@step
def close_cell(clock: State) -> None:
    """A cell without ticks has the last price. Just after a gap, the lags are as long as they can be."""
    minute, age, per_tick = clock.minute, clock.age, 1 / max(clock.cell_ticks, 1)
    mean = clock.means[age & (_RING_CELLS - 1)] = clock.origin + clock.excess * per_tick
    if age:
        for i in range(LAGS):
            lag = min(LAG_CELLS[i], age)
            minute.squares[i] += (mean - clock.means[(age - lag) & (_RING_CELLS - 1)]) ** 2 * _PER_SECOND[lag]
        minute.cells += 1
        minute.noise_share += per_tick
        minute.ticks += clock.cell_ticks
        minute.moves += clock.cell_moves
    clock.cell, clock.age, clock.cell_ticks, clock.cell_moves = clock.cell + 1, age + 1, 0, 0
    clock.origin, clock.excess = clock.log_price, 0.0


@hot_step
def newest_mean(clock: State) -> float:
    return float(clock.means[(clock.age - 1) & (_RING_CELLS - 1)])


@hot_step
def clear_minute(minute: State) -> None:
    minute.cells = minute.ticks = minute.moves = minute.noise_share = 0.0
    for i in range(LAGS):
        minute.squares[i] = 0.0
