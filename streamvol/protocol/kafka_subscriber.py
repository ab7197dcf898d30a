"""Workers' events, received from Kafka as objects."""

import logging
from collections import Counter, deque
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import AsyncExitStack
from typing import Any, Self

from streamvol.core.book_events import Risk
from streamvol.core.events import Covolatility, Forecast
from streamvol.protocol.kafka_topics import Repeats, WorkerEvent, book_topics, event_topic
from streamvol.protocol.schemas import decode_event, decode_forecasts, decode_risks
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
        self,
        cluster: Cluster,
        symbols: Iterable[str],
        prefix: str,
        kinds: Iterable[type[WorkerEvent]],
        of_books: Iterable[type[WorkerEvent]] = (),
    ) -> None:
        """The kinds `of_books` come whatever the `symbols`."""
        self.skipped: Counter[str] = Counter()
        """Records not passed on: `malformed` or `repeated`."""
        self.broker = cluster
        self._kinds = {event_topic(prefix, kind): kind for kind in kinds}
        self._symbols = frozenset(symbols)
        keys = frozenset(symbol.encode() for symbol in self._symbols)
        self._keys = {topic: keys for topic, kind in self._kinds.items() if kind is not Covolatility}
        self._kinds |= {book_topics(prefix)[kind]: kind for kind in of_books}
        only_new = cluster.options.get("auto.offset.reset") not in _FROM_THE_START
        group = cluster.options.get("group.id", "streamvol-subscribers")  # required, but never joined
        self._reader = TopicReader(cluster, self._kinds, group, only_new=only_new)
        self._repeats = Repeats()
        self._waiting: deque[WorkerEvent] = deque()
        self._opened = self._closed = False

    @property
    def connected(self) -> bool:
        return self._reader.connected

    async def __aenter__(self) -> Self:
        if not self._opened:
            await self._reader.open()
            self._opened = True
            # Only workers with pairs create that topic.
            if missing := [topic for topic in self._reader.missing if self._kinds[topic] is not Covolatility]:
                _log.warning("missing", "%s has no topic %s: waiting for a worker", self.broker, missing[0])
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.aclose()

    async def aclose(self) -> None:
        """Leave the broker. Iteration then ends."""
        self._closed = True
        await self._reader.close()

    async def __aiter__(self) -> AsyncIterator[WorkerEvent]:
        async with AsyncExitStack() as stack:
            if not self._opened:
                await stack.enter_async_context(self)
            while event := await anext(self, None):
                yield event

    async def __anext__(self) -> WorkerEvent:
        await self.__aenter__()
        while not self._waiting:
            if self._closed:
                raise StopAsyncIteration
            for record in await self._reader.read():
                if not (keys := self._keys.get(record.topic())) or record.key() in keys:
                    self._take(record)
        return self._waiting.popleft()

    def _take(self, record: Any) -> None:
        kind, payload = self._kinds[record.topic()], record.value() or b""
        try:
            events = _decode(kind, payload)
            if not events or not self._is_wanted(events[0]):
                return
            if self._repeats.is_repeat(events[0], record.headers() or ()):
                self.skipped["repeated"] += 1
            else:
                self._waiting += events
        except ValueError:
            self.skipped["malformed"] += 1
            _log.warning("malformed", "skipped a record that is no event: %s", excerpt(payload))

    def _is_wanted(self, event: WorkerEvent) -> bool:
        if self._symbols and isinstance(event, Covolatility):
            return self._symbols >= {event.symbol_a, event.symbol_b}
        return True


def _decode(kind: type[WorkerEvent], payload: bytes) -> Sequence[WorkerEvent]:
    if kind is Risk:
        return decode_risks(payload) if payload else []  # Empty, it says that the book has gone.
    return decode_forecasts(payload) if kind is Forecast else [decode_event(kind, payload)]
