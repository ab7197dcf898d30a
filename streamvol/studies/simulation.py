"""Seeded ticks whose true variance is known. The defaults are the paper's day (its section 4)."""

import math
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any, Literal

import numpy as np
import polars as pl

from streamvol.core.inputs import Floats, as_time_ns
from streamvol.studies.processes import arrival_fractions, correlate, heston_variance, unit_noise
from streamvol_connectors.errors import InputError, check_choice

_DAY_NS = 86_400 * 10**9
_MOST_TICKS = 100_000_000
_FEW_SYMBOLS = 8


def simulate(
    ticks: int = 15_000,
    *,
    seed: int = 0,
    days: int = 1,
    model: Literal["heston", "constant"] = "heston",
    variance_per_day: float = 1e-5,
    noise: Literal["gaussian", "uniform"] = "gaussian",
    noise_sd: float = 2e-4,
    tick_size: float | None = None,
    jumps_per_day: float = 0.0,
    jump_sd: float = 1e-3,
    jumps_at: Sequence[tuple[float, float]] = (),
    times: Literal["regular", "poisson", "u-shape"] = "regular",
    symbols: Sequence[str] | None = None,
    correlation: float | Sequence[float] | None = None,
    start: Any = datetime(2024, 1, 2, 14, 30, tzinfo=UTC),
    day_seconds: float = 23_400.0,
    start_price: float = 110.0,
    truth: bool = False,
) -> pl.DataFrame:
    """Simulate ticks, and return them as `read_ticks` would: symbol, time and price, in time order.

    The defaults give the paper's day. There can be 100 million ticks in all.

    Args:
        ticks: How many each symbol has on each day.
        seed: With one seed, other noise, rounding or jumps leave the underlying path of the price as it was.
        days: Each opens 24 hours after the one before, where that one's price and variance stopped.
        model: "heston" (κ = 4 a day, ρ = −2/3, ε² = κθ, starting at θ), or "constant".
        variance_per_day: θ, the mean variance of the log price.
        noise: The law of the noise that is added to the log price: "gaussian" or "uniform".
        noise_sd: Its standard deviation.
        tick_size: Round prices to multiples of this.
        jumps_per_day: The mean number of compound Poisson jumps.
        jump_sd: The standard deviation of their centred Gaussian sizes.
        jumps_at: Pairs (when, log return), added to every symbol. 0.5 is the middle of the first day.
        times: "regular" is evenly spaced and "poisson" uniformly random. "u-shape" makes the open and the
            close five times as busy as midday, at the same variance per second. Random times differ by
            symbol.
        symbols: By default SIM, or A and B if a correlation is given.
        correlation: Between the returns of any two symbols. Several values hold for equal parts of each day.
        start: The first day's open.
        day_seconds: Each day's length.
        start_price: The price at the first open.
        truth: Add `true_variance_per_second`, `true_jump` (the log return that jumps added since the symbol's
            previous tick) and, with several symbols, `true_correlation`.
    """
    if symbols is None:
        symbols = ["SIM"] if correlation is None else ["A", "B"]
    symbols = [symbols] if isinstance(symbols, str) else list(symbols)
    steps = np.array(0.0 if correlation is None else correlation, np.float64, ndmin=1)
    start_ns = as_time_ns(start)
    _check_counts(ticks=ticks, days=days, seed=seed, symbols=symbols)
    check_choice("model", model, ("heston", "constant"))
    check_choice("noise", noise, ("gaussian", "uniform"))
    check_choice("times", times, ("regular", "poisson", "u-shape"))
    _check_amounts(variance_per_day=variance_per_day, noise_sd=noise_sd, jump_sd=jump_sd)
    _check_amounts(jumps_per_day=jumps_per_day, tick_size=tick_size or 0.0, start_price=start_price)
    _check_calendar(start_ns, days, day_seconds, jumps_at)
    if (ticks + jumps_per_day) * days * len(symbols) > _MOST_TICKS:
        raise InputError(
            f"one simulation holds at most {_MOST_TICKS:,} ticks and jumps; make several smaller ones"
        )
    if correlation is not None:
        _check_correlation(steps, len(symbols))

    # A stream for each ingredient, so that changing the noise, say, leaves the efficient price as it was.
    clock_rng, price_rng, variance_rng, jump_rng, noise_rng = np.random.default_rng(seed).spawn(5)
    day = np.repeat(np.arange(days), ticks)
    fractions = [arrival_fractions(clock_rng, times, days, ticks) for _ in symbols]
    clocks = [day + fraction for fraction in fractions]
    # Stepping every symbol at every symbol's ticks costs the square of their number, unless they coincide.
    is_joint = times == "regular" or len(symbols) <= _FEW_SYMBOLS or steps.min() < 0
    moves = (_joint_moves if is_joint else _factor_moves)(price_rng, clocks, steps)

    frames = []
    for symbol, fraction, (clock, shock) in zip(symbols, fractions, moves, strict=True):
        step_days = np.diff(clock, prepend=0.0)
        if model == "heston":
            variance = heston_variance(
                step_days, shock, variance_rng.standard_normal(len(clock)), variance_per_day
            )
        else:
            variance = np.full(len(clock), float(variance_per_day))
        traded = np.searchsorted(clock, day + fraction)
        efficient = np.cumsum(np.sqrt(variance * step_days) * shock - variance * step_days / 2)[traded]
        jump = _jumps(jump_rng, clock[traded], jumps_per_day * days, jump_sd, jumps_at)
        log_price = efficient + np.cumsum(jump) + noise_sd * unit_noise(noise_rng, noise, len(day))
        time_ns = start_ns + day * _DAY_NS + np.rint(fraction * day_seconds * 1e9).astype(np.int64)
        columns = {"time": time_ns, "price": _quoted(log_price, start_price, tick_size)}
        if truth:
            columns |= {"true_variance_per_second": variance[traded] / day_seconds, "true_jump": jump}
            if len(symbols) > 1:
                columns["true_correlation"] = _correlation_at(clock[traded], steps)
        frames.append(pl.DataFrame(columns).select(pl.lit(symbol).alias("symbol"), pl.all()))
    frame = pl.concat(frames).cast({"time": pl.Datetime("ns", "UTC")})
    return frame.sort("time", maintain_order=True) if len(symbols) > 1 else frame


def _joint_moves(
    rng: np.random.Generator, clocks: list[Floats], steps: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """For each symbol: the times of all symbols' ticks, in days, and its standard normal shock up to each."""
    union = np.unique(np.concatenate(clocks))
    if len(clocks) > _FEW_SYMBOLS and len(clocks) * len(union) > _MOST_TICKS:
        raise InputError(
            f"with a negative correlation and random times, symbols × all ticks is at most {_MOST_TICKS:,}; "
            "give fewer, or regular times"
        )
    for shock in correlate(rng.standard_normal((len(clocks), len(union))), _correlation_at(union, steps)):
        yield union, shock


def _factor_moves(
    rng: np.random.Generator, clocks: list[Floats], steps: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """The same on each symbol's own times, as a common factor plus a move of its own. Needs `steps` >= 0."""
    union = np.unique(np.concatenate(clocks))
    step_days, correlation = np.diff(union, prepend=0.0), _correlation_at(union, steps)
    factor = np.cumsum(np.sqrt(correlation * step_days) * rng.standard_normal(len(union)))
    own_days = np.cumsum((1 - correlation) * step_days)
    for clock in map(np.unique, clocks):
        at, days = union.searchsorted(clock), np.diff(clock, prepend=0.0)
        own = np.sqrt(np.diff(own_days[at], prepend=0.0)) * rng.standard_normal(len(clock))
        yield clock, (np.diff(factor[at], prepend=0.0) + own) / np.sqrt(np.where(days > 0, days, 1.0))


def _correlation_at(clock: Floats, steps: Floats) -> Floats:
    return steps[(clock % 1 * len(steps)).astype(np.intp)]


def _jumps(
    rng: np.random.Generator, clock: Floats, expected: float, sd: float, placed: Sequence[tuple[float, float]]
) -> Floats:
    """The log return that jumps add at each tick: a jump shows at the first tick from its time on."""
    count = rng.poisson(expected)
    when = np.r_[rng.uniform(clock[0], clock[-1], count), [when for when, _ in placed]]
    size = np.r_[rng.normal(0.0, sd, count), [size for _, size in placed]]
    total = np.zeros(len(clock))
    np.add.at(total, np.minimum(np.searchsorted(clock, when), len(clock) - 1), size)
    return total


def _quoted(log_price: Floats, start_price: float, tick_size: float | None) -> Floats:
    with np.errstate(over="ignore"):
        price = start_price * np.exp(log_price)
    if tick_size:
        # The second rounding turns 110.01000000000001 into 110.01.
        decimals = -int(Decimal(str(tick_size)).as_tuple().exponent)
        price = np.round(np.round(price / tick_size) * tick_size, decimals)
    if not (price.min() > 0 and price.max() < np.inf):
        raise InputError("a price reached zero or infinity; check start_price, tick_size and the variances")
    return price


def _check_counts(*, ticks: int, days: int, seed: int, symbols: list[str]) -> None:
    for name, value, least in (("ticks", ticks, 1), ("days", days, 1), ("seed", seed, 0)):
        if not isinstance(value, int | np.integer) or value < least:
            raise InputError(f"{name} must be a whole number from {least} up, not {value!r}")
    if not symbols or not all(symbols) or len(set(symbols)) < len(symbols):
        raise InputError(f"symbols must be distinct names, not {symbols!r}")


def _check_amounts(**amounts: float) -> None:
    for name, value in amounts.items():
        if not 0 <= value < math.inf:
            raise InputError(f"{name} must be finite and not negative, not {value!r}")


def _check_calendar(
    start_ns: int, days: int, day_seconds: float, placed: Sequence[tuple[float, float]]
) -> None:
    if not 0 < day_seconds <= 86_400:
        raise InputError(f"day_seconds must be above 0 and at most 86400, not {day_seconds!r}")
    as_time_ns(start_ns + int(days) * _DAY_NS)
    for when, size in placed:
        if not (0 < when < days and math.isfinite(size)):
            raise InputError(
                f"a jump needs a time between 0 and {days} days and a finite size, not {when}, {size}"
            )


def _check_correlation(steps: Floats, symbols: int) -> None:
    if symbols < 2:
        raise InputError("a correlation needs at least two symbols")
    lowest = -1 / (symbols - 1)
    if steps.ndim != 1 or not len(steps) or not np.all((lowest <= steps) & (steps <= 1)):
        raise InputError(f"the correlation of {symbols} symbols must lie between {lowest:.3g} and 1")
