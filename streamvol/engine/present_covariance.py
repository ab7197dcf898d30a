"""The covariance of this very moment: the books' correlations, scaled by the estimators' own forecasts."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamvol.core.book_events import Unpriced
from streamvol.core.calendars import MarketHours
from streamvol.core.horizons import CLOSE, AnyHorizon, Horizon, as_horizon
from streamvol.core.inputs import Floats
from streamvol.core.times import read_time
from streamvol.engine.books import LiveBooks
from streamvol.engine.cross_section import look_up, places_where
from streamvol.engine.engine import Engine
from streamvol.engine.table import NONE, Ints, Rows
from streamvol.estimators.market.covariance import Covariance
from streamvol_connectors.errors import InputError

LATENESS_S = 60.0
"""The allowance where nobody waits for the minutes to close, since the variances are the present ones."""

# Bounds: how far one symbol may be ahead of all others and still tell the time, and a caller behind.
_LONGEST_LEAD_NS = 1_800 * 10**9
_CLOCK_SKEW_NS = 60 * 10**9


def as_symbols(symbols: Iterable[str], name: str) -> list[str]:
    """A user's list, which was given for that keyword."""
    if isinstance(symbols, str) or not isinstance(symbols, Iterable):
        raise InputError(f"{name} takes a list of symbols, such as ['SPY'], not {symbols!r:.40}")
    chosen = list(map(str, symbols))
    if len(set(chosen)) < len(chosen):
        raise InputError(f"{name} names {Counter(chosen).most_common(1)[0][0]} twice")
    return chosen


def present_covariance(
    engine: Engine, live: LiveBooks, symbols: Sequence[str], horizon: AnyHorizon, time: Any = None
) -> Covariance:
    """Of distinct symbols, from `time`, which by default is that of the market's newest tick.

    The close is that of the symbol that trades longest.
    """
    horizon, now_ns = as_horizon(horizon), _now_ns(engine, live, time)
    section, open_spans = live.books.cross_section, live.cutter.open_spans
    slots, followed = look_up(engine.slots.slot_of, symbols), look_up(section.number_of, symbols)
    is_known = (slots >= 0) & (followed >= 0)
    unpriced: dict[str, Unpriced] = {
        symbols[place]: "warming_up" if slots[place] >= 0 else "unknown" for place in places_where(~is_known)
    }
    known, slots, followed = _those(symbols, is_known), slots[is_known], followed[is_known]
    numbers = look_up(live.cutter.number_of, known)
    from_ns = np.maximum(open_spans["newest_ns"][numbers], now_ns)
    forecasts = _forecasts(engine, slots, from_ns, horizon)
    if horizon == CLOSE:
        horizon = float(forecasts["horizon_s"].max(initial=0, where=forecasts["variance"] >= 0))
        forecasts = _forecasts(engine, slots, from_ns, horizon)
    variances = forecasts["variance"]
    is_warm = variances >= 0
    for place in places_where(~is_warm | (open_spans["stale_ns"][numbers] < now_ns)):
        if not is_warm[place]:
            unpriced[known[place]] = "warming_up"
        elif _is_expected(live.cutter.hours_of(known[place]), now_ns):
            unpriced[known[place]] = "stale"
    for place in places_where(section.are_late(followed)):
        unpriced.setdefault(known[place], "late")
    priced = _those(known, is_warm)
    return section.covariance(priced, followed[is_warm], variances[is_warm], now_ns, horizon, unpriced)


def present_prices(engine: Engine, symbols: Sequence[str], time_ns: int) -> Floats:
    """Those from which the forecasts start: clean, and within the hours. NaN without a forecast."""
    slots, prices = look_up(engine.slots.slot_of, symbols), np.full(len(symbols), np.nan)
    known = slots[slots >= 0]
    prices[slots >= 0] = _forecasts(engine, known, np.full(len(known), time_ns), 1.0)["price"]
    return prices


def _those(symbols: Sequence[str], is_chosen: NDArray[np.bool_]) -> Sequence[str]:
    is_all = np.count_nonzero(is_chosen) == len(symbols)
    return symbols if is_all else list(compress(symbols, is_chosen.tolist()))


@lru_cache(maxsize=64)
def _is_expected(hours: MarketHours | None, now_ns: int) -> bool:
    return not hours or hours.open_since(now_ns) is not None


def _forecasts(engine: Engine, slots: Ints, from_ns: Ints, horizon: Horizon) -> Rows:
    as_of = engine.slots.estimators.as_of(np.zeros_like(slots), slots, from_ns, [horizon])
    engine.slots.estimators.take(NONE, NONE, np.empty(0), NONE, as_of)
    return as_of.forecasts[:, 0]


def _now_ns(engine: Engine, live: LiveBooks, time: Any) -> int:
    newest = np.sort(live.cutter.open_spans["newest_ns"])
    newest = newest[newest.searchsorted(0, "right") :]
    if not len(newest):
        return 0 if time is None else read_time(time, engine.settings.estimator.zone)
    if time is None:
        # One symbol far ahead of all others has a wrong stamp, or trades alone.
        is_alone = len(newest) > 2 and newest.item(-1) - newest.item(-2) > _LONGEST_LEAD_NS
        return int(newest.item(-2 if is_alone else -1))
    middle_ns = newest.item((len(newest) - 1) // 2)
    if (now_ns := read_time(time, engine.settings.estimator.zone, middle_ns)) < middle_ns - _CLOCK_SKEW_NS:
        raise InputError(
            f"time_ns is {(middle_ns - now_ns) / 1e9:,.0f} s before most symbols' newest ticks, and a "
            "forecast cannot begin in the past; check the time's zone"
        )
    return now_ns
