"""Forecasts from an estimator's history. Nothing here changes it."""

import math
from datetime import timedelta
from numbers import Real
from typing import Any

import numpy as np

from streamvol.core.compiling import step
from streamvol.estimators.live.clock import History
from streamvol.estimators.live.forecast.expected_variance import Outlook
from streamvol.estimators.live.forecast.ranges import Ranges, move_and_touch
from streamvol.estimators.live.forecast.schedule import sum_ahead
from streamvol_connectors.errors import InputError

SHORTEST_HORIZON_S, LONGEST_HORIZON_S = 1.0, 5 * 86_400.0  # bounds
ALWAYS_OPEN = np.array([[-(2**63), 2**63 - 1]])


def as_horizon_s(horizon: object) -> float:
    if isinstance(horizon, timedelta):
        horizon = horizon.total_seconds()
    if isinstance(horizon, Real) and SHORTEST_HORIZON_S <= float(horizon) <= LONGEST_HORIZON_S:
        return float(horizon)
    raise InputError(f"a horizon must be from 1 to 432,000 seconds (five days), not {horizon!r:.40}")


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
        per_second = ahead.variance / ahead.open_seconds if ahead.open_seconds else 0.0
        row.time_ns, row.price, row.variance = time_ns, price, ahead.variance
        row.volatility = math.sqrt(per_second * history.year.seconds)
        row.move_95, row.touch_95 = move_and_touch(ranges, ahead, 0)
        row.move_99, row.touch_99 = move_and_touch(ranges, ahead, 1)
