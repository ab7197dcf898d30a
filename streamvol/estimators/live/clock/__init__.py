"""Memory in clock time. The `meter` measures a `Span` from ticks and the `bar_meter` from bars.

The `history` remembers spans.
"""

from streamvol.estimators.live.clock import bar_levels, bar_meter, history, levels, meter
from streamvol.estimators.live.clock.bar_levels import Bars
from streamvol.estimators.live.clock.daily_profile import BIN_MINUTES, bin_of
from streamvol.estimators.live.clock.history import History
from streamvol.estimators.live.clock.levels import Levels
from streamvol.estimators.live.clock.local_time import local_minute
from streamvol.estimators.live.clock.meter import Meter
from streamvol.estimators.live.clock.span import Span
from streamvol.estimators.live.clock.trading_year import year_seconds_of

__all__ = [
    "BIN_MINUTES",
    "Bars",
    "History",
    "Levels",
    "Meter",
    "Span",
    "bar_levels",
    "bar_meter",
    "bin_of",
    "history",
    "levels",
    "local_minute",
    "meter",
    "year_seconds_of",
]
