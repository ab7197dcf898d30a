"""Memory in clock time. The `meter` measures a `Span` from ticks and the `bar_meter` from bars.

The `history` remembers spans.
"""

from streamvol.estimators.live.clock import (
    bar_levels,
    bar_meter,
    bursts,
    history,
    levels,
    meter,
    nights,
    releases,
    reversals,
    typical_day,
    weekdays,
)
from streamvol.estimators.live.clock.bar_levels import Bars
from streamvol.estimators.live.clock.daily_profile import BIN_MINUTES, bin_of
from streamvol.estimators.live.clock.history import History
from streamvol.estimators.live.clock.levels import Levels
from streamvol.estimators.live.clock.local_time import MINUTES_PER_DAY, local_minute
from streamvol.estimators.live.clock.meter import Meter
from streamvol.estimators.live.clock.span import LARGEST_STEP_SDS, NEWS_RATIO, Span
from streamvol.estimators.live.clock.trading_year import has_nights, year_seconds_of

__all__ = [
    "BIN_MINUTES",
    "LARGEST_STEP_SDS",
    "MINUTES_PER_DAY",
    "NEWS_RATIO",
    "Bars",
    "History",
    "Levels",
    "Meter",
    "Span",
    "bar_levels",
    "bar_meter",
    "bin_of",
    "bursts",
    "has_nights",
    "history",
    "levels",
    "local_minute",
    "meter",
    "nights",
    "releases",
    "reversals",
    "typical_day",
    "weekdays",
    "year_seconds_of",
]
