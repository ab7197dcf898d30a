"""Take the bid-ask bounce out of the clock's squares, by their signature: their long-run mean at each lag.

Returns over 30 seconds follow the volatility closely, but the bounce inflates them. So they are scaled to the
level of longer returns: the longer, the more the signature falls and the fewer the ticks.
"""

from streamvol.core.compiling import hot_step, step
from streamvol.core.records import Record
from streamvol.estimators.live.clock.intervals import (
    INTERVALS_PER_MINUTE,
    LAG_INTERVALS,
    LAGS,
    Minute,
    per_second,
)
from streamvol.estimators.live.params import FITTED, SMALLEST_VARIANCE

_PER_SECOND = tuple(per_second(lag) for lag in LAG_INTERVALS)
_TWO_MINUTES, _FIVE_MINUTES = LAG_INTERVALS.index(12), LAG_INTERVALS.index(30)

# Bounds: what one minute, or a short history, can do.
_RECENT_MINUTES = 5.0
_LARGEST_RATIO = 30.0
_PRIOR_INTERVALS = float(INTERVALS_PER_MINUTE)
_LEAST_LEFT = 0.1
_FACTOR_PRIOR_INTERVALS = 600.0
_LARGEST_WINDOW_FACTOR = 10.0
_COARSE_MOVE_SHARE, _FINE_MOVE_SHARE = 0.5, 0.8  # on a coarse grid, the price stays put on most ticks


class Bounce(Record):
    """`sums` has the minutes' squares and noise, each over the `usual` square at the time.

    `short` is its shortest lag with heavy noise taken off. Where the price seldom leaves its tick,
    `window_factor` raises the thresholder's `window_total` towards the `long_total` of five-minute returns.
    `coarse` is how far that is so, from 0 to 1.
    """

    minutes: float
    usual: float
    recent: float
    short: float
    window_total: float
    long_total: float
    window_factor: float
    coarse: float
    sums: Minute


@step
def absorb(bounce: Bounce, minute: Minute, noise_variance: float, window: float) -> tuple[float, float]:
    """Add a minute, in which the thresholder saw `window`: a variance per second with jumps, or zero.

    Returns the minute's variance per second, and the same from its longest lag alone.
    """
    sums, minutes, per_interval = bounce.sums, minute.intervals / INTERVALS_PER_MINUTE, 1 / minute.intervals
    fitted, square = FITTED.bounce, minute.squares[0] * per_interval
    bounce.minutes = min(bounce.minutes + minutes, fitted.usual_minutes)
    bounce.usual += (square - bounce.usual) * minutes / bounce.minutes
    bounce.recent += (square - bounce.recent) * minutes / min(bounce.minutes, _RECENT_MINUTES)
    kept, unit = 1 - minutes / fitted.memory_minutes, 1 / (bounce.usual + SMALLEST_VARIANCE)
    cap = _LARGEST_RATIO * minute.intervals
    for i in range(LAGS):
        sums.squares[i] = sums.squares[i] * kept + min(minute.squares[i] * unit, cap)
    sums.intervals = sums.intervals * kept + minute.intervals
    sums.ticks, sums.moves = sums.ticks * kept + minute.ticks, sums.moves * kept + minute.moves
    per_minute = INTERVALS_PER_MINUTE / sums.intervals
    coarse = _along(sums.moves / max(sums.ticks, 1.0), _FINE_MOVE_SHARE, _COARSE_MOVE_SHARE)
    coarse *= _along(sums.moves * per_minute, fitted.fine_moves_per_minute, fitted.coarse_moves_per_minute)
    bounce.coarse = coarse

    if window:
        bounce.window_total = bounce.window_total * kept + min(window * minute.intervals * unit, cap)
        bounce.long_total = bounce.long_total * kept + min(minute.squares[-1] * unit, cap)
    wanted = fitted.long_total_share * bounce.long_total
    ratio = wanted / bounce.window_total if wanted > bounce.window_total else 1.0
    shortfall = min(ratio, _LARGEST_WINDOW_FACTOR) - 1
    bounce.window_factor = 1 + coarse * shortfall * sums.intervals / (
        sums.intervals + _FACTOR_PRIOR_INTERVALS
    )

    # A burst of bad prints passes for noise long after it has ended: no more counts than the squares hold.
    short_gain = _noise_gain(0, sums.ticks / sums.intervals)
    noise = min(
        noise_variance * minute.noise_share * per_interval * short_gain, max(bounce.recent, bounce.usual)
    )
    sums.noise_share = sums.noise_share * kept + min(noise * minute.intervals * unit, cap)
    # Heavy noise would flatten every rise and fall, so it is subtracted. Light noise is only scaled away.
    heavy = _along(
        sums.noise_share / (sums.squares[0] + _PRIOR_INTERVALS), fitted.light_noise, fitted.heavy_noise
    )
    taken = heavy * min((1 - coarse) * noise, fitted.most_noise_taken * bounce.recent)
    short = max(square - taken, _LEAST_LEFT * square)
    bounce.short = bounce.short * kept + min(short * minute.intervals * unit, cap)

    fall = max((sums.squares[0] + _PRIOR_INTERVALS) / (sums.squares[1] + _PRIOR_INTERVALS) - 1, 0.0)
    thin = 1 / (1 + sums.ticks * per_minute / fitted.thin_ticks_per_minute)
    five_minute_share = min(thin * (fitted.five_minute_share_per_fall * fall + thin), 1.0)
    noise_left = (1 - coarse) * sums.noise_share / short_gain
    level = _signal(sums, _TWO_MINUTES, noise_left)
    level += five_minute_share * (_signal(sums, _FIVE_MINUTES, noise_left) - level)
    long_share = fitted.most_long_share * five_minute_share
    short *= level / (bounce.short + _PRIOR_INTERVALS)
    long = minute.squares[-1] * per_interval * level / (sums.squares[-1] + _PRIOR_INTERVALS)
    return short + (long - short) * long_share, long


@step
def _signal(sums: Minute, i: int, noise: float) -> float:
    """The signature at lag i, less what this noise in the intervals' means adds to it."""
    signal = sums.squares[i] - noise * _noise_gain(i, sums.ticks / sums.intervals)
    return max(signal, FITTED.bounce.least_signal * sums.squares[i]) + _PRIOR_INTERVALS


@step
def _noise_gain(i: int, ticks_per_interval: float) -> float:
    """What unit noise in the intervals' means adds to lag i. A return without a tick has none."""
    x = ticks_per_interval * LAG_INTERVALS[i] + 1e-9
    return 2 * _PER_SECOND[i] * (1 - 1 / (1 + x + x * x / 2 + x * x * x / 6))


@hot_step
def _along(value: float, at_zero: float, at_one: float) -> float:
    return min(max((value - at_zero) / (at_one - at_zero), 0.0), 1.0)
