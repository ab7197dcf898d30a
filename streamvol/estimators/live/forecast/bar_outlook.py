"""The levels to expect after a bar: a small network on the logarithms of the remembered ones.

Weighted means of the levels only tie a seasonal HAR. What they lack is that each weight depends on the rest:
a lone spike fades faster than a broad rise, and a wide range means more than a large return.
`make fit` rewrites the weights in bar_outlook.json.
"""

import json
import math
from pathlib import Path
from typing import Annotated

from streamvol.core.compiling import hot_step, read_at_run_time, step
from streamvol.core.records import Array, Record
from streamvol.estimators.live.clock import Bars, Levels, bar_levels, bar_meter, levels
from streamvol.estimators.live.params import SMALLEST_VARIANCE

FILE = Path(__file__).with_name("bar_outlook.json")
INPUTS, HIDDEN, OUTPUTS = 22, 8, 4

# Bounds, on the logarithms that go in and come out.
_LARGEST_INPUT, _LARGEST_OUTPUT = 6.0, 8.0

_NEAR_MINUTES, _FAR_MINUTES = 8.0, 100.0  # what the outputs stand for; the weights are fitted to these


class Network(Record):
    """Each row ends with its bias. The outputs draw on the hidden units, and then on the inputs."""

    hidden: Annotated[Array[float], HIDDEN, INPUTS + 1]
    output: Annotated[Array[float], OUTPUTS, HIDDEN + INPUTS + 1]


NETWORK = read_at_run_time(Network())
for _name, _weights in json.loads(FILE.read_bytes()).items():
    NETWORK.rows[_name] = _weights


@step
def base_level(recent: Levels) -> float:
    """The variance per second, over the profile, that the network's numbers are relative to."""
    return math.sqrt(_level(recent, levels.HOUR) * _level(recent, levels.QUARTER_HOUR))


@step
def inputs(recent: Levels, bars: Bars) -> tuple[float, ...]:
    meter, unit = bars.meter, 1 / base_level(recent)
    root_unit = math.sqrt(unit)
    return (
        _log(_level(recent, levels.MINUTE) * unit),
        _log(_level(recent, levels.FIVE_MINUTES) * unit),
        _log(_level(recent, levels.HOUR) * unit),
        _log(_level(recent, levels.DAYS) * unit),
        _log(bar_levels.seen(bars, bar_levels.ROOT, levels.FIVE_MINUTES) * root_unit),
        _log(bar_levels.seen(bars, bar_levels.ROOT, levels.QUARTER_HOUR) * root_unit),
        _log(bar_levels.seen(bars, bar_levels.ROOT, levels.HOUR) * root_unit),
        _log(bar_levels.seen(bars, bar_levels.ROOT, levels.DAYS) * root_unit),
        _log(bar_levels.seen(bars, bar_levels.LONG_ROOT, levels.FIVE_MINUTES) * root_unit),
        _log(bar_levels.seen(bars, bar_levels.LONG_ROOT, levels.HOUR) * root_unit),
        _log(bar_levels.seen(bars, bar_levels.SQUARE_ROOT, levels.QUARTER_HOUR) * root_unit),
        _log(bar_levels.seen(bars, bar_levels.SQUARE_ROOT, levels.HOUR) * root_unit),
        _bounded(4 * bar_levels.seen(bars, bar_levels.DRIFT, levels.QUARTER_HOUR) * root_unit),
        _bounded(8 * bar_levels.seen(bars, bar_levels.DRIFT, levels.HOUR) * root_unit),
        _log(recent.factor),
        _log(levels.seen(recent, levels.PROFILE, levels.QUARTER_HOUR)),
        _log(bar_meter.ratio(meter, bar_meter.SQUARE, bar_meter.LONG_SQUARE)),
        _log(bar_meter.ratio(meter, bar_meter.MIX, bar_meter.SQUARE)),
        _log(bars.span_minutes),
        float(meter.has_range),
        1 / (1 + meter.age * bars.span_minutes / 30),
        recent.sums[levels.DAYS, levels.FILL],
    )


@step
def outlook(recent: Levels, bars: Bars) -> tuple[float, float, float, float]:
    """Four variances per second, for `rate`."""
    x, output = inputs(recent, bars), NETWORK.output
    a, b, c, d = output[0, -1], output[1, -1], output[2, -1], output[3, -1]
    for j in range(HIDDEN + INPUTS):
        if j < HIDDEN:
            value = NETWORK.hidden[j, INPUTS]
            for i in range(INPUTS):
                value += NETWORK.hidden[j, i] * x[i]
            value /= math.sqrt(1 + value * value)
        else:
            value = x[j - HIDDEN]
        a, b = a + output[0, j] * value, b + output[1, j] * value
        c, d = c + output[2, j] * value, d + output[3, j] * value
    return terms(recent, _exp(a), _exp(b), _exp(c), _exp(d))


@hot_step
def terms(recent: Levels, a: float, b: float, c: float, d: float) -> tuple[float, float, float, float]:
    """From multiples of the base level."""
    base = base_level(recent)
    return base * a * recent.factor, base * b, base * c, base * d


@hot_step
def rate(terms: tuple[float, ...] | Array[float], ahead_minutes: float, factor: float) -> float:
    """The variance per second that far ahead, where the schedule has that `factor`.

    The first term fades as it is. The others follow the schedule: in the next minutes, hours, and beyond.
    """
    near, far = fading(ahead_minutes * (1 / _NEAR_MINUTES)), fading(ahead_minutes * (1 / _FAR_MINUTES))
    return terms[0] * near + factor * (terms[1] * near + terms[2] * (far - near) + terms[3] * (1 - far))


@hot_step
def fading(x: float) -> float:
    """Close to exp(-x), and cheaper."""
    return 1 / (1 + x + x * x / 2)


@hot_step
def _level(recent: Levels, memory: int) -> float:
    return levels.seen(recent, levels.ADJUSTED, memory) + SMALLEST_VARIANCE


@hot_step
def _log(ratio: float) -> float:
    return _bounded(math.log(ratio))


@hot_step
def _bounded(value: float) -> float:
    return min(max(value, -_LARGEST_INPUT), _LARGEST_INPUT)


@hot_step
def _exp(value: float) -> float:
    return math.exp(min(max(value, -_LARGEST_OUTPUT), _LARGEST_OUTPUT))
