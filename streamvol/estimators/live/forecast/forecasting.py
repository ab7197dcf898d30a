"""Forecasts from an estimator's history. Nothing here changes it."""

import math
from typing import Any

import numpy as np

from streamvol.core.compiling import step
from streamvol.estimators.live.clock import History
from streamvol.estimators.live.forecast.expected_variance import Outlook
from streamvol.estimators.live.forecast.ranges import Ranges, move_and_touch
from streamvol.estimators.live.forecast.schedule import sum_ahead

ALWAYS_OPEN = np.array([[-(2**63), 2**63 - 1]])

MARKED_SECONDS = 1_800
"""Up to this horizon, a variance is that of a position marked every five minutes, with each mark's bounce."""


@step
def write_forecasts(
    history: History, outlook: Outlook, ranges: Ranges, price: float, time_ns: int, open_spans: Any, rows: Any
) -> None:
    """Fill in `rows` of `FORECAST_COLUMNS`, whose `horizon_s` is set, for horizons that begin at `time_ns`.

    `open_spans` has the first and the end nanosecond of each stretch in which the market is open.
    """
    from_us = time_ns // 1_000
    for i in range(len(rows)):
        row = rows[i]
        ahead = sum_ahead(history, outlook, open_spans, from_us, from_us + int(row.horizon_s * 1e6))
        marked = ahead
        if ahead.repeated_bounce and row.horizon_s > MARKED_SECONDS:
            marked = sum_ahead(history, outlook, open_spans, from_us, from_us + MARKED_SECONDS * 10**6)
        variance = max(ahead.variance, marked.variance + marked.repeated_bounce)
        per_second = variance / ahead.open_seconds if ahead.open_seconds else 0.0
        row.time_ns, row.price, row.variance = time_ns, price, variance
        row.volatility = math.sqrt(per_second * history.year.seconds)
        row.move_95, row.touch_95 = move_and_touch(ranges, ahead, 0)
        row.move_99, row.touch_99 = move_and_touch(ranges, ahead, 1)
