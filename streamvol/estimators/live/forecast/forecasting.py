"""Forecasts from an estimator's history. Nothing here changes it."""

import math
from datetime import timedelta
from numbers import Real
from typing import Any

import numpy as np

from streamvol.core.compiling import step
from streamvol.estimators.live.clock import History
from streamvol.estimators.live.forecast.expected_variance import Outlook, variance_between
from streamvol.estimators.live.forecast.ranges import Ranges, sds_over
from streamvol_connectors.errors import InputError

SHORTEST_HORIZON_S, LONGEST_HORIZON_S = 60.0, 86_400.0  # bounds
ALWAYS_OPEN = np.array([[-(2**63), 2**63 - 1]])


def as_horizon_s(horizon: object) -> float:
    if isinstance(horizon, timedelta):
        horizon = horizon.total_seconds()
    if isinstance(horizon, Real) and SHORTEST_HORIZON_S <= float(horizon) <= LONGEST_HORIZON_S:
        return float(horizon)
    raise InputError(f"a horizon must be from 60 to 86,400 seconds (a minute to a day), not {horizon!r:.40}")


@step
def write_forecasts(
    history: History, outlook: Outlook, ranges: Ranges, time_ns: int, open_spans: Any, rows: Any
) -> None:
    """Fill in `rows` of `FORECAST_COLUMNS`, whose `horizon_s` is set, for horizons that begin at `time_ns`.

    `open_spans` has the first and the end nanosecond of each stretch in
    which the market is open.
    """
    from_us = time_ns // 1_000
    for i in range(len(rows)):
        row, variance, seconds = rows[i], 0.0, 0.0
        for span in range(len(open_spans)):
            first_us = max(open_spans[span, 0] // 1_000, from_us)
            end_us = min(open_spans[span, 1] // 1_000, from_us + int(row.horizon_s * 1e6))
            if first_us < end_us:
                variance += variance_between(history, outlook, first_us, end_us)
                seconds += (end_us - first_us) * 1e-6
        sds_95, sds_99 = sds_over(ranges, seconds / 60)
        row.time_ns, row.variance = time_ns, variance
        row.volatility = math.sqrt(variance / seconds * history.year.seconds) if seconds else 0.0
        row.move_95, row.move_99 = sds_95 * math.sqrt(variance), sds_99 * math.sqrt(variance)
