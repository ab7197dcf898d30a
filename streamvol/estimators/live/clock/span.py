"""What passes from measuring to remembering."""

from typing import NamedTuple

LONG_GAP_SECONDS = 3_600
"""A bound: no span holds so long a pause, and the move across one is a night's."""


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
