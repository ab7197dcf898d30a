"""Hold the bars' network to its own record on this instrument.

It was fitted on real markets, and so allows for bursts that a calm instrument lacks. Every half hour its
forecast is compared with what followed, and it is scaled by the mean ratio, as far as that is beyond chance.
"""

from typing import Annotated

from streamvol.core.compiling import hot_step, step
from streamvol.core.records import Array, Record
from streamvol.estimators.live.clock import Bars, History, Span, bar_meter
from streamvol.estimators.live.clock.bar_meter import BarMeter
from streamvol.estimators.live.forecast import bar_outlook
from streamvol.estimators.live.params import FITTED

_CHECK_MINUTES = 30
_TOLERATED_INFLATION = 1.1
_FEWEST_DAYS = 3  # until then, what it misses is the time of day

# Bounds: on one ratio, as in the network's fit, on the memory, and on how little scatter is believed.
_LARGEST_SURPRISE = 8.0
_MOST_CHECKS = 1_000.0
_PRIOR_SQUARE = 1.0


class TrackRecord(Record):
    """The network gave `terms` at `made_ns`. Since then it `expected` one variance, and another was `seen`.

    `misses` and `squares` are fading sums over earlier `checks`, of seen / expected - 1 and of its square.
    """

    made_ns: int
    expected: float
    seen: float
    checks: float
    misses: float
    squares: float
    terms: Annotated[Array[float], bar_outlook.OUTPUTS]


@hot_step
def add_span(record: TrackRecord, meter: BarMeter, span: Span, quiet_share: float, factor: float) -> None:
    """The newest span without news, which is that share of it, at that `factor` of the profile.

    It counts as in the network's fit: by its squared return, or under bounce by that of five minutes.
    """
    began_minutes = (meter.end_ns - record.made_ns) / 60e9 - span.minutes
    if record.made_ns and began_minutes < _CHECK_MINUTES:
        ahead_minutes = max(began_minutes, 0.0) + span.minutes / 2
        record.expected += 60 * span.minutes * bar_outlook.rate(record.terms, ahead_minutes, factor)
        bounces = bar_meter.ratio(meter, bar_meter.SQUARE, bar_meter.LONG_SQUARE) > _TOLERATED_INFLATION
        record.seen += (
            60 * span.minutes * span.long_variance if bounces else meter.last_return**2 * quiet_share
        )


@step
def check(record: TrackRecord, history: History, bars: Bars) -> None:
    """Once the forecast has run its time, learn from it, and take down a new one."""
    if history.profile.days < _FEWEST_DAYS:
        return
    if 0 <= bars.meter.end_ns - record.made_ns < _CHECK_MINUTES * bar_meter.MINUTE_NS:
        return
    if record.expected:
        miss, kept = min(record.seen / record.expected, _LARGEST_SURPRISE) - 1, 1 - 1 / _MOST_CHECKS
        record.checks, record.misses = record.checks * kept + 1, record.misses * kept + miss
        record.squares = record.squares * kept + miss**2
        scatter = (record.squares + _PRIOR_SQUARE) / record.checks
        bars.network_bias = record.misses / (record.checks + scatter / FITTED.bars.network_bias_sd**2)
    record.made_ns, record.expected, record.seen = bars.meter.end_ns, 0.0, 0.0
    for i, term in enumerate(bar_outlook.outlook(history.levels, bars)):
        record.terms[i] = term
