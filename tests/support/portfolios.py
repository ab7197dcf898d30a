"""Markets whose correlations are known, made without the product's own simulator."""

import numpy as np
import polars as pl

SECOND, MINUTE = 10**9, 60 * 10**9
START_NS = 1_700_006_400 * SECOND  # a midnight in UTC
SD_PER_SECOND = 1e-4


def paths(loadings, steps, *, seed=0, step_s=1):
    """Log prices, [step, symbol]. Two symbols' correlation is the product of their loadings."""
    rng, loadings = np.random.default_rng(seed), np.array(list(loadings.values()))
    common, own = rng.standard_normal((steps, 1)), rng.standard_normal((steps, len(loadings)))
    return np.cumsum(common * loadings + own * np.sqrt(1 - loadings**2), axis=0) * SD_PER_SECOND * step_s**0.5


def ticks_of(symbols, log_prices, *, wait_s=2, noise_sd=0.0, seed=1):
    """Each symbol trades in some of the seconds, at random."""
    rng = np.random.default_rng(seed)
    second, column = np.nonzero(rng.random(log_prices.shape) < 1 / np.asarray(wait_s))
    price = 100 * np.exp(log_prices[second, column] + noise_sd * rng.standard_normal(len(second)))
    time = pl.Series(START_NS + second * SECOND).cast(pl.Datetime("ns", "UTC"))
    return pl.DataFrame({"symbol": np.array(list(symbols))[column], "time": time, "price": price})


def bars_of(symbols, log_prices, *, minutes=1):
    """Closes alone, and none where the price is NaN."""
    row, column = np.nonzero(np.isfinite(log_prices))
    end = pl.Series(START_NS + (row + 1) * minutes * MINUTE)
    times = {"start": end - minutes * MINUTE, "end": end}
    return pl.DataFrame(
        {"symbol": np.array(list(symbols))[column]}
        | {name: time.cast(pl.Datetime("ns", "UTC")) for name, time in times.items()}
        | {"close": 100 * np.exp(log_prices[row, column])}
    )


def seconds(column="time"):
    return (pl.col(column).cast(pl.Int64) - START_NS) // SECOND


def in_turns(ticks, turn_s):
    """Frames of one symbol each, in which the symbols take turns, last first."""
    order = ticks.with_columns(turn=seconds() // turn_s).sort(
        "turn", "symbol", descending=[False, True], maintain_order=True
    )
    return order.partition_by("turn", "symbol")
