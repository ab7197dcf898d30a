"""Ask one estimator for forecasts from Python. `as_of` does the same in compiled code."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from streamvol.core.calendars import MarketHours
from streamvol.core.compiling import entry_point
from streamvol.core.events import FORECAST_COLUMNS
from streamvol.core.horizons import CLOSE, Horizon
from streamvol.core.records import tiled
from streamvol.estimators.live import clock_time, forecast
from streamvol_connectors.errors import InputError

_CLOCK_SKEW_NS = 60 * 10**9  # a bound


def forecast_rows(
    state: clock_time.ClockTime,
    hours: MarketHours | None,
    horizons: tuple[Horizon, ...],
    now_ns: int | None,
    newest_ns: int,
) -> NDArray[np.void]:
    """Rows of `FORECAST_COLUMNS` from `now_ns` or the newest tick, whichever is later. Empty in warm-up."""
    if now_ns is None:
        now_ns = newest_ns
    elif now_ns < newest_ns - _CLOCK_SKEW_NS:
        raise InputError(
            f"time_ns is {(newest_ns - now_ns) / 1e9:,.0f} s before the newest tick, and a forecast "
            "cannot begin in the past; check the time's zone"
        )
    now_ns = max(now_ns, newest_ns)  # the forecast knows that tick, so it cannot be stamped earlier
    rows, open_spans = tiled(forecast.unknown_forecasts(horizons), 1), forecast.ALWAYS_OPEN
    if CLOSE in horizons:
        left_s = forecast.seconds_to_close(state.history, hours, now_ns, newest_ns)
        rows["horizon_s"][rows["to_close"]] = left_s
    if hours and horizons:
        end_ns = min(now_ns + math.ceil(max(rows["horizon_s"].tolist()) * 1e9), 2**63 - 1)
        open_spans = np.array(hours.open_spans(now_ns, end_ns, newest_ns, ahead=True), np.int64).reshape(
            -1, 2
        )
    if not _compiled_forecasts()(state.rows, now_ns, open_spans, rows):
        return rows[:0]
    return rows


@cache
def _compiled_forecasts() -> Callable[..., bool]:
    states, rows = clock_time.ClockTime().rows, np.empty(1, FORECAST_COLUMNS)
    return entry_point(clock_time.write_forecasts, states, 0, forecast.ALWAYS_OPEN, rows)
