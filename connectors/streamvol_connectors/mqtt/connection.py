"""One connection to a broker. All that reaches below aiomqtt's public interface is in this file.

aiomqtt 2 acknowledges a message before the application has seen it, cannot stop reading, and spends
a task on every message in either direction. `Connection` keeps its way of connecting and
subscribing, and takes the messages straight from the paho client inside.
"""

import asyncio
import socket
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import aiomqtt
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from streamvol_connectors.mqtt.broker import Broker
from streamvol_connectors.mqtt.buffered_socket import BufferedSocket
from streamvol_connectors.mqtt.faults import (
    ConnectionLostError,
    hung_up,
    not_subscribed,
    refused,
    unreachable,
)
from streamvol_connectors.mqtt.packets import MARK, Message, puback, read_publish, retained_publish
from streamvol_connectors.mqtt.size_limit import PROTOCOL_BYTES
from streamvol_connectors.mqtt.subscriptions import SubscriptionChanges

RECEIVE_WINDOW = 10_000
"""How many unacknowledged messages an MQTT 5 broker may send us. Under 3.1.1 the broker decides."""

_SEND_WINDOW = 100
_CONNECT_SECONDS = 10
_GOODBYE_SECONDS = 2
_MARKED = Properties(PacketTypes.SUBSCRIBE)  # type: ignore[no-untyped-call]
_MARKED.SubscriptionIdentifier = MARK


@dataclass(frozen=True, slots=True, kw_only=True)
class Session:
    """Who we are to the broker, and what hears from it. The callbacks must not block."""

    client_id: str
    keep_seconds: int = 0
    """How long the broker should keep our subscriptions, and queue their messages, while we are away."""
    busy_seconds: int = 0
    """How long our event loop may be blocked before a broker of 3.1.1, such as ours, hangs up."""
    will: aiomqtt.Will | None = None
    on_message: Callable[["Connection", Message], None] = lambda connection, message: None
    on_confirmed: Callable[[int, ReasonCode], None] = lambda packet_id, reason: None
    can_do_without: Callable[[str], bool] = lambda topic: False
    """Hears of a filter that the broker refused, and says whether the connection is still of use."""


class Connection(aiomqtt.Client):
    """Good for one `open`. Once it has ended, writing to it does nothing."""

    def __init__(self, broker: Broker, session: Session, *, version_5: bool) -> None:
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.SessionExpiryInterval = session.keep_seconds
        properties.ReceiveMaximum = RECEIVE_WINDOW
        super().__init__(
            broker.host,
            broker.port,
            username=broker.username,
            password=broker.password,
            identifier=session.client_id,
            protocol=aiomqtt.ProtocolVersion.V5 if version_5 else aiomqtt.ProtocolVersion.V311,
            will=session.will,
            keepalive=max(broker.keepalive_seconds, 0 if version_5 else session.busy_seconds),
            tls_context=broker.tls_context(),
            max_inflight_messages=0,
            timeout=float("inf"),
        )
        if version_5:
            self._properties, self._clean_start = properties, not session.keep_seconds
        else:
            self._client._clean_session = not session.keep_seconds
        self._client._handle_publish = self._receive  # type: ignore[method-assign]
        self._client.disable_logger()
        self._broker = broker
        self.version_5 = version_5
        self._session = session
        self._socket: BufferedSocket | None = None
        self._paused = False
        self._closing = False
        self._can_mark = False
        self._changes = SubscriptionChanges()
        self._listening = asyncio.Event()
        self._ended = asyncio.Event()
        self._error: Exception = ConnectionLostError("the connection was closed")
        self.resumed = False
        """Whether the broker still had our session."""
        self.send_window = _SEND_WINDOW
        """How many of our QoS 1 messages may await the broker's confirmation."""
        self.max_packet_bytes = PROTOCOL_BYTES

    @property
    def alive(self) -> bool:
        return self._socket is not None and not self._ended.is_set()

    async def open(self) -> None:
        """Connect and log in, or raise `ConnectionLostError` with the cause and the remedy."""
        try:
            async with asyncio.timeout(_CONNECT_SECONDS):
                await self._loop.run_in_executor(None, self._client_connect)
                await self._unless_ended(self._connected)
        except OSError as error:
            self.abort()
            raise unreachable(self._broker, error) from None
        except BaseException:
            self.abort()
            raise

    async def close(self, *, forget_session: bool = False) -> None:
        """Say goodbye, so that the broker keeps the will to itself."""
        try:
            # Closing over unread bytes resets the connection, and the broker may miss our last words.
            self._closing = True
            self.pause(False)
            with suppress(ConnectionLostError, TimeoutError):
                await asyncio.wait_for(self.round_trip(), _GOODBYE_SECONDS)
        finally:
            self.hang_up(forget_session=forget_session)

    def hang_up(self, *, forget_session: bool = False) -> None:
        """Say goodbye without waiting to be heard."""
        if self.alive:
            properties = Properties(PacketTypes.DISCONNECT)  # type: ignore[no-untyped-call]
            if forget_session:
                properties.SessionExpiryInterval = 0
            self._client.disconnect(properties=properties)
        self.abort()

    def abort(self, error: Exception | None = None) -> None:
        """Drop the connection without a goodbye."""
        self._end(error)
        self._client._sock_close()

    async def ended(self) -> Exception:
        """Wait for the end, and return its cause."""
        await self._ended.wait()
        return self._error

    def change(self, filters: Mapping[str, int | None], *, marked: bool = False) -> None:
        """Subscribe to each filter at its QoS, or with None unsubscribe. A refusal ends the connection."""
        for topic, qos in filters.items():
            self._changes.add(topic, qos, marked and self._can_mark)
        if not self._paused:
            self._listening.clear()
        self._request_changes()

    async def listening(self) -> None:
        """Return when the broker has agreed, or reading pauses, since the answer may be behind a backlog."""
        await self._unless_ended(self._listening.wait())

    async def round_trip(self) -> None:
        """Return once the broker has read all that was sent so far."""
        # Unlike a ping, this request has an answer that is told apart from the keep-alive's.
        await self._unless_ended(self.unsubscribe("streamvol/none"))

    def send(self, topic: str, payload: bytes) -> int:
        """Publish at QoS 1, and return the packet id. Packets leave after this turn of the loop."""
        return self._client.publish(topic, payload, qos=1).mid

    def retain(self, topic: str, payload: bytes) -> None:
        """Publish at QoS 0, for the broker to retain."""
        if self._socket and self.alive:
            self._socket.send(retained_publish(topic, payload, self.version_5))

    def acknowledge(self, packet_id: int) -> None:
        """Acknowledge a QoS 1 message that came by this connection."""
        if self._socket and self.alive:
            self._socket.send(puback(packet_id))

    def flush(self) -> None:
        """Send what was written without waiting for the end of this turn."""
        if self._socket:
            self._socket.flush()

    def pause(self, paused: bool) -> None:
        """Stop or resume reading, so that TCP holds the broker back. What was read ahead still arrives."""
        if paused == self._paused or not self.alive:
            return
        assert self._socket
        self._paused = paused
        if paused:
            self._listening.set()
            self._loop.remove_reader(self._socket.fileno())
        else:
            self._loop.add_reader(self._socket.fileno(), self._read)

    def _request_changes(self) -> None:
        if not self.alive:
            return
        for topic, qos, marked in self._changes.take_sendable():
            if qos is None:
                _, packet_id = self._client.unsubscribe(topic)
            else:
                _, packet_id = self._client.subscribe(topic, qos, properties=_MARKED if marked else None)
            self._changes.unanswered[packet_id] = topic
        if not self._changes:
            self._listening.set()

    async def _unless_ended(self, request: Awaitable[Any]) -> Any:
        answer, end = asyncio.ensure_future(request), asyncio.ensure_future(self._ended.wait())
        try:
            await asyncio.wait((answer, end), return_when=asyncio.FIRST_COMPLETED)
            if answer.done() and not isinstance(answer.exception(), aiomqtt.MqttError):
                return answer.result()
            raise self._error
        finally:
            answer.cancel()
            end.cancel()

    def _end(self, error: Exception | None) -> None:
        if not self._ended.is_set():
            self._error = error or self._error
            self._ended.set()

    def _read(self) -> None:
        read_packet = self._client.loop_read
        try:
            if self._socket:
                self._socket.fill()
            else:
                read_packet()
            while self._socket and self._socket.pending() and not self._ended.is_set():
                read_packet()
            if self._changes:
                self._request_changes()
        except Exception as error:
            # Before the login, this is a server that speaks something else; after it, a fault of ours.
            self.abort(error if self._socket else hung_up(self._broker))

    def _receive(self) -> MQTTErrorCode:
        packet = self._client._in_packet
        try:
            message = read_publish(packet["command"], bytes(packet["packet"]), self.version_5)
        except ValueError:
            return MQTTErrorCode.MQTT_ERR_PROTOCOL
        if not self._closing:
            self._session.on_message(self, message)
        return MQTTErrorCode.MQTT_ERR_SUCCESS

    # What follows replaces aiomqtt's handlers of paho's callbacks.

    def _on_socket_open(self, client: Any, userdata: Any, sock: Any) -> None:
        """Called in the thread that connects."""
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """Called once, in the thread that connects, when the login is ready to be sent."""
        self._loop.call_soon_threadsafe(self._log_in, sock)

    def _log_in(self, sock: socket.socket) -> None:
        self._client.on_socket_register_write = None  # from here on, paho writes without asking
        self._client.on_socket_unregister_write = None
        if self._ended.is_set():
            self.abort()
            return
        self._loop.add_reader(sock.fileno(), self._read)
        self._client.loop_write()

    def _on_connect(
        self, client: Any, userdata: Any, flags: Any, reason_code: ReasonCode, properties: Any = None
    ) -> None:
        if reason_code.is_failure:
            self._end(refused(self._broker, reason_code))
            return
        self.resumed = flags.session_present
        client._keepalive = self._broker.keepalive_seconds  # We ping as often, whatever we have stated.
        self._can_mark = getattr(properties, "SubscriptionIdentifierAvailable", 1) == 1
        self.send_window = min(getattr(properties, "ReceiveMaximum", _SEND_WINDOW), _SEND_WINDOW)
        self.max_packet_bytes = getattr(properties, "MaximumPacketSize", PROTOCOL_BYTES)
        self._socket = client._sock = BufferedSocket(
            client._sock, lambda error: self.abort(ConnectionLostError(error.strerror or str(error)))
        )
        self._misc_task = self._loop.create_task(self._keep_alive())
        self._connected.set_result(None)

    def _on_disconnect(
        self, client: Any, userdata: Any, flags: Any, reason_code: ReasonCode, properties: Any = None
    ) -> None:
        if not self._socket:
            self._end(hung_up(self._broker))
        elif flags.is_disconnect_packet_from_server:
            self._end(ConnectionLostError(f"the broker closed the connection: {reason_code}"))
        elif str(reason_code) == "Keep alive timeout":
            self._end(ConnectionLostError("the broker stopped answering"))
        else:
            self._end(ConnectionLostError("the connection was closed"))

    def _on_subscribe(
        self, client: Any, userdata: Any, mid: int, reason_codes: list[ReasonCode], properties: Any = None
    ) -> None:
        topic = self._changes.unanswered.pop(mid, "")
        if topic and reason_codes[0].is_failure and not self._session.can_do_without(topic):
            self._end(not_subscribed(self._broker, topic, reason_codes[0]))
            self._loop.call_soon(self.abort)
        elif not self._changes:
            self._listening.set()

    def _on_unsubscribe(self, client: Any, userdata: Any, mid: int, *answer: Any) -> None:
        if self._changes.unanswered.pop(mid, None) is None:
            super()._on_unsubscribe(client, userdata, mid, *answer)
        elif not self._changes:
            self._listening.set()

    def _on_publish(self, client: Any, userdata: Any, mid: int, reason_code: Any, properties: Any) -> None:
        self._session.on_confirmed(mid, reason_code)

    async def _keep_alive(self) -> None:
        while True:
            await asyncio.sleep(1)
            if not self.alive:
                return
            if self._paused:
                # Tell the broker that we live, but expect no answer while we are not reading.
                self._client._send_pingreq()
                self._client._ping_t = 0.0
            else:
                self._client.loop_misc()
