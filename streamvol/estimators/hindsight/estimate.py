"""The spot variance of a whole series, in hindsight."""

from dataclasses import fields
from typing import Any, Literal

from streamvol.core.calendars import CLOSED
from streamvol.core.inputs import as_clean_ticks
from streamvol.estimators.hindsight.fit import Fit
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol_connectors.errors import InputError

FEWEST_TICKS = 32
_SHARED = frozenset(field.name for field in fields(EstimatorSettings))


def estimate(
    time_ns: Any,
    price: Any,
    *,
    method: Literal["adaptive", "asve"] = "adaptive",
    remove_jumps: bool = True,
    **settings: Any,
) -> Fit:
    """Estimate the spot variance at every tick of one instrument, from the ticks before and after it.

    time_ns: nanoseconds since the epoch, or datetimes, in order. A numpy, pandas or polars column, or a list.
    price: positive, finite prices, not their logs.
    method: "adaptive", our best, or "asve", the paper's to the letter.
    remove_jumps: find jumps, list them in `Fit.jumps` and keep them out of the variance.
    settings: those of `SpotVolatility`: seconds_per_year, trading_hours, tz, false_jumps_per_day and
        block_ticks. With "asve", also pre_average, c_star, normalisation, wavelet, thresholding, threshold,
        j0, j1, j_interval, jump_tests, scan_threshold and bandwidth_seconds: see docs/paper.md.

    Raises `InputError` for fewer than 32 ticks, and for ticks or settings that cannot be used.
    """
    shared = EstimatorSettings(
        method=method, **{name: settings.pop(name) for name in _SHARED & settings.keys()}
    )
    times, prices = as_clean_ticks(time_ns, price, fewest=FEWEST_TICKS)
    if (hours := shared.hours()) and (inside := int((hours.sessions(times) != CLOSED).sum())) < FEWEST_TICKS:
        raise InputError(
            f"too few ticks in the trading hours {shared.trading_hours} in {shared.tz}: {inside}, where at "
            f"least {FEWEST_TICKS} are needed; check the hours and the zones"
        )
    if times[0] == times[-1]:
        raise InputError("all ticks have the same time, so there is no variance per second to estimate")
    if method == "asve":
        from streamvol.estimators.hindsight.asve import asve_path

        path = asve_path(times, prices, shared, remove_jumps=remove_jumps, **settings)
    elif settings:
        raise InputError(
            f"the {method} method has no setting {min(settings)}; the paper's need the method asve"
        )
    else:
        from streamvol.estimators.hindsight.smoother import smooth

        path = smooth(times, prices, shared, remove_jumps=remove_jumps)
    return Fit(**vars(path), time_ns=times, price=prices, settings=shared)
