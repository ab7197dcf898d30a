"""Correlations scaled by each symbol's forecast, and what follows for a book: its risk, and its hedge."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from itertools import repeat
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from streamvol.core.book_events import Risk, Unpriced
from streamvol.core.compiling import kernel
from streamvol.core.inputs import Floats
from streamvol.core.public import public
from streamvol.core.tables import counted
from streamvol.estimators.market.correlation import MOST_SYMBOLS
from streamvol.estimators.market.definite import Matrix
from streamvol.estimators.market.params import FITTED
from streamvol_connectors.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_LARGEST_AMOUNT = 1e30


@public
@dataclass(frozen=True, eq=False, repr=False)
class Covariance:
    """The covariance of the symbols' log returns over `horizon_s` seconds from `time_ns`, jumps included."""

    symbols: tuple[str, ...]
    """Those that have a forecast, in the order of the rows and the columns."""
    time_ns: int
    horizon_s: float
    sd: Floats
    """The root of each symbol's own forecast of its variance."""
    unpriced: dict[str, Unpriced]
    """As in a `Risk`."""
    _correlation: Matrix

    @cached_property
    def matrix(self) -> Floats:
        """The covariance matrix, in the order of `symbols`. It is always positive definite."""
        _scale(self._correlation, self.sd, matrix := np.empty(self._correlation.shape))
        return matrix

    @cached_property
    def correlation(self) -> Floats:
        """The correlation matrix, which is also positive definite."""
        return self._correlation.astype(np.float64)

    def to_pandas(self) -> "pd.DataFrame":
        """`matrix`, labelled with the symbols."""
        import pandas as pd

        return pd.DataFrame(self.matrix, self.symbols, self.symbols)

    def __repr__(self) -> str:
        unpriced = f", {len(self.unpriced):,} unpriced" if self.unpriced else ""
        return f"<Covariance of {counted(len(self.symbols), 'symbol')} over {self.horizon_s:g} s{unpriced}>"


def as_positions(positions: Any) -> dict[str, float]:
    """Money by symbol, from a mapping or a pandas Series. Positions of zero are left out."""
    if not hasattr(positions, "items"):
        raise InputError(f"positions map symbols to money, as in {{'IBM': 2e6}}, not {positions!r:.40}")
    held: dict[str, float] = {}
    for symbol, amount in positions.items():
        if not (type(amount) is float and type(symbol) is str and abs(amount) < _LARGEST_AMOUNT):
            symbol, amount = _checked(symbol, amount)
        if amount:
            held[symbol] = held.get(symbol, 0.0) + amount  # a Series may name a symbol twice
    if len(held) > MOST_SYMBOLS:
        raise InputError(f"the book has {len(held):,} positions; at most {MOST_SYMBOLS:,} are allowed")
    return held


def _checked(symbol: Any, amount: Any) -> tuple[str, float]:
    if isinstance(symbol, str) and isinstance(amount, Real | Decimal) and not isinstance(amount, bool):
        with suppress(OverflowError, ValueError):
            if abs(float(amount)) < _LARGEST_AMOUNT:
                return str(symbol), float(amount)
    raise InputError(f"a position is a symbol and an amount of money, not {symbol!r:.40}: {amount!r:.40}")


def risk_of(positions: Mapping[str, float], covariance: Covariance, book: str = "") -> Risk:
    """`covariance` is of the positions' symbols."""
    exposures = _amounts(positions, covariance.symbols) * covariance.sd
    parts = exposures * _product(covariance._correlation, exposures)
    sd = math.sqrt(parts.sum()) if covariance.symbols or not positions else math.nan
    contributions = dict(zip(covariance.symbols, (parts / (sd or 1)).tolist(), strict=True))
    loss_95, loss_99, shortfall_99 = (sd * sds for sds in FITTED.tail_sds)
    when = covariance.time_ns, covariance.horizon_s
    return Risk(book, *when, sd, loss_95, loss_99, shortfall_99, contributions, covariance.unpriced)


def hedge_of(
    positions: Mapping[str, float], using: Sequence[str], covariance: Covariance
) -> dict[str, float]:
    """The money to add in each of `using` that leaves the least variance. `covariance` covers both."""
    for symbol, reason in covariance.unpriced.items():
        if reason != "closed" or symbol in using:
            raise InputError(f"no hedge is known while {symbol} is {reason}; leave it out, or wait")
    place_of = {symbol: place for place, symbol in enumerate(covariance.symbols)}
    places = np.array([place_of[symbol] for symbol in using], np.int64)
    pull = _product(covariance._correlation, _amounts(positions, covariance.symbols) * covariance.sd)
    exposures = np.linalg.solve(covariance._correlation[np.ix_(places, places)], -pull[places])
    return dict(zip(using, (exposures / covariance.sd[places]).tolist(), strict=True))


def _amounts(positions: Mapping[str, float], symbols: Sequence[str]) -> Floats:
    return np.fromiter(map(positions.get, symbols, repeat(0.0)), np.float64, len(symbols))


@kernel
def _scale(correlation: Any, sd: Any, matrix: Any) -> None:
    for i in range(len(sd)):
        row, scaled, own = correlation[i], matrix[i], sd[i]
        for j in range(len(sd)):
            scaled[j] = row[j] * (own * sd[j])


@kernel
def _product(correlation: Any, exposures: Any) -> Any:
    """In double precision, for which BLAS would need a copy of the matrix."""
    product = np.zeros(len(exposures))
    for i in range(len(exposures)):
        row, exposure = correlation[i], exposures[i]
        for j in range(len(exposures)):
            product[j] += row[j] * exposure
    return product
