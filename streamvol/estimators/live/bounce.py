"""Take the bid-ask bounce out of the clock's squares, by their signature: their long-run mean at each lag.

Returns over 30 seconds follow the volatility closely, but the bounce inflates them. So they are scaled to the
level of longer returns: the longer, the more the signature falls and the fewer the ticks.
"""

from streamvol.core.compiling import step
from streamvol.estimators.live.clock_cells import (
    CELL_SECONDS,
    CELLS_PER_MINUTE,
    LAG_CELLS,
    LAGS,
    MINUTE,
    per_second,
)
from streamvol.estimators.live.state import State, layout
from streamvol.estimators.live.thresholder import SMALLEST_VARIANCE

BOUNCE = layout(floats="minutes usual recent short_scale long_scale long_share lift", sums=MINUTE)
"""`sums` has the minutes' squares, noise and block variance, each over the `usual` square at the time.

The scales bring the shortest and the longest lag to one level, and `long_share` mixes them.
`lift` raises the blocks' variance to that of five-minute returns, where the price seldom leaves its tick.
"""

_MEMORY_MINUTES = 3_000.0
_USUAL_MINUTES = 200.0
_RECENT_MINUTES = 5.0
_WILDEST_MINUTE = 30.0
_PRIOR_CELLS = 6.0
_NOISE_GAIN = tuple(2 * per_second(cells) for cells in LAG_CELLS)
_LEAST_SIGNAL = 0.2

_THIN_TICKS_PER_MINUTE = 10.0
_TWO_MINUTE_SHARE = 0.3
_FIVE_MINUTE_SHARE_PER_FALL = 3.0
_MOST_LONG_SHARE = 0.7

# A grid is coarse if the price stays put on most ticks and moves only a few times a minute.
_COARSE_MOVE_SHARE, _FINE_MOVE_SHARE = 0.5, 0.8
_COARSE_MOVES_PER_MINUTE, _FINE_MOVES_PER_MINUTE = 6.0, 12.0
_LIFT_PRIOR_CELLS = 600.0


@step
def absorb(bounce: State, minute: State, noise_variance: float) -> None:
    """Add a minute to the signature, and set the scales."""
    sums, minutes = bounce.sums, minute.cells / CELLS_PER_MINUTE
    square = minute.squares[0] / minute.cells
    bounce.minutes = min(bounce.minutes + minutes, _USUAL_MINUTES)
    bounce.usual += (square - bounce.usual) * minutes / bounce.minutes
    bounce.recent += (square - bounce.recent) * minutes / min(bounce.minutes, _RECENT_MINUTES)
    kept, unit = 1 - minutes / _MEMORY_MINUTES, 1 / (bounce.usual + SMALLEST_VARIANCE)
    wildest = _WILDEST_MINUTE * minute.cells
    for i in range(LAGS):
        sums.squares[i] = sums.squares[i] * kept + min(minute.squares[i] * unit, wildest)
    # A burst of bad prints passes for noise long after it has ended: no more counts than the squares hold.
    noise = min(noise_variance * minute.noise_share, bounce.recent * minute.cells / _NOISE_GAIN[0])
    sums.noise_share = sums.noise_share * kept + min(noise * unit, wildest / _NOISE_GAIN[0])
    found = min(minute.block_variance * unit / CELL_SECONDS, wildest)
    sums.block_variance = sums.block_variance * kept + found
    sums.cells = sums.cells * kept + minute.cells
    sums.ticks, sums.moves = sums.ticks * kept + minute.ticks, sums.moves * kept + minute.moves

    per_minute = CELLS_PER_MINUTE / sums.cells
    still = (_FINE_MOVE_SHARE - sums.moves / max(sums.ticks, 1.0)) / (_FINE_MOVE_SHARE - _COARSE_MOVE_SHARE)
    slow = (_FINE_MOVES_PER_MINUTE - sums.moves * per_minute) / (
        _FINE_MOVES_PER_MINUTE - _COARSE_MOVES_PER_MINUTE
    )
    coarse = min(max(still, 0.0), 1.0) * min(max(slow, 0.0), 1.0)
    hidden = (sums.squares[-1] - sums.block_variance) / (max(sums.block_variance, 0.0) + _LIFT_PRIOR_CELLS)
    bounce.lift = 1 + coarse * max(hidden, 0.0)

    short, long = sums.squares[0] + _PRIOR_CELLS, sums.squares[-1] + _PRIOR_CELLS
    fall = max(short / (sums.squares[1] + _PRIOR_CELLS) - 1, 0.0)
    thin = 1 / (1 + sums.ticks * per_minute / _THIN_TICKS_PER_MINUTE)
    five_minute_share = min(thin * (_FIVE_MINUTE_SHARE_PER_FALL * fall + thin), 1.0)
    shares, level = (0.0, 1.0, min(_TWO_MINUTE_SHARE + fall, 1.0), five_minute_share), 0.0
    for i in range(1, LAGS):
        signal = sums.squares[i] - (1 - coarse) * sums.noise_share * _NOISE_GAIN[i]
        level += shares[i] * (max(signal, _LEAST_SIGNAL * sums.squares[i]) + _PRIOR_CELLS - level)
    bounce.short_scale, bounce.long_scale = level / short, level / long
    bounce.long_share = _MOST_LONG_SHARE * five_minute_share
