"""The spot covariance matrix of several instruments, in hindsight."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial, reduce
from itertools import combinations
from statistics import NormalDist
from typing import Any, Literal

import numpy as np

from streamvol.core.compiling import kernel
from streamvol.core.inputs import Floats, Times
from streamvol.core.keywords import checks_keywords
from streamvol.estimators.asve.functions import PreAverage
from streamvol.estimators.hindsight.estimate import asve_choices, estimate
from streamvol.estimators.hindsight.fit import Fit
from streamvol.estimators.hindsight.sessions import Sessions, clean_ticks
from streamvol.estimators.hindsight.time_schemes import clock_grid
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol.estimators.pairs.comovement import Comovement
from streamvol.estimators.pairs.instruments import split_instruments
from streamvol.estimators.pairs.refresh import whole_steps
from streamvol.estimators.pairs.smoothing import nearest_correlations, smooth_correlation
from streamvol_connectors.errors import InputError

_FEWEST_GRID_POINTS, _MOST_GRID_POINTS = 200, 100_000
_MOST_ENTRIES = 30_000_000
# The default method keeps the variance of a price that never moves just above zero.
_STILL_VARIANCE_PER_SECOND = 1e-24
_BAND_ERRORS = NormalDist().inv_cdf(0.95)


@checks_keywords
def covolatility(
    ticks: Any,
    *,
    method: Literal["adaptive", "asve"] = "adaptive",
    every_seconds: float | None = None,
    remove_jumps: bool | None = None,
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
) -> Comovement:
    """Estimate the spot covariance, correlation and beta of two or more instruments.

    Each pair is sampled whenever both legs have traded again, and needs 64 such refresh times. Its returns
    are pre-averaged at two scales, so that noise and asynchrony cancel. Correlation is smoothed over longer
    spans than variance is, so quick moves in beta are those of the two volatilities. The matrix is positive
    semi-definite at every time. `calendar` and the keywords after it are as for `estimate`.

    Args:
        ticks: A polars or pandas frame of `symbol`, `time` and `price`, whose symbols are taken in
            alphabetical order. Or a pandas frame with a DatetimeIndex and a column of prices for each symbol,
            NaN where it did not trade. Or a dict from each symbol to its Series, frame or (times, prices).
        method: "adaptive", our best, or "asve", the paper's section 7 to the letter. That keeps jumps in, has
            no band, and clips the correlation to [−1, 1], since its matrix need not be semi-definite.
        every_seconds: The spacing of the results, which cover the times when all instruments trade. By
            default a minute; less for a short series, and more for one of months.
        remove_jumps: By default true, but for "asve".

    Raises:
        InputError: For ticks that `estimate` refuses, for instruments that hardly overlap in time, and for a
            result of over 30 million covariances.
    """
    keywords = {name: value for name, value in locals().items() if name not in ("ticks", "every_seconds")}
    keywords["remove_jumps"] = method != "asve" if remove_jumps is None else remove_jumps
    fits = {}
    for symbol, columns in split_instruments(ticks).items():
        with _naming(symbol):
            fits[symbol] = estimate(*columns, **keywords)
    sessions, log_prices = zip(*map(_clean_leg, fits.values()), strict=True)
    grid_ns = _common_grid(fits, sessions, every_seconds)
    variance = np.stack([_variance_at(fit, grid_ns) for fit in fits.values()], axis=1)
    sd = np.sqrt(np.maximum(variance, 0.0))
    bound = sd[:, :, None] * sd[:, None, :]
    diagonal = np.arange(len(fits))

    if method == "asve":
        covariance = _asve_covariances(fits, grid_ns, asve_choices(keywords))
        correlation = np.clip(covariance / np.where(bound > 0, bound, np.nan), -1, 1)
        error = np.full_like(bound, np.nan)
    else:
        correlation, error = _correlations(
            fits, [(s.time_ns, p) for s, p in zip(sessions, log_prices, strict=True)], grid_ns
        )
        covariance = correlation * bound
    covariance[:, diagonal, diagonal], correlation[:, diagonal, diagonal] = variance, 1.0
    correlation[bound <= 0] = np.nan
    # tanh(atanh(correlation) ± reach), in a form that holds at ±1 too.
    reach = np.tanh(_BAND_ERRORS * error)
    return Comovement(
        fits=fits,
        time_ns=grid_ns,
        covariance_per_second=covariance,
        correlation=correlation,
        correlation_low=(correlation - reach) / (1 - correlation * reach),
        correlation_high=(correlation + reach) / (1 + correlation * reach),
    )


def _correlations(
    fits: dict[str, Fit], legs: list[tuple[Times, Floats]], grid_ns: Times
) -> tuple[Floats, Floats]:
    """Each pair on its own refresh times, so that a thin instrument costs the other pairs nothing."""
    correlation = np.ones((len(grid_ns), len(fits), len(fits)))
    error = np.zeros_like(correlation)
    for (i, a), (j, b) in combinations(enumerate(fits), 2):
        steps = whole_steps(*legs[i], *legs[j])
        at_ns = steps["time_ns"].copy()
        variances = [_variance_at(fits[symbol], at_ns) for symbol in (a, b)]
        with _naming(f"{a} and {b}"):
            time_ns, *smooth = smooth_correlation(steps, *variances)
        for matrix, values in zip((correlation, error), smooth, strict=True):
            matrix[:, i, j] = matrix[:, j, i] = np.interp(grid_ns, time_ns, values)
    return nearest_correlations(correlation), error


def _asve_covariances(fits: dict[str, Fit], grid_ns: Times, settings: dict[str, Any]) -> Floats:
    from streamvol.estimators.pairs.asve import asve_covariance

    covariance = np.zeros((len(grid_ns), len(fits), len(fits)))
    for (i, a), (j, b) in combinations(enumerate(fits), 2):
        with _naming(f"{a} and {b}"):
            time_ns, values = asve_covariance(fits[a], fits[b], settings)
        covariance[:, i, j] = covariance[:, j, i] = _held(time_ns, values, grid_ns)
    return covariance


def _clean_leg(fit: Fit) -> tuple[Sessions, Floats]:
    """The ticks that count, and their log prices without bad prints."""
    return fit.sessions, clean_ticks(fit.time_ns, fit.price, fit.settings)["log_price"].copy()


def _variance_at(fit: Fit, at_ns: Times) -> Floats:
    variance = _held(fit.time_ns, fit.variance_per_second, at_ns)
    variance[np.abs(variance) < _STILL_VARIANCE_PER_SECOND] = 0.0
    return variance


@kernel
def _held(time_ns: Times, values: Floats, at_ns: Times) -> Floats:
    """The newest value at each of `at_ns`, which are in order; before the first, the first."""
    held, newest = np.empty(len(at_ns)), 0
    for i in range(len(at_ns)):
        while newest + 1 < len(time_ns) and time_ns[newest + 1] <= at_ns[i]:
            newest += 1
        held[i] = values[newest]
    return held


def _default_spacing(trading_seconds: float) -> float:
    """A minute, unless that gives very few points or very many."""
    if trading_seconds < 60 * _FEWEST_GRID_POINTS:
        return float(10.0 ** math.floor(math.log10(max(trading_seconds / _FEWEST_GRID_POINTS, 1e-9))))
    return next((s for s in (60.0, 600.0, 3_600.0) if trading_seconds / s <= _MOST_GRID_POINTS), 86_400.0)


def _common_grid(fits: dict[str, Fit], sessions: Sequence[Sessions], every_seconds: float | None) -> Times:
    if every_seconds is None:
        every_seconds = _default_spacing(min(each.trading_seconds for each in sessions))
    # Otherwise numpy hashes each grid first, which takes minutes on one that is then refused as too fine.
    shared = partial(np.intersect1d, assume_unique=True)
    grid_ns: Times = reduce(shared, (clock_grid(each, every_seconds) for each in sessions))
    if not len(grid_ns):
        spans = "; ".join(
            "{} from {} to {}".format(
                symbol, *np.datetime_as_string(fit.time_ns[[0, -1]].view("M8[ns]"), "m")
            )
            for symbol, fit in list(fits.items())[:4]
        )
        raise InputError(
            f"at no multiple of {every_seconds:g} s do all instruments trade ({spans} UTC); "
            "check dates and zones"
        )
    if len(grid_ns) * len(fits) ** 2 > _MOST_ENTRIES:
        raise InputError(
            f"{len(fits)} instruments at {len(grid_ns):,} times make over {_MOST_ENTRIES:,} covariances; "
            "choose fewer instruments or a wider spacing"
        )
    return grid_ns


@contextmanager
def _naming(subject: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from error
