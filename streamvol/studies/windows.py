"""Statistics of a step function over many windows at once, in time that does not grow with their length."""

import numpy as np

from streamvol.core.inputs import Floats, Times


class StepFunction:
    """Each value holds from its `from_ns` to its `until_ns`. Steps are in order, and may have gaps."""

    def __init__(self, from_ns: Times, until_ns: Times, values: Floats) -> None:
        self._from_ns, self._until_ns, self._values = from_ns, until_ns, values
        self._held_ns = np.r_[0, np.cumsum(until_ns - from_ns)]
        self._area = np.r_[0.0, np.cumsum(values * (until_ns - from_ns))]
        self._variation = np.r_[0.0, np.cumsum(np.abs(np.diff(values)) * (from_ns[1:] == until_ns[:-1]))]
        self._maxima = [values]  # Each level has the larger of each pair in the one before.
        while len(level := self._maxima[-1]) > 1:
            self._maxima.append(np.maximum(level[:-1:2], level[1::2]))

    def describe(self, start_ns: Times, end_ns: Times) -> Floats:
        """A row for each window: the share of it that has steps, and over that share the mean, the maximum
        and the total variation per hour. Those three are NaN if the share is zero.
        """
        rows = np.tile([0.0, np.nan, np.nan, np.nan], (len(start_ns), 1))
        first, end = self._until_ns.searchsorted(start_ns, "right"), self._from_ns.searchsorted(end_ns)
        has_steps = first < end
        first, end, start_ns, end_ns = (each[has_steps] for each in (first, end, start_ns, end_ns))
        last = end - 1
        # The first and the last step may reach beyond the window. Those between are whole.
        inner = np.minimum(first + 1, last)
        first_ns = np.minimum(self._until_ns[first], end_ns) - np.maximum(self._from_ns[first], start_ns)
        last_ns = (np.minimum(self._until_ns[last], end_ns) - self._from_ns[last]) * (first < last)
        held_ns = self._held_ns[last] - self._held_ns[inner] + first_ns + last_ns
        area = (
            self._area[last]
            - self._area[inner]
            + self._values[first] * first_ns
            + self._values[last] * last_ns
        )
        variation = (self._variation[last] - self._variation[first]) / (held_ns / 3_600e9)
        rows[has_steps] = np.c_[
            held_ns / (end_ns - start_ns), area / held_ns, self._maximum(first, end), variation
        ]
        return rows

    def _maximum(self, first: Times, end: Times) -> Floats:
        """Of the values in each range: take its two ends, and go up a level with the pairs that remain."""
        largest = np.full(len(first), -np.inf)
        for level in self._maxima:
            if not len(open_ := np.flatnonzero(first < end)):
                break
            largest[open_] = np.maximum(
                largest[open_], np.maximum(level[first[open_]], level[end[open_] - 1])
            )
            first, end = (first + 1) // 2, end // 2
        return largest
