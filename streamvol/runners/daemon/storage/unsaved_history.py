"""Each symbol's estimates since its last checkpoint, thinned for the history."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from streamvol.core.events import ESTIMATE_COLUMNS
from streamvol.engine.instrument import Instrument
from streamvol.engine.outcome import Step
from streamvol.engine.table import Ints

_WHOLE_ROW = np.dtype((np.void, ESTIMATE_COLUMNS.itemsize))  # numpy copies these whole, not field by field
_UNTHINNED_BYTES = 16 * 1024
_LOG_ROWS = 65_536
_TAKEN = -1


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
    """Keeps the first estimate in each `step_seconds` of tick time, apart for each run of a stream.

    New rows go into one log for all symbols, which costs the same however many symbols a message has.
    """

    def __init__(self, step_seconds: float) -> None:
        self._step_ns = round(step_seconds * 1e9)
        self._runs: dict[str, dict[int, _Run]] = {}
        self._symbols: Sequence[str] = ()
        self._rows = np.empty(_LOG_ROWS, _WHOLE_ROW)
        self._slots, self._run_numbers = np.empty((2, _LOG_ROWS), np.int64)
        self._logged = 0

    def begin(self, instrument: Instrument) -> None:
        """All that the symbol has emitted so far is stored."""
        slots = self._slots[: self._logged]
        slots[slots == instrument.slot] = _TAKEN
        newest = instrument.estimate
        self._runs[instrument.symbol] = {instrument.run: _Run(newest.time_ns if newest else None)}

    def forget(self, instrument: Instrument) -> None:
        """Call it before the engine's, since another symbol will get the slot."""
        self.begin(instrument)
        del self._runs[instrument.symbol]

    def add(self, steps: Iterable[Step]) -> None:
        for step in steps:
            if not (count := len(step.estimates)):
                continue
            self._symbols, new = step.symbols, (step.slots[step.estimate_at], step.estimate_runs)
            if self._logged + count > _LOG_ROWS:
                full = slice(self._logged)
                self._sort_out(self._rows[full], self._slots[full], self._run_numbers[full])
                self._logged = 0
            if count > _LOG_ROWS:
                self._sort_out(step.estimates.view(_WHOLE_ROW), *new)
                continue
            room = slice(self._logged, self._logged + count)
            self._rows[room], self._slots[room], self._run_numbers[room] = (
                step.estimates.view(_WHOLE_ROW),
                *new,
            )
            self._logged += count

    def rows(self, instrument: Instrument) -> dict[int, NDArray[np.void]]:
        """The estimates kept, by run."""
        own = np.flatnonzero(self._slots[: self._logged] == instrument.slot)
        self._sort_out(self._rows[own], self._slots[own], self._run_numbers[own])
        self._slots[own] = _TAKEN
        runs = self._runs.get(instrument.symbol, {}).items()
        return {
            number: np.frombuffer(bytes(run.thin(self._step_ns)), ESTIMATE_COLUMNS) for number, run in runs
        }

    def _sort_out(self, rows: NDArray[np.void], slots: Ints, run_numbers: Ints) -> None:
        order = slots.argsort(kind="stable")
        order = order[slots[order] != _TAKEN]
        slots, run_numbers, data = slots[order], run_numbers[order], rows[order].tobytes()
        starts = np.flatnonzero(np.diff(slots, prepend=_TAKEN) | np.diff(run_numbers, prepend=0))
        edges = pairwise([*(starts * _WHOLE_ROW.itemsize).tolist(), len(data)])
        for slot, number, (first, end) in zip(
            slots[starts].tolist(), run_numbers[starts].tolist(), edges, strict=True
        ):
            runs = self._runs.setdefault(self._symbols[slot], {})
            run = runs.get(number) or runs.setdefault(number, _Run())
            run.unthinned += data[first:end]
            if len(run.unthinned) >= _UNTHINNED_BYTES:
                run.thin(self._step_ns)
