"""Forecasts from the clock's history, and the ranges that are learned by checking them."""

from streamvol.estimators.live.forecast import ranges, track_record
from streamvol.estimators.live.forecast.close import close_ns, seconds_to_close, unknown_forecasts
from streamvol.estimators.live.forecast.expected_variance import outlook_at
from streamvol.estimators.live.forecast.forecasting import (
    ALWAYS_OPEN,
    MARKED_SECONDS,
    write_forecasts,
)
from streamvol.estimators.live.forecast.ranges import Ranges
from streamvol.estimators.live.forecast.track_record import TrackRecord

__all__ = [
    "ALWAYS_OPEN",
    "MARKED_SECONDS",
    "Ranges",
    "TrackRecord",
    "close_ns",
    "outlook_at",
    "ranges",
    "seconds_to_close",
    "track_record",
    "unknown_forecasts",
    "write_forecasts",
]
