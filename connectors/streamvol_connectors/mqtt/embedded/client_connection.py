"""One client's connection to the embedded broker: the packets of MQTT 3.1.1, and the bounds on them."""

import asyncio
import logging
import secrets
import socket
from collections import OrderedDict
from hmac import compare_digest

from streamvol_connectors.limits import MAX_MESSAGE_BYTES
from streamvol_connectors.logs import RateLimitedLog, excerpt
from streamvol_connectors.mqtt.embedded.bounds import Connections
from streamvol_connectors.mqtt.embedded.requests import (
    VERSION_3_1_1,
    Will,
    read_connect,
    read_field,
    read_filters,
)
from streamvol_connectors.mqtt.embedded.router import Router, Session
from streamvol_connectors.mqtt.packets import packet

MAX_PACKET_BYTES = 2 * MAX_MESSAGE_BYTES  # above the daemon's limit, so that it can count what is too large
BEHIND_BYTES = 1 << 20

_READ_BYTES = 1 << 15  # in one turn of the loop: less than the daemon reads, so that no backlog builds up
_WRITE_BYTES = 1 << 16
_LOGIN_BYTES = 1 << 18
_LOGIN_SECONDS = 30
_CHECKS_PER_KEEPALIVE = 4
_TOPIC_BYTES = 100  # what it costs to remember that a retained topic is yet to be sent
_REPEATED = 0x08
_CONNECT, _CONNACK, _PUBLISH, _PUBACK, _PUBREC, _PUBREL, _PUBCOMP = 0x10, 0x20, 0x30, 0x40, 0x50, 0x62, 0x70
_SUBSCRIBE, _SUBACK, _UNSUBSCRIBE, _UNSUBACK = 0x82, 0x90, 0xA2, 0xB0
_PINGREQ, _PINGRESP, _DISCONNECT = 0xC0, 0xD0, 0xE0
_WRONG_VERSION, _BAD_CLIENT_ID, _NOT_AUTHORIZED, _NO_FILTER = 1, 2, 5, 0x80

_log = RateLimitedLog(logging.getLogger(__name__))


class ClientConnection(asyncio.BufferedProtocol):
    """A client that is `BEHIND_BYTES` behind misses messages of QoS 0, and may be cut off by `Connections`.

    Once it has caught up, it gets the newest of each retained topic that it missed. None of this befalls the
    lossless client, since the router holds its publishers back first.
    """

    _transport: asyncio.Transport

    def __init__(self, router: Router, login: tuple[str, str] | None, connections: Connections) -> None:
        self.behind = False
        self._router = router
        self._login = login
        self._connections = connections
        self._client_id = b""
        self._session: Session | None = None
        self._will: Will | None = None
        self._chunk = memoryview(bytearray(_READ_BYTES))
        self._unread = bytearray()
        self._unsent: list[bytes | bytearray] = []
        self._packet_id = 0
        self._kept_answer: bytearray | None = None
        self._retained_topics: OrderedDict[bytes, int] = OrderedDict()
        self._silent_checks = 0
        self._ended = asyncio.get_running_loop().create_future()
        self._timer = asyncio.get_running_loop().call_later(_LOGIN_SECONDS, self.cut_off)

    @property
    def name(self) -> str:
        return excerpt(self._client_id) if self._client_id else "a client"

    @property
    def backlog_bytes(self) -> int:
        return self._transport.get_write_buffer_size() + _TOPIC_BYTES * len(self._retained_topics)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self._transport = transport
        transport.set_write_buffer_limits(BEHIND_BYTES)
        # Only TCP can notice that a client without a keep-alive has vanished.
        transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        self._connections.add(self)

    def connection_lost(self, error: Exception | None) -> None:
        self._leave()
        self._timer.cancel()
        self._connections.discard(self)
        self._ended.set_result(None)

    def get_buffer(self, size_hint: int) -> memoryview:
        return self._chunk

    def buffer_updated(self, count: int) -> None:
        self._unread += self._chunk[:count]
        self._silent_checks = 0
        self.resume()

    def pause_writing(self) -> None:
        self.behind = True
        if not self._router.is_lossless(self):
            self._connections.behind.add(self)

    def resume_writing(self) -> None:
        self.behind = False
        self._connections.behind.discard(self)
        self._send_retained()
        self._router.wake()

    def resume(self) -> None:
        """Take the packets that have come. One that must wait stops the reading, so TCP holds the rest."""
        try:
            if self._take_packets():
                self._transport.resume_reading()
            else:
                self._transport.pause_reading()
        except ValueError as error:
            _log.warning("malformed", "embedded broker: cut off %s: %s", self.name, error)
            self.end()
        self._router.flush()

    def deliver(self, topic: bytes, payload: bytes, qos: int, retained: bool = False) -> None:
        if qos:
            self._packet_id = self._packet_id % 0xFFFF + 1
        body = b"".join((len(topic).to_bytes(2), topic, self._packet_id.to_bytes(2) if qos else b"", payload))
        self._send(packet(_PUBLISH | qos << 1 | retained, body))

    def deliver_later(self, topic: bytes, qos: int) -> None:
        """Send what is then retained under `topic`, once there is room."""
        self._retained_topics[topic] = qos
        if len(self._retained_topics) % 1_000 == 0:  # Now and then, hold it to its bound.
            self._router.unflushed.add(self)

    def release(self, answer: bytearray) -> None:
        self._send(answer)
        if answer is self._kept_answer:
            self._kept_answer = None

    def flush(self) -> None:
        unsent, self._unsent = self._unsent, []
        if not self._transport.is_closing():
            self._transport.write(b"".join(unsent))
            if self.behind:
                self._connections.bound_backlog()

    def end(self) -> asyncio.Future[None]:
        """Hang up once all is sent. The result tells when."""
        self.flush()
        self._transport.close()
        self._leave()
        return self._ended

    def cut_off(self) -> None:
        self._transport.abort()
        self._leave()

    def _send(self, data: bytes | bytearray) -> None:
        self._unsent.append(data)
        self._router.unflushed.add(self)

    def _leave(self) -> None:
        if self._session:
            self._session = None
            self._router.leave(self._client_id, self)
            if will := self._will:
                answer = bytearray(packet(_PUBACK, b"") if will.has_qos else b"")  # which nobody gets
                self._router.publish(self, will.topic, will.payload, answer, retain=will.retain)
                self._router.flush()

    def _take_packets(self) -> bool:
        """False if one must wait."""
        unread, at = self._unread, 0
        try:
            while len(unread) > at + 1 and not self._transport.is_closing():
                start, length, shift = at + 2, unread[at + 1] & 0x7F, 7
                while unread[start - 1] & 0x80:
                    if start == len(unread):
                        return True
                    if shift > 21:
                        raise ValueError("a length is malformed")
                    start, length, shift = start + 1, length | (unread[start] & 0x7F) << shift, shift + 7
                if length > (MAX_PACKET_BYTES if self._session else _LOGIN_BYTES):
                    raise ValueError("its packet is too large")
                if start + length > len(unread):
                    break
                if not self._take(unread[at], bytes(unread[start : start + length])):
                    return False
                at = start + length
            return True
        finally:
            del unread[:at]

    def _take(self, kind: int, body: bytes) -> bool:
        if not (session := self._session):
            self._log_in(kind, body)
        elif kind & 0xF0 == _PUBLISH:
            return self._publish(kind, body)
        elif kind == _PUBACK:
            self._router.acknowledged(session)
        elif kind == _PUBREL:
            self._router.unreleased.release(self._client_id, body[:2])
            self._send(packet(_PUBCOMP, body[:2]))
        elif kind == _SUBSCRIBE:
            self._subscribe(session, body)
        elif kind == _UNSUBSCRIBE:
            for name, _ in read_filters(body, with_qos=False):
                self._router.unsubscribe(session, name)
            self._send(packet(_UNSUBACK, body[:2]))
        elif kind == _PINGREQ:
            self._send(packet(_PINGRESP, b""))
        else:
            if kind == _DISCONNECT:
                self._will = None
            self.end()
        return True

    def _log_in(self, kind: int, body: bytes) -> None:
        if kind != _CONNECT:
            raise ValueError("its first packet is no login")
        if not body.startswith(VERSION_3_1_1):
            self._connections.note_wrong_version()
            self._refuse(_WRONG_VERSION)
            return
        request = read_connect(body)
        if self._login and not all([*map(compare_digest, request.login, map(str.encode, self._login))]):
            _log.warning("login", "embedded broker: refused a login with a wrong user name or password")
            self._refuse(_NOT_AUTHORIZED)
        elif not (request.client_id or request.clean):
            self._refuse(_BAD_CLIENT_ID)
        else:
            self._connections.note_login(self)
            self._client_id, self._will = request.client_id or secrets.token_hex().encode(), request.will
            self._timer.cancel()
            if request.keepalive_seconds:
                self._keep_alive(request.keepalive_seconds / _CHECKS_PER_KEEPALIVE)
            self._session, resumed = self._router.join(self._client_id, self, clean=request.clean)
            self._send(packet(_CONNACK, bytes([resumed, 0])))

    def _refuse(self, code: int) -> None:
        self._send(packet(_CONNACK, bytes([0, code])))
        self.end()

    def _keep_alive(self, check_seconds: float) -> None:
        """Count checks and not seconds, so that a stall of this process is blamed on no client."""
        if self._silent_checks >= 1.5 * _CHECKS_PER_KEEPALIVE:
            _log.warning("silent", "embedded broker: cut off %s, which has missed its keep-alive", self.name)
            self.cut_off()
            return
        self._timer = asyncio.get_running_loop().call_later(check_seconds, self._keep_alive, check_seconds)
        if self._transport.is_reading() or self._transport.is_closing():
            self._silent_checks += 1
        else:  # Its ping lies unread behind a message that must wait.
            self._send(packet(_PINGRESP, b""))
            self._router.flush()

    def _publish(self, flags: int, body: bytes) -> bool:
        router, (topic, at) = self._router, read_field(body, 0)
        qos, packet_id = flags >> 1 & 3, body[at : at + 2]
        if qos == 3 or (qos and len(packet_id) < 2):
            raise ValueError("a message is malformed")
        may_be_copy = qos == 2 and flags & _REPEATED
        first = router.unreleased.number_of(self._client_id, packet_id, body) if may_be_copy else None
        if not router.admits(self, topic, first or 0):
            return False
        answer = bytearray((_PUBACK if qos == 1 else _PUBREC, 2, *packet_id) if qos else ())
        payload = body[at + 2 if qos else at :]
        is_kept = first is None and router.publish(self, topic, payload, answer, retain=bool(flags & 1))
        if qos == 2 and first is None:
            router.unreleased.add(self._client_id, packet_id, body, router.kept if is_kept else 0)
        if is_kept:
            self._kept_answer = answer
        elif self._kept_answer:
            self._kept_answer += answer  # MQTT wants the answers in order.
        elif answer:
            self._send(answer)
        return True

    def _subscribe(self, session: Session, body: bytes) -> None:
        codes = bytearray()
        for name, qos in read_filters(body, with_qos=True):
            if is_granted := self._router.subscribe(session, name, min(qos, 1)):
                self._router.send_retained(session, name)
            codes.append(min(qos, 1) if is_granted else _NO_FILTER)
        self._send(packet(_SUBACK, body[:2] + codes))
        self._send_retained()

    def _send_retained(self) -> None:
        """Send each topic's newest message, and only as fast as the client reads."""
        while self._retained_topics and not (self.behind or self._transport.is_closing()):
            room_bytes = _WRITE_BYTES
            while self._retained_topics and room_bytes > 0:
                topic, wanted_qos = self._retained_topics.popitem(last=False)
                if stored := self._router.retained.get(topic):
                    self.deliver(topic, stored[0], min(stored[1], wanted_qos), retained=True)
                    room_bytes -= len(topic) + len(stored[0])
            self.flush()
