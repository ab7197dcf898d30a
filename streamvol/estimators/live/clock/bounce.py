"""Take the bid-ask bounce out of the clock's squares, by their signature: their long-run mean at each lag.

Returns over 30 seconds follow the volatility closely, but the bounce inflates them. So they are scaled to the
level of longer returns: the longer, the more the signature falls and the fewer the ticks.
"""

from streamvol.core.compiling import hot_step, step
from streamvol.estimators.live.clock.clock_cells import CELLS_PER_MINUTE, LAG_CELLS, LAGS, MINUTE, per_second
from streamvol.estimators.live.spot.thresholder import SMALLEST_VARIANCE
from streamvol.estimators.live.state import State, layout

BOUNCE = layout(floats="minutes usual recent short found due long_share lift", sums=MINUTE)
"""`sums` has the minutes' squares and noise, each over the `usual` square at the time.

`short` is its shortest lag with heavy noise taken off. `long_share` is the longest lag's part in a minute's
variance. Where the price seldom leaves its tick, `lift` raises what the thresholder `found` to what
five-minute returns say is `due`.
"""

_MEMORY_MINUTES = 3_000.0
_USUAL_MINUTES = 200.0
_RECENT_MINUTES = 5.0
_WILDEST_MINUTE = 30.0
_PRIOR_CELLS = 6.0

_PER_SECOND = tuple(per_second(cells) for cells in LAG_CELLS)
_LEAST_SIGNAL = 0.2
_LIGHT_NOISE, _HEAVY_NOISE = 0.3, 0.4  # shares of the shortest lag's square
_MOST_NOISE_TAKEN, _LEAST_LEFT = 0.75, 0.1

_THIN_TICKS_PER_MINUTE = 10.0
_TWO_MINUTE_SHARE = 0.3
_FIVE_MINUTE_SHARE_PER_FALL = 3.0
_MOST_LONG_SHARE = 0.7

# A grid is coarse if the price stays put on most ticks and moves only a few times a minute.
_COARSE_MOVE_SHARE, _FINE_MOVE_SHARE = 0.5, 0.8
_COARSE_MOVES_PER_MINUTE, _FINE_MOVES_PER_MINUTE = 6.0, 12.0
_LIFT_PRIOR_CELLS = 600.0
_MOST_LIFT = 10.0


@step
def absorb(bounce: State, minute: State, noise_variance: float, found: float) -> tuple[float, float]:
    """Add a minute, in which the thresholder `found` this variance per second with jumps, or zero.

    Returns the minute's variance per second, and the same from its longest lag alone.
    """
    sums, minutes, per_cell = bounce.sums, minute.cells / CELLS_PER_MINUTE, 1 / minute.cells
    square = minute.squares[0] * per_cell
    bounce.minutes = min(bounce.minutes + minutes, _USUAL_MINUTES)
    bounce.usual += (square - bounce.usual) * minutes / bounce.minutes
    bounce.recent += (square - bounce.recent) * minutes / min(bounce.minutes, _RECENT_MINUTES)
    kept, unit = 1 - minutes / _MEMORY_MINUTES, 1 / (bounce.usual + SMALLEST_VARIANCE)
    wildest = _WILDEST_MINUTE * minute.cells
    for i in range(LAGS):
        sums.squares[i] = sums.squares[i] * kept + min(minute.squares[i] * unit, wildest)
    sums.cells = sums.cells * kept + minute.cells
    sums.ticks, sums.moves = sums.ticks * kept + minute.ticks, sums.moves * kept + minute.moves
    per_minute = CELLS_PER_MINUTE / sums.cells
    coarse = _along(sums.moves / max(sums.ticks, 1.0), _FINE_MOVE_SHARE, _COARSE_MOVE_SHARE)
    coarse *= _along(sums.moves * per_minute, _FINE_MOVES_PER_MINUTE, _COARSE_MOVES_PER_MINUTE)

    if found:
        bounce.found = bounce.found * kept + min(found * minute.cells * unit, wildest)
        bounce.due = bounce.due * kept + min(minute.squares[-1] * unit, wildest)
    shortfall = min(bounce.due / bounce.found, _MOST_LIFT) - 1 if bounce.due > bounce.found else 0.0
    bounce.lift = 1 + coarse * shortfall * sums.cells / (sums.cells + _LIFT_PRIOR_CELLS)

    # A burst of bad prints passes for noise long after it has ended: no more counts than the squares hold.
    short_gain = _noise_gain(0, sums.ticks / sums.cells)
    noise = min(noise_variance * minute.noise_share * per_cell * short_gain, max(bounce.recent, bounce.usual))
    sums.noise_share = sums.noise_share * kept + min(noise * minute.cells * unit, wildest)
    # Heavy noise would flatten every rise and fall, so it is subtracted. Light noise is only scaled away.
    heavy = _along(sums.noise_share / (sums.squares[0] + _PRIOR_CELLS), _LIGHT_NOISE, _HEAVY_NOISE)
    taken = heavy * min((1 - coarse) * noise, _MOST_NOISE_TAKEN * bounce.recent)
    short = max(square - taken, _LEAST_LEFT * square)
    bounce.short = bounce.short * kept + min(short * minute.cells * unit, wildest)

    fall = max((sums.squares[0] + _PRIOR_CELLS) / (sums.squares[1] + _PRIOR_CELLS) - 1, 0.0)
    thin = 1 / (1 + sums.ticks * per_minute / _THIN_TICKS_PER_MINUTE)
    five_minute_share = min(thin * (_FIVE_MINUTE_SHARE_PER_FALL * fall + thin), 1.0)
    shares, level = (0.0, 1.0, min(_TWO_MINUTE_SHARE + fall, 1.0), five_minute_share), 0.0
    for i in range(1, LAGS):
        gain = _noise_gain(i, sums.ticks / sums.cells) / short_gain
        signal = sums.squares[i] - (1 - coarse) * sums.noise_share * gain
        level += shares[i] * (max(signal, _LEAST_SIGNAL * sums.squares[i]) + _PRIOR_CELLS - level)
    bounce.long_share = _MOST_LONG_SHARE * five_minute_share
    short *= level / (bounce.short + _PRIOR_CELLS)
    long = minute.squares[-1] * per_cell * level / (sums.squares[-1] + _PRIOR_CELLS)
    return short + (long - short) * bounce.long_share, long


@step
def _noise_gain(i: int, ticks_per_cell: float) -> float:
    """What unit noise in the cells' means adds to lag i. A return has noise only if a tick came in it."""
    x = ticks_per_cell * LAG_CELLS[i] + 1e-9
    return 2 * _PER_SECOND[i] * (1 - 1 / (1 + x + x * x / 2 + x * x * x / 6))


@hot_step
def _along(value: float, at_zero: float, at_one: float) -> float:
    return min(max((value - at_zero) / (at_one - at_zero), 0.0), 1.0)
