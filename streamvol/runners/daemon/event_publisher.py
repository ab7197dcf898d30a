"""Publish what has been committed: the newest estimates, and every jump and alert from the outbox."""

import asyncio
import time
from collections.abc import Callable, Iterable, Sequence, Sized
from contextlib import suppress
from functools import lru_cache, partial

from streamvol.core.book_events import CommonJump
from streamvol.core.derived import DerivedEvent, DerivedKey
from streamvol.core.events import Estimate, estimate_of
from streamvol.engine.engine import Engine
from streamvol.engine.instrument import Instrument
from streamvol.engine.outcome import Outcome
from streamvol.protocol.encoding import Event, encode_estimate_row, encode_event
from streamvol.protocol.topics import Topics
from streamvol.runners.daemon.slot_queue import SlotQueue
from streamvol.runners.daemon.storage.store import Posted, Store
from streamvol_connectors.mqtt import Publisher

ESTIMATES_PER_SECOND_UNDER_LOAD = 500
LONGEST_ROUND_SECONDS = 10
"""The pace rises if it must, so that every symbol has its turn within about this time."""

_ESTIMATES_PER_TURN = 100
_LULL_SECONDS = 0.01
_EVENTS_PER_READ = 200
_LAST_EVENTS_SECONDS = 5


class EventPublisher:
    """Sends events to the broker and to `listeners`. A slow or absent broker never holds up the intake.

    `intake` holds the messages that are being gathered for the next commit.
    """

    def __init__(
        self, engine: Engine, publisher: Publisher, topics: Topics, store: Store, intake: Sized
    ) -> None:
        self.listeners: list[Callable[[Event], None]] = []
        self.undelivered = store.count_undelivered()
        self._engine = engine
        self._publisher = publisher
        self._topics = topics
        self._estimates_topic = lru_cache(maxsize=1 << 16)(topics.estimates)
        self._store = store
        self._intake = intake
        self._slots = SlotQueue()
        """A symbol's estimate is made into an object only when it is sent."""
        self._derived: dict[DerivedKey, DerivedEvent] = {}
        self._busy = False
        self._sent_id = 0
        self._confirmed_ids: list[int] = []
        self._new_estimates, self._new_in_outbox = asyncio.Event(), asyncio.Event()

    @property
    def waiting_estimates(self) -> int:
        return len(self._slots) + len(self._derived)

    def offer(self, outcome: Outcome, busy: bool) -> None:
        self._busy |= busy
        if (jumps := outcome.jumps + outcome.settled_jumps) or outcome.alerts:
            self.posted([*(jump for _, jump in jumps), *outcome.alerts])
        for step in outcome.steps:
            if len(step.estimate_at):
                self._slots.add(step.slots[step.estimate_at])
        self._derived |= outcome.derived
        if waiting := self.waiting_estimates:
            if self._busy or self._new_estimates.is_set() or waiting > _ESTIMATES_PER_TURN:
                self._new_estimates.set()
            else:
                self._send_newest(waiting)

    def posted(self, events: Sequence[Posted]) -> None:
        """Hear of what has been put in the outbox."""
        self.undelivered += len(events)
        self._new_in_outbox.set()
        for event in events:
            if not isinstance(event, CommonJump):  # Its members show what is held.
                self.tell(event)

    def withdraw(self, unit: str | DerivedKey) -> None:
        """Clear what the broker retains of a symbol, or of something derived."""
        if isinstance(unit, str):
            self._publisher.retain(self._topics.estimates(unit), b"")
            self._publisher.retain(self._topics.forecasts(unit), b"")
        else:
            self._derived.pop(unit, None)
            self._publisher.retain(self._topics.derived(unit), b"")

    def retain(self, events: Iterable[Estimate | DerivedEvent]) -> None:
        for event in events:
            topic = self._estimates_topic(event.symbol) if type(event) is Estimate else self._topics.of(event)
            self._publisher.retain(topic, encode_event(event))
            self.tell(event)
        self._publisher.push()

    def hurry(self, instrument: Instrument) -> None:
        """Publish a symbol's estimate now, if it is waiting."""
        if instrument.slot in self._slots:
            self._slots.discard(instrument.slot)
            self.retain(filter(None, [instrument.estimate]))

    async def send_estimates(self) -> None:
        """Under load, pace the estimates; newer ones replace those that wait. Else `offer` sends them."""
        while True:
            await self._new_estimates.wait()
            pace = max(ESTIMATES_PER_SECOND_UNDER_LOAD, self.waiting_estimates / LONGEST_ROUND_SECONDS)
            until = time.monotonic() + self._send_newest(_ESTIMATES_PER_TURN) / pace
            if not self.waiting_estimates:
                self._new_estimates.clear()
            await asyncio.sleep(0)
            while (self._busy or len(self._intake)) and (left_seconds := until - time.monotonic()) > 0:
                self._busy = False
                await asyncio.sleep(min(left_seconds, _LULL_SECONDS))

    async def send_outbox(self) -> None:
        while True:
            self._new_in_outbox.clear()
            await self._empty_outbox()
            await self._new_in_outbox.wait()

    def forget_delivered(self) -> None:
        """Until this is called, a crash sends confirmed events a second time."""
        if self._confirmed_ids:
            self._store.mark_delivered(self._confirmed_ids)
            self._confirmed_ids.clear()

    async def finish(self) -> None:
        """Send what is left, if the broker takes it soon. Events that it does not stay in the outbox."""
        self._send_newest(len(self._slots))
        if self.undelivered and self._publisher.connected:
            with suppress(TimeoutError):
                async with asyncio.timeout(_LAST_EVENTS_SECONDS):
                    await self._empty_outbox()
                    await self._publisher.flush()
        self.forget_delivered()

    def _send_newest(self, most_symbols: int) -> int:
        """Send those that have waited longest, and all that is derived. Returns how many that was."""
        slots, symbols = self._slots.take(most_symbols), self._engine.slots.symbols
        for slot in slots:
            row = self._engine.slots.table[slot]
            if row["has_estimate"]:  # The symbol may have left since.
                symbol, values = symbols[slot], row["estimate"].item()
                self._publisher.retain(self._estimates_topic(symbol), encode_estimate_row(symbol, values))
                if self.listeners:
                    self.tell(estimate_of(symbol, values))
        derived, self._derived = self._derived, {}
        self.retain(derived.values())
        return len(slots) + len(derived)

    async def _empty_outbox(self) -> None:
        while events := self._store.undelivered(self._sent_id, _EVENTS_PER_READ):
            for event_id, event in events:
                confirm = partial(self._confirm, event_id)
                await self._publisher.send(self._topics.of(event), encode_event(event), confirm)
                self._sent_id = event_id

    def _confirm(self, event_id: int) -> None:
        self._confirmed_ids.append(event_id)
        self.undelivered -= 1

    def tell(self, event: Event) -> None:
        for hear in self.listeners:
            hear(event)
