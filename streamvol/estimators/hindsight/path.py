"""What every hindsight method returns."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False, kw_only=True)
class SpotPath:
    """The spot variance of a whole series. Every array but `jumps` has one value per input tick."""

    variance_per_tick: NDArray[np.float64]
    ticks_per_second: NDArray[np.float64]
    variance_per_second: NDArray[np.float64]
    band_factor: NDArray[np.float64] | None
    """The 90% band is the volatility divided and multiplied by this. None for a method without a band."""
    integrated_variance: float
    """The continuous part: without jumps, and without the returns over gaps."""
    jumps: NDArray[np.void]
    """With the columns `records.JUMP_COLUMNS`."""
    seconds_per_year: float
    """By which volatilities are annualised: the setting, or the time that the instrument trades."""
    noise_sd: float
    block_ticks: int
    drops: dict[str, int]
    """Ticks left out of the estimate, by reason."""
