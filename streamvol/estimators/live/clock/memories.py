"""Exponential means of the minutes, over spans from a minute to days of trading."""

from streamvol.core.compiling import step
from streamvol.estimators.live.state import State, layout

SPAN_MINUTES = (1.0, 5.0, 14.0, 75.0, 2_000.0)
SPANS = len(SPAN_MINUTES)
SLOWEST = SPANS - 1
_GAIN = tuple(1 / (minutes + 0.5) for minutes in SPAN_MINUTES)
_PRIOR_WEIGHT = 10 * _GAIN[SLOWEST]
_LONGEST_GAP_MINUTES = 5.0

# What is remembered: rates per second, or per minute. "Adjusted" is divided by the daily profile,
# and "smooth" leaves out jumps.
SERIES = 8
VARIANCE, LONG_VARIANCE, ADJUSTED, ADJUSTED_SMOOTH, PROFILE, TICKS, MOVES, FILL = range(SERIES)

MEMORIES = layout(sums=(float, (SPANS, SERIES)))
"""`FILL` remembers a constant 1, so it is the share of a span's weight that has been seen."""


@step
def remember(memories: State, values: tuple[float, ...], minutes: float) -> None:
    """Add one value of each series, which held for `minutes`, one at most."""
    for span in range(SPANS):
        for series in range(SERIES):
            memories.sums[span, series] += (values[series] - memories.sums[span, series]) * (
                minutes * _GAIN[span]
            )


@step
def take_back(memories: State, series: int, amount: float) -> None:
    """Undo a part of the newest value, times its minutes."""
    for span in range(SPANS):
        memories.sums[span, series] -= amount * _GAIN[span]


@step
def fade(memories: State, gap_minutes: float) -> None:
    """Volatility outlasts a night, so a gap counts for a few minutes at most."""
    for span in range(SPANS):
        for series in range(SERIES):
            memories.sums[span, series] /= 1 + min(gap_minutes, _LONGEST_GAP_MINUTES) / SPAN_MINUTES[span]


@step
def level(memories: State, series: int, span: int, prior: float) -> float:
    """The mean over a span. The next slower one fills in what it has not seen, and at last `prior`."""
    sums = memories.sums
    mean = (sums[SLOWEST, series] + prior * _PRIOR_WEIGHT) / (sums[SLOWEST, FILL] + _PRIOR_WEIGHT)
    for slower in range(SLOWEST - 1, span - 1, -1):
        mean = sums[slower, series] + (1 - sums[slower, FILL]) * mean
    return float(max(mean, 0.0))


@step
def seen(memories: State, series: int, span: int) -> float:
    """The mean of what a span has seen, or 1 before anything."""
    fill = memories.sums[span, FILL]
    return float(memories.sums[span, series] / fill) if fill > 0 else 1.0
