"""From ticks or bars to log prices at even steps, by rules that owe nothing to the estimator's."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter, uniform_filter1d

from streamvol.core.calendars import CLOSED, MarketHours
from streamvol.core.inputs import Floats, Times
from streamvol_connectors.errors import InputError

_MINUTE_NS = 60 * 10**9
_BAD_PRINT_DEVIATIONS = 8.0


def ticks_in_hours(
    time_ns: Times, price: Floats, hours: MarketHours | None, longest_pause_ns: int
) -> tuple[Times, Floats, NDArray[np.intp]]:
    """Their times and log prices, and which of them follow a long pause or open a session."""
    opens: NDArray[np.bool_] | bool = False
    if hours:
        session = hours.sessions(time_ns)
        if not (is_open := session != CLOSED).any():
            raise InputError(f"no tick is in {hours}; check the dates and the zones")
        if not is_open.all():
            time_ns, price, session = time_ns[is_open], price[is_open], session[is_open]
        opens = session[1:] != session[:-1]
    cuts = np.flatnonzero((np.diff(time_ns) > longest_pause_ns) | opens) + 1
    return time_ns, np.log(price), cuts


def replace_bad_prints(log_price: Floats) -> None:
    """Put the median of its neighbours in place of each price that is far from it."""
    moves = np.diff(log_price)
    if not len(moves := np.abs(moves[moves != 0])):
        return
    usual_move = np.median(moves, overwrite_input=True)
    del moves
    median = median_filter(log_price, 21, mode="mirror")
    deviation = np.abs(log_price - median)
    limit = uniform_filter1d(deviation, 201)
    np.maximum(limit, usual_move, out=limit)
    limit *= _BAD_PRINT_DEVIATIONS
    np.copyto(log_price, median, where=deviation > limit)


def step_means(time_ns: Times, log_price: Floats, step_ns: int) -> tuple[Times, Floats]:
    """Each step's end and mean. A step without ticks keeps the last price."""
    end_ns = np.arange(time_ns[0] // step_ns + 1, time_ns[-1] // step_ns + 2) * step_ns
    stops = np.cumsum(ticks := np.bincount(time_ns // step_ns - time_ns[0] // step_ns))
    relative = log_price - log_price[0]
    totals = np.diff(np.cumsum(relative)[stops - 1], prepend=0.0)
    return end_ns, log_price[0] + np.divide(totals, ticks, out=relative[stops - 1], where=ticks > 0)


def step_closes(bars: NDArray[np.void], step_ns: int) -> tuple[Times, Floats]:
    """Each step's end and last log price, from the first bar's open if it has one."""
    time_ns, price = bars["end_ns"], bars["close"]
    if 0 < bars["open"][0] < np.inf:
        time_ns, price = np.r_[bars["start_ns"][0], time_ns], np.r_[bars["open"][0], price]
    end_ns = np.arange(-(-time_ns[0] // _MINUTE_NS) * _MINUTE_NS, time_ns[-1] + 1, step_ns)
    return end_ns, np.log(price[time_ns.searchsorted(end_ns, "right") - 1])
