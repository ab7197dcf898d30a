"""One stream from the reports of all partitions, whichever of them is behind. No I/O, no clock.

A second of arrival is complete once every partition has reported a later one. So a partition whose worker
has died, or has a backlog, is waited for, and its spans are not late.
"""

from collections.abc import Iterator
from operator import itemgetter

import msgspec

from streamvol.estimators.market.spans import ClosedSpan
from streamvol.runners.worker.stage import reports
from streamvol.runners.worker.stage.reports import Input, LegChange, Place, Positions, Report

MOST_WAITING_BYTES = 128 * 2**20


class Merge(msgspec.Struct):
    """A stored format."""

    reached_seconds: list[int]
    """By partition of ticks: it has reported all that arrived before."""
    taken: dict[tuple[bool, int], tuple[int, Place]] = {}
    """By whether it is of positions, and partition: the newest origin and place, which tell repeats."""
    waiting: dict[int, list[bytes]] = {}
    """By second of arrival. Encoded, inputs take a fifth of the memory."""
    waiting_bytes: int = 0
    carried: list[Input] = []
    """What is left of `carried_second`. The next second may still have earlier ticks."""
    carried_second: int = 0
    overflows: int = 0
    """The seconds that went on before they were complete."""

    @property
    def needed_second(self) -> int | None:
        """What all partitions must reach for more to go on. None if nothing waits."""
        if self.carried:
            return self.carried_second + 2
        return min(self.waiting) + 1 if self.waiting else None

    def add(self, report: Report, horizons_s: tuple[float, ...]) -> None:
        """Forecasts for other horizons than those are left out. Raises `ValueError` for no partition's."""
        if report.reached_second is not None and report.partition >= len(self.reached_seconds):
            raise ValueError("the topic of ticks has no such partition")
        source, inputs = (report.reached_second is None, report.partition), list[Input]()
        for place, own in report.entries:
            if source not in self.taken or (report.origin, place) > self.taken[source]:
                self.taken[source] = report.origin, place
                inputs += own
        if report.reached_second is None:
            second = max(report.second, min(self.reached_seconds))
        else:
            second = max(report.second, self.reached_seconds[report.partition])
            self.reached_seconds[report.partition] = max(second, report.reached_second)
        if inputs:
            self._wait(
                second, inputs if report.horizons_s == horizons_s else reports.without_forecasts(inputs)
            )

    def release(self) -> Iterator[list[Input]]:
        """What has become complete, in the order of the ticks' own times."""
        while (needed := self.needed_second) is not None:
            if needed > min(self.reached_seconds):
                if self.waiting_bytes <= MOST_WAITING_BYTES:
                    return
                self.reached_seconds = [max(each, needed) for each in self.reached_seconds]
                self.overflows += 1
            timed = _in_time_order([*self.carried, *self._pop(needed - 1)])
            count = max(
                (n + 1 for n, (_, place, _) in enumerate(timed) if place < len(self.carried)), default=0
            )
            inputs = [each for _, _, each in timed]
            self.carried, self.carried_second = inputs[count:], needed - 1
            yield inputs[:count]

    def drop_forecasts(self) -> None:
        self.carried = reports.without_forecasts(self.carried)
        for second in list(self.waiting):
            self._wait(second, reports.without_forecasts(self._pop(second)))

    def _wait(self, second: int, inputs: list[Input]) -> None:
        self.waiting.setdefault(second, []).append(value := reports.encode(inputs))
        self.waiting_bytes += len(value)

    def _pop(self, second: int) -> list[Input]:
        values = self.waiting.pop(second, [])
        self.waiting_bytes -= sum(map(len, values))
        return [each for value in values for each in reports.decode_inputs(value)]


def _in_time_order(inputs: list[Input]) -> list[tuple[int, int, Input]]:
    """Each with the time that it is sorted by, and its place before. A symbol's own keep their order."""
    latest_ns: dict[tuple[bool, str], int] = {}
    timed: list[tuple[int, int, Input]] = []
    for place, each in enumerate(inputs):
        time_ns = 0
        if not isinstance(each, Positions):
            stream = isinstance(each, ClosedSpan), each.symbol
            own_ns = 0 if isinstance(each, LegChange) else each.time_ns
            time_ns = latest_ns[stream] = max(own_ns, latest_ns.get(stream, own_ns))
        timed.append((time_ns, place, each))
    return sorted(timed, key=itemgetter(0))
