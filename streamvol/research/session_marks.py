"""What the daily table takes from a market's rolls and its calendar of releases."""

from dataclasses import replace

import numpy as np

from streamvol.core.inputs import Times
from streamvol.core.news import News
from streamvol.engine.frames import Prices


class Unroller:
    """Takes the steps at named rolls out of one symbol's prices, a part at a time and in order."""

    def __init__(self, rolls: Times) -> None:
        self._rolls, self._factor = rolls, 1.0
        self._passed, self._price = 0, np.nan

    def __call__(self, own: Prices) -> Prices:
        if not (len(self._rolls) and len(own.time_ns)):
            return own
        bars, usable = own.bars, np.flatnonzero((own.price > 0) & (own.price < np.inf))
        first = own.price if bars is None else np.where(bars["open"] > 0, bars["open"], own.price)
        passed = self._rolls.searchsorted(own.time_ns[usable] - (bars is not None), "right")
        before, steps = np.r_[self._price, own.price[usable]], np.ones(len(own.price))
        spoilt: list[int] = []
        for place in np.flatnonzero(np.diff(passed, prepend=self._passed)).tolist():
            row = usable[place]
            # A roll within a bar comes after its open.
            is_within = bars is not None and self._rolls[passed[place] - 1] > bars["start_ns"][row]
            spoilt += [row] * int(is_within)
            steps[row] = np.nan_to_num(before[place] / (own.price if is_within else first)[row], nan=1.0)
        factors = np.cumprod(np.r_[self._factor, steps])[1:]
        self._factor, self._passed, self._price = factors[-1], np.r_[self._passed, passed][-1], before[-1]
        if bars is None:
            return replace(own, price=own.price * factors)
        bars = bars.copy()
        for name in ("open", "high", "low", "close"):
            bars[name] *= factors
        for name in ("open", "high", "low"):
            bars[name][spoilt] = bars["close"][spoilt]
        return replace(own, price=bars["close"], bars=bars)


def releases_in(session: Prices, symbol: str, news: News | None) -> str | None:
    """The names of the most important releases from its first price to its last."""
    if not news:
        return None
    return news.label(news.between(session.time_ns.item(0), session.time_ns.item(-1)), symbol) or None
