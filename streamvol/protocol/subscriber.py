"""A daemon's events, received as objects."""

import asyncio
import logging
import secrets
from collections import Counter, OrderedDict
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import AsyncExitStack
from typing import Self

from streamvol.core.events import Covolatility, Estimate, Jump
from streamvol.protocol.encoding import Event
from streamvol.protocol.schemas import decode_event, decode_status
from streamvol.protocol.status import Status
from streamvol.protocol.topics import EVENTS_PREFIX, Topics
from streamvol_connectors.logs import RateLimitedLog, excerpt
from streamvol_connectors.mqtt.broker import Broker
from streamvol_connectors.mqtt.connection import Connection
from streamvol_connectors.mqtt.inbox import Inbox
from streamvol_connectors.mqtt.packets import Message
from streamvol_connectors.mqtt.topics import check_symbol

DEFAULT_URL = "mqtt://127.0.0.1:1883"
BEHIND_EVENTS = 1_000
MAX_WAITING_EVENTS = 100_000
SESSION_SECONDS = 3_600

_JUMPS_REMEMBERED = 10_000
_EMPTY_STATUS_BYTES = 1_024  # a longer status lists symbols, and may list thousands
_KINDS: dict[str, type[Event]] = {"estimates": Estimate, "jumps": Jump, "covolatility": Covolatility}

_log = RateLimitedLog(logging.getLogger(__name__))


def subscribe(
    url: str = DEFAULT_URL,
    symbols: Iterable[str] | None = None,
    *,
    prefix: str = EVENTS_PREFIX,
    covolatility: bool = False,
) -> "Subscription":
    """Receive the `Estimate` and `Jump` events of some symbols, or of all, from the broker at `url`.

        async for event in sv.subscribe("mqtt://127.0.0.1:1883", ["BTCUSDT"]):
            print(event)

    Each symbol's newest estimate comes at once. With `covolatility`, so do the `Covolatility` events of
    pairs among the symbols. Credentials come from the STREAMVOL_BROKER_ environment variables.

    An unreachable broker raises `StreamvolError` at the start; later losses are ridden out. A reader
    that falls behind misses estimates, but never a jump.
    """
    return Subscription(Broker.from_url(url), symbols, prefix=prefix, covolatility=covolatility)


class Subscription:
    """An endless stream of events. `async with` it to be subscribed before iterating."""

    def __init__(
        self,
        broker: Broker,
        symbols: Iterable[str] | None = None,
        *,
        prefix: str = EVENTS_PREFIX,
        covolatility: bool = False,
        on_status: Callable[[Status], None] | None = None,
    ) -> None:
        self.skipped: Counter[str] = Counter()
        """Messages not passed on: `malformed`, `repeated` (a jump) or `superseded` (while behind)."""
        self._topics = Topics(prefix)
        self._symbols = frozenset(map(check_symbol, [symbols] if isinstance(symbols, str) else symbols or ()))
        self._on_status = on_status
        client_id = f"streamvol-{secrets.token_hex(6)}"
        self._inbox = Inbox(broker, client_id, self._filters(covolatility), keep_seconds=SESSION_SECONDS)
        self._waiting: OrderedDict[object, Event] = OrderedDict()
        self._jumps_seen: OrderedDict[Jump, None] = OrderedDict()
        self._connection: Connection | None = None
        self._reading: asyncio.Task[None] | None = None
        self._news = asyncio.Event()
        self._room = asyncio.Event()

    @property
    def connected(self) -> bool:
        return self._inbox.link.connection is not None

    async def __aenter__(self) -> Self:
        if not self._reading:
            await self._inbox.link.open()
            self._reading = asyncio.create_task(self._read(), name="streamvol subscription")
            self._reading.add_done_callback(lambda _: self._news.set())
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.aclose()

    async def aclose(self) -> None:
        """Leave the broker. Iteration then ends."""
        if self._reading:
            self._reading.cancel()
        await self._inbox.link.close(forget_session=True)

    async def __aiter__(self) -> AsyncIterator[Event]:
        async with AsyncExitStack() as stack:
            if not self._reading:
                await stack.enter_async_context(self)
            while event := await anext(self, None):
                yield event

    async def __anext__(self) -> Event:
        await self.__aenter__()
        assert self._reading
        while not self._waiting:
            if self._reading.cancelled():
                raise StopAsyncIteration
            if self._reading.done():
                self._reading.result()
            self._news.clear()
            await self._news.wait()
        self._room.set()
        return self._waiting.popitem(last=False)[1]

    def _filters(self, covolatility: bool) -> list[tuple[str, int]]:
        topics, prefix = self._topics, self._topics.prefix
        # Only jumps are QoS 1, so that estimates never fill the queue that the broker keeps for us.
        jumps = [topics.jumps(symbol) for symbol in self._symbols] or [f"{prefix}/jumps/+"]
        rest = [topics.estimates(symbol) for symbol in self._symbols] or [f"{prefix}/estimates/+"]
        rest += [f"{prefix}/status/+", *([f"{prefix}/covolatility/+/+"] if covolatility else [])]
        return [(topic, 1) for topic in jumps] + [(topic, 0) for topic in rest]

    async def _read(self) -> None:
        """Keep reading while the caller is busy, so that a jump does not queue behind old estimates."""
        while True:
            while len(self._waiting) >= MAX_WAITING_EVENTS:
                self._room.clear()
                await self._room.wait()
            await self._inbox.wait()
            connection, message = self._inbox.take()
            if connection is not self._connection and not connection.resumed:
                self._jumps_seen.clear()  # A new broker, as an embedded one is, may serve a new daemon.
            self._connection = connection
            if message.packet_id:
                connection.acknowledge(message.packet_id)
            self._take(message)

    def _take(self, message: Message) -> None:
        if not message.payload:  # Someone cleared a retained message.
            return
        try:
            branch = message.topic.removeprefix(f"{self._topics.prefix}/").partition("/")[0]
            if branch == "status":
                self._hear_status(message.payload)
                return
            event = decode_event(_KINDS[branch], message.payload)
        except (ValueError, KeyError):
            self.skipped["malformed"] += 1
            _log.warning("malformed", "skipped a message that is no event: %s", excerpt(message.payload))
            return
        if isinstance(event, Jump):
            self._queue_jump(event)
        elif (
            not isinstance(event, Covolatility)
            or not self._symbols
            or {event.symbol_a, event.symbol_b} <= self._symbols
        ):
            self._queue_value(message.topic, event)
        self._news.set()

    def _queue_value(self, topic: str, event: Event) -> None:
        """While the caller is behind, a value waits under its topic, for the next one to replace it."""
        if self._waiting.pop(topic, None):
            self.skipped["superseded"] += 1
        self._waiting[topic if len(self._waiting) >= BEHIND_EVENTS else object()] = event

    def _queue_jump(self, jump: Jump) -> None:
        """Delivery is at least once. `seq` alone cannot tell a repeat: it starts again with a new state."""
        if jump in self._jumps_seen:
            self.skipped["repeated"] += 1
            return
        self._waiting[object()] = jump
        self._jumps_seen[jump] = None
        if len(self._jumps_seen) > _JUMPS_REMEMBERED:
            self._jumps_seen.popitem(last=False)

    def _hear_status(self, payload: bytes) -> None:
        if not self._on_status and len(payload) > _EMPTY_STATUS_BYTES:
            return
        status = decode_status(payload)
        if status.state == "online" and not status.symbols:
            self._jumps_seen.clear()  # A daemon without a past: its jumps are news, whatever they look like.
        if self._on_status:
            self._on_status(status)
