"""Each symbol's estimates since its last checkpoint, thinned for the history."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from streamvol.core.events import ESTIMATE_COLUMNS
from streamvol.engine.instrument import Instrument
from streamvol.engine.outcome import Step
from streamvol.engine.table import Ints

_WHOLE_ROW = np.dtype((np.void, ESTIMATE_COLUMNS.itemsize))  # numpy copies these whole, not field by field
_LOG_ROWS = 65_536
_LOG_ROWS_PER_SYMBOL = 24
_SLOTS_AT_ONCE = 1_000  # about 10 ms, during which ticks wait
_TAKEN = -1


@dataclass(slots=True)
class _Run:
    newest_step: int | None = None
    """The step of time in which its newest estimate lies."""
    kept: bytearray = field(default_factory=bytearray)


class UnsavedHistory:
    """Keeps the first estimate in each `step_seconds` of tick time, apart for each run of a stream.

    New rows go into one log for all symbols, which costs the same however many symbols a message has.
    They are thinned in bulk when it is nearly full, some symbols at a time.
    """

    def __init__(self, step_seconds: float) -> None:
        self._step_ns = round(step_seconds * 1e9)
        self._runs: dict[str, dict[int, _Run]] = {}
        self._symbols: Sequence[str] = ()
        self._rows = np.empty(0, _WHOLE_ROW)
        self._begin_log()

    def begin(self, instrument: Instrument) -> None:
        """All that the symbol has emitted so far is stored."""
        slots = self._slots[: self._logged]
        slots[slots == instrument.slot] = _TAKEN
        newest = instrument.estimate
        self._runs[instrument.symbol] = {
            instrument.run: _Run(newest.time_ns // self._step_ns if newest else None)
        }

    def forget(self, instrument: Instrument) -> None:
        """Call it before the engine's, since another symbol will get the slot."""
        self.begin(instrument)
        del self._runs[instrument.symbol]

    def add(self, steps: Iterable[Step]) -> None:
        for step in steps:
            if not (count := len(step.estimates)):
                continue
            self._symbols, new = step.symbols, (step.slots[step.estimate_at], step.estimate_runs)
            if self._logged + count > len(self._rows):
                full = slice(self._logged)
                self._sort_out(self._rows[full], self._slots[full], self._run_numbers[full])
                self._begin_log()
            if count > len(self._rows):
                self._sort_out(step.estimates.view(_WHOLE_ROW), *new)
                continue
            self._append(step.estimates.view(_WHOLE_ROW), *new)
            if self._logged > len(self._rows) * 3 // 4:
                self._thin_some()

    def rows(self, instrument: Instrument) -> dict[int, NDArray[np.void]]:
        """The estimates kept, by run."""
        self._take(np.flatnonzero(self._slots[: self._logged] == instrument.slot))
        runs = self._runs.get(instrument.symbol, {}).items()
        return {number: np.frombuffer(bytes(run.kept), ESTIMATE_COLUMNS) for number, run in runs}

    def _thin_some(self) -> None:
        """Thin the next symbols' rows. After the last, begin the log anew with those that came meanwhile."""
        slots, first = self._slots[: self._logged], self._next_slot
        self._next_slot += _SLOTS_AT_ONCE
        self._take(np.flatnonzero((first <= slots) & (slots < self._next_slot)))
        if self._next_slot >= len(self._symbols):
            left = np.flatnonzero(slots != _TAKEN)
            columns = self._rows[left], slots[left], self._run_numbers[left]
            self._begin_log()
            self._append(*columns)

    def _append(self, rows: NDArray[np.void], slots: Ints, run_numbers: Ints) -> None:
        room = slice(self._logged, self._logged + len(rows))
        self._rows[room], self._slots[room], self._run_numbers[room] = rows, slots, run_numbers
        self._logged += len(rows)

    def _take(self, places: Ints) -> None:
        self._sort_out(self._rows[places], self._slots[places], self._run_numbers[places])
        self._slots[places] = _TAKEN

    def _begin_log(self) -> None:
        """Sorting it out has a cost for each symbol, so it has room for several rows of each."""
        self._logged = self._next_slot = 0
        if (rows := max(_LOG_ROWS, _LOG_ROWS_PER_SYMBOL * len(self._symbols))) > len(self._rows):
            self._rows = np.empty(rows, _WHOLE_ROW)
            self._slots, self._run_numbers = np.empty((2, rows), np.int64)

    def _sort_out(self, rows: NDArray[np.void], slots: Ints, run_numbers: Ints) -> None:
        order = slots.argsort(kind="stable")
        order = order[slots[order] != _TAKEN]
        if not len(order):
            return
        slots, run_numbers = slots[order], run_numbers[order]
        steps = rows.view(ESTIMATE_COLUMNS)["time_ns"][order] // self._step_ns
        starts_run, is_kept = np.ones((2, len(order)), bool)
        starts_run[1:] = (slots[1:] != slots[:-1]) | (run_numbers[1:] != run_numbers[:-1])
        is_kept[1:] = starts_run[1:] | (steps[1:] != steps[:-1])
        firsts = np.flatnonzero(starts_run)
        lasts = np.append(firsts[1:], len(order)) - 1
        data, ends = rows[order[is_kept]].tobytes(), is_kept.cumsum() * _WHOLE_ROW.itemsize
        columns = slots[firsts], run_numbers[firsts], steps[firsts], steps[lasts], ends[firsts], ends[lasts]
        for slot, number, first_step, last_step, first_end, end in zip(
            *(c.tolist() for c in columns), strict=True
        ):
            runs = self._runs.setdefault(self._symbols[slot], {})
            run = runs.get(number) or runs.setdefault(number, _Run())
            start = first_end if first_step == run.newest_step else first_end - _WHOLE_ROW.itemsize
            run.kept += data[start:end]
            run.newest_step = last_step
