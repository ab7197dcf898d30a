"""Ticks of many estimators, in any mixture, through one compiled call."""

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamvol.core.compiling import kernel, record_at
from streamvol.core.events import ESTIMATE_COLUMNS, JUMP_COLUMNS
from streamvol.core.inputs import Floats, Times
from streamvol.estimators.live import adaptive, filtering
from streamvol.estimators.live.estimator import SpotVolatility
from streamvol.estimators.live.pipeline import NEW_ESTIMATE, NEW_JUMP
from streamvol.estimators.live.ring_buffers import CELLS_PER_BLOCK

Ints = NDArray[np.int64]
Events = tuple[NDArray[np.void], Ints, NDArray[np.void], Ints]
"""Estimates, the place of the tick on which each was emitted, and the same for jumps."""

_state_at = record_at(adaptive.STATE)


def counts_of(estimator: SpotVolatility) -> dict[str, int]:
    """How many ticks, estimates and jumps it has numbered."""
    emitter = estimator._states["emitter"][0]
    return {"ticks": estimator.ticks, "estimates": int(emitter["estimates"]), "jumps": int(emitter["jumps"])}


class Estimators:
    """Estimators by slot. Compiled code finds each one's state by its address."""

    def __init__(self) -> None:
        self._estimators: dict[int, SpotVolatility] = {}
        self._addresses = np.zeros(0, np.int64)
        """Zero for the paper's method, which is not compiled."""
        self._hours_numbers = np.zeros(0, np.int64)
        self._hours: list[Any] = [None]
        self._methods: Counter[str] = Counter()

    def put(self, slot: int, estimator: SpotVolatility) -> None:
        if slot >= len(self._addresses):
            more = np.zeros(slot + 1, np.int64)
            self._addresses, self._hours_numbers = (
                np.r_[self._addresses, more],
                np.r_[self._hours_numbers, more],
            )
        self.remove(slot)
        settings, self._estimators[slot] = estimator.settings, estimator
        if (hours := settings.hours()) not in self._hours:
            self._hours.append(hours)
        self._hours_numbers[slot] = self._hours.index(hours)
        self._addresses[slot] = estimator._states.ctypes.data if settings.method == "adaptive" else 0
        self._methods[settings.method] += 1

    def remove(self, slot: int) -> None:
        if gone := self._estimators.pop(slot, None):
            self._addresses[slot] = 0
            self._methods[gone.settings.method] -= 1

    def take(self, slots: Ints, time_ns: Times, price: Floats, lost: Ints) -> Events:
        """Tick `i` goes to the estimator in `slots[i]`, after `lost[i]` lost ones. `lost` may be empty."""
        count = len(slots)
        # A tick causes at most one of each, and room that is never written to costs nothing.
        estimates, jumps = np.empty(count, ESTIMATE_COLUMNS), np.empty(count, JUMP_COLUMNS)
        at = np.empty((2, count), np.int64)
        sessions = self._sessions(slots, time_ns) if len(self._hours) > 1 else filtering.ONE_SESSION
        made, flagged = _take(self._addresses, slots, time_ns, price, sessions, lost, estimates, jumps, at)
        events = estimates[:made], at[0, :made], jumps[:flagged], at[1, :flagged]
        return self._with_asve(events, slots, time_ns, price) if self._methods["asve"] else events

    def _sessions(self, slots: Ints, time_ns: Times) -> Ints:
        numbers = self._hours_numbers[slots]
        if len(slots) == 1:
            hours = self._hours[numbers.item()]
            return np.array([hours.session(time_ns.item()) if hours else 0])
        sessions = np.zeros(len(slots), np.int64)
        for number, hours in enumerate(self._hours):
            if hours and (own := numbers == number).any():
                sessions[own] = hours.sessions(time_ns[own])
        return sessions

    def _with_asve(self, events: Events, slots: Ints, time_ns: Times, price: Floats) -> Events:
        parts = [events]
        for slot in np.unique(slots[self._addresses[slots] == 0]).tolist():
            own, first = np.flatnonzero(slots == slot), self._estimators[slot].ticks
            new = self._estimators[slot].update_many(time_ns[own], price[own])
            estimate_at, jump_at = own[new.estimates["tick"] - first], own[new.jumps["detected_tick"] - first]
            parts.append((new.estimates, estimate_at, new.jumps, jump_at))
        estimates, estimate_at, jumps, jump_at = (np.concatenate(each) for each in zip(*parts, strict=True))
        by_estimate, by_jump = estimate_at.argsort(kind="stable"), jump_at.argsort(kind="stable")
        return estimates[by_estimate], estimate_at[by_estimate], jumps[by_jump], jump_at[by_jump]


@kernel
def _take(
    addresses: Any,
    slots: Any,
    time_ns: Any,
    price: Any,
    sessions: Any,
    lost: Any,
    estimates: Any,
    jumps: Any,
    at: Any,
) -> tuple[int, int]:
    made = flagged = 0
    for i in range(len(slots)):
        if not addresses[slots[i]]:
            continue
        state = _state_at(addresses[slots[i]])
        if len(lost) and lost[i]:
            filtering.note_lost(state.filter, lost[i], CELLS_PER_BLOCK << state.pipeline.calibration.level)
        news = adaptive._take(state, time_ns[i], price[i], sessions[i] if len(sessions) else 0)
        if news & NEW_ESTIMATE:
            estimates[made], at[0, made] = state.emitter.estimate, i
            made += 1
        if news & NEW_JUMP:
            jumps[flagged], at[1, flagged] = state.emitter.jump, i
            flagged += 1
    return made, flagged
