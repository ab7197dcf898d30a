"""Ticks from a broker, acknowledged only once they are safe."""

import logging
from collections import deque
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterable
from contextlib import AsyncExitStack
from typing import Self

from streamvol_connectors.bars import BarBatch, decode_bars
from streamvol_connectors.drops import count_drop
from streamvol_connectors.mqtt.broker import Broker
from streamvol_connectors.mqtt.connection import Connection
from streamvol_connectors.mqtt.deliveries import (
    AnyDelivery,
    BarDelivery,
    Delivery,
    PositionsDelivery,
    mixed_delivery,
)
from streamvol_connectors.mqtt.inbox import Inbox
from streamvol_connectors.mqtt.overflow_watch import OverflowWatch
from streamvol_connectors.mqtt.packets import Message
from streamvol_connectors.mqtt.receipts import Receipts, receipt_of
from streamvol_connectors.mqtt.topics import TICKS_PREFIX, check_prefix, check_symbol, symbol_of, topic_of
from streamvol_connectors.source import MixedBatch, Source, TickBatch
from streamvol_connectors.wire import decode_mixed, decode_ticks

SESSION_SECONDS = 7 * 86_400
_MAX_KNOWN_TOPICS = 100_000

_log = logging.getLogger(__name__)


class MqttSource(Source):
    """The ticks on `<prefix>/<symbol>` and `<prefix>`, for the given symbols or all, in a persistent session.

    With a `bar_prefix`, also the bars on `<bar_prefix>/<symbol>`. With a `positions_prefix`, also the
    messages on `<positions_prefix>/<book>`, retained ones too, in their place among the ticks.

    A QoS 1 message is acknowledged when `acknowledge` reaches it, and never sooner. The broker sends
    again what was not, and a message whose ticks were already yielded is then skipped. To have that
    hold across a crash, store each `Delivery.receipt` together with its ticks, and `remember` them
    before reading `batches`. `Receipts` keeps those that matter.

    `async with source:` connects and subscribes, and keeps the connection for late acknowledgements.
    Without it, the connection lasts as long as `batches`. `may_reconnect` is as in `Link`.
    """

    def __init__(
        self,
        broker: Broker,
        *,
        client_id: str,
        prefix: str = TICKS_PREFIX,
        bar_prefix: str | None = None,
        positions_prefix: str | None = None,
        symbols: Iterable[str] | None = None,
        may_reconnect: Callable[[], Awaitable[None]] | None = None,
    ) -> None:
        super().__init__("mqtt")
        self.health.connected = False
        self.redelivered = 0
        """How many messages were skipped because their ticks had been yielded before."""
        self._prefix = check_prefix(prefix)
        self._symbols = frozenset(map(check_symbol, symbols or ()))
        # Deeper topics are mistakes, such as a symbol with a bare slash; hearing them lets us say so.
        self._wildcard = f"{self._prefix}/#"
        self._bar_prefix = bar_prefix and check_prefix(bar_prefix)
        self._positions_prefix = positions_prefix and check_prefix(positions_prefix)
        self._inbox = Inbox(
            broker,
            client_id,
            self._filters(),
            keep_seconds=SESSION_SECONDS,
            marked=bool(self._symbols),
            on_change=self._report,
            can_do_without=self._can_do_without,
            may_reconnect=may_reconnect,
        )
        self._overflow = OverflowWatch(broker, f"{client_id}.sys")
        self._connection: Connection | None = None
        self._receipts = Receipts()
        self._symbol_of_topic: dict[str, str] = {}
        self._owed: deque[tuple[int, Connection, int]] = deque()
        self._previous: Message | None = None
        self._yielded = self._stored = 0
        self._open = False

    @property
    def waiting(self) -> int:
        """How many messages have arrived that `batches` has yet to yield."""
        return len(self._inbox)

    def remember(self, receipts: Iterable[int]) -> None:
        """Take the receipts that an earlier process stored, oldest first."""
        self._receipts = Receipts(receipts)
        if self._receipts and self._connection and not self._connection.resumed:
            self._report_lost_session()

    def change_symbols(self, symbols: Iterable[str] | None) -> None:
        """Take these symbols from now on, or all. One that stays loses no tick, and gets none twice."""
        self._symbols = frozenset(map(check_symbol, symbols or ()))
        self._symbol_of_topic.clear()
        self._inbox.change_filters(self._filters(), marked=bool(self._symbols))

    async def subscribed(self) -> None:
        """Wait until the broker has agreed to `change_symbols`, if it can answer now."""
        await self._inbox.subscribed()

    async def __aenter__(self) -> Self:
        await self._inbox.link.open()
        self._open = True
        return self

    async def __aexit__(self, *exception: object) -> None:
        self._open = False
        self._overflow.stop()
        await self._inbox.link.close()

    async def batches(self) -> AsyncGenerator[AnyDelivery, None]:  # type: ignore[override]
        """Yield a batch for each message: one of many symbols for those on `<prefix>`.

        Bars and positions, which no other source has, come only if their prefixes are given.
        A burst is yielded without a turn of the event loop.
        """
        inbox = self._inbox
        async with AsyncExitStack() as stack:
            if not self._open:
                await stack.enter_async_context(self)
            while True:
                await inbox.wait()
                while inbox:
                    if (delivery := self._deliver(*inbox.take())) is not None:
                        yield delivery

    def acknowledge(self, batch: TickBatch | MixedBatch | BarBatch | PositionsDelivery) -> None:
        """Acknowledge the message of `batch`, all before it, and the useless ones just after it."""
        assert isinstance(batch, AnyDelivery), "pass back the very batch that was yielded"
        self._stored = max(self._stored, batch.number)
        self._settle()

    def _settle(self) -> None:
        owed = self._owed
        while owed and owed[0][0] <= self._stored:
            _, connection, packet_id = owed.popleft()
            connection.acknowledge(packet_id)

    def _deliver(self, connection: Connection, message: Message) -> AnyDelivery | None:
        receipt = receipt_of(message)
        delivery = None
        if self._is_second_copy(message) or (message.repeated and receipt in self._receipts):
            self.redelivered += 1
        else:
            if receipt:
                self._receipts.add(receipt)
            if (delivery := self._decode(message)) is not None:
                self._yielded += 1
                delivery.receipt, delivery.number = receipt, self._yielded
        if receipt:
            # MQTT wants acknowledgements in order, so even a useless message waits for those before it.
            self._owed.append((self._yielded, connection, message.packet_id))
            if delivery is None:
                self._settle()
        return delivery

    def _is_second_copy(self, message: Message) -> bool:
        """Whether two subscriptions brought this message, one of them left from earlier settings.

        The copies come side by side, and only that of a listed symbol's subscription is marked.
        """
        previous, self._previous = self._previous, message
        if previous is None or previous.marked == message.marked:
            return False
        if (previous.topic, previous.payload) != (message.topic, message.payload):
            return False
        self._inbox.ignore(self._wildcard, message.topic)
        self._previous = None
        return True

    def _decode(self, message: Message) -> AnyDelivery | None:
        if (prefix := self._positions_prefix) and f"{message.topic}/".startswith(f"{prefix}/"):
            if (book := symbol_of(prefix, message.topic)) is None:
                count_drop(self.health.drops, "bad_topic", self.name, message.topic)
            return None if book is None else PositionsDelivery(book, message.payload)
        if message.retained:  # The broker's copy of an old message, which it sends on every subscription.
            count_drop(self.health.drops, "retained", self.name, message.topic)
            return None
        if message.topic == self._prefix:
            mixed = decode_mixed(message.payload, self.health.drops, self._prefix)
            return None if mixed is None else mixed_delivery(mixed, self._symbols)
        if self._bar_prefix and f"{message.topic}/".startswith(f"{self._bar_prefix}/"):
            return self._decode_bars(self._bar_prefix, message)
        symbol = self._symbol_of_topic.get(message.topic) or self._symbol_of_new_topic(message.topic)
        ticks = decode_ticks(symbol, message.payload, self.health.drops) if symbol else None
        return None if ticks is None else Delivery(ticks.symbol, ticks.time_ns, ticks.price, ticks.seq)

    def _decode_bars(self, prefix: str, message: Message) -> BarDelivery | None:
        """Bars are few, so one subscription brings them all, and those of other symbols are passed over."""
        if (symbol := symbol_of(prefix, message.topic)) is None:
            count_drop(self.health.drops, "bad_topic", self.name, message.topic)
        if symbol is None or (self._symbols and symbol not in self._symbols):
            return None
        batch = decode_bars(symbol, message.payload, self.health.drops)
        return None if batch is None else BarDelivery(symbol, batch.bars, batch.seq)

    def _symbol_of_new_topic(self, topic: str) -> str | None:
        """Find a new topic's symbol, and end any subscription to it that earlier settings left behind.

        A broker does not tell what a resumed session subscribes to; only the messages show it.
        """
        symbol = symbol_of(self._prefix, topic)
        if not (topic + "/").startswith(self._prefix + "/") or (
            self._symbols and symbol not in self._symbols
        ):
            count_drop(self.health.drops, "unknown_symbol", self.name, topic)
            self._inbox.ignore(topic, f"{topic}/#", topic.rpartition("/")[0] + "/#")
            return None
        if symbol is None:
            count_drop(self.health.drops, "bad_topic", self.name, topic)
            return None
        if len(self._symbol_of_topic) < _MAX_KNOWN_TOPICS:
            self._symbol_of_topic[topic] = symbol
        return symbol

    def _filters(self) -> list[tuple[str, int]]:
        # Publishers often leave characters such as = and : unencoded, where a topic allows them.
        plain = {f"{self._prefix}/{s}" for s in self._symbols if not set(s) & set("/+#%")}
        listed = plain | {topic_of(self._prefix, symbol) for symbol in self._symbols}
        ticks = [*sorted(listed), self._prefix] if listed else [self._wildcard]
        others = [f"{prefix}/#" for prefix in (self._bar_prefix, self._positions_prefix) if prefix]
        return [(topic, 1) for topic in ticks + others]

    def _can_do_without(self, topic: str) -> bool:
        """A user may have rights to the listed symbols' ticks alone."""
        others = {f"{self._bar_prefix}/#": "bars", f"{self._positions_prefix}/#": "positions"}
        missed = {self._prefix: "arrays of many symbols", **others}.get(topic)
        if missed:
            _log.warning("the broker refused a subscription to %s, so %s are missed", topic, missed)
        return bool(missed)

    def _report(self) -> None:
        connection = self._inbox.link.connection
        self.health.connected = connection is not None
        self.health.reconnects = self._inbox.link.reconnects
        if connection and connection is not self._connection:
            if not connection.resumed and (self._connection or self._receipts):
                self._report_lost_session()
            if connection.version_5:
                self._overflow.start(had_queue=connection.resumed)
            self._connection = connection

    def _report_lost_session(self) -> None:
        self.health.gaps += 1
        _log.warning(
            "the broker at %s has lost our session (Session Present = 0), so the ticks that it had queued, "
            "and those published until now, are gone: in mosquitto.conf, set persistence true",
            self._inbox.link.broker,
        )
