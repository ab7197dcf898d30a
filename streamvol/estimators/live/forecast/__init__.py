"""Forecasts from the clock's history, and the ranges that are learned by checking them."""

from streamvol.estimators.live.forecast import ranges
from streamvol.estimators.live.forecast.expected_variance import outlook_at
from streamvol.estimators.live.forecast.forecasting import (
    ALWAYS_OPEN,
    LONGEST_HORIZON_S,
    SHORTEST_HORIZON_S,
    as_horizon_s,
    write_forecasts,
)
from streamvol.estimators.live.forecast.ranges import Ranges
from streamvol.estimators.live.forecast.schedule import learned_close_ns

__all__ = [
    "ALWAYS_OPEN",
    "LONGEST_HORIZON_S",
    "SHORTEST_HORIZON_S",
    "Ranges",
    "as_horizon_s",
    "learned_close_ns",
    "outlook_at",
    "ranges",
    "write_forecasts",
]
