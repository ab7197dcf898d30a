"""The signature plot: how the measured variance depends on the scale at which it is measured."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from streamvol.core.compiling import hot_step, kernel
from streamvol.core.inputs import Floats
from streamvol.core.results import as_pandas
from streamvol.estimators.asve.functions import block_weights, discrete_gain
from streamvol.estimators.asve.preaverage import SHORTEST_BLOCK, longest_block
from streamvol.estimators.hindsight.estimate import estimate
from streamvol_connectors.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_SINE = 4
_LANES = 512
# More overlap than this gains no precision, and would make the cost grow with the block.
_WINDOWS_PER_BLOCK = 4
# Longer blocks than a series has this many of measure chance more than the signature.
_FEWEST_DEFAULT_BLOCKS = 30


@dataclass(frozen=True, eq=False, repr=False)
class Signature:
    """The variance of a whole series, jumps and bad prints included, as measured with each block length."""

    block_ticks: int
    """The length that `estimate` chooses for these ticks."""
    _table: pl.DataFrame

    def to_polars(self) -> pl.DataFrame:
        """One row per block length; `chosen` marks that of `estimate`.

        `realised_variance` sums squared returns over `block_ticks` ticks, averaged over where they start.
        `pre_averaged_variance` takes independent noise out as well, so it is flat where that is all the noise
        there is. `block_seconds` is a block's mean duration.
        """
        return self._table

    def to_pandas(self) -> "pd.DataFrame":
        """The same, for pandas."""
        return as_pandas(self._table, None)

    def plot(self, path: str | Path | None = None) -> "Figure":
        """Draw both variances against the block length. Save it if `path` is given."""
        from streamvol.plots.signature import plot_signatures

        return plot_signatures({"": (self._table, self.block_ticks)}, path)

    def __repr__(self) -> str:
        return f"<Signature at {len(self._table)} block lengths; estimate chooses {self.block_ticks} ticks>"


def signature(
    time_ns: Any,
    price: Any = None,
    lengths: Iterable[int] | None = None,
    *,
    calendar: str | None = None,
    trading_hours: str | None = None,
    tz: str | None = None,
) -> Signature:
    """Measure the variance with blocks of each of `lengths` ticks. A good length is where it levels off.

    By default the lengths run from one tick to a thirtieth of the series. Returns over nights are left out.
    The ticks and the other keywords are as for `estimate`.

    A curve that still rises means that prices trend over that many ticks, and one that still falls means that
    the noise lasts that long. To overrule the estimator's own choice, pass a length as `block_ticks`.
    """
    fit = estimate(time_ns, price, calendar=calendar, trading_hours=trading_hours, tz=tz)
    sessions, prices, chosen = fit.sessions, fit.price, fit.block_ticks
    del fit  # Its paths take more memory than all that follows.
    log_price = sessions.spliced_log_price(prices)
    squares = np.ediff1d(log_price, to_begin=0.0)
    squares **= 2
    longest = longest_block(len(log_price))
    if lengths is None:
        ladder = (step * 10**power for power in range(10) for step in (1, 2, 3, 5, 7))
        lengths = [k for k in ladder if k <= len(log_price) / _FEWEST_DEFAULT_BLOCKS]
        lengths += [chosen] if chosen <= longest else []
    wanted = list(lengths) if isinstance(lengths, Iterable) else [lengths]
    if not wanted or not all(isinstance(k, int | np.integer) and 1 <= k <= longest for k in wanted):
        raise InputError(
            f"for {len(log_price):,} ticks, block lengths must be whole numbers from 1 to {longest:,}"
        )

    wait_seconds = sessions.trading_seconds / max(len(log_price) - len(sessions.starts), 1)
    rows = [
        (k, k * wait_seconds, _realised(log_price, k), _pre_averaged(log_price, squares, k), k == chosen)
        for k in sorted({int(k) for k in wanted})
    ]
    variances = dict.fromkeys(("block_seconds", "realised_variance", "pre_averaged_variance"), float)
    return Signature(
        chosen, pl.DataFrame(rows, {"block_ticks": int, **variances, "chosen": bool}, orient="row")
    )


def _realised(log_price: Floats, block_ticks: int) -> float:
    count = len(log_price) - block_ticks
    return (
        _squared_differences(log_price[block_ticks:], log_price) / count * (len(log_price) - 1) / block_ticks
    )


@kernel
def _squared_differences(ends: Floats, starts: Floats) -> float:
    """Summed in lanes, which the processor works on side by side."""
    lanes = np.zeros(_LANES)
    for first in range(0, len(ends), _LANES):
        own_ends, own_starts = ends[first : first + _LANES], starts[first:]
        for i in range(len(own_ends)):
            lanes[i] += (own_ends[i] - own_starts[i]) ** 2
    return float(lanes.sum())


def _pre_averaged(log_price: Floats, squares: Floats, block_ticks: int) -> float | None:
    """The mean of `pre_averaged_values`, which is far quicker to work out than each of them.

    `squares` are those of the returns into each tick.
    """
    if block_ticks < SHORTEST_BLOCK:
        return None
    weights, stride = block_weights(_SINE, block_ticks), max(block_ticks // _WINDOWS_PER_BLOCK, 1)
    count, first = divmod(len(log_price) - len(weights) + stride, stride)
    averages = _squared_averages(log_price[first:], weights, stride, count)
    bias = float(np.sum(weights**2 * _sums_by_place(squares[first:], len(weights), stride, count))) / 2
    return (averages - bias) / count / discrete_gain(weights) * (len(log_price) - 1)


@kernel
def _squared_averages(log_price: Floats, weights: Floats, stride: int, count: int) -> float:
    """The sum of Ȳ² over `count` windows. Four go side by side, so that no addition waits for another."""
    total, width, quarter = 0.0, len(weights) - 1, count // 4
    for i in range(quarter):
        a = b = c = d = 0.0
        start, apart = i * stride, quarter * stride
        for j in range(width // 2):
            a += _term(log_price, weights, start, j)
            b += _term(log_price, weights, start + apart, j)
            c += _term(log_price, weights, start + 2 * apart, j)
            d += _term(log_price, weights, start + 3 * apart, j)
        total += a * a + b * b + c * c + d * d
    for i in range(4 * quarter, count):
        a = 0.0
        for j in range(width // 2):
            a += _term(log_price, weights, i * stride, j)
        total += a * a
    return total


@hot_step
def _term(log_price: Floats, weights: Floats, start: int, j: int) -> float:
    """Unsigned indexes need no check for a count from the end."""
    early, late = np.uint64(start + j), np.uint64(start + len(weights) - 1 - j)
    return float(weights[j] * (log_price[early] - log_price[late]))


def _sums_by_place(values: Floats, width: int, stride: int, count: int) -> Floats:
    """For each place in a window, the sum of the values there over `count` windows."""
    sums = np.empty(width)
    sums[:stride] = np.einsum("ij->j", values[: count * stride].reshape(count, stride))
    for start in range(stride, width, stride):  # The same windows but the first, and one more.
        before = slice(start - stride, min(start, width - stride))
        sums[start : start + stride] = sums[before] - values[before] + values[count * stride :][before]
    return sums
