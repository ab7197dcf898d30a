"""Cleaning: raw ticks in, and out in time order, at believable prices, with gaps marked."""

from streamvol.estimators.live.clean.bad_prints import QUEUE_TICKS, STANDING_SECONDS, CleanTick
from streamvol.estimators.live.clean.bars import (
    SLOW_PAUSE_SECONDS,
    CleanBar,
    accepts,
    as_close,
    bar_sessions,
    is_slow,
    pass_bar,
)
from streamvol.estimators.live.clean.filtering import (
    ONE_SESSION,
    Filter,
    drops,
    filter_ticks,
    forget,
    note_lost,
    pop,
    push,
    ready,
    sessions_of,
)
from streamvol.estimators.live.clean.order import (
    SHORTEST_NIGHT_SECONDS,
    STRUCK_OUT_NS,
    seconds_apart,
    seconds_between,
)

__all__ = [
    "ONE_SESSION",
    "QUEUE_TICKS",
    "SHORTEST_NIGHT_SECONDS",
    "SLOW_PAUSE_SECONDS",
    "STANDING_SECONDS",
    "STRUCK_OUT_NS",
    "CleanBar",
    "CleanTick",
    "Filter",
    "accepts",
    "as_close",
    "bar_sessions",
    "drops",
    "filter_ticks",
    "forget",
    "is_slow",
    "note_lost",
    "pass_bar",
    "pop",
    "push",
    "ready",
    "seconds_apart",
    "seconds_between",
    "sessions_of",
]
