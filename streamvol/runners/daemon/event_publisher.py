"""Publish what has been committed: the newest estimates, and every jump from the outbox."""

import asyncio
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import lru_cache, partial

from streamvol.core.events import Covolatility, Estimate
from streamvol.engine.engine import Outcome, Pair
from streamvol.protocol.encoding import Event, encode_event
from streamvol.protocol.topics import Topics
from streamvol.runners.daemon.storage.store import Store
from streamvol_connectors.mqtt import Publisher

ESTIMATES_PER_SECOND_UNDER_LOAD = 500

_LULL_SECONDS = 0.01
_JUMPS_PER_READ = 200
_LAST_JUMPS_SECONDS = 5


class EventPublisher:
    """Sends events to the broker and to `listeners`. A slow or absent broker never holds up the intake."""

    def __init__(self, publisher: Publisher, topics: Topics, store: Store) -> None:
        self.listeners: list[Callable[[Event], None]] = []
        self.undelivered_jumps = store.count_undelivered()
        self._publisher = publisher
        self._topics = topics
        self._estimates_topic = lru_cache(maxsize=None)(topics.estimates)
        self._store = store
        self._newest: dict[str | Pair, Estimate | Covolatility] = {}
        self._busy = False
        self._sent_id = 0
        self._confirmed_ids: list[int] = []
        self._new_estimates, self._new_jumps = asyncio.Event(), asyncio.Event()

    @property
    def waiting_estimates(self) -> int:
        return len(self._newest)

    def offer(self, outcome: Outcome, busy: bool) -> None:
        self._busy |= busy
        if outcome.jumps:
            self.undelivered_jumps += len(outcome.jumps)
            self._new_jumps.set()
            for _, jump in outcome.jumps:
                self._tell(jump)
        if outcome.newest:
            self._newest |= outcome.newest
            if self._busy or self._new_estimates.is_set():
                self._new_estimates.set()
            else:
                self._send_newest()

    def retain(self, events: Iterable[Estimate | Covolatility]) -> None:
        for event in events:
            topic = self._estimates_topic(event.symbol) if type(event) is Estimate else self._topics.of(event)
            self._publisher.retain(topic, encode_event(event))
            self._tell(event)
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

    async def send_jumps(self) -> None:
        while True:
            self._new_jumps.clear()
            await self._empty_outbox()
            await self._new_jumps.wait()

    def forget_delivered(self) -> None:
        """Until this is called, a crash sends confirmed jumps a second time."""
        if self._confirmed_ids:
            self._store.mark_delivered(self._confirmed_ids)
            self._confirmed_ids.clear()

    async def finish(self) -> None:
        """Send what is left, if the broker takes it soon. Jumps that it does not stay in the outbox."""
        self._send_newest()
        if self.undelivered_jumps and self._publisher.connected:
            with suppress(TimeoutError):
                async with asyncio.timeout(_LAST_JUMPS_SECONDS):
                    await self._empty_outbox()
                    await self._publisher.flush()
        self.forget_delivered()

    def _send_newest(self) -> None:
        newest, self._newest = self._newest, {}
        self.retain(newest.values())

    async def _empty_outbox(self) -> None:
        while jumps := self._store.undelivered(self._sent_id, _JUMPS_PER_READ):
            for jump_id, jump in jumps:
                confirm = partial(self._confirm, jump_id)
                await self._publisher.send(self._topics.of(jump), encode_event(jump), confirm)
                self._sent_id = jump_id

    def _confirm(self, jump_id: int) -> None:
        self._confirmed_ids.append(jump_id)
        self.undelivered_jumps -= 1

    def _tell(self, event: Event) -> None:
        for hear in self.listeners:
            hear(event)
