"""Who takes a replay's ticks from an MQTT broker. A broker confirms a message that it gives to nobody."""

import asyncio
import secrets
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress

import msgspec

from streamvol.protocol.status import Status
from streamvol.protocol.topics import Topics
from streamvol.runners.replay.daemon_backlog import Backlog, Load
from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.mqtt import Broker
from streamvol_connectors.mqtt.inbox import Inbox
from streamvol_connectors.mqtt.no_subscribers import reports_no_subscribers

PATIENCE_SECONDS = 40.0
"""Longer than an idle daemon waits between two statuses."""

_START_SECONDS = 3.0  # for a daemon that was started a moment ago
_SETTLING_SECONDS = 10.0
_REMEDY = "start `streamvol run` first, or give --no-daemon if the ticks are for another subscriber"


class Audience:
    """Follows the daemons' status, and raises `StreamvolError` rather than let ticks be lost.

    With `no_daemon` it raises nothing, and only waits for any daemon that is behind.
    """

    def __init__(
        self,
        broker: Broker,
        topics: Topics,
        backlog: Backlog,
        warn: Callable[[str], None],
        *,
        no_daemon: bool,
    ) -> None:
        self._broker, self._backlog, self._warn, self._no_daemon = broker, backlog, warn, no_daemon
        status_filter = f"{topics.prefix}/status/#"
        self._inbox = Inbox(broker, f"replay-{secrets.token_hex(6)}", [(status_filter, 0)], keep_seconds=0)
        self._had_daemon = False
        self._broker_tells = True
        """Whether it says when a message had no subscriber, which MQTT 3.1.1 cannot, and MQTT 5 need not."""

    @asynccontextmanager
    async def following(self) -> AsyncIterator[None]:
        """Learn which daemons there are, before any tick is sent."""
        try:
            await self._subscribe()
            if not self._no_daemon and (self._backlog.daemons("offline") or not self._broker_tells):
                await self._until(lambda: bool(self._backlog.daemons("online")), _START_SECONDS)
            online, offline = self._backlog.daemons("online"), self._backlog.daemons("offline")
            self._had_daemon = bool(online)
            if offline and not online:  # Its session would take some messages, and drop the rest unseen.
                self._refuse(f"the daemon {offline[0]} at {self._broker} is offline; {_REMEDY}")
            if not online and not self._broker_tells:
                self._refuse(f"no daemon shows its status at {self._broker}: check --prefix, {_REMEDY}")
            yield
        finally:
            await self._inbox.link.close()

    @property
    def max_packet_bytes(self) -> int | None:
        """The broker's limit, while it is known."""
        return connection.max_packet_bytes if (connection := self._inbox.link.connection) else None

    async def room(self, unheard: int) -> None:
        """Wait until another message may go. So far, `unheard` have had no subscriber."""
        await asyncio.sleep(0)
        self._read_statuses()
        if unheard and not self._had_daemon:
            self._refuse(f"nobody at {self._broker} is subscribed to these ticks; {_REMEDY}")
        while laggards := self._backlog.laggards():
            await self._await_progress(laggards)

    async def confirm(self, messages: int, unheard: int) -> None:
        """Check that somebody has taken the `messages` that the broker has confirmed."""
        await self.room(unheard)
        if self._no_daemon or (self._broker_tells and unheard < messages):
            return
        if self._broker_tells or not await self._until(lambda: self._backlog.has_taker, PATIENCE_SECONDS):
            self._refuse(
                f"no daemon at {self._broker} took these; check --tick-prefix, --bar-prefix and its symbols"
            )

    async def settle(self) -> None:
        """Give the daemons a while to show what they made of the last ticks."""
        await self._until(lambda: self._backlog.is_all_taken, _SETTLING_SECONDS)

    async def _subscribe(self) -> None:
        try:
            await self._inbox.link.open()
            if connection := self._inbox.link.connection:
                self._broker_tells = connection.version_5 and (
                    self._no_daemon or await reports_no_subscribers(self._broker)
                )
                await connection.round_trip()  # The retained statuses come before its answer.
        except StreamvolError as error:
            self._refuse(
                f"cannot follow the daemons' status, to keep to their pace, without --no-daemon: {error}"
            )
        self._read_statuses()

    async def _await_progress(self, laggards: dict[str, Load]) -> None:
        heard = self._backlog.statuses_heard.copy()
        if await self._until(lambda: self._backlog.laggards() != laggards, PATIENCE_SECONDS):
            return
        for name in laggards:
            if name in self._backlog.daemons("offline") or heard[name] == self._backlog.statuses_heard[name]:
                self._refuse(
                    f"the daemon {name} stopped or hung before it had taken all the ticks; "
                    "start it again, and repeat the replay"
                )
            self._backlog.give_up_on(name)
            self._warn(
                f"the daemon {name} has taken none of these ticks for {PATIENCE_SECONDS:g} s; "
                "going on without it"
            )

    async def _until(self, holds: Callable[[], bool], seconds: float) -> bool:
        """Read statuses until something `holds`, for at most so long."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while not holds():
                    await self._inbox.wait()
                    self._read_statuses()
        return holds()

    def _read_statuses(self) -> None:
        while len(self._inbox):
            _, message = self._inbox.take()
            with suppress(msgspec.DecodeError, ValueError):
                status = msgspec.json.decode(message.payload, type=Status)
                self._backlog.hear(status, retained=message.retained)

    def _refuse(self, reason: str) -> None:
        if not self._no_daemon:
            raise StreamvolError(reason)
