"""The choices that the paper offers, or leaves open."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal

import pywt

from streamvol.estimators.asve.functions import PreAverage, normalised
from streamvol_connectors.errors import InputError

_CHOICES = {
    "normalisation": ("integral", "discrete"),
    "thresholding": ("sure", "hard", "soft"),
    "jump_tests": ("both", "scan", "increment"),
}


@dataclass(frozen=True, kw_only=True)
class AsveSettings:
    """The keywords that `estimate` takes with `method="asve"`. The defaults are the paper's."""

    pre_average: PreAverage = 4
    c_star: float | None = None
    """c over the signal-to-noise ratio. By default Table 1's, or Lemma 3.1's for a function not in it."""
    normalisation: Literal["integral", "discrete"] = "integral"
    """The paper scales λ by an integral. Scaling by the weights' sum takes the bias out of short blocks."""
    wavelet: str = "haar"
    thresholding: Literal["sure", "hard", "soft"] = "sure"
    threshold: float | None = None
    """For hard and soft thresholding, in standard deviations. By default √(2 log M), for M values."""
    j0: int | None = None
    """The coarsest level that is thresholded. The three levels follow the number of blocks unless given."""
    j1: int | None = None
    """The finest level that is kept."""
    j_interval: int | None = None
    """j_I: a coefficient's standard deviation is measured over at least 2^−j_I of the series."""
    jump_tests: Literal["both", "scan", "increment"] = "both"
    scan_threshold: float = 2.81

    def __post_init__(self) -> None:
        normalised(self.pre_average)
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
        for name in ("c_star", "threshold", "scan_threshold"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and 0 < float(value) < math.inf):
                raise InputError(f"{name} must be positive and finite, not {value!r}")
        if self.threshold is not None and self.thresholding == "sure":
            raise InputError("SURE chooses its own threshold; set thresholding to hard or soft to give one")
        levels = [level for level in (self.j0, self.j_interval, self.j1) if level is not None]
        if not all(isinstance(level, Integral) and level >= 0 for level in levels) or levels != sorted(
            levels
        ):
            raise InputError("the levels must be whole numbers with 0 <= j0 <= j_interval <= j1")
        if self.wavelet not in pywt.wavelist(kind="discrete") or not pywt.Wavelet(self.wavelet).orthogonal:
            raise InputError(
                f"wavelet must be orthogonal, such as haar, db2, sym4 or coif1, not {self.wavelet!r}"
            )
