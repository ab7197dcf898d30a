"""Batches that were never a feed: a table that is newest first, or was put together out of order."""

import numpy as np

from streamvol.core.inputs import Floats, Times
from streamvol.estimators.live.clean import Filter, filter_ticks
from streamvol_connectors.errors import InputError

_FEWEST_TICKS = 32  # fewer can come in any order by chance
_JITTER_NS = 60 * 10**9
_MOST_LATE_SHARE, _MOST_FAR_BEHIND_SHARE = 0.5, 0.1


def oldest_first(time_ns: Times, price: Floats) -> tuple[Times, Floats]:
    """The ticks as they are, or reversed if they are newest first.

    Raises `InputError` if their order would cost more of them than a feed's jitter explains.
    """
    if len(time_ns) < _FEWEST_TICKS or not np.count_nonzero(time_ns[1:] < time_ns[:-1]):
        return time_ns, price
    if not (time_ns[1:] > time_ns[:-1]).any():
        return time_ns[::-1].copy(), price[::-1].copy()
    clean, _ = filter_ticks(Filter(), time_ns, np.ones(len(time_ns)), last=True)
    newest = np.searchsorted(clean["tick"], np.arange(len(time_ns)), "right") - 1
    behind_ns = np.where(newest >= 0, clean["time_ns"][newest] - time_ns.astype(float), 0.0)
    late_share = 1 - len(clean) / len(time_ns)
    if late_share > _MOST_LATE_SHARE or np.mean(behind_ns > _JITTER_NS) > _MOST_FAR_BEHIND_SHARE:
        raise InputError(
            f"{late_share:.0%} of these ticks are earlier than one before them, and would be dropped as "
            "late; sort them by time"
        )
    return time_ns, price
