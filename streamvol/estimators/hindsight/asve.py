"""ASVE in real time: its variance per tick times the trading intensity, equation (5.3)."""

from typing import Any

from streamvol.core.inputs import Floats, Times
from streamvol.estimators.asve.jumps import jump_table
from streamvol.estimators.asve.settings import AsveSettings
from streamvol.estimators.asve.tick_time import tick_variance
from streamvol.estimators.hindsight.path import SpotPath
from streamvol.estimators.hindsight.sessions import find_sessions
from streamvol.estimators.hindsight.time_schemes import session_intensity
from streamvol.estimators.live.settings import EstimatorSettings


def asve_path(
    time_ns: Times,
    price: Floats,
    settings: EstimatorSettings,
    *,
    remove_jumps: bool,
    bandwidth_seconds: float | None = None,
    **choices: Any,
) -> SpotPath:
    """Run ASVE on clean ticks. Sessions are joined into one series, without the returns between them."""
    sessions = find_sessions(time_ns, settings)
    log_price = sessions.spliced_log_price(price)
    fit = tick_variance(
        log_price, AsveSettings(**choices), block_ticks=settings.block_ticks, remove_jumps=remove_jumps
    )
    variance_per_tick = sessions.spread(fit.variance_per_tick)
    ticks_per_second = sessions.spread(session_intensity(sessions, bandwidth_seconds))
    jumps = jump_table(fit.rejections, sessions.time_ns)
    for column in ("tick", "detected_tick"):
        jumps[column] = sessions.ticks[jumps[column]]
    outside = len(price) - len(log_price)
    return SpotPath(
        variance_per_tick=variance_per_tick,
        ticks_per_second=ticks_per_second,
        variance_per_second=variance_per_tick * ticks_per_second,
        band_factor=None,
        # The first tick of a session ends no return.
        integrated_variance=float(fit.variance_per_tick.sum() - fit.variance_per_tick[sessions.starts].sum()),
        jumps=jumps,
        seconds_per_year=sessions.seconds_per_year,
        noise_sd=fit.noise_sd,
        block_ticks=fit.block_ticks,
        drops={"outside_hours": outside} if outside else {},
        _sessions=sessions,
    )
