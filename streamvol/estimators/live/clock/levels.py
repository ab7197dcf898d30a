"""Exponential means of the spans, with memories from a minute to days of trading."""

from typing import Annotated

from streamvol.core.compiling import hot_step, step
from streamvol.core.records import Array, Record
from streamvol.estimators.live.clock.span import Span
from streamvol.estimators.live.params import FITTED, LEVEL_MEMORIES

MINUTE, FIVE_MINUTES, QUARTER_HOUR, HOUR, DAYS = range(LEVEL_MEMORIES)
"""The memories, by their rough lengths."""

SERIES = 7
LONG_VARIANCE, ADJUSTED, ADJUSTED_SMOOTH, PROFILE, TICKS, MOVES, FILL = range(SERIES)
"""What is remembered. "Adjusted" is divided by the daily profile, and "smooth" leaves out jumps.

`FILL` remembers a constant 1, so it is the share of a memory's weight that has been seen.
"""

_LARGEST_RATIO = 100.0  # a bound on a minute, over the usual one


class Levels(Record):
    """`spot` is the newest estimate's variance per second, or zero. `factor` is the profile at this minute.

    `span_part` is what the last span's own variance added to the adjusted, smooth one.
    """

    spot: float
    factor: float
    span_part: float
    sums: Annotated[Array[float], LEVEL_MEMORIES, SERIES]


@hot_step
def gain(memory: int) -> float:
    return 1 / (FITTED.levels.memory_minutes[memory] + 0.5)


@step
def remember(levels: Levels, span: Span, minutes: float) -> tuple[float, float]:
    """Add up to one minute of a span. Returns its variance as it counted: with jumps, and without."""
    sums, factor = levels.sums, levels.factor
    if span.ticks_per_minute and not sums[MINUTE, TICKS]:  # bars told nothing of the pace
        for memory in range(LEVEL_MEMORIES):
            sums[memory, TICKS] = span.ticks_per_minute * sums[memory, FILL]
            sums[memory, MOVES] = span.moves_per_minute * sums[memory, FILL]
    cap = max(span.variance, span.long_variance)
    if levels.spot and sums[DAYS, FILL]:
        usual = max(seen(levels, ADJUSTED, DAYS), seen(levels, ADJUSTED, QUARTER_HOUR))
        cap = _LARGEST_RATIO * max(usual * factor, levels.spot)
    variance = min(span.variance, cap)
    # The window is the more precise, and the span is not misled when many ticks say little.
    smooth, span_part = span.window_factor * span.window_variance or variance, 0.0
    if not span.near_jump:
        span_part = FITTED.levels.span_share * (variance - smooth)
    smooth, levels.span_part = smooth + span_part, span_part / factor * minutes
    values = (
        min(span.long_variance, cap),
        variance / factor,
        smooth / factor,
        factor,
        span.ticks_per_minute,
        span.moves_per_minute,
        1.0,
    )
    for memory in range(LEVEL_MEMORIES):
        share = minutes * gain(memory)
        for series in range(SERIES):
            sums[memory, series] += (values[series] - sums[memory, series]) * share
    return variance, smooth


@hot_step
def forget_pace(levels: Levels) -> None:
    for memory in range(LEVEL_MEMORIES):
        levels.sums[memory, TICKS] = levels.sums[memory, MOVES] = 0.0


@step
def take_back_span(levels: Levels) -> None:
    """The last span may have held the start of a jump, so it leaves the smooth series."""
    for memory in range(LEVEL_MEMORIES):
        levels.sums[memory, ADJUSTED_SMOOTH] -= levels.span_part * gain(memory)
    levels.span_part = 0.0


@step
def fade(levels: Levels, gap_minutes: float) -> None:
    """Volatility outlasts a night, so a gap counts for a few minutes at most."""
    minutes, levels.span_part = min(gap_minutes, FITTED.levels.longest_gap_minutes), 0.0
    for memory in range(LEVEL_MEMORIES):
        for series in range(SERIES):
            levels.sums[memory, series] /= 1 + minutes / FITTED.levels.memory_minutes[memory]


@step
def level(levels: Levels, series: int, memory: int, prior: float) -> float:
    """The mean over a memory. The next slower one fills in what it has not seen, and at last `prior`."""
    sums, prior_weight = levels.sums, FITTED.levels.prior_minutes * gain(DAYS)
    mean = (sums[DAYS, series] + prior * prior_weight) / (sums[DAYS, FILL] + prior_weight)
    for slower in range(DAYS - 1, memory - 1, -1):
        mean = sums[slower, series] + (1 - sums[slower, FILL]) * mean
    return max(mean, 0.0)


@step
def seen(levels: Levels, series: int, memory: int) -> float:
    """The mean of what a memory has seen, or 1 before anything."""
    fill = levels.sums[memory, FILL]
    return levels.sums[memory, series] / fill if fill > 0 else 1.0


@hot_step
def pace(levels: Levels) -> tuple[float, float]:
    """Over the last hour or so: the price's moves a minute, and their share of the ticks."""
    return seen(levels, MOVES, HOUR), levels.sums[HOUR, MOVES] / levels.sums[HOUR, TICKS]


@step
def step_variance(levels: Levels) -> float:
    """That of a minute, or of one move of the price if those are rarer. Zero in warm-up."""
    variance = (
        max(seen(levels, ADJUSTED, DAYS) * max(levels.factor, 1.0), levels.spot) if levels.spot else 0.0
    )
    return 60 * variance * (1 + 1 / (seen(levels, MOVES, DAYS) + 1e-9))
