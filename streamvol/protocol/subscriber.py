"""A daemon's events, received as objects."""

import asyncio
import logging
import secrets
from collections import Counter, OrderedDict
from collections.abc import AsyncIterator, Callable, Iterable, Mapping, Sequence
from contextlib import AsyncExitStack
from typing import Self
from urllib.parse import unquote

from streamvol.core.book_events import CommonJump, Risk
from streamvol.core.derived import DerivedEvent, DerivedKey
from streamvol.core.events import Alert, Covolatility, Estimate, Forecast, Jump, SettledJump
from streamvol.protocol.arguments import DEFAULT_URL, broker_at, checked_symbols
from streamvol.protocol.encoding import TYPE_NAMES, AnyEvent
from streamvol.protocol.kafka_subscriber import KafkaSubscription
from streamvol.protocol.kafka_topics import WorkerEvent
from streamvol.protocol.liveness import Liveness, State
from streamvol.protocol.schemas import decode_event, decode_forecasts, decode_risks, decode_status
from streamvol.protocol.states import Heartbeat, decode_state
from streamvol.protocol.status import Status
from streamvol.protocol.status_parts import StatusJoiner
from streamvol.protocol.topics import EVENTS_PREFIX, Topics
from streamvol_connectors.kafka.cluster import Cluster
from streamvol_connectors.logs import RateLimitedLog, excerpt
from streamvol_connectors.mqtt.broker import Broker
from streamvol_connectors.mqtt.connection import Connection
from streamvol_connectors.mqtt.inbox import Inbox
from streamvol_connectors.mqtt.packets import Message
from streamvol_connectors.mqtt.topics import symbol_of

BEHIND_EVENTS = 1_000
MAX_WAITING_EVENTS = 100_000
SESSION_SECONDS = 3_600

_EVENTS_REMEMBERED = 10_000
_STREAMS_REMEMBERED = 200_000  # of one symbol's jumps, or of its alerts
_EMPTY_STATUS_BYTES = 1_024  # a longer status lists symbols, and may list thousands
_BOOKS = ""  # in place of a symbol
_KINDS: dict[str, type[AnyEvent]] = {
    "estimates": Estimate,
    "jumps": Jump,
    "settled_jumps": SettledJump,
    "covolatility": Covolatility,
    "alerts": Alert,
    "common_jumps": CommonJump,
}
_NEVER_RETAINED = ("jumps", "settled_jumps", "alerts", "common_jumps")

_log = RateLimitedLog(logging.getLogger(__name__))


def subscribe(
    url: str = DEFAULT_URL,
    symbols: Iterable[str] | None = None,
    *,
    prefix: str = EVENTS_PREFIX,
    covolatility: bool = False,
    forecasts: bool = False,
    alerts: bool = False,
    risk: bool = False,
    common_jumps: bool = False,
    settled_jumps: bool = False,
    kafka_options: Mapping[str, object] | None = None,
) -> "Subscription | KafkaSubscription":
    """Receive the `Estimate` and `Jump` events of some symbols, or of all, from the broker at `url`.

        async for event in sv.subscribe("mqtt://127.0.0.1:1883", ["BTCUSDT"]):
            print(event)

    `forecasts` and `alerts` add the `Forecast` and `Alert` events, and `covolatility` the `Covolatility`
    events of pairs among the symbols. `risk` adds every book's `Risk`s and alerts, and `common_jumps` every
    `CommonJump`. With `settled_jumps`, each jump comes again as a `SettledJump`.

    An unreachable broker raises `StreamvolError` at the start; later losses are ridden out. No jump or alert
    is skipped, and none comes twice. Those that an MQTT broker did not keep during a break, as the embedded
    one does not, are logged and counted.

    On MQTT each symbol's newest estimate comes at once if its daemon is alive, and a reader that falls behind
    misses estimates and forecasts. A daemon's death is logged; to act on it, use `watch`. Credentials come
    from the STREAMVOL_BROKER_ environment variables. Beyond loopback a password needs TLS, or
    STREAMVOL_TRUSTED_NETWORK=true.

    With `kafka://HOST:PORT` the events are those of workers. `kafka_options` are client properties,
    such as `{"security.protocol": "SSL"}`.

    `url` is mqtt://127.0.0.1:1883 by default, and `prefix` is the daemon's setting of that name.
    """
    if isinstance(broker := broker_at(url, kafka_options), Cluster):
        kinds: list[type[WorkerEvent]] = [Estimate, Jump]
        kinds += [Forecast] * forecasts + [Alert] * alerts + [SettledJump] * settled_jumps
        kinds += [Covolatility] * covolatility
        of_books: list[type[WorkerEvent]] = [Risk, Alert] if risk else []
        of_books += [CommonJump] * common_jumps
        return KafkaSubscription(broker, checked_symbols(symbols), prefix, kinds, of_books)
    wanted = {"covolatility": covolatility, "forecasts": forecasts, "alerts": alerts}
    wanted |= {"risk": risk, "common_jumps": common_jumps, "settled_jumps": settled_jumps}
    return Subscription(broker, symbols, prefix=prefix, on_status=None, **wanted)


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
        risk: bool = False,
        common_jumps: bool = False,
        settled_jumps: bool = False,
        on_status: Callable[[Status], None] | None = None,
    ) -> None:
        self.skipped: Counter[str] = Counter()
        """Messages not passed on: `malformed`, `repeated` (a jump or alert) or `superseded`.

        And `missed`: jumps and alerts that never came, as the next one's `seq` shows.
        """
        self.broker = broker
        self._topics = Topics(prefix)
        self._symbols = checked_symbols(symbols)
        self.on_status = on_status
        self._joiner = StatusJoiner()
        client_id = f"streamvol-{secrets.token_hex(6)}"
        filters = self._filters(covolatility, forecasts, alerts, settled_jumps)
        filters += self._topics.book_filters(risk=risk, common_jumps=common_jumps)
        self._inbox = Inbox(broker, client_id, filters, keep_seconds=SESSION_SECONDS)
        self._waiting: OrderedDict[object, AnyEvent] = OrderedDict()
        self._seen: OrderedDict[object, None] = OrderedDict()
        self._last_seq: dict[tuple[str, str], int] = {}
        self._liveness = Liveness()
        self._withheld: dict[str, dict[str, Message]] = {}
        """By symbol and topic, the retained values whose daemon has yet to show that it is alive."""
        self._connection: Connection | None = None
        self._reading: asyncio.Task[None] | None = None
        self._news = asyncio.Event()
        self._room = asyncio.Event()

    @property
    def connected(self) -> bool:
        return self._inbox.link.connection is not None

    def state(self, symbol: str) -> State:
        """As in `watch`, but only as current as your event loop lets it be."""
        return self._liveness.state(self._liveness.states.get(symbol)) if self.connected else "offline"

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

    async def __aiter__(self) -> AsyncIterator[AnyEvent]:
        async with AsyncExitStack() as stack:
            if not self._reading:
                await stack.enter_async_context(self)
            while event := await anext(self, None):
                yield event

    async def __anext__(self) -> AnyEvent:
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

    def _filters(
        self, covolatility: bool, forecasts: bool, alerts: bool, settled_jumps: bool
    ) -> list[tuple[str, int]]:
        topics, symbols = self._topics, self._symbols
        # Only jumps and alerts are QoS 1, so that values never fill the queue that the broker keeps for us.
        branches = [
            ("jumps", 1),
            *[("settled_jumps", 1)] * settled_jumps,
            *[("alerts", 1)] * alerts,
            ("estimates", 0),
            *[("forecasts", 0)] * forecasts,
        ]
        return [
            *((topic, qos) for branch, qos in branches for topic in topics.filters(branch, symbols)),
            *[(f"{topics.prefix}/covolatility/+/+", 0)] * covolatility,
            *((topic, 0) for topic in topics.liveness_filters(symbols)),
        ]

    async def _read(self) -> None:
        """Keep reading while the caller is busy, so that a jump does not queue behind old estimates."""
        while True:
            while len(self._waiting) >= MAX_WAITING_EVENTS:
                self._room.clear()
                await self._room.wait()
            await self._inbox.wait()
            connection, message = self._inbox.take()
            if connection is not self._connection:
                self._liveness.clear()
                self._withheld.clear()
                if not connection.resumed:
                    self._seen.clear()  # A new broker, as an embedded one is, may serve a new daemon.
            self._connection = connection
            if message.packet_id:
                connection.acknowledge(message.packet_id)
            self._take(message)

    def _take(self, message: Message) -> None:
        branch = self._topics.branch(message.topic)
        try:
            if branch == "status":
                self._hear_status(message.payload)
            elif branch in ("states", "heartbeats"):
                self._hear_state(message)
            elif not self._withholds(branch, message) and message.payload:  # Empty, it clears a retained one.
                self._queue(branch, message)
        except (ValueError, KeyError, RecursionError):
            self.skipped["malformed"] += 1
            _log.warning("malformed", "skipped a message that is no event: %s", excerpt(message.payload))

    def _withholds(self, branch: str, message: Message) -> bool:
        """A retained value outlives its daemon. A pair's goes by its first leg, a book's by any daemon."""
        if branch in _NEVER_RETAINED or not (message.retained or self._withheld):
            return False
        symbol = unquote(message.topic.removeprefix(f"{self._topics.prefix}/{branch}/").partition("/")[0])
        symbol = _BOOKS if branch == "risk" else symbol
        self._withheld.get(symbol, {}).pop(message.topic, None)
        if not message.retained or self._is_live(symbol):
            return False
        self._withheld.setdefault(symbol, {})[message.topic] = message
        return True

    def _is_live(self, symbol: str) -> bool:
        liveness = self._liveness
        return liveness.state(None) != "offline" if symbol == _BOOKS else liveness.has_live_estimate(symbol)

    def _hear_state(self, message: Message) -> None:
        liveness = self._liveness
        if not message.payload:
            liveness.states.pop(symbol_of(f"{self._topics.prefix}/states", message.topic) or "", None)
        elif not isinstance(news := decode_state(message.payload), Heartbeat):
            liveness.states[news.symbol] = news
        else:
            liveness.hear_heartbeat(news, retained=message.retained)
            for symbol in list(filter(self._is_live, self._withheld)):
                for value in self._withheld.pop(symbol).values():
                    self._take(value)

    def _queue(self, branch: str, message: Message) -> None:
        events: Sequence[AnyEvent]
        if branch == "forecasts":
            events = decode_forecasts(message.payload)
        elif branch == "risk":
            events = decode_risks(message.payload)
        else:
            events = [decode_event(_KINDS[branch], message.payload)]
        for place, event in enumerate(events):
            if isinstance(event, Jump | Alert | CommonJump):
                self._queue_once(event)
            elif (
                not isinstance(event, DerivedEvent)
                or not self._symbols
                or self._symbols.issuperset(DerivedKey.of(event).names)
            ):
                self._queue_value((message.topic, place), event)
        self._news.set()

    def _queue_value(self, slot: tuple[str, int], event: AnyEvent) -> None:
        """While the caller is behind, a value waits in its slot, for the next one to replace it."""
        if self._waiting.pop(slot, None):
            self.skipped["superseded"] += 1
        self._waiting[slot if len(self._waiting) >= BEHIND_EVENTS else object()] = event

    def _queue_once(self, event: Jump | Alert | CommonJump) -> None:
        """Delivery is at least once. `seq` alone cannot tell a repeat: it starts again with a new state."""
        identity = repr(event) if isinstance(event, CommonJump) else event
        if identity in self._seen:
            self.skipped["repeated"] += 1
            return
        if not isinstance(event, SettledJump):  # A bar's jump has none, so their `seq` may skip.
            self._count_missed(event)
        self._waiting[object()] = event
        self._seen[identity] = None
        if len(self._seen) > _EVENTS_REMEMBERED:
            self._seen.popitem(last=False)

    def _count_missed(self, event: Jump | Alert | CommonJump) -> None:
        kind, symbol = TYPE_NAMES[type(event)], getattr(event, "symbol", "the market")
        missed = event.seq - self._last_seq.pop((kind, symbol), event.seq) - 1
        if len(self._last_seq) < _STREAMS_REMEMBERED:
            self._last_seq[kind, symbol] = event.seq
        if missed > 0:
            self.skipped["missed"] += missed
            message = "missed %d %s(s) of %s, which the broker did not keep; the daemon's HTTP API has them"
            _log.warning("missed", message, missed, kind, excerpt(symbol))

    def _hear_status(self, payload: bytes) -> None:
        if not payload:
            return
        self._liveness.hear_status(payload)
        if not self.on_status and len(payload) > _EMPTY_STATUS_BYTES:
            return
        status = decode_status(payload)
        if status.state == "online" and not status.symbols and status.parts == 1:
            self._seen.clear()  # A daemon without a past: its jumps are news, whatever they look like.
        if self.on_status and (whole := self._joiner.add(status)):
            self.on_status(whole)
