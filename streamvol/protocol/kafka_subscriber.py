"""Workers' events, received from Kafka as objects."""

import logging
from collections import Counter, deque
from collections.abc import AsyncIterator, Iterable
from contextlib import AsyncExitStack
from typing import Any, Self, cast

from streamvol.core.events import Forecast
from streamvol.protocol.encoding import Event
from streamvol.protocol.kafka_topics import Repeats, WorkerEvent, event_topic
from streamvol.protocol.schemas import decode_event, decode_forecasts
from streamvol_connectors.kafka.cluster import Cluster
from streamvol_connectors.kafka.reader import TopicReader
from streamvol_connectors.logs import RateLimitedLog, excerpt

_FROM_THE_START = ("earliest", "beginning", "smallest")

_log = RateLimitedLog(logging.getLogger(__name__))


class KafkaSubscription:
    """An endless stream of events. `async with` it to be subscribed before iterating.

    It starts with the next event, or with the oldest if the option `auto.offset.reset` is `earliest`. What a
    slow reader has yet to take waits in Kafka. A symbol's events of one kind come in order.
    """

    def __init__(
        self, cluster: Cluster, symbols: Iterable[str], prefix: str, kinds: Iterable[type[WorkerEvent]]
    ) -> None:
        self.skipped: Counter[str] = Counter()
        """Records not passed on: `malformed` or `repeated`."""
        self.broker = cluster
        self._keys = frozenset(symbol.encode() for symbol in symbols)
        self._kinds = {event_topic(prefix, kind): kind for kind in kinds}
        only_new = cluster.options.get("auto.offset.reset") not in _FROM_THE_START
        group = cluster.options.get("group.id", "streamvol-subscribers")  # required, but never joined
        self._reader = TopicReader(cluster, self._kinds, group, only_new=only_new)
        self._repeats = Repeats()
        self._waiting: deque[Event] = deque()
        self._opened = self._closed = False

    @property
    def connected(self) -> bool:
        return self._reader.connected

    async def __aenter__(self) -> Self:
        if not self._opened:
            await self._reader.open()
            self._opened = True
            if missing := self._reader.missing:
                _log.warning("missing", "%s has no topic %s: waiting for a worker", self.broker, missing[0])
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.aclose()

    async def aclose(self) -> None:
        """Leave the broker. Iteration then ends."""
        self._closed = True
        await self._reader.close()

    async def __aiter__(self) -> AsyncIterator[Event]:
        async with AsyncExitStack() as stack:
            if not self._opened:
                await stack.enter_async_context(self)
            while event := await anext(self, None):
                yield event

    async def __anext__(self) -> Event:
        await self.__aenter__()
        while not self._waiting:
            if self._closed:
                raise StopAsyncIteration
            for record in await self._reader.read():
                if not self._keys or record.key() in self._keys:
                    self._take(record)
        return self._waiting.popleft()

    def _take(self, record: Any) -> None:
        kind, payload = self._kinds[record.topic()], record.value() or b""
        try:
            events = decode_forecasts(payload) if kind is Forecast else [decode_event(kind, payload)]
            if events and self._repeats.is_repeat(cast(WorkerEvent, events[0]), record.headers() or ()):
                self.skipped["repeated"] += 1
            else:
                self._waiting += events
        except ValueError:
            self.skipped["malformed"] += 1
            _log.warning("malformed", "skipped a record that is no event: %s", excerpt(payload))
