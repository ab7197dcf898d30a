"""The signature plot: how the measured variance depends on the scale at which it is measured."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from streamvol.core.inputs import Floats
from streamvol.core.results import as_pandas
from streamvol.estimators.asve.preaverage import SHORTEST_BLOCK, longest_block, pre_averaged_values
from streamvol.estimators.hindsight.estimate import estimate
from streamvol.estimators.hindsight.sessions import find_sessions
from streamvol_connectors.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_SINE = 4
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
    sessions = find_sessions(fit.time_ns, fit.settings)
    log_price = sessions.spliced_log_price(fit.price)
    longest = longest_block(len(log_price))
    if lengths is None:
        ladder = (step * 10**power for power in range(10) for step in (1, 2, 3, 5, 7))
        lengths = [k for k in ladder if k <= len(log_price) / _FEWEST_DEFAULT_BLOCKS]
        lengths += [fit.block_ticks] if fit.block_ticks <= longest else []
    wanted = list(lengths) if isinstance(lengths, Iterable) else [lengths]
    if not wanted or not all(isinstance(k, int | np.integer) and 1 <= k <= longest for k in wanted):
        raise InputError(
            f"for {len(log_price):,} ticks, block lengths must be whole numbers from 1 to {longest:,}"
        )

    wait_seconds = sessions.trading_seconds / max(len(log_price) - len(sessions.starts), 1)
    rows = [
        (k, k * wait_seconds, _realised(log_price, k), _pre_averaged(log_price, k), k == fit.block_ticks)
        for k in sorted({int(k) for k in wanted})
    ]
    variances = dict.fromkeys(("block_seconds", "realised_variance", "pre_averaged_variance"), float)
    return Signature(
        fit.block_ticks, pl.DataFrame(rows, {"block_ticks": int, **variances, "chosen": bool}, orient="row")
    )


def _realised(log_price: Floats, block_ticks: int) -> float:
    returns = log_price[block_ticks:] - log_price[:-block_ticks]
    return float(np.mean(returns**2)) * (len(log_price) - 1) / block_ticks


def _pre_averaged(log_price: Floats, block_ticks: int) -> float | None:
    if block_ticks < SHORTEST_BLOCK:
        return None
    stride = max(block_ticks // _WINDOWS_PER_BLOCK, 1)
    values = pre_averaged_values(log_price, _SINE, block_ticks, discrete=True, stride=stride)
    return float(values.mean()) * (len(log_price) - 1)
