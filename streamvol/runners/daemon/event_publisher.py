"""Publish what has been committed: the newest estimates, and every jump and alert from the outbox."""

import asyncio
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import lru_cache, partial

from streamvol.core.events import Alert, Covolatility, Estimate, Jump
from streamvol.engine.engine import Engine, Outcome, Pair
from streamvol.protocol.encoding import Event, encode_event
from streamvol.protocol.topics import Topics
from streamvol.runners.daemon.storage.store import Store
from streamvol_connectors.mqtt import Publisher

ESTIMATES_PER_SECOND_UNDER_LOAD = 500

_LULL_SECONDS = 0.01
_EVENTS_PER_READ = 200
_LAST_EVENTS_SECONDS = 5


class EventPublisher:
    """Sends events to the broker and to `listeners`. A slow or absent broker never holds up the intake."""

    def __init__(self, engine: Engine, publisher: Publisher, topics: Topics, store: Store) -> None:
        self.listeners: list[Callable[[Event], None]] = []
        self.undelivered = store.count_undelivered()
        self._engine = engine
        self._publisher = publisher
        self._topics = topics
        self._estimates_topic = lru_cache(maxsize=1 << 16)(topics.estimates)
        self._store = store
        self._newest: dict[str | Pair, Covolatility | None] = {}
        """A symbol's estimate is made into an object only when it is sent."""
        self._busy = False
        self._sent_id = 0
        self._confirmed_ids: list[int] = []
        self._new_estimates, self._new_in_outbox = asyncio.Event(), asyncio.Event()

    @property
    def waiting_estimates(self) -> int:
        return len(self._newest)

    def offer(self, outcome: Outcome, busy: bool) -> None:
        self._busy |= busy
        if outcome.jumps or outcome.alerts:
            self.posted([*(jump for _, jump in outcome.jumps), *outcome.alerts])
        if (estimated := outcome.estimated) or outcome.pairs:
            self._newest.update(dict.fromkeys(estimated))
            self._newest.update(outcome.pairs.items())
            if self._busy or self._new_estimates.is_set():
                self._new_estimates.set()
            else:
                self._send_newest()

    def posted(self, events: Sequence[Jump | Alert]) -> None:
        """Hear of what has been put in the outbox."""
        self.undelivered += len(events)
        self._new_in_outbox.set()
        for event in events:
            self.tell(event)

    def withdraw(self, unit: str | Pair) -> None:
        """Clear what the broker retains of a symbol or a pair."""
        self._newest.pop(unit, None)
        if isinstance(unit, str):
            self._publisher.retain(self._topics.estimates(unit), b"")
            self._publisher.retain(self._topics.forecasts(unit), b"")
        else:
            self._publisher.retain(self._topics.covolatility(*unit), b"")

    def retain(self, events: Iterable[Estimate | Covolatility]) -> None:
        for event in events:
            topic = self._estimates_topic(event.symbol) if type(event) is Estimate else self._topics.of(event)
            self._publisher.retain(topic, encode_event(event))
            self.tell(event)
        self._publisher.push()

    async def send_estimates(self) -> None:
        """Under load, pace the estimates; newer ones replace those that wait. Else `offer` sends them."""
        while True:
            await self._new_estimates.wait()
            self._new_estimates.clear()
            until = time.monotonic() + len(self._newest) / ESTIMATES_PER_SECOND_UNDER_LOAD
            self._send_newest()
            while self._busy and (left_seconds := until - time.monotonic()) > 0:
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
        self._send_newest()
        if self.undelivered and self._publisher.connected:
            with suppress(TimeoutError):
                async with asyncio.timeout(_LAST_EVENTS_SECONDS):
                    await self._empty_outbox()
                    await self._publisher.flush()
        self.forget_delivered()

    def _send_newest(self) -> None:
        newest, self._newest = self._newest, {}
        instruments = self._engine.instruments
        events = (
            instruments[unit].estimate if isinstance(unit, str) else pair for unit, pair in newest.items()
        )
        self.retain(filter(None, events))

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
