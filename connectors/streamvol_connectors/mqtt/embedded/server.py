"""amqtt, made fit to run for months. All that reaches below its public interface is in this file.

Left alone it lets a client take over a session before the password is checked, loses the messages that
come just before a goodbye, sends retained messages that were not asked for, and queues without bound.
"""

import asyncio
import logging
import socket
from contextlib import suppress
from functools import partial
from hmac import compare_digest
from typing import Any

from amqtt.adapters import BufferReader
from amqtt.broker import Broker as Amqtt
from amqtt.errors import AMQTTError, CodecError, MQTTError, NoDataError
from amqtt.mqtt.connack import NOT_AUTHORIZED, UNACCEPTABLE_PROTOCOL_VERSION, ConnackPacket
from amqtt.mqtt.connect import ConnectPacket
from amqtt.mqtt.publish import PublishPacket

from streamvol_connectors.logs import RateLimitedLog
from streamvol_connectors.mqtt.embedded.broker import LosslessClient
from streamvol_connectors.mqtt.embedded.streams import (
    PUBACK,
    PUBLISH,
    BoundedWriter,
    HeldAcknowledgements,
    PacedReader,
    acknowledge,
    read_packet,
)

_LOGIN_SECONDS = 30
_LOGIN_BYTES = 1 << 18
_LAST_WORDS_SECONDS = 2
_MAX_UNROUTED = 16
_TURNS_IN_HAND = 8
_ORDERED = (0x80, 0xA0, 0xE0)  # SUBSCRIBE, UNSUBSCRIBE and DISCONNECT must not overtake a message
_VERSION_3_1_1 = b"\x00\x04MQTT\x04"

_log = RateLimitedLog(logging.getLogger(__name__))


class EmbeddedServer(Amqtt):  # type: ignore[misc]
    """Serves the connections handed to `accept`. A session ends with its connection."""

    def __init__(self, login: tuple[str, str] | None, lossless: LosslessClient | None) -> None:
        # Both log every hang-up and change of state, some of them with a traceback.
        logging.getLogger("amqtt").setLevel(logging.CRITICAL)
        logging.getLogger("transitions").setLevel(logging.ERROR)
        super().__init__({"listeners": {"default": {"type": "external"}}, "plugins": {}})
        self._login = login
        self._lossless_client = lossless.client_id if lossless else None
        self._subscribed = lossless.subscribed if lossless else None
        self._held = HeldAcknowledgements()
        self._visits: dict[asyncio.Task[None], asyncio.StreamWriter] = {}
        self._visit_of: dict[str, asyncio.Task[None]] = {}

    def accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        visit = asyncio.create_task(self._serve(reader, writer))
        self._visits[visit] = writer
        visit.add_done_callback(self._visits.pop)

    async def close(self) -> None:
        """Pass on what was published, then end every connection."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_LAST_WORDS_SECONDS):
                await self._catch_up(None, 0)
                for writer in self._visits.values():
                    writer.close()
                await asyncio.gather(
                    *(w.wait_closed() for w in self._visits.values()), return_exceptions=True
                )
        for writer in self._visits.values():
            writer.transport.abort()
        await asyncio.gather(*self._visits, return_exceptions=True)
        await self.shutdown()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            # A client that vanishes is noticed by TCP; one that is merely busy is left in peace.
            writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            greeting = await asyncio.wait_for(read_packet(reader, _LOGIN_BYTES), _LOGIN_SECONDS)
            if _VERSION_3_1_1 not in greeting[:12]:
                writer.write(ConnackPacket.build(0, UNACCEPTABLE_PROTOCOL_VERSION).to_bytes())
                return
            connect = await ConnectPacket.from_stream(BufferReader(greeting))
            if connect.payload.client_id_is_random:  # amqtt must know it by the id that we do.
                greeting = connect.to_bytes()
            if self._admits(connect.username, connect.password):
                await self._host(connect.client_id, greeting, reader, writer)
            else:
                _log.warning("login", "embedded broker: refused a login with a wrong user name or password")
                writer.write(ConnackPacket.build(0, NOT_AUTHORIZED).to_bytes())
        except (OSError, EOFError, ValueError, AMQTTError, CodecError, MQTTError, NoDataError):
            pass  # Not a client, or one that has left.
        finally:
            writer.close()

    def _admits(self, username: str | None, password: str | None) -> bool:
        given = (username or "", password or "")
        pairs = zip(given, self._login or given, strict=True)
        return all([compare_digest(ours.encode(), theirs.encode()) for theirs, ours in pairs])  # noqa: C419

    async def _host(
        self, client_id: str, greeting: bytes, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        while earlier := self._visit_of.get(client_id):
            self._visits[earlier].transport.abort()
            await asyncio.wait([earlier])
        if client_id == self._lossless_client:
            self._held.give_up()
        self._visit_of[client_id] = asyncio.current_task()  # type: ignore[assignment]
        try:
            await self.external_connected(
                PacedReader(greeting, partial(self._next_packet, client_id, reader)),
                BoundedWriter(writer, client_id, lossless=client_id == self._lossless_client),
                "default",
            )
        finally:
            await self._cleanup_session(client_id)
            del self._visit_of[client_id]
            writer.transport.abort()

    async def _next_packet(self, client_id: str, reader: asyncio.StreamReader) -> bytes:
        """Hold a client's next packet back until amqtt, and the lossless client, are ready for it."""
        try:
            packet = await read_packet(reader)
        except (OSError, EOFError) as error:
            if isinstance(error, ConnectionAbortedError):
                _log.warning("size", "embedded broker: cut off %r: %s", client_id[:80], error)
            await self._catch_up(client_id, 0)
            raise
        if packet[0] & 0xF0 == PUBLISH:
            await self._catch_up(client_id, _MAX_UNROUTED if len(packet) < 4096 else 1)
            await self._wait_for_lossless_client(packet)
        elif packet[0] == PUBACK and client_id == self._lossless_client:
            self._held.release_oldest()
        elif packet[0] & 0xF0 in _ORDERED:
            await self._catch_up(client_id, 0)
        return packet

    async def _catch_up(self, client_id: str | None, unrouted: int) -> None:
        """Give amqtt's tasks their turns until no more than `unrouted` messages are in its queues."""
        queues = [self._broadcast_queue]
        if client_id in self._sessions:
            queues.append(self._sessions[client_id][0].delivered_message_queue)
        # Between queues a message is in the hands of a task, for a few turns.
        needed, quiet_turns = (1 if unrouted else _TURNS_IN_HAND), 0
        while quiet_turns < needed:
            await asyncio.sleep(0)
            quiet_turns = quiet_turns + 1 if sum(queue.qsize() for queue in queues) <= unrouted else 0

    async def _wait_for_lossless_client(self, packet: bytes) -> None:
        if self._subscribed:
            await self._subscribed.wait()
        visit = self._visit_of.get(self._lossless_client or "")
        if visit is None or not (writer := self._visits[visit]).transport.get_write_buffer_size():
            return
        if self._is_for_lossless_client((await PublishPacket.from_stream(BufferReader(packet))).topic_name):
            with suppress(OSError):
                await writer.drain()

    def _is_for_lossless_client(self, topic: str) -> bool:
        filters = (f for f in self._subscriptions if self._matches(topic, f))
        return any(self._subscribes(self._lossless_client, f) for f in filters)

    def _answer(self, client_id: str, message: Any) -> None:
        """Acknowledge at QoS 1 now, or once the lossless client has. At QoS 2 amqtt has answered already."""
        publisher = self._visits[self._visit_of[client_id]]
        packet_id = message.packet_id if message.qos == 1 else None
        if self._is_for_lossless_client(message.topic):
            self._held.hold(publisher, packet_id)
        elif packet_id:
            acknowledge(publisher, packet_id)

    def _subscribes(self, client_id: str | None, topic_filter: str) -> bool:
        return any(session.client_id == client_id for session, _ in self._subscriptions.get(topic_filter, ()))

    # What follows replaces methods of amqtt.

    async def _authenticate(self, session: Any, listener: Any) -> bool:
        session.keep_alive = 0  # Its timer would cancel a read halfway through a packet.
        return True

    async def _publish_retained_messages_for_subscription(self, subscription: Any, session: Any) -> None:
        if self._subscribes(session.client_id, subscription[0]):
            # At QoS 0, since amqtt would hear nothing else from this client until all are acknowledged.
            await super()._publish_retained_messages_for_subscription((subscription[0], 0), session)

    async def _handle_message_delivery(
        self, session: Any, handler: Any, delivery: asyncio.Future[Any]
    ) -> bool:
        if (message := delivery.result()) is None:
            return True
        if not message.topic or message.topic.startswith("$") or set(message.topic) & set("+#"):
            return False
        if message.qos:
            self._answer(session.client_id, message)
        # amqtt would raise a message of QoS 0 to the QoS of each subscription.
        await self._broadcast_message(session, message.topic, message.data, None if message.qos else 0)
        if message.retain:
            await self.retain_message(session, message.topic, message.data, message.qos)
        return True
