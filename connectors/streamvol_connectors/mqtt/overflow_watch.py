"""Hearing from mosquitto that a queue was full, which it tells neither the publisher nor the subscriber."""

import asyncio
import logging
from contextlib import suppress

from streamvol_connectors.errors import StreamvolError
from streamvol_connectors.logs import RateLimitedLog
from streamvol_connectors.mqtt.broker import Broker
from streamvol_connectors.mqtt.connection import Connection, Session
from streamvol_connectors.mqtt.packets import Message

DROPPED_TOPIC = "$SYS/broker/publish/messages/dropped"

_log = logging.getLogger(__name__)


class OverflowWatch:
    """Warns when the broker's count of dropped messages rises. The count is for all its clients together.

    It has a connection of its own, since some brokers hang up on a client that asks for such a topic.
    """

    def __init__(self, broker: Broker, client_id: str) -> None:
        self._broker = broker
        self._session = Session(client_id=client_id, on_message=self._hear)
        self._count: int | None = None
        self._task: asyncio.Task[None] | None = None
        self._limited = RateLimitedLog(_log)

    def start(self, *, had_queue: bool) -> None:
        """Watch, afresh if need be. `had_queue` says that drops from before the first start may be ours."""
        if had_queue and self._count is None:
            self._count = 0
        self.stop()
        self._task = asyncio.create_task(self._watch(), name="mqtt overflow watch")

    def stop(self) -> None:
        if self._task:
            self._task.cancel()

    async def _watch(self) -> None:
        with suppress(StreamvolError):
            connection = Connection(self._broker, self._session, version_5=True)
            try:
                await connection.open()
                connection.change({DROPPED_TOPIC: 0})
                await connection.ended()
            finally:
                connection.hang_up()

    def _hear(self, connection: Connection, message: Message) -> None:
        if message.topic != DROPPED_TOPIC or not message.payload[:20].isdigit():
            return
        before, self._count = self._count, int(message.payload[:20])
        if before is None:
            before = self._count if message.retained else 0
        # A count that falls is that of a broker that has restarted.
        if more := self._count - before if self._count >= before else self._count:
            self._limited.warning(
                "dropped",
                "the broker at %s has dropped %s messages%s for a client whose queue was full. If that was "
                "this one, confirmed ticks are lost: raise max_queued_messages in mosquitto.conf",
                self._broker,
                f"{more:,}",
                " since its start" if more == self._count else "",
            )
