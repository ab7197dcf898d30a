"""Forecasts from an estimator's history. Nothing here changes it."""

import math
from datetime import timedelta
from numbers import Real
from typing import Any

import numpy as np

from streamvol.core.compiling import kernel, step
from streamvol.estimators.live.clock import clock_cells
from streamvol.estimators.live.clock.recent_minutes import RECENT, close_minute
from streamvol.estimators.live.forecast import ranges
from streamvol.estimators.live.forecast.expected_variance import blend, variance_between
from streamvol.estimators.live.state import State
from streamvol_connectors.errors import InputError

SHORTEST_HORIZON_S, LONGEST_HORIZON_S = 60.0, 86_400.0
ALWAYS_OPEN = np.array([[-(2**63), 2**63 - 1]])


def as_horizon_s(horizon: object) -> float:
    if isinstance(horizon, timedelta):
        horizon = horizon.total_seconds()
    if isinstance(horizon, Real) and SHORTEST_HORIZON_S <= float(horizon) <= LONGEST_HORIZON_S:
        return float(horizon)
    raise InputError(f"a horizon must be from 60 to 86,400 seconds (a minute to a day), not {horizon!r:.40}")


@step
def _up_to_date(history: State, room: Any) -> State:
    """The recent minutes, with the unfinished cell and minute closed."""
    room[0] = history.recent
    recent = room[0]
    if history.started and not history.frozen:
        clock_cells.close_cell(recent.clock)
        if recent.clock.minute.cells:
            close_minute(recent)
    return recent


@kernel
def write_forecasts(histories: Any, at: int, time_ns: int, open_spans: Any, rows: Any) -> bool:
    """Fill in `rows` of `FORECAST_COLUMNS`, whose `horizon_s` is set, from `histories[at]`. False in warm-up.

    `open_spans` has the first and the end nanosecond of each stretch in which the market is open.
    """
    history, room = histories[at], np.empty(1, RECENT)
    if not history.recent.spot:
        return False
    recent = _up_to_date(history, room)
    volatilities, now_us = blend(recent), time_ns // 1_000
    for i in range(len(rows)):
        row, variance, seconds = rows[i], 0.0, 0.0
        for span in range(len(open_spans)):
            first_us = max(open_spans[span, 0] // 1_000, now_us)
            end_us = min(open_spans[span, 1] // 1_000, now_us + int(row.horizon_s * 1e6))
            if first_us < end_us:
                variance += variance_between(history, recent, volatilities, first_us, end_us)
                seconds += (end_us - first_us) * 1e-6
        sds_95, sds_99 = ranges.sds_over(history, seconds / 60)
        row.time_ns, row.variance = time_ns, variance
        row.volatility = math.sqrt(variance / seconds * history.year.seconds) if seconds else 0.0
        row.move_95, row.move_99 = sds_95 * math.sqrt(variance), sds_99 * math.sqrt(variance)
    return len(room) > 0  # the copy's room must outlive its last use
