"""Tick time and real time (section 5 of the paper): the intensity that links them, and a clock grid."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from streamvol.core.inputs import Floats, Times
from streamvol.core.times import as_clean_ticks, as_ordered_times
from streamvol.estimators.hindsight.sessions import Sessions, find_sessions
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol_connectors.errors import InputError

if TYPE_CHECKING:
    import polars as pl

_MOST_GRID_POINTS = 50_000_000


def trading_intensity(
    time_ns: Any,
    *,
    bandwidth_seconds: float | None = None,
    calendar: str | None = None,
    trading_hours: str | None = None,
    tz: str | None = None,
) -> Floats:
    """Ticks per second around each tick: equation (5.2), the count within `bandwidth_seconds` either side.

    A variance per tick times this is a variance per second. The window stops at nights, weekends and halts.
    By default it holds 2√n ticks on average, where n is the number of ticks in a day.
    `time_ns` is a column of times, or a Series or a frame as for `estimate`.
    """
    settings = EstimatorSettings(calendar=calendar, trading_hours=trading_hours, tz=tz)
    times = as_ordered_times(time_ns, settings.zone)
    sessions = find_sessions(times, settings)
    return sessions.spread(session_intensity(sessions, bandwidth_seconds))


def session_intensity(sessions: Sessions, bandwidth_seconds: float | None) -> Floats:
    """`trading_intensity` at the ticks that count."""
    if not (trading_seconds := sessions.trading_seconds):
        raise InputError("a trading intensity needs ticks at two or more different times")
    mean_rate = (sessions.count - len(sessions.starts)) / trading_seconds
    if bandwidth_seconds is None:
        days = math.ceil((int(sessions.time_ns[-1]) - int(sessions.time_ns[0])) / 86_400e9)
        bandwidth_seconds = math.sqrt(sessions.count / days) / mean_rate
    else:
        _check_seconds("bandwidth_seconds", bandwidth_seconds)

    intensity = np.full(sessions.count, mean_rate)
    for session in sessions.slices():
        seconds = (sessions.time_ns[session] - sessions.time_ns[session.start]) / 1e9
        if seconds[-1] > 0:
            low, high = (
                np.maximum(seconds - bandwidth_seconds, 0),
                np.minimum(seconds + bandwidth_seconds, seconds[-1]),
            )
            # Counting the share of a wait that the window cuts makes the rate exact for evenly spaced ticks.
            count = np.arange(len(seconds), dtype=np.float64)
            before = np.where(low > 0, np.interp(low, seconds, count), 0.0)
            inside = np.interp(high, seconds, count) - before
            # A few ticks between two gaps say little, so the mean rate fills up their window.
            missing_seconds = max(min(bandwidth_seconds, trading_seconds) - seconds[-1], 0.0)
            intensity[session] = (inside + missing_seconds * mean_rate) / (high - low + missing_seconds)
    return intensity


def sample_on_grid(
    time_ns: Any,
    price: Any = None,
    seconds: float | None = None,
    *,
    calendar: str | None = None,
    trading_hours: str | None = None,
    tz: str | None = None,
) -> "pl.DataFrame":
    """The last price at every multiple of `seconds` since the epoch, as a frame of time and price.

    The grid leaves out nights, weekends and halts. `estimate` takes it as it does ticks. A Series or a
    frame stands for both columns: `sample_on_grid(series, 10)`.
    """
    import polars as pl

    if seconds is None:
        if not isinstance(price, int | float | np.number):
            raise InputError("sample_on_grid needs the grid's spacing in seconds, after the ticks")
        price, seconds = None, float(price)
    settings = EstimatorSettings(calendar=calendar, trading_hours=trading_hours, tz=tz)
    times, prices = as_clean_ticks(time_ns, price, settings.zone)
    sessions = find_sessions(times, settings)
    grid = clock_grid(sessions, seconds)
    held = sessions.ticks[np.searchsorted(sessions.time_ns, grid, "right") - 1]
    return pl.DataFrame({"time": pl.Series(grid).cast(pl.Datetime("ns", "UTC")), "price": prices[held]})


def clock_grid(sessions: Sessions, seconds: float) -> Times:
    """The multiples of `seconds` since the epoch that lie within the sessions."""
    _check_seconds("a grid's spacing", seconds)
    if sessions.trading_seconds / seconds > _MOST_GRID_POINTS:
        raise InputError(
            f"a grid of {seconds:g} s has over {_MOST_GRID_POINTS:,} points here; choose a wider one"
        )
    step = round(seconds * 1e9)
    spans = [(int(sessions.time_ns[s.start]), int(sessions.time_ns[s.stop - 1])) for s in sessions.slices()]
    return np.concatenate([np.arange(-(-first // step), last // step + 1) * step for first, last in spans])


def _check_seconds(name: str, seconds: float) -> None:
    if not 1e-9 <= seconds <= 1e9:
        raise InputError(f"{name} must lie between 1e-09 and 1e+09 seconds, not {seconds!r}")
