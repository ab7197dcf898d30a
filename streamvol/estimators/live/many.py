"""Ticks of many estimators, in any mixture, through one compiled call."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamvol.core.compiling import entry_point, kernel
from streamvol.core.events import ESTIMATE_COLUMNS, JUMP_COLUMNS
from streamvol.core.inputs import Floats, Times
from streamvol.estimators.live import clean
from streamvol.estimators.live.estimator import SpotVolatility
from streamvol.estimators.live.kernel import note_lost, state_at, take
from streamvol.estimators.live.settings import EstimatorSettings
from streamvol.estimators.live.tick_time import NEW_ESTIMATE, NEW_JUMP

Ints = NDArray[np.int64]
Events = tuple[NDArray[np.void], Ints, NDArray[np.void], Ints]
"""Estimates, the place of the tick on which each was emitted, and the same for jumps."""

_SPARE_TICKS = 4
_NO_PLACES = np.empty(0, np.int64)
_NO_EVENTS: Events = np.empty(0, ESTIMATE_COLUMNS), _NO_PLACES, np.empty(0, JUMP_COLUMNS), _NO_PLACES


def new_estimator(symbol: str, settings: EstimatorSettings) -> SpotVolatility:
    return _unused_estimator(settings)._twin(symbol)


@lru_cache(maxsize=32)
def _unused_estimator(settings: EstimatorSettings) -> SpotVolatility:
    return SpotVolatility(**asdict(settings))


def counts_of(estimator: SpotVolatility) -> dict[str, int]:
    """How many ticks, estimates and jumps it has numbered."""
    emitter = estimator._state.emitter
    return {"ticks": estimator.ticks, "estimates": emitter.estimates, "jumps": emitter.jumps}


class Estimators:
    """Estimators by slot. Compiled code finds each one's state by its address."""

    def __init__(self) -> None:
        self._estimators: dict[int, SpotVolatility] = {}
        self._addresses = np.zeros(0, np.int64)
        """Zero for the paper's method, which is not compiled."""
        self._hours_numbers = np.zeros(0, np.int64)
        self._hours: list[Any] = [None]
        self._methods: Counter[str] = Counter()
        self._spare_room = _room_for(_SPARE_TICKS)
        """A few ticks seldom cause an event, so it serves call after call."""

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
        self._methods[settings.method] += 1
        if settings.method == "adaptive":
            self._addresses[slot] = estimator._address

    def remove(self, slot: int) -> None:
        if gone := self._estimators.pop(slot, None):
            self._addresses[slot] = 0
            self._methods[gone.settings.method] -= 1

    def take(self, slots: Ints, time_ns: Times, price: Floats, lost: Ints) -> Events:
        """Tick `i` goes to the estimator in `slots[i]`, after `lost[i]` lost ones. `lost` may be empty.

        The arrays must be contiguous and of these very types, which is not checked.
        """
        room = self._spare_room if len(slots) <= _SPARE_TICKS else _room_for(len(slots))
        sessions = self._sessions(slots, time_ns) if len(self._hours) > 1 else clean.ONE_SESSION
        made, flagged = _compiled_take()(self._addresses, slots, time_ns, price, sessions, lost, *room)
        events = _NO_EVENTS
        if made or flagged:
            estimates, jumps, at = room
            events = estimates[:made], at[0, :made], jumps[:flagged], at[1, :flagged]
            self._spare_room = _room_for(_SPARE_TICKS)
        return self._with_asve(events, slots, time_ns, price) if self._methods["asve"] else events

    def _sessions(self, slots: Ints, time_ns: Times) -> Ints:
        numbers = self._hours_numbers[slots]
        if len(slots) == 1:
            hours = self._hours[numbers.item()]
            return np.array([hours.session(time_ns.item()) if hours else 0], np.int64)
        sessions = np.zeros(len(slots), np.int64)
        for number, hours in enumerate(self._hours):
            if hours and (own := numbers == number).any():
                sessions[own] = hours.sessions(time_ns[own])
        return sessions

    def _with_asve(self, events: Events, slots: Ints, time_ns: Times, price: Floats) -> Events:
        parts = [events]
        for slot in np.unique(slots[self._addresses[slots] == 0]).tolist():
            own, first = np.flatnonzero(slots == slot), self._estimators[slot].ticks
            new = self._estimators[slot].take_ticks(time_ns[own], price[own])
            estimate_at, jump_at = own[new.estimates["tick"] - first], own[new.jumps["detected_tick"] - first]
            parts.append((new.estimates, estimate_at, new.jumps, jump_at))
        estimates, estimate_at, jumps, jump_at = (np.concatenate(each) for each in zip(*parts, strict=True))
        by_estimate, by_jump = estimate_at.argsort(kind="stable"), jump_at.argsort(kind="stable")
        return estimates[by_estimate], estimate_at[by_estimate], jumps[by_jump], jump_at[by_jump]


def _room_for(ticks: int) -> tuple[NDArray[np.void], NDArray[np.void], Ints]:
    """A tick causes at most one estimate and one jump, and room that is never written to costs nothing."""
    return np.empty(ticks, ESTIMATE_COLUMNS), np.empty(ticks, JUMP_COLUMNS), np.empty((2, ticks), np.int64)


@cache
def _compiled_take() -> Callable[..., tuple[int, int]]:
    ints = np.empty(0, np.int64)
    return entry_point(_take, ints, ints, ints, np.empty(0), ints, ints, *_room_for(0))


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
        state = state_at(addresses[slots[i]])
        if len(lost) and lost[i]:
            note_lost(state, lost[i])
        session = sessions[i] if len(sessions) else 0
        outcome = take(state, time_ns[i], price[i], math.log(price[i]), session)
        if outcome & NEW_ESTIMATE:
            estimates[made], at[0, made] = state.emitter.estimate, i
            made += 1
        if outcome & NEW_JUMP:
            jumps[flagged], at[1, flagged] = state.emitter.jump, i
            flagged += 1
    return made, flagged
