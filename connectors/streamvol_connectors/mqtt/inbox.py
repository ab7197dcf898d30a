"""Subscribing with a bounded queue, and acknowledging when the reader says so."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress

from streamvol_connectors.mqtt.broker import Broker
from streamvol_connectors.mqtt.connection import Connection, Session
from streamvol_connectors.mqtt.faults import ConnectionLostError
from streamvol_connectors.mqtt.link import Link
from streamvol_connectors.mqtt.packets import Message

MAX_WAITING_BYTES = 4 << 20
BUSY_SECONDS = 1_200
"""The embedded broker keeps no session, so a busy reader that it cut off would miss jumps."""
_OVERHEAD_BYTES = 1024  # what a message costs to hold, besides its payload


class Inbox:
    """The messages of some subscriptions, in a session that outlasts the connection.

    When `MAX_WAITING_BYTES` wait here, the socket is left unread until half of them are taken. Nothing is
    thrown away: the backlog stays with the broker.
    """

    def __init__(
        self,
        broker: Broker,
        client_id: str,
        filters: Iterable[tuple[str, int]],
        *,
        keep_seconds: int,
        marked: bool = False,
        on_change: Callable[[], None] = lambda: None,
        can_do_without: Callable[[str], bool] = lambda topic: False,
        may_reconnect: Callable[[], Awaitable[None]] | None = None,
    ) -> None:
        session = Session(
            client_id=client_id,
            keep_seconds=keep_seconds,
            busy_seconds=BUSY_SECONDS,
            on_message=self._receive,
            can_do_without=can_do_without,
        )
        self.link = Link(broker, session, self._subscribe, self._changed, may_reconnect)
        self._filters = dict(filters)
        self._marked = marked
        self._newest: Connection | None = None
        self._on_change = on_change
        self._waiting: deque[tuple[Connection, Message]] = deque()
        self._waiting_bytes = 0
        self._paused: Connection | None = None
        self._news = asyncio.Event()

    def __len__(self) -> int:
        return len(self._waiting)

    def change_filters(self, filters: Iterable[tuple[str, int]], *, marked: bool) -> None:
        """Begin the new subscriptions and then end the old ones, so that no message falls between them."""
        old, self._filters, self._marked = self._filters, dict(filters), marked
        if self._newest:
            self._newest.change({t: qos for t, qos in self._filters.items() if t not in old}, marked=marked)
        self.ignore(*old)

    async def subscribed(self) -> None:
        """Return when the broker has agreed to the changes so far, or cannot answer now."""
        if self._newest:
            with suppress(ConnectionLostError):
                await self._newest.listening()

    def ignore(self, *filters: str) -> None:
        """End those of these subscriptions that are not wanted, if the session has them."""
        if self._newest:
            self._newest.change(dict.fromkeys(t for t in filters if t and t not in self._filters))

    async def wait(self) -> None:
        """Return when there is a message to take."""
        while not self._waiting:
            self.link.check()
            self._news.clear()
            await self._news.wait()

    def take(self) -> tuple[Connection, Message]:
        """The oldest message, and the only connection on which it may be acknowledged."""
        connection, message = self._waiting.popleft()
        self._waiting_bytes -= len(message.payload) + _OVERHEAD_BYTES
        if self._paused and self._waiting_bytes < MAX_WAITING_BYTES // 2:
            self._paused.pause(False)
            self._paused = None
        return connection, message

    async def _subscribe(self, connection: Connection) -> None:
        self._newest = connection
        connection.change(self._filters, marked=self._marked)
        await connection.listening()

    def _receive(self, connection: Connection, message: Message) -> None:
        self._waiting.append((connection, message))
        self._waiting_bytes += len(message.payload) + _OVERHEAD_BYTES
        if self._waiting_bytes >= MAX_WAITING_BYTES:
            self._paused = connection
            connection.pause(True)
        self._news.set()

    def _changed(self) -> None:
        self._news.set()
        self._on_change()
