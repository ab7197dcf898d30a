"""Prices without the steps at named splits and rolls."""

import numpy as np
from numpy.typing import NDArray

from streamvol.core.inputs import Floats, Times

Bars = NDArray[np.void] | None


class Unroller:
    """Takes the steps at named rolls out of one symbol's prices, a part at a time and in order."""

    def __init__(self, rolls: Times) -> None:
        self._rolls, self._factor = rolls, 1.0
        self._passed, self._price = 0, np.nan

    def __call__(self, time_ns: Times, price: Floats, bars: Bars) -> tuple[Floats, Bars]:
        """The prices anew, and the `bars` if those are their ends and closes."""
        if not (len(self._rolls) and len(time_ns)):
            return price, bars
        usable = np.flatnonzero((price > 0) & (price < np.inf))
        first = price if bars is None else np.where(bars["open"] > 0, bars["open"], price)
        passed = self._rolls.searchsorted(time_ns[usable] - (bars is not None), "right")
        before, steps = np.r_[self._price, price[usable]], np.ones(len(price))
        spoilt: list[int] = []
        for place in np.flatnonzero(np.diff(passed, prepend=self._passed)).tolist():
            row = usable[place]
            # A roll within a bar comes after its open.
            is_within = bars is not None and self._rolls[passed[place] - 1] > bars["start_ns"][row]
            spoilt += [row] * int(is_within)
            steps[row] = np.nan_to_num(before[place] / (price if is_within else first)[row], nan=1.0)
        factors = np.cumprod(np.r_[self._factor, steps])[1:]
        self._factor, self._passed, self._price = factors[-1], np.r_[self._passed, passed][-1], before[-1]
        if bars is None:
            return price * factors, None
        bars = bars.copy()
        for name in ("open", "high", "low", "close"):
            bars[name] *= factors
        for name in ("open", "high", "low"):
            bars[name][spoilt] = bars["close"][spoilt]
        return bars["close"], bars
