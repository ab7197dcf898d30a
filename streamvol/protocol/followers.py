"""Keep a `Newest` current, from an MQTT broker or from Kafka."""

import asyncio
import logging
import secrets
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from streamvol.core.events import Estimate
from streamvol.protocol.kafka_topics import event_topic, states_topic
from streamvol.protocol.newest import Newest
from streamvol.protocol.states import Heartbeat, decode_state
from streamvol.protocol.topics import Topics
from streamvol_connectors.kafka.cluster import Cluster
from streamvol_connectors.kafka.reader import TopicReader
from streamvol_connectors.logs import RateLimitedLog, excerpt
from streamvol_connectors.mqtt.broker import Broker
from streamvol_connectors.mqtt.connection import Connection
from streamvol_connectors.mqtt.inbox import Inbox
from streamvol_connectors.mqtt.packets import Message
from streamvol_connectors.mqtt.topics import symbol_of

_FIRST_STATES_SECONDS = 3.0

_log = RateLimitedLog(logging.getLogger(__name__))


class Follower(ABC):
    """Takes the messages of `symbols`, or of all if there are none."""

    def __init__(self, symbols: frozenset[str]) -> None:
        self.symbols, self.newest = symbols, Newest()

    @property
    @abstractmethod
    def connected(self) -> bool:
        """Any thread may ask."""

    @abstractmethod
    async def open(self) -> None:
        """Connect, and take what is known so far. Raises `StreamvolError` if the broker is not to be had."""

    @abstractmethod
    async def take_more(self) -> None: ...

    @abstractmethod
    async def close(self) -> None: ...

    def _hear_state(self, payload: bytes, *, retained: bool = False) -> None:
        if isinstance(message := decode_state(payload), Heartbeat):
            self.newest.liveness.hear_heartbeat(message, retained=retained)
        elif not self.symbols or message.symbol in self.symbols:
            self.newest.hear_state(message)


class MqttFollower(Follower):
    """All that it needs is retained, so it keeps no session."""

    def __init__(self, broker: Broker, symbols: frozenset[str], prefix: str) -> None:
        super().__init__(symbols)
        self._topics = topics = Topics(prefix)
        filters = [*topics.filters("estimates", symbols), *topics.filters("forecasts", symbols)]
        filters += topics.liveness_filters(symbols)
        client_id = f"streamvol-{secrets.token_hex(6)}"
        self._inbox = Inbox(broker, client_id, [(topic, 0) for topic in filters], keep_seconds=0)
        self._connection: Connection | None = None

    @property
    def connected(self) -> bool:
        return self._connection is not None and self._connection is self._inbox.link.connection

    async def open(self) -> None:
        await self._inbox.link.open()
        if connection := self._inbox.link.connection:
            # The retained messages come before its answer, and may be more than the inbox holds.
            answer = asyncio.create_task(connection.round_trip())
            while not answer.done():
                self._take_waiting()
                await asyncio.wait([answer], timeout=0.01)
            answer.exception()  # If the connection was lost, the link makes another.
        self._take_waiting()

    async def take_more(self) -> None:
        await self._inbox.wait()
        self._take_waiting()

    async def close(self) -> None:
        await self._inbox.link.close()

    def _take_waiting(self) -> None:
        while len(self._inbox):
            connection, message = self._inbox.take()
            if connection is not self._connection:
                self.newest.liveness.clear()
                self._connection = connection
            with _skipping_junk(message.payload):
                self._take(message)

    def _take(self, message: Message) -> None:
        branch, payload = self._topics.branch(message.topic), message.payload
        if not payload:
            self.newest.forget(branch, symbol_of(f"{self._topics.prefix}/{branch}", message.topic) or "")
        elif branch == "estimates":
            self.newest.hear_estimate(payload, is_news=not message.retained)
        elif branch == "forecasts":
            self.newest.hear_forecasts(payload)
        elif branch == "status":
            self.newest.liveness.hear_status(payload)
        else:
            self._hear_state(payload, retained=message.retained)


class KafkaFollower(Follower):
    """Starts at the end of the topics, since workers repeat each symbol's state with its numbers."""

    def __init__(self, cluster: Cluster, symbols: frozenset[str], prefix: str) -> None:
        super().__init__(symbols)
        self._keys, self._states = {symbol.encode() for symbol in symbols}, states_topic(prefix)
        group = cluster.options.get("group.id", "streamvol-subscribers")  # required, but never joined
        topics = self._states, event_topic(prefix, Estimate)
        self._reader = TopicReader(cluster, topics, group, only_new=True)

    @property
    def connected(self) -> bool:
        return self._reader.connected

    async def open(self) -> None:
        await self._reader.open()
        if missing := self._reader.missing:
            _log.warning("missing", "there is no topic %s: waiting for a worker", missing[0])
        liveness = self.newest.liveness
        with suppress(TimeoutError):
            async with asyncio.timeout(_FIRST_STATES_SECONDS):
                while not self.symbols or not all(
                    liveness.is_vouched_for(liveness.states.get(symbol)) for symbol in self.symbols
                ):
                    await self.take_more()

    async def take_more(self) -> None:
        for record in await self._reader.read():
            with _skipping_junk(payload := record.value() or b""):
                if record.topic() == self._states:
                    self._hear_state(payload)
                elif not self._keys or record.key() in self._keys:
                    self.newest.hear_estimate(payload, is_news=True, in_order=False)

    async def close(self) -> None:
        await self._reader.close()


@contextmanager
def _skipping_junk(payload: bytes) -> Iterator[None]:
    try:
        yield
    except (ValueError, RecursionError):
        _log.warning("malformed", "skipped a message that is not streamvol's: %s", excerpt(payload))
