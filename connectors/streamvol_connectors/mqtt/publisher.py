"""Publishing that rides out a lost connection."""

import asyncio
import logging
import secrets
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import suppress
from itertools import islice
from typing import Self

import aiomqtt
from paho.mqtt.reasoncodes import ReasonCode

from streamvol_connectors.backoff import Backoff
from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.logs import RateLimitedLog
from streamvol_connectors.mqtt.broker import Broker
from streamvol_connectors.mqtt.connection import Connection, Session
from streamvol_connectors.mqtt.faults import ConnectionLostError
from streamvol_connectors.mqtt.link import Link
from streamvol_connectors.mqtt.no_subscribers import NO_SUBSCRIBERS
from streamvol_connectors.mqtt.packets import publish_overhead_bytes
from streamvol_connectors.mqtt.size_limit import SizeLimit
from streamvol_connectors.mqtt.unconfirmed import OutgoingMessage, UnconfirmedMessages

MAX_UNREAD_RETAINED = 500
"""How many retained messages may be on their way before the broker must show that it has read them."""
STALL_SECONDS = 5
"""How long the broker may leave output waiting before that counts as a fault."""

_PROOF_SECONDS = 1
_CLOSING_SECONDS = 5
_TRY_AGAIN = (0x80, 0x91, 0x97)  # unspecified error, packet id in use, quota exceeded

_log = logging.getLogger(__name__)


class Publisher:
    """Two kinds of message: `retain` for values of which only the newest matters, `send` for the rest.

    `async with` connects, or raises `StreamvolError`; on the way out it delivers what is left, if the
    broker takes it within a few seconds. `will` is a topic and a payload, which the broker retains if
    this client vanishes. Leaving the block by an exception publishes it too. `in_order` is as in
    `UnconfirmedMessages`, and `may_reconnect` as in `Link`.
    """

    def __init__(
        self,
        broker: Broker,
        *,
        client_id: str | None = None,
        will: tuple[str, bytes] | None = None,
        in_order: bool = False,
        may_reconnect: Callable[[], Awaitable[None]] | None = None,
    ) -> None:
        session = Session(
            client_id=client_id or f"streamvol-{secrets.token_hex(6)}",
            will=aiomqtt.Will(*will, qos=1, retain=True) if will else None,
            on_confirmed=self._confirm,
        )
        self._link = Link(broker, session, self._resume, self._changed, may_reconnect)
        self._will = will
        self._newest: dict[str, bytes] = {}
        self._unsent_topics: dict[str, None] = {}
        self._unread = 0
        self._unconfirmed = UnconfirmedMessages(in_order=in_order)
        self._limit = SizeLimit()
        self._backoff = Backoff(first_seconds=0.1, longest_seconds=2)
        self._retry: asyncio.Handle | None = None
        self._proof: asyncio.Handle | None = None
        self._read_at = self._confirmed_at = 0.0
        self._limited = RateLimitedLog(_log)
        self._sending: asyncio.Handle | None = None
        self._pacing: asyncio.Task[None] | None = None
        self._news = asyncio.Event()
        self._failed = asyncio.Event()
        self.unheard = 0
        """How many sent messages had no subscriber. Only some MQTT 5 brokers tell."""
        self.too_large = 0
        """How many messages were not sent because the broker takes none so large."""

    @property
    def broker(self) -> Broker:
        return self._link.broker

    @property
    def connected(self) -> bool:
        return self._link.connection is not None

    @property
    def reconnects(self) -> int:
        return self._link.reconnects

    @property
    def waiting(self) -> int:
        """How many retained messages are unsent, and sent ones unconfirmed."""
        return len(self._unsent_topics) + len(self._unconfirmed)

    @property
    def overtaken(self) -> int:
        return self._unconfirmed.overtaken

    def faults(self) -> list[str]:
        """Why output is not flowing; empty while it is."""
        if not self.connected:
            return ["the publisher is not connected to the broker"]
        waits = (self._pacing, self._read_at), (self._unconfirmed, self._confirmed_at)
        if any(is_waiting and time.monotonic() - since > STALL_SECONDS for is_waiting, since in waits):
            return [f"the broker has left output waiting for more than {STALL_SECONDS} s"]
        return []

    def drops(self) -> Counter[str]:
        """Messages that were not sent, by reason."""
        return +Counter(too_large_to_publish=self.too_large)

    def max_payload_bytes(self, topic: str) -> int:
        """The most that the broker is known to take. It may change at a reconnection."""
        return self._limit.packet_bytes - publish_overhead_bytes(topic)

    async def __aenter__(self) -> Self:
        await self._link.open()
        return self

    async def __aexit__(self, kind: object, error: object, traceback: object) -> None:
        try:
            if error and self._will:
                self.retain(*self._will)
            if self.connected:
                await asyncio.wait_for(self.flush(), _CLOSING_SECONDS)
        except (TimeoutError, StreamvolError):
            _log.warning("the broker at %s did not take the last messages", self._link.broker)
        finally:
            for timer in filter(None, (self._retry, self._proof)):
                timer.cancel()
            await self._link.close()

    def retain(self, topic: str, payload: bytes) -> None:
        """Make `payload` the retained message of `topic`, at QoS 0. Never waits.

        It replaces one that has not left yet, and is sent again after every reconnection. So one payload
        is held for each topic, until an empty one clears it.
        """
        self._newest[topic] = payload
        self._unsent_topics[topic] = None
        if not self._sending:
            self._sending = asyncio.get_running_loop().call_soon(self._send_retained)

    def push(self) -> None:
        """Send what was retained without waiting for the end of this turn of the loop."""
        if self._sending:
            self._sending.cancel()
            self._send_retained()

    async def send(self, topic: str, payload: bytes, on_confirmed: Callable[[], None] | None = None) -> None:
        """Publish at QoS 1, in order, and again and again until the broker confirms it.

        Returns once the message is on its way, which means waiting while the broker is away or has up
        to 100 to confirm. `on_confirmed` is called on the event loop, and must not block. A message that is
        `too_large` is never confirmed.
        """
        while True:
            self._link.check()
            connection = self._link.connection
            if connection and connection.alive and len(self._unconfirmed) < connection.send_window:
                break
            await self._next_news()
        if not self._unconfirmed:
            self._confirmed_at = time.monotonic()
        self._unconfirmed.add(OutgoingMessage(topic, payload, on_confirmed))
        self._send_unconfirmed()

    async def flush(self) -> None:
        """Wait until the broker has everything."""
        while self.waiting or self._unread or not self.connected:
            self._link.check()
            self._pace()
            await self._next_news()
        self._link.check()

    async def watch(self) -> None:
        """Never return, but raise if publishing fails for good, as when the broker forbids a topic."""
        await self._failed.wait()
        self._link.check()

    async def _next_news(self) -> None:
        self._news.clear()
        await self._news.wait()

    def _changed(self) -> None:
        if self._link.failed:
            self._failed.set()
        if self._link.connection:
            self._send_unconfirmed()
            self._send_retained()
        self._news.set()

    def _fits(self, topic: str, payload: bytes, packet_bytes: int) -> bool:
        if len(payload) + publish_overhead_bytes(topic) <= packet_bytes:
            return True
        self.too_large += 1
        problem = f"{len(payload):,} bytes on {topic}, since the broker takes packets of {packet_bytes:,}"
        self._limited.warning("size", "did not publish %s at most: raise its max_packet_size", problem)
        return False

    def _send_unconfirmed(self) -> None:
        connection, messages = self._link.connection, self._unconfirmed
        while connection and not self._retry and (sendable := messages.take_sendable(connection.send_window)):
            for message in sendable:
                if self._fits(message.topic, message.payload, self._limit.stated_bytes):
                    messages.in_flight[connection.send(message.topic, message.payload)] = message

    def _send_retained(self) -> None:
        self._sending = None
        if not (connection := self._link.connection):
            return
        limit = self._limit
        while topics := list(islice(self._unsent_topics, MAX_UNREAD_RETAINED - self._unread)):
            for topic in topics:
                del self._unsent_topics[topic]
                if self._fits(topic, payload := self._newest[topic], limit.packet_bytes):
                    connection.retain(topic, payload)
                    limit.sent(len(payload) + publish_overhead_bytes(topic))
                    self._unread += 1
                if not payload:
                    del self._newest[topic]
        connection.flush()
        if self._unread >= MAX_UNREAD_RETAINED // 2 or limit.unproven_bytes:
            self._pace()
        elif self._unread and not self._proof:
            self._proof = asyncio.get_running_loop().call_later(_PROOF_SECONDS, self._pace)
        self._news.set()

    def _pace(self) -> None:
        """Find out how far the broker has read. Else stale values would pile up in the sockets' buffers."""

        async def catch_up(connection: Connection, count: int, largest_bytes: int) -> None:
            with suppress(ConnectionLostError):
                await connection.round_trip()
                if connection.alive:
                    self._limit.read(largest_bytes)
                    self._unread -= count
                    self._pacing = None
                    self._send_retained()

        if self._proof:
            self._proof.cancel()
            self._proof = None
        if self._unread and not self._pacing and (connection := self._link.connection):
            self._read_at = time.monotonic()
            self._pacing = asyncio.create_task(catch_up(connection, self._unread, self._limit.unproven_bytes))

    async def _resume(self, connection: Connection) -> None:
        if self._limit.reconnected(connection.max_packet_bytes):
            limit = f"{self._limit.packet_bytes:,}"
            _log.warning(
                "the broker at %s hangs up on large packets: trying %s bytes", self._link.broker, limit
            )
        self._unconfirmed.requeue_in_flight()
        self._unsent_topics, self._unread, self._pacing = dict.fromkeys(self._newest), 0, None

    def _confirm(self, packet_id: int, reason: ReasonCode) -> None:
        if (message := self._unconfirmed.in_flight.pop(packet_id, None)) is None:
            return
        loop = asyncio.get_running_loop()
        if reason.is_failure:
            refusal = f"the broker at {self._link.broker} refused a message on {message.topic} ({reason})"
            if reason.value in _TRY_AGAIN:
                self._limited.warning("refusal", "%s: sending it again", refusal)
                self._unconfirmed.note_refusal(message)
                self._retry = self._retry or loop.call_later(self._backoff.next_delay(), self._try_again)
            else:
                self._link.fail(
                    StreamvolError(f"{refusal}: check this user's rights and the broker's limits")
                )
        else:
            self._unconfirmed.confirm(message)
            self._confirmed_at = time.monotonic()
            self._backoff.reset()
            self.unheard += reason.value == NO_SUBSCRIBERS
            if message.on_confirmed:
                message.on_confirmed()
        if len(self._unconfirmed) > len(self._unconfirmed.in_flight):
            loop.call_soon(self._send_next)  # paho cannot publish from inside its callback
        self._news.set()

    def _try_again(self) -> None:
        self._retry = None
        self._send_next()

    def _send_next(self) -> None:
        self._send_unconfirmed()
        self._news.set()
