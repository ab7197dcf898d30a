"""What a symbol expects of the releases in its calendar, and when an alert must look at them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamvol.core.inputs import Times
from streamvol.core.news import News
from streamvol.engine.rules import AlertRule
from streamvol.engine.table import Ints
from streamvol.estimators.live.estimator import SpotVolatility

_LAST_S = 2**63 // 10**9 - 1


class Expected(NamedTuple):
    """All that is released at one time."""

    time_ns: int
    name: str
    importance: int
    minutes: float
    """Of usual trading, which have as much variance as it adds."""
    sd: float
    """Of the log return that it adds."""


def expected(estimator: SpotVolatility, first_ns: int, last_ns: int) -> Iterator[Expected]:
    """From the first time to the last, in order, by what has been learned so far. Nothing in warm-up."""
    if not (news := estimator.news) or not estimator.latest:
        return
    for numbers in news.by_time(first_ns, last_ns):
        minutes = sum(map(estimator.release_minutes, numbers))
        sd = math.sqrt(sum(map(estimator.release_variance, numbers)))
        time_ns, importance = news.time_s.item(numbers[0]) * 10**9, news.rows["importance"][numbers].max()
        yield Expected(time_ns, news.label(numbers, estimator.symbol), int(importance), minutes, sd)


class ReleaseEdges:
    """The times at which a rule on releases may toggle: some while before each, and some while after."""

    def __init__(self, rule: AlertRule, news: News) -> None:
        edges_s = np.add.outer(news.time_s, [-rule.ahead, math.ceil(min(rule.quiet, _LAST_S))])
        self._edges_ns: Times = np.unique(edges_s.clip(-_LAST_S, _LAST_S)) * 10**9
        self._passed_ns: Times = np.r_[0, self._edges_ns]

    def passed_ns(self, time_ns: Times | int) -> Times:
        """The last edge up to each time, or zero."""
        return np.asarray(self._passed_ns[self._edges_ns.searchsorted(time_ns, "right")])

    def crossings(self, slots: Ints, time_ns: Times, passed_by_slot_ns: Times) -> Ints:
        """The places of the ticks whose last edge is not that of their symbol's tick before."""
        passed_ns, before_ns = self.passed_ns(time_ns), passed_by_slot_ns[slots]
        if (passed_ns != before_ns).any():
            later = next_of_symbol(slots)
            has_later = later < len(slots)
            before_ns[later[has_later]] = passed_ns[has_later]
        return np.flatnonzero(passed_ns != before_ns)


def next_of_symbol(slots: Ints) -> Ints:
    """For each tick, the place of its symbol's next one, or else the count of ticks."""
    order, later = slots.argsort(kind="stable"), np.full(len(slots), len(slots))
    same = slots[order[1:]] == slots[order[:-1]]
    later[order[:-1][same]] = order[1:][same]
    return later


def pieces(slots: Ints, places: Ints) -> Iterator[tuple[slice, list[int]]]:
    """Cut ticks into few pieces, in each of which those at `places` are the last of their symbols."""
    later, first, end, inside = next_of_symbol(slots), 0, len(slots), list[int]()
    for place in places.tolist():
        if place >= end:
            yield slice(first, end), inside
            first, end, inside = end, len(slots), []
        end = min(end, later.item(place))
        inside.append(place)
    yield slice(first, end), inside
    if end < len(slots):
        yield slice(end, len(slots)), []
