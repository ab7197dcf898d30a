"""Publish each symbol's state when it changes, and the heartbeat that vouches for them all."""

import asyncio
from collections.abc import Callable

from streamvol.engine.engine import Engine
from streamvol.engine.instrument import Instrument
from streamvol.engine.outcome import Outcome
from streamvol.protocol.states import HEARTBEAT_SECONDS
from streamvol.protocol.topics import Topics
from streamvol.runners.daemon.symbol_states import SymbolStates
from streamvol.runners.daemon.web.view import SymbolStatus
from streamvol.runners.shared.state_changes import Gist, StateChanges, published_state
from streamvol_connectors.mqtt import Publisher


class StatePublisher:
    """What concerns a jump goes out with its tick's commit. Other changes wait for the status."""

    def __init__(
        self,
        name: str,
        engine: Engine,
        publisher: Publisher,
        topics: Topics,
        states: SymbolStates,
        send_numbers: Callable[[Instrument], None],
    ) -> None:
        """`send_numbers` publishes what waits of a symbol, so that no state is ahead of its numbers."""
        self._engine, self._publisher, self._topics = engine, publisher, topics
        self._states, self._send_numbers = states, send_numbers
        self._heartbeat_topic = topics.heartbeat(name)
        self._changes = StateChanges(engine, name)

    def begin(self) -> None:
        for symbol in self._engine.instruments:
            self._review(symbol)
        self._beat()

    def offer(self, outcome: Outcome) -> None:
        for instrument in self._changes.urgent(outcome):
            self._review(instrument.symbol)

    def hear_status(self, status: SymbolStatus) -> None:
        state = published_state(status.state, status.jump_suspected)
        gist = Gist(state, bool(status.estimate_row), bool(status.clock_offset_ns), status.jump)
        if gist != self._changes.told.get(status.symbol):
            self._review(status.symbol)

    def _review(self, symbol: str) -> None:
        instrument = self._engine.instruments.get(symbol)
        if instrument and self._changes.has_changed(instrument, self._states.stale_seconds):
            self._send_numbers(instrument)
            self._publisher.retain(self._topics.state(symbol), self._changes.message(instrument))

    def withdraw(self, symbol: str) -> None:
        self._changes.told.pop(symbol, None)
        self._publisher.retain(self._topics.state(symbol), b"")

    async def keep_beating(self) -> None:
        while True:
            await asyncio.sleep(HEARTBEAT_SECONDS)
            self._beat()

    def _beat(self) -> None:
        self._publisher.retain(self._heartbeat_topic, self._changes.heartbeat())
