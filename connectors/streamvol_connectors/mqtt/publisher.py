"""Publishing that rides out a lost connection."""

import asyncio
import logging
import secrets
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Self

import aiomqtt
from paho.mqtt.reasoncodes import ReasonCode

from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.mqtt.broker import Broker
from streamvol_connectors.mqtt.connection import Connection, Session
from streamvol_connectors.mqtt.faults import ConnectionLostError
from streamvol_connectors.mqtt.link import Link

MAX_UNREAD_RETAINED = 500
"""How many retained messages may be on their way before the broker must show that it has read them."""

_LAST_WORDS_SECONDS = 5
_NO_SUBSCRIBERS = 0x10

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class _Letter:
    topic: str
    payload: bytes
    on_confirmed: Callable[[], None] | None


class Publisher:
    """Two kinds of message: `retain` for values of which only the newest matters, `send` for the rest.

    `async with` connects, or raises `StreamvolError`; on the way out it delivers what is left, if the
    broker takes it within a few seconds. `will` is a topic and a payload, which the broker retains if
    this client vanishes. Leaving the block by an exception publishes it too.
    """

    def __init__(
        self, broker: Broker, *, client_id: str | None = None, will: tuple[str, bytes] | None = None
    ) -> None:
        session = Session(
            client_id=client_id or f"streamvol-{secrets.token_hex(6)}",
            will=aiomqtt.Will(*will, qos=1, retain=True) if will else None,
            on_confirmed=self._confirm,
        )
        self._link = Link(broker, session, self._resume, self._changed)
        self._will = will
        self._newest: dict[str, bytes] = {}
        self._due: dict[str, None] = {}
        self._unread = 0
        self._unconfirmed: dict[int, _Letter] = {}
        self._sending: asyncio.Handle | None = None
        self._pacing: asyncio.Task[None] | None = None
        self._news = asyncio.Event()
        self._failed = asyncio.Event()
        self.unheard = 0
        """How many sent messages had no subscriber. Only an MQTT 5 broker tells."""

    @property
    def connected(self) -> bool:
        return self._link.connection is not None

    @property
    def reconnects(self) -> int:
        return self._link.reconnects

    @property
    def waiting(self) -> int:
        """How many retained messages are due, and sent ones unconfirmed."""
        return len(self._due) + len(self._unconfirmed)

    async def __aenter__(self) -> Self:
        await self._link.open()
        return self

    async def __aexit__(self, kind: object, error: object, traceback: object) -> None:
        try:
            if error and self._will:
                self.retain(*self._will)
            if self.connected:
                await asyncio.wait_for(self.flush(), _LAST_WORDS_SECONDS)
        except (TimeoutError, StreamvolError):
            _log.warning("the broker at %s did not take the last messages", self._link.broker)
        finally:
            await self._link.close()

    def retain(self, topic: str, payload: bytes) -> None:
        """Make `payload` the retained message of `topic`, at QoS 0. Never waits.

        It replaces one that has not left yet, and is sent again after every reconnection. So one payload
        is held for each topic, until an empty one clears it.
        """
        self._newest[topic] = payload
        self._due[topic] = None
        if not self._sending:
            self._sending = asyncio.get_running_loop().call_soon(self._send_due)

    def push(self) -> None:
        """Send what was retained without waiting for the end of this turn of the loop."""
        if self._sending:
            self._sending.cancel()
            self._send_due()

    async def send(self, topic: str, payload: bytes, on_confirmed: Callable[[], None] | None = None) -> None:
        """Publish at QoS 1, in order, and again after a reconnection until the broker confirms it.

        Returns once the message is on its way, which means waiting while the broker is away or has up
        to 100 to confirm. `on_confirmed` is called on the event loop, and must not block.
        """
        while True:
            self._link.check()
            connection = self._link.connection
            if connection and connection.alive and len(self._unconfirmed) < connection.send_window:
                break
            await self._next_news()
        self._unconfirmed[connection.send(topic, payload)] = _Letter(topic, payload, on_confirmed)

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
            self._send_due()
        self._news.set()

    def _send_due(self) -> None:
        self._sending = None
        if not (connection := self._link.connection):
            return
        for topic in list(islice(self._due, MAX_UNREAD_RETAINED - self._unread)):
            del self._due[topic]
            connection.retain(topic, self._newest[topic])
            self._unread += 1
            if not self._newest[topic]:
                del self._newest[topic]
        connection.flush()
        if self._unread >= MAX_UNREAD_RETAINED // 2:
            self._pace()
        self._news.set()

    def _pace(self) -> None:
        """Find out how far the broker has read. Else stale values would pile up in the sockets' buffers."""

        async def catch_up(connection: Connection, count: int) -> None:
            with suppress(ConnectionLostError):
                await connection.round_trip()
                self._unread -= count
                self._pacing = None
                self._send_due()

        if self._unread and not self._pacing and self._link.connection:
            self._pacing = asyncio.create_task(catch_up(self._link.connection, self._unread))

    async def _resume(self, connection: Connection) -> None:
        letters = self._unconfirmed.values()
        self._unconfirmed = {connection.send(x.topic, x.payload): x for x in letters}
        self._due, self._unread, self._pacing = dict.fromkeys(self._newest), 0, None

    def _confirm(self, packet_id: int, reason: ReasonCode) -> None:
        if (letter := self._unconfirmed.pop(packet_id, None)) is None:
            return
        if reason.is_failure:
            refusal = f"the broker at {self._link.broker} refused a message on {letter.topic} ({reason})"
            self._link.fail(StreamvolError(f"{refusal}: check this user's rights and the broker's limits"))
        elif letter.on_confirmed:
            letter.on_confirmed()
        self.unheard += reason.value == _NO_SUBSCRIBERS
        self._news.set()
