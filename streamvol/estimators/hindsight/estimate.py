"""The spot variance of a whole series, in hindsight."""

from dataclasses import fields
from typing import Any, Literal

from streamvol.core.bars import as_ordered_bars, is_bars
from streamvol.core.calendars import CLOSED, MarketHours
from streamvol.core.inputs import Times, table_column, zone_of
from streamvol.core.keywords import checks_keywords
from streamvol.core.times import as_clean_ticks
from streamvol.estimators.asve.functions import PreAverage
from streamvol.estimators.hindsight.fit import Fit
from streamvol.estimators.hindsight.sessions import are_slow
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol_connectors.errors import InputError

FEWEST_TICKS = 32
_SHARED = frozenset(field.name for field in fields(EstimatorSettings))
_NOT_THE_PAPERS = _SHARED | {"time_ns", "price", "ticks", "remove_jumps", "every_seconds"}


@checks_keywords
def estimate(
    time_ns: Any,
    price: Any = None,
    *,
    method: Literal["adaptive", "asve"] = "adaptive",
    remove_jumps: bool = True,
    calendar: str | None = None,
    trading_hours: str | None = None,
    tz: str | None = None,
    seconds_per_year: float | None = None,
    false_jumps_per_day: float = EstimatorSettings.false_jumps_per_day,
    block_ticks: int | None = None,
    pre_average: PreAverage | None = None,
    c_star: float | None = None,
    normalisation: Literal["integral", "discrete"] | None = None,
    wavelet: str | None = None,
    thresholding: Literal["sure", "hard", "soft"] | None = None,
    threshold: float | None = None,
    j0: int | None = None,
    j1: int | None = None,
    j_interval: int | None = None,
    jump_tests: Literal["both", "scan", "increment"] | None = None,
    scan_threshold: float | None = None,
    bandwidth_seconds: float | None = None,
) -> Fit:
    """Estimate the spot variance at every tick or bar of one instrument, from those before and after it.

    Several days make one series, and the returns over nights, weekends and halts are left out. `pre_average`
    and the keywords after it are for "asve" only, and are the paper's unless given: see docs/paper.md. The
    remaining ones are as for `SpotVolatility`.

    Args:
        time_ns: Datetimes or epochs, in order, as a numpy, pandas or polars column or a list. Or all the data
            in one: a pandas Series with a DatetimeIndex, or a frame of ticks or bars as `read_ticks` or
            `read_bars` gives it. A frame's index may stand for `time`, and `bid` and `ask` for `price`.
        price: Positive, finite prices, not their logs.
        method: "adaptive", our best, or "asve", the paper's to the letter.
        remove_jumps: Find jumps, list them in `Fit.jumps` and keep them out of the variance.
        calendar: An exchange, such as "XNYS", for its hours, holidays and length of the year.

    Raises:
        InputError: For fewer than 32 ticks or 10 bars that move, for several symbols, and for settings or
            ticks that cannot be used. It names the first bad tick.
    """
    keywords = dict(locals())
    settings = EstimatorSettings(**{name: keywords[name] for name in _SHARED & keywords.keys()})
    choices = asve_choices(keywords)
    if choices and method != "asve":
        raise InputError(
            f"the {method} method has no setting {min(choices)}; the paper's need the method asve"
        )
    if price is None and is_bars(time_ns):
        from streamvol.estimators.hindsight.bars import fit_bars

        bars, zone = as_ordered_bars(time_ns, settings.zone), zone_of(table_column(time_ns, "end"))
        return fit_bars(bars, settings, remove_jumps=remove_jumps, zone=zone)
    times, prices = as_clean_ticks(time_ns, price, settings.zone, fewest=FEWEST_TICKS)
    if hours := settings.hours():
        _check_hours(times, hours)
    if times[0] == times[-1]:
        raise InputError("all ticks have the same time, so there is no variance per second to estimate")
    if method == "asve":
        from streamvol.estimators.hindsight.asve import asve_path

        path = asve_path(times, prices, settings, remove_jumps=remove_jumps, **choices)
    elif are_slow(times):
        from streamvol.estimators.hindsight.bars import smooth_closes

        path = smooth_closes(times, prices, settings, remove_jumps=remove_jumps)
    else:
        from streamvol.estimators.hindsight.smoother import smooth

        path = smooth(times, prices, settings, remove_jumps=remove_jumps)
    return Fit(**vars(path), time_ns=times, price=prices, settings=settings, zone=zone_of(time_ns))


def asve_choices(keywords: dict[str, Any]) -> dict[str, Any]:
    """Those of a call's keywords that set the paper's method, and were given."""
    return {
        name: value for name, value in keywords.items() if name not in _NOT_THE_PAPERS and value is not None
    }


def _check_hours(time_ns: Times, hours: MarketHours) -> None:
    inside = int((hours.sessions(time_ns) != CLOSED).sum())
    if inside < FEWEST_TICKS:
        raise InputError(
            f"too few ticks in {hours}: {inside}, where at least {FEWEST_TICKS} are needed; "
            "check the hours, the dates and the zones"
        )
