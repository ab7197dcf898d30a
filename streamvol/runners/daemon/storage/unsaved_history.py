"""Each symbol's estimates since its last checkpoint, thinned for the history."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from streamvol.core.events import ESTIMATE_COLUMNS
from streamvol.engine.instrument import Instrument, Step

_WHOLE_ROW = np.dtype((np.void, ESTIMATE_COLUMNS.itemsize))  # numpy copies these whole, not field by field
_UNTHINNED_BYTES = 16 * 1024


class _Run:
    """Rows are gathered as bytes and thinned in bulk, which costs a tick far less than deciding on each."""

    def __init__(self, newest_ns: int | None = None) -> None:
        self.newest_ns, self.unthinned, self.kept = newest_ns, bytearray(), bytearray()

    def thin(self, step_ns: int) -> bytearray:
        if self.unthinned:
            rows, self.unthinned = np.frombuffer(self.unthinned, _WHOLE_ROW), bytearray()
            times_ns = rows.view(ESTIMATE_COLUMNS)["time_ns"]
            steps = times_ns // step_ns
            first = np.empty(len(rows), bool)
            first[0] = self.newest_ns is None or steps[0] != self.newest_ns // step_ns
            first[1:] = steps[1:] != steps[:-1]
            self.newest_ns = int(times_ns[-1])
            self.kept += rows[first].tobytes()
        return self.kept


class UnsavedHistory:
    """Keeps the first estimate in each `step_seconds` of tick time, apart for each run of a stream."""

    def __init__(self, step_seconds: float) -> None:
        self._step_ns = round(step_seconds * 1e9)
        self._runs: dict[str, dict[int, _Run]] = {}

    def begin(self, instrument: Instrument) -> None:
        """All that the symbol has emitted so far is stored."""
        newest = instrument.estimate
        self._runs[instrument.symbol] = {instrument.facts.run: _Run(newest.time_ns if newest else None)}

    def add(self, steps: Iterable[Step]) -> None:
        for step in steps:
            if len(step.estimates):
                runs = self._runs.setdefault(step.ticks.symbol, {})
                run = runs.get(step.run) or runs.setdefault(step.run, _Run())
                run.unthinned += step.estimates.tobytes()
                if len(run.unthinned) >= _UNTHINNED_BYTES:
                    run.thin(self._step_ns)

    def rows(self, symbol: str) -> dict[int, NDArray[np.void]]:
        """The estimates kept, by run."""
        runs = self._runs.get(symbol, {}).items()
        return {
            number: np.frombuffer(bytes(run.thin(self._step_ns)), ESTIMATE_COLUMNS) for number, run in runs
        }
