"""Measuring: bars in, and a `Span` out for each minute, or for each bar if they are longer.

A span runs from one close to the next, so it takes in the minutes without a bar. Its variance mixes the
squared return with Garman and Klass's range estimator. Bounce inflates both and thin trading shrinks the
range, so the mix is scaled to the level of the instrument's own five-minute returns, less their bounce.
"""

import math
from typing import Annotated

from streamvol.core.compiling import hot_step, step
from streamvol.core.records import Array, Record
from streamvol.estimators.live.clock.span import Span
from streamvol.estimators.live.params import FITTED, SMALLEST_VARIANCE

MINUTE_NS = 60 * 10**9
_LONG_RETURN_NS = 5 * MINUTE_NS
_RING_SPANS = 8
_RANGE_WEIGHT, _RETURN_WEIGHT = 0.5, 2 * math.log(2) - 1  # Garman and Klass (1980)

# Bounds: on a span over the usual one, on what a young signature is trusted with, and on the bounce.
_LARGEST_RATIO = 30.0
_PRIOR_SPANS = 20.0
_LEAST_SIGNAL = 0.3

SIGNATURE = 3
MIX, SQUARE, LONG_SQUARE = range(SIGNATURE)


class BarMeter(Record):
    """The open span runs from `from_ns` to `end_ns`. Prices are logarithms.

    `age` counts the spans since the last gap, whose ends are in the ring. `signature` has fading sums of the
    three measures, each over the `usual` mix at the time. `last_return` is the newest span's.
    """

    from_ns: int
    end_ns: int
    from_price: float
    high: float
    low: float
    close: float
    has_range: bool
    has_jump: bool
    age: int
    spans: int
    usual: float
    last_return: float
    signature: Annotated[Array[float], SIGNATURE]
    ring_ns: Annotated[Array[int], _RING_SPANS]
    ring_price: Annotated[Array[float], _RING_SPANS]


@hot_step
def reopen(meter: BarMeter, time_ns: int, log_price: float) -> None:
    """Go on from this price after a gap, or begin there."""
    meter.end_ns, meter.close, meter.age = time_ns, log_price, 0
    _begin_span(meter)


@hot_step
def add_bar(meter: BarMeter, end_ns: int, high: float, low: float, close: float) -> bool:
    """Take log prices, with NaN for a range that is not known. True if that completes a span."""
    meter.has_range = high >= low
    meter.high = max(meter.high, high if meter.has_range else close, close)
    meter.low = min(meter.low, low if meter.has_range else close, close)
    meter.end_ns, meter.close = end_ns, close
    return end_ns // MINUTE_NS > meter.from_ns // MINUTE_NS


@hot_step
def has_span(meter: BarMeter) -> bool:
    return meter.end_ns > meter.from_ns


@hot_step
def mixed(meter: BarMeter) -> float:
    """The open span's variance, from its range and its return, before any scaling."""
    square = (meter.close - meter.from_price) ** 2
    if not meter.has_range:
        return square
    garman_klass = _RANGE_WEIGHT * (meter.high - meter.low) ** 2 - _RETURN_WEIGHT * square
    return square + FITTED.bars.range_share * (garman_klass - square)


@step
def measure(meter: BarMeter, spot: float) -> Span:
    """End the open span. If it holds a jump, `spot` stands for its continuous variance per second."""
    seconds, meter.last_return = (meter.end_ns - meter.from_ns) * 1e-9, meter.close - meter.from_price
    mix, square, long_square = mixed(meter) / seconds, meter.last_return**2 / seconds, _long_square(meter)
    _learn_signature(meter, mix, square, long_square)
    variance, near_jump = (
        mix * ratio(meter, LONG_SQUARE, MIX) * _share_without_bounce(meter, seconds),
        bool(meter.has_jump),
    )
    meter.age, meter.spans = meter.age + 1, meter.spans + 1
    _begin_span(meter)
    return Span(seconds / 60, variance, long_square, spot if near_jump else 0.0, 1.0, near_jump, 0.0, 0.0)


@hot_step
def ratio(meter: BarMeter, measure: int, other: int) -> float:
    """Between the long-run means of two measures."""
    return (meter.signature[measure] + _PRIOR_SPANS) / (meter.signature[other] + _PRIOR_SPANS)


@hot_step
def inflation(meter: BarMeter, seconds: float) -> float:
    """The mean squared return of a span so long, over what it would be without bounce."""
    return ratio(meter, SQUARE, LONG_SQUARE) / _share_without_bounce(meter, seconds)


@hot_step
def _share_without_bounce(meter: BarMeter, seconds: float) -> float:
    """Of a long return's square. Bounce adds the same to a return of any length, so two lengths tell it."""
    spans = _LONG_RETURN_NS * 1e-9 / max(seconds, 60.0)
    bounce = (ratio(meter, SQUARE, LONG_SQUARE) - 1) / (spans - 1) if spans > 2 else 0.0
    return min(max(1 - bounce, _LEAST_SIGNAL), 1.0)


@hot_step
def _begin_span(meter: BarMeter) -> None:
    meter.from_ns, meter.has_jump = meter.end_ns, False
    meter.from_price = meter.high = meter.low = meter.close
    meter.ring_ns[meter.age % _RING_SPANS], meter.ring_price[meter.age % _RING_SPANS] = (
        meter.end_ns,
        meter.close,
    )


@hot_step
def _long_square(meter: BarMeter) -> float:
    """Per second, over five minutes or just more. After a gap, over as long as there has been."""
    at, oldest = meter.age, max(meter.age - _RING_SPANS + 1, 0)
    while at > oldest and meter.end_ns - meter.ring_ns[at % _RING_SPANS] < _LONG_RETURN_NS:
        at -= 1
    at %= _RING_SPANS
    return (meter.close - meter.ring_price[at]) ** 2 / ((meter.end_ns - meter.ring_ns[at]) * 1e-9)


@hot_step
def _learn_signature(meter: BarMeter, mix: float, square: float, long_square: float) -> None:
    fitted, sums = FITTED.bars, meter.signature
    meter.usual += (mix - meter.usual) / min(meter.spans + 1, fitted.usual_spans)
    unit, kept = 1 / (meter.usual + SMALLEST_VARIANCE), 1 - 1 / fitted.signature_spans
    sums[MIX] = sums[MIX] * kept + min(mix * unit, _LARGEST_RATIO)
    sums[SQUARE] = sums[SQUARE] * kept + min(square * unit, _LARGEST_RATIO)
    sums[LONG_SQUARE] = sums[LONG_SQUARE] * kept + min(long_square * unit, _LARGEST_RATIO)


@step
def shift(meter: BarMeter, size: float) -> None:
    """Move all earlier prices by this log return, so that no later return holds it."""
    meter.from_price, meter.close = meter.from_price + size, meter.close + size
    meter.high, meter.low = meter.high + size, meter.low + size
    for i in range(_RING_SPANS):
        meter.ring_price[i] += size
