"""What every hindsight method returns."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamvol.estimators.hindsight.sessions import Sessions


@dataclass(frozen=True, eq=False, kw_only=True)
class SpotPath:
    """The spot variance of a whole series. Every array but `jumps` has one value per input tick."""

    variance_per_tick: NDArray[np.float64]
    """The variance that one tick adds."""
    ticks_per_second: NDArray[np.float64]
    """The trading intensity."""
    variance_per_second: NDArray[np.float64]
    """The variance per tick times the intensity."""
    band_factor: NDArray[np.float64] | None
    """The 90% band is the volatility divided and multiplied by this. None for a method without a band."""
    integrated_variance: float
    """The continuous part: without jumps, and without the returns over gaps."""
    jumps: NDArray[np.void]
    """A structured array with the numeric fields of a `Jump`, such as `jumps["size"]`. Sizes are settled."""
    seconds_per_year: float
    """By which volatilities are annualised: the setting, or the time that the instrument trades."""
    noise_sd: float
    """The standard deviation of the microstructure noise in the log price."""
    block_ticks: int
    """The length of the pre-averaging blocks that were used."""
    drops: dict[str, int]
    """Ticks left out of the estimate, by reason."""
    _sessions: Sessions | None = None
    """If the method has found them on its way."""
