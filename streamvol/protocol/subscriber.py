"""A daemon's events, received as objects."""

import asyncio
import logging
import secrets
from collections import Counter, OrderedDict
from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from contextlib import AsyncExitStack
from typing import Self

from streamvol.core.derived import DerivedEvent, DerivedKey
from streamvol.core.events import Alert, Covolatility, Estimate, Forecast, Jump
from streamvol.protocol.encoding import Event
from streamvol.protocol.kafka_subscriber import KafkaSubscription
from streamvol.protocol.kafka_topics import WorkerEvent
from streamvol.protocol.schemas import decode_event, decode_forecasts, decode_status
from streamvol.protocol.status import Status
from streamvol.protocol.status_parts import StatusJoiner
from streamvol.protocol.topics import EVENTS_PREFIX, Topics
from streamvol_connectors.errors import InputError
from streamvol_connectors.kafka.cluster import Cluster, is_kafka
from streamvol_connectors.logs import RateLimitedLog, excerpt
from streamvol_connectors.mqtt.broker import Broker
from streamvol_connectors.mqtt.connection import Connection
from streamvol_connectors.mqtt.inbox import Inbox
from streamvol_connectors.mqtt.packets import Message
from streamvol_connectors.mqtt.topics import check_symbol, topic_of

DEFAULT_URL = "mqtt://127.0.0.1:1883"
BEHIND_EVENTS = 1_000
MAX_WAITING_EVENTS = 100_000
SESSION_SECONDS = 3_600

_EVENTS_REMEMBERED = 10_000
_STREAMS_REMEMBERED = 200_000  # of one symbol's jumps, or of its alerts
_EMPTY_STATUS_BYTES = 1_024  # a longer status lists symbols, and may list thousands
_KINDS: dict[str, type[Event]] = {
    "estimates": Estimate,
    "jumps": Jump,
    "covolatility": Covolatility,
    "alerts": Alert,
}

_log = RateLimitedLog(logging.getLogger(__name__))


def subscribe(
    url: str = DEFAULT_URL,
    symbols: Iterable[str] | None = None,
    *,
    prefix: str = EVENTS_PREFIX,
    covolatility: bool = False,
    forecasts: bool = False,
    alerts: bool = False,
    kafka_options: Mapping[str, object] | None = None,
) -> "Subscription | KafkaSubscription":
    """Receive the `Estimate` and `Jump` events of some symbols, or of all, from the broker at `url`.

        async for event in sv.subscribe("mqtt://127.0.0.1:1883", ["BTCUSDT"]):
            print(event)

    `forecasts` and `alerts` add the `Forecast` and `Alert` events, and `covolatility` the `Covolatility`
    events of pairs among the symbols. An unreachable broker raises `StreamvolError` at the start; later
    losses are ridden out. No jump or alert is skipped, and none comes twice. Those that an MQTT broker did
    not keep during a break, as the embedded one does not, are logged and counted.

    On MQTT each symbol's newest estimate comes at once, and a reader that falls behind misses estimates and
    forecasts. Credentials come from the STREAMVOL_BROKER_ environment variables. Beyond loopback a
    password needs TLS, or STREAMVOL_TRUSTED_NETWORK=true.

    With `kafka://HOST:PORT` the events are those of workers, which estimate no pairs. `kafka_options` are
    client properties, such as `{"security.protocol": "SSL"}`.
    """
    if is_kafka(url):
        kinds: list[type[WorkerEvent]] = [Estimate, Jump]
        kinds += [Forecast] * forecasts + [Alert] * alerts
        return KafkaSubscription(Cluster.from_url(url, kafka_options), _checked(symbols), prefix, kinds)
    if kafka_options:
        raise InputError("kafka_options need a URL such as kafka://HOST:PORT")
    wanted = {"covolatility": covolatility, "forecasts": forecasts, "alerts": alerts}
    return Subscription(Broker.from_url(url), symbols, prefix=prefix, on_status=None, **wanted)


def _checked(symbols: Iterable[str] | None) -> frozenset[str]:
    checked = frozenset(map(check_symbol, [symbols] if isinstance(symbols, str) else symbols or ()))
    if any(symbol.lower().startswith(("mqtt://", "mqtts://", "kafka://")) for symbol in checked):
        raise InputError("a broker's URL was given as a symbol: give it as --broker URL, or first in Python")
    return checked


class Subscription:
    """An endless stream of events. `async with` it to be subscribed before iterating."""

    def __init__(
        self,
        broker: Broker,
        symbols: Iterable[str] | None = None,
        *,
        prefix: str = EVENTS_PREFIX,
        covolatility: bool = False,
        forecasts: bool = False,
        alerts: bool = False,
        on_status: Callable[[Status], None] | None = None,
    ) -> None:
        self.skipped: Counter[str] = Counter()
        """Messages not passed on: `malformed`, `repeated` (a jump or alert) or `superseded`.

        And `missed`: jumps and alerts that never came, as the next one's `seq` shows.
        """
        self.broker = broker
        self._topics = Topics(prefix)
        self._symbols = _checked(symbols)
        self.on_status = on_status
        self._joiner = StatusJoiner()
        client_id = f"streamvol-{secrets.token_hex(6)}"
        filters = self._filters(covolatility, forecasts, alerts)
        self._inbox = Inbox(broker, client_id, filters, keep_seconds=SESSION_SECONDS)
        self._waiting: OrderedDict[object, Event] = OrderedDict()
        self._seen: OrderedDict[Jump | Alert, None] = OrderedDict()
        self._last_seq: dict[tuple[str, str], int] = {}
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

    def _filters(self, covolatility: bool, forecasts: bool, alerts: bool) -> list[tuple[str, int]]:
        prefix = self._topics.prefix
        # Only jumps and alerts are QoS 1, so that values never fill the queue that the broker keeps for us.
        branches = [
            ("jumps", 1),
            *[("alerts", 1)] * alerts,
            ("estimates", 0),
            *[("forecasts", 0)] * forecasts,
        ]
        filters = [
            (topic, qos)
            for branch, qos in branches
            for topic in [topic_of(f"{prefix}/{branch}", s) for s in self._symbols]
            or [f"{prefix}/{branch}/+"]
        ]
        return [*filters, (f"{prefix}/status/#", 0), *[(f"{prefix}/covolatility/+/+", 0)] * covolatility]

    async def _read(self) -> None:
        """Keep reading while the caller is busy, so that a jump does not queue behind old estimates."""
        while True:
            while len(self._waiting) >= MAX_WAITING_EVENTS:
                self._room.clear()
                await self._room.wait()
            await self._inbox.wait()
            connection, message = self._inbox.take()
            if connection is not self._connection and not connection.resumed:
                self._seen.clear()  # A new broker, as an embedded one is, may serve a new daemon.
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
            if branch == "forecasts":
                events = decode_forecasts(message.payload)
            else:
                events = [decode_event(_KINDS[branch], message.payload)]
        except (ValueError, KeyError):
            self.skipped["malformed"] += 1
            _log.warning("malformed", "skipped a message that is no event: %s", excerpt(message.payload))
            return
        for place, event in enumerate(events):
            if isinstance(event, Jump | Alert):
                self._queue_once(event)
            elif (
                not isinstance(event, DerivedEvent)
                or not self._symbols
                or self._symbols.issuperset(DerivedKey.of(event).names)
            ):
                self._queue_value((message.topic, place), event)
        self._news.set()

    def _queue_value(self, slot: tuple[str, int], event: Event) -> None:
        """While the caller is behind, a value waits in its slot, for the next one to replace it."""
        if self._waiting.pop(slot, None):
            self.skipped["superseded"] += 1
        self._waiting[slot if len(self._waiting) >= BEHIND_EVENTS else object()] = event

    def _queue_once(self, event: Jump | Alert) -> None:
        """Delivery is at least once. `seq` alone cannot tell a repeat: it starts again with a new state."""
        if event in self._seen:
            self.skipped["repeated"] += 1
            return
        self._count_missed(event)
        self._waiting[object()] = event
        self._seen[event] = None
        if len(self._seen) > _EVENTS_REMEMBERED:
            self._seen.popitem(last=False)

    def _count_missed(self, event: Jump | Alert) -> None:
        kind = type(event).__name__.lower()
        missed = event.seq - self._last_seq.pop((kind, event.symbol), event.seq) - 1
        if len(self._last_seq) < _STREAMS_REMEMBERED:
            self._last_seq[kind, event.symbol] = event.seq
        if missed > 0:
            self.skipped["missed"] += missed
            message = "missed %d %s(s) of %s, which the broker did not keep; the daemon's HTTP API has them"
            _log.warning("missed", message, missed, kind, excerpt(event.symbol))

    def _hear_status(self, payload: bytes) -> None:
        if not self.on_status and len(payload) > _EMPTY_STATUS_BYTES:
            return
        status = decode_status(payload)
        if status.state == "online" and not status.symbols and status.parts == 1:
            self._seen.clear()  # A daemon without a past: its jumps are news, whatever they look like.
        if self.on_status and (whole := self._joiner.add(status)):
            self.on_status(whole)
