"""Find the symbols whose state their readers have yet to hear, and write it. No I/O."""

import time
from collections.abc import Iterator
from typing import NamedTuple

import msgspec
import numpy as np

from streamvol.core.events import Jump
from streamvol.engine.engine import Engine
from streamvol.engine.instrument import Instrument, State
from streamvol.engine.outcome import Outcome
from streamvol.engine.table import with_room
from streamvol.protocol.encoding import Event, encode_event, encode_forecasts
from streamvol.protocol.states import NULL, Heartbeat, PublishedState, SymbolState, encode_state


class Gist(NamedTuple):
    """A change in any of these is worth a message."""

    state: PublishedState
    has_estimate: bool
    is_replay: bool
    jump: Jump | None


def published_state(state: State, jump_suspected: bool) -> PublishedState:
    return "jump_suspected" if jump_suspected and state == "live" else state


class StateChanges:
    """Speaks for the symbols of one engine, as `publisher`."""

    def __init__(self, engine: Engine, publisher: str) -> None:
        self._engine, self._publisher, self._started_ns = engine, publisher, time.time_ns()
        self.told: dict[str, Gist] = {}
        self._suspected = np.zeros(0, bool)
        """By slot, as last seen."""

    def heartbeat(self) -> bytes:
        return encode_state(Heartbeat(self._publisher, self._started_ns, time.time_ns()))

    def urgent(self, outcome: Outcome) -> Iterator[Instrument]:
        """The symbols in which a jump has been suspected, dismissed, flagged or settled."""
        slots, symbols = (
            self._engine.slots,
            [jump.symbol for _, jump in outcome.jumps + outcome.settled_jumps],
        )
        self._suspected = with_room(self._suspected, len(slots.symbols))
        for step in outcome.steps:
            suspected = slots.estimators.jumps_suspected(step.slots)
            if len(changed := step.slots[suspected != self._suspected[step.slots]]):
                self._suspected[step.slots] = suspected
                symbols += (slots.symbols[slot] for slot in np.unique(changed).tolist())
        return filter(None, map(self._engine.instruments.get, symbols))

    def has_changed(self, instrument: Instrument, stale_seconds: float) -> bool:
        """Look at a symbol now. If this is true, send its `message`."""
        self._suspected = with_room(self._suspected, slot := instrument.slot)
        self._suspected[slot] = suspected = self._engine.slots.estimators.jumps_suspected(
            np.array([slot])
        ).item()
        state = published_state(instrument.condition(time.time_ns(), stale_seconds)[0], suspected)
        gist = Gist(state, bool(instrument.estimate), bool(instrument.clock_offset_ns), instrument.jump)
        told, self.told[instrument.symbol] = self.told.get(instrument.symbol), gist
        return gist != told

    def message(self, instrument: Instrument, *, with_numbers: bool = False) -> bytes:
        """The state as it was last looked at; `with_numbers`, also the newest estimate and forecasts."""
        state, has_estimate, _, jump = self.told[instrument.symbol]
        estimate, numbers = instrument.estimate, (NULL, NULL)
        if with_numbers and estimate:
            forecasts = instrument.forecasts(self._engine.settings.forecast_horizons)
            numbers = _raw(estimate), msgspec.Raw(encode_forecasts(forecasts))
        source = self._publisher, self._started_ns, has_estimate, instrument.clock_offset_ns
        return encode_state(SymbolState(instrument.symbol, state, *source, _raw(jump), *numbers))


def _raw(event: Event | None) -> msgspec.Raw:
    return msgspec.Raw(encode_event(event)) if event else NULL
