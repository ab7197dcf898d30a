"""A connection that comes back."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable

from streamvol_connectors.backoff import Backoff
from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.mqtt.broker import Broker
from streamvol_connectors.mqtt.connection import Connection, Session
from streamvol_connectors.mqtt.faults import ConnectionLostError, VersionRefusedError

_STEADY_SECONDS = 10

_log = logging.getLogger(__name__)


async def connect(broker: Broker, session: Session, *, version_5: bool) -> Connection:
    """An open connection, by the other version of MQTT if the broker refuses this one."""
    try:
        await (connection := Connection(broker, session, version_5=version_5)).open()
    except VersionRefusedError:
        await (connection := Connection(broker, session, version_5=not version_5)).open()
    return connection


class Link:
    """Keeps one client connected, by MQTT 5 if the broker speaks it and else by 3.1.1.

    `prepare` runs on each new connection. `on_change` is called when the link comes up, goes down or
    fails for good; whoever waits on the link then calls `check`. `may_reconnect` runs before each attempt
    to reconnect, and puts it off by raising `StreamvolError`.
    """

    def __init__(
        self,
        broker: Broker,
        session: Session,
        prepare: Callable[[Connection], Awaitable[None]],
        on_change: Callable[[], None],
        may_reconnect: Callable[[], Awaitable[None]] | None = None,
    ) -> None:
        self.broker = broker
        self.connection: Connection | None = None
        self.reconnects = 0
        self._session = session
        self._prepare = prepare
        self._on_change = on_change
        self._may_reconnect = may_reconnect
        self._version_5 = True
        self._backoff = Backoff(first_seconds=0.1, longest_seconds=5)
        self._task: asyncio.Task[None] | None = None
        self._failure: Exception | None = None

    async def open(self) -> None:
        """Make the first connection. If that fails the address or the login is likely wrong, so raise."""
        self._task = asyncio.create_task(self._maintain(await self._connect()), name="mqtt link")

    async def close(self, *, forget_session: bool = False) -> None:
        connection = self.connection
        if self._task:
            self._task.cancel()
        self._task = None
        self._set(None)
        if connection:
            await connection.close(forget_session=forget_session)

    def fail(self, error: Exception) -> None:
        """Note a fault that reconnecting cannot mend."""
        self._failure = self._failure or error
        self._on_change()

    @property
    def failed(self) -> bool:
        return self._failure is not None

    def check(self) -> None:
        if self._failure:
            raise self._failure

    def _set(self, connection: Connection | None) -> None:
        self.connection = connection
        self._on_change()

    async def _connect(self) -> Connection:
        connection = await connect(self.broker, self._session, version_5=self._version_5)
        try:
            await self._prepare(connection)
        except BaseException:
            connection.abort()
            raise
        # A broker that is going down hangs up like one that lacks MQTT 5, so only the first answer counts.
        if self._task is None:
            self._version_5 = connection.version_5
        self._set(connection)
        return connection

    async def _maintain(self, connection: Connection) -> None:
        brief = 0  # connections in a row that did not last
        try:
            while True:
                since = time.monotonic()
                cause = await connection.ended()
                self._set(None)
                if not isinstance(cause, ConnectionLostError):
                    raise cause
                if time.monotonic() - since > _STEADY_SECONDS:
                    self._backoff.reset()
                    brief = 0
                brief += 1
                hint = "; is another client using this id?" if brief > 2 else ""
                self._warn(f"lost the broker at {self.broker} ({cause}), reconnecting{hint}")
                connection = await self._reconnect()
        except Exception as error:
            self.fail(error)

    async def _reconnect(self) -> Connection:
        told = ""
        while True:
            await asyncio.sleep(self._backoff.next_delay())
            try:
                if self._may_reconnect:
                    await self._may_reconnect()
                connection = await self._connect()
            except StreamvolError as error:
                if told != str(error):
                    self._warn(told := str(error))
            else:
                self.reconnects += 1
                self._on_change()
                _log.info("%s: connected to %s again", self._session.client_id, self.broker)
                return connection

    def _warn(self, problem: str) -> None:
        _log.warning("%s: %s", self._session.client_id, problem)
