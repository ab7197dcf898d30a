"""What `covolatility` returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from streamvol.core.inputs import Floats, Times
from streamvol.core.results import as_pandas
from streamvol.estimators.hindsight.fit import Fit, chart_of, market_zone

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comovement:
    """How instruments move together, on a clock grid. Matrices are indexed [time, a, b] in `symbols`' order.

    Covariances are of log prices and exclude jumps. Where a variance is not positive, as ASVE's can fail to
    be, the correlation and the beta that would divide by it are NaN.
    """

    fits: Mapping[str, Fit]
    """Each instrument by itself. Its variance per second is on the diagonal."""
    time_ns: Times
    """The grid, over the times when all instruments trade."""
    covariance_per_second: Floats
    """Positive semi-definite at every time, except by the method "asve"."""
    correlation: Floats
    """From −1 to 1, and NaN where a price does not move."""
    correlation_low: Floats
    """With `correlation_high`, a 90% band. NaN for ASVE, which has none."""
    correlation_high: Floats

    @property
    def symbols(self) -> tuple[str, ...]:
        """In the order in which they were given."""
        return tuple(self.fits)

    @cached_property
    def beta(self) -> Floats:
        """Of a on b: the covariance over the variance of b."""
        variance = np.diagonal(self.covariance_per_second, axis1=1, axis2=2)
        return np.asarray(self.covariance_per_second / np.where(variance > 0, variance, np.nan)[:, None, :])

    def to_polars(self) -> "pl.DataFrame":
        """One row per pair and time, with null for NaN."""
        import polars as pl

        time = pl.Series(self.time_ns).cast(pl.Datetime("ns", "UTC"))
        names = ("covariance_per_second", "correlation", "correlation_low", "correlation_high", "beta")
        frames = []
        for (a, symbol_a), (b, symbol_b) in combinations(enumerate(self.symbols), 2):
            columns = {name: getattr(self, name)[:, a, b] for name in names}
            columns["variance_a_per_second"] = self.covariance_per_second[:, a, a]
            columns["variance_b_per_second"] = self.covariance_per_second[:, b, b]
            pair = {"symbol_a": symbol_a, "symbol_b": symbol_b, "time": time}
            frames.append(pl.DataFrame(pair | columns, nan_to_null=True))
        return pl.concat(frames)

    def to_pandas(self) -> "pd.DataFrame":
        """The same, indexed by time in the zone of the first instrument's input."""
        first = self.fits[self.symbols[0]]
        return as_pandas(self.to_polars(), first.zone, "time", first.settings.zone)

    def plot(self, path: str | Path | None = None, *, tz: str | None = None) -> "Figure":
        """Draw prices, volatilities, correlation and beta. Save the figure if `path` is given."""
        from streamvol.plots.covolatility import PairColumns, plot_comovement

        first = self.fits[self.symbols[0]]
        charts = {symbol: partial(chart_of, fit) for symbol, fit in self.fits.items()}
        matrices = self.correlation, self.correlation_low, self.correlation_high, self.beta
        columns = PairColumns(charts, first.settings.method, first.seconds_per_year, self.time_ns, *matrices)
        return plot_comovement(columns, path, tz=tz or market_zone(first))

    def __repr__(self) -> str:
        more = f" and {len(self.fits) - 5} more" if len(self.fits) > 5 else ""
        return f"<Comovement of {', '.join(self.symbols[:5])}{more} at {len(self.time_ns):,} times>"
