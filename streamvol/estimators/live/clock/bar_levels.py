"""The spot variance from bars, and what only the bars' forecast remembers.

The spot is built from the slowest memory to the fastest. Each difference between two memories is a Haar
detail, and is kept as far as the bars in the faster one can tell it from chance (Wiener's rule).
"""

import math
from typing import Annotated

from streamvol.core.compiling import hot_step, step
from streamvol.core.records import Array, Record
from streamvol.estimators.live.clock.bar_meter import BarMeter
from streamvol.estimators.live.clock.levels import ADJUSTED_SMOOTH, DAYS, FILL, Levels, gain
from streamvol.estimators.live.clock.span import Span
from streamvol.estimators.live.params import FITTED, LEVEL_MEMORIES

SERIES = 5
ROOT, LONG_ROOT, SQUARE_ROOT, DRIFT, BAR_FILL = range(SERIES)
"""Volatilities over the daily profile: of the span, of five minutes, and of the return without its sign and
with it. Means of roots are not thrown by a single wild bar."""

_RANGE_EFFICIENCY = 3.0  # a bar with its range says about as much as three closes


WARM_UP_SPANS = 10
_PACE_SPANS = 50  # a bound


class Bars(Record):
    """`running` while bars come and no ticks. `span_minutes` is the usual span's length.

    `return_scale` is the mean square of the last `returns` of single bars, over what the spot expected.
    `network_bias` is the share by which the variance has exceeded what the network forecast.
    """

    running: bool
    returns: int
    return_scale: float
    network_bias: float
    false_jumps_per_second: float
    span_minutes: float
    meter: BarMeter
    sums: Annotated[Array[float], LEVEL_MEMORIES, SERIES]


@hot_step
def is_warm(bars: Bars) -> bool:
    return bool(bars.running and bars.meter.spans >= WARM_UP_SPANS)


@hot_step
def begin(bars: Bars) -> None:
    """Bars take over. What they left when ticks last did is out of date."""
    bars.running, bars.returns, bars.meter.spans = True, 0, 0
    for memory in range(LEVEL_MEMORIES):
        for series in range(SERIES):
            bars.sums[memory, series] = 0.0


@step
def remember(bars: Bars, span: Span, variance: float, quiet_share: float, factor: float) -> None:
    """Add a span at that `factor` of the profile. Its `variance` is the `quiet_share` that news leaves."""
    bars.span_minutes += (span.minutes - bars.span_minutes) / min(bars.meter.spans, _PACE_SPANS)
    unit = 1 / math.sqrt(factor)
    drift = bars.meter.last_return * math.sqrt(quiet_share / (60 * span.minutes)) * unit
    values = math.sqrt(variance) * unit, math.sqrt(span.long_variance) * unit, abs(drift), drift, 1.0
    for memory in range(LEVEL_MEMORIES):
        share = gain(memory)
        if span.minutes != 1:
            share = span.minutes * share / (1 + (span.minutes - 1) * share)
        for series in range(SERIES):
            bars.sums[memory, series] += (values[series] - bars.sums[memory, series]) * share


@hot_step
def seen(bars: Bars, series: int, memory: int) -> float:
    return bars.sums[memory, series] / bars.sums[memory, BAR_FILL]


@step
def spot(bars: Bars, levels: Levels) -> tuple[float, float]:
    """The variance per second without jumps, and the variance of its relative error."""
    per_minute = (_RANGE_EFFICIENCY if bars.meter.has_range else 1.0) / bars.span_minutes
    mean = error = 0.0
    for memory in range(DAYS, -1, -1):
        fill = levels.sums[memory, FILL]
        samples = per_minute * fill * FITTED.levels.memory_minutes[memory]
        doubt = FITTED.bars.doubt[memory] if memory < DAYS else 0.0
        unsure = 1 / (samples + doubt)
        mean += (levels.sums[memory, ADJUSTED_SMOOTH] / fill - mean) * samples * unsure
        error = error * (doubt * unsure) ** 2 + unsure
    return mean * levels.factor, error
