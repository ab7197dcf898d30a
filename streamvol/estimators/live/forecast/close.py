"""The horizon "close": the end of the trading day, by the market's hours or by those that were learned."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamvol.core.calendars import CLOSED, SESSION, MarketHours, Trading
from streamvol.core.compiling import kernel, step
from streamvol.core.events import FORECAST_COLUMNS
from streamvol.core.horizons import DAYS_TO_CLOSE, Horizon
from streamvol.core.records import Array
from streamvol.estimators.live.clock import History
from streamvol.estimators.live.forecast.schedule import learned_close_ns

_DAY_NS = 86_400 * 10**9
_NO_SESSIONS = np.empty(0, SESSION)


@lru_cache(maxsize=64)
def unknown_forecasts(horizons: Sequence[Horizon]) -> NDArray[np.void]:
    """Rows of `FORECAST_COLUMNS` that tell only their horizons. Copy them before filling them in."""
    rows = np.zeros(len(horizons), FORECAST_COLUMNS)
    for name, kind, *_ in FORECAST_COLUMNS.descr:
        rows[name] = np.nan if kind == "<f8" else 0
    rows["to_close"] = [isinstance(each, str) for each in horizons]
    rows["horizon_s"] = [np.nan if isinstance(each, str) else each for each in horizons]
    return rows


def seconds_to_close(past: History, hours: MarketHours | None, now_ns: int, newest_ns: int) -> float:
    """For Python: `close_ns`, counted from `now_ns`."""
    sessions = _sessions_from(hours, now_ns // _DAY_NS) if hours else _NO_SESSIONS
    return (_close_ns(past.rows, sessions, now_ns, newest_ns) - now_ns) / 1e9


@lru_cache(maxsize=256)
def _sessions_from(hours: MarketHours, utc_day: int) -> NDArray[np.void]:
    return hours.schedule(range(utc_day, utc_day + DAYS_TO_CLOSE + 1))


@kernel
def _close_ns(histories: Array[History], sessions: Any, now_ns: int, newest_ns: int) -> int:
    return close_ns(histories[0], sessions, 0, now_ns, newest_ns)


@step
def close_ns(past: History, sessions: Any, first: int, now_ns: int, newest_ns: int) -> int:
    """The first close after `now_ns`, by the rows of `SESSION` from `first` on, if one of them ends a day.

    A day that may not be traded counts if the newest tick lies in it.
    """
    is_traded = False
    for place in range(first, len(sessions)):
        session = sessions[place]
        if session.number == CLOSED:
            break
        is_traded |= session.first_ns <= newest_ns < session.end_ns
        if session.ends_day:
            if session.end_ns > now_ns and (is_traded or session.trading <= Trading.LIKELY.value):
                return int(session.end_ns)
            is_traded = False
    return learned_close_ns(past, now_ns)
