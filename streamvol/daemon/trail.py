"""One symbol's estimates since its last checkpoint, thinned for the history."""

from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from streamvol.records import ESTIMATE_COLUMNS, ESTIMATE_ROW, Estimate

_values = attrgetter(*ESTIMATE_COLUMNS.names or ())
_pack = ESTIMATE_ROW.pack
_WHOLE_ROW = np.dtype((np.void, ESTIMATE_COLUMNS.itemsize))  # numpy copies these whole, not field by field
_UNTHINNED_BYTES = 16 * 1024


class Trail:
    """Keeps the first estimate in each `step_ns` of tick time, apart for each run of the stream.

    Rows are gathered as bytes and thinned in bulk, which costs a tick far less than deciding on each.
    """

    def __init__(self, step_ns: int, run: int = 0, newest_ns: int | None = None) -> None:
        self._step_ns = step_ns
        self._run = run
        self._newest_ns = newest_ns
        self._unthinned = bytearray()
        self._kept: dict[int, bytearray] = {}

    def append(self, estimate: Estimate) -> None:
        self._add(_pack(*_values(estimate)))

    def extend(self, estimates: NDArray[np.void]) -> None:
        self._add(estimates.tobytes())

    def begin(self, run: int) -> None:
        self._thin()
        self._run, self._newest_ns = run, None

    def rows(self) -> dict[int, NDArray[np.void]]:
        """The estimates kept, by run."""
        self._thin()
        return {run: np.frombuffer(bytes(rows), ESTIMATE_COLUMNS) for run, rows in self._kept.items()}

    def clear(self) -> None:
        self._thin()
        self._kept.clear()

    def _add(self, rows: bytes) -> None:
        self._unthinned += rows
        if len(self._unthinned) >= _UNTHINNED_BYTES:
            self._thin()

    def _thin(self) -> None:
        if not self._unthinned:
            return
        rows, self._unthinned = np.frombuffer(self._unthinned, _WHOLE_ROW), bytearray()
        times_ns = rows.view(ESTIMATE_COLUMNS)["time_ns"]
        steps = times_ns // self._step_ns
        first = np.empty(len(rows), bool)
        first[0] = self._newest_ns is None or steps[0] != self._newest_ns // self._step_ns
        first[1:] = steps[1:] != steps[:-1]
        self._newest_ns = int(times_ns[-1])
        self._kept.setdefault(self._run, bytearray()).extend(rows[first].tobytes())
