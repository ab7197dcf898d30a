"""What passes from measuring to remembering."""

from typing import NamedTuple

from streamvol.core.compiling import hot_step

LONG_GAP_SECONDS = 3_600
"""A bound: no span holds so long a pause, and the move across one is a night's."""

LARGEST_STEP_SDS = 15.0
"""A bound: news takes more than one trade to move the price so many of a minute's deviations."""

NEWS_RATIO = 4.0
"""A bound: a larger step was news all the same, if trading goes on at so many times the usual variance."""


class Span(NamedTuple):
    """A measured stretch of trading: a minute of ticks, or a bar. Its variances are per second.

    variance: with jumps, and without the bid-ask bounce.
    long_variance: the same from returns of about five minutes.
    window_variance: a second opinion that leaves out jumps, or zero. For ticks it is the thresholder's.
    window_factor: what brings the thresholder's variance to the scale of `variance`.
    near_jump: whether a flagged jump is in `variance`. Then the second opinion alone counts as smooth.
    """

    minutes: float
    variance: float
    long_variance: float
    window_variance: float
    window_factor: float
    near_jump: bool
    ticks_per_minute: float
    moves_per_minute: float


@hot_step
def scaled(span: Span, factor: float, smooth_factor: float) -> Span:
    """With its variances times `factor`, and the one that leaves out jumps times `smooth_factor`."""
    return Span(
        span.minutes,
        span.variance * factor,
        span.long_variance * factor,
        span.window_variance * smooth_factor,
        span.window_factor,
        span.near_jump,
        span.ticks_per_minute,
        span.moves_per_minute,
    )
