"""One client's connection to the embedded broker: the packets of MQTT 3.1.1, and the bounds on them."""

import asyncio
import logging
import secrets
import socket
from hmac import compare_digest

from streamvol_connectors.limits import MAX_MESSAGE_BYTES
from streamvol_connectors.logs import RateLimitedLog, excerpt
from streamvol_connectors.mqtt.embedded.router import Router, Session, check_topic
from streamvol_connectors.mqtt.packets import packet

MAX_PACKET_BYTES = 2 * MAX_MESSAGE_BYTES  # above the daemon's limit, so that it can count what is too large
BEHIND_BYTES = 1 << 20
MAX_BACKLOG_BYTES = 32 << 20

_READ_BYTES = 1 << 15  # in one turn of the loop: less than the daemon reads, so that no backlog builds up
_LOGIN_BYTES = 1 << 18
_LOGIN_SECONDS = 30
_CONNECT, _CONNACK, _PUBLISH, _PUBACK, _PUBREC, _PUBREL, _PUBCOMP = 0x10, 0x20, 0x30, 0x40, 0x50, 0x62, 0x70
_SUBSCRIBE, _SUBACK, _UNSUBSCRIBE, _UNSUBACK = 0x82, 0x90, 0xA2, 0xB0
_PINGREQ, _PINGRESP, _DISCONNECT = 0xC0, 0xD0, 0xE0
_WRONG_VERSION, _NOT_AUTHORIZED, _NO_FILTER = 1, 5, 0x80

_log = RateLimitedLog(logging.getLogger(__name__))


class ClientConnection(asyncio.BufferedProtocol):
    """A client that is `BEHIND_BYTES` behind misses messages of QoS 0, and at `MAX_BACKLOG_BYTES` is cut off.

    Neither befalls the lossless client, since the router holds its publishers back first.
    """

    _transport: asyncio.Transport

    def __init__(
        self, router: Router, login: tuple[str, str] | None, connections: set["ClientConnection"]
    ) -> None:
        self.behind = False
        self._router = router
        self._login = login
        self._connections = connections
        self._client_id = b""
        self._session: Session | None = None
        self._will: tuple[bytes, bytes, int] | None = None
        self._chunk = memoryview(bytearray(_READ_BYTES))
        self._unread = bytearray()
        self._unsent: list[bytes | bytearray] = []
        self._packet_id = 0
        self._kept_answer: bytearray | None = None
        self._unreleased: set[bytes] = set()
        self._ended = asyncio.get_running_loop().create_future()
        self._deadline = asyncio.get_running_loop().call_later(_LOGIN_SECONDS, self.cut_off)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self._transport = transport
        transport.set_write_buffer_limits(BEHIND_BYTES)
        # A client that vanishes is noticed by TCP; one that is merely busy is left in peace.
        transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        self._connections.add(self)

    def connection_lost(self, error: Exception | None) -> None:
        self._leave()
        self._deadline.cancel()
        self._connections.discard(self)
        self._ended.set_result(None)

    def get_buffer(self, size_hint: int) -> memoryview:
        return self._chunk

    def buffer_updated(self, count: int) -> None:
        self._unread += self._chunk[:count]
        self.resume()

    def pause_writing(self) -> None:
        self.behind = True

    def resume_writing(self) -> None:
        self.behind = False
        self._router.wake()

    def resume(self) -> None:
        """Take the packets that have come. One that must wait stops the reading, so TCP holds the rest."""
        try:
            if self._take_packets():
                self._transport.resume_reading()
            else:
                self._transport.pause_reading()
        except (ValueError, IndexError):
            self.end()  # Not a client, or a broken one.
        self._router.flush()

    def deliver(self, topic: bytes, payload: bytes, qos: int, retained: bool = False) -> None:
        if qos:
            self._packet_id = self._packet_id % 0xFFFF + 1
        body = b"".join((len(topic).to_bytes(2), topic, self._packet_id.to_bytes(2) if qos else b"", payload))
        self._send(packet(_PUBLISH | qos << 1 | retained, body))

    def release(self, answer: bytearray) -> None:
        self._send(answer)
        if answer is self._kept_answer:
            self._kept_answer = None

    def flush(self) -> None:
        unsent, self._unsent = self._unsent, []
        if self._transport.get_write_buffer_size() > MAX_BACKLOG_BYTES:
            _log.warning("behind", "embedded broker: cut off %s, which has stopped reading", self._name)
            self.cut_off()
        elif not self._transport.is_closing():
            self._transport.write(b"".join(unsent))

    def end(self) -> asyncio.Future[None]:
        """Hang up once all is sent. The result tells when."""
        self.flush()
        self._transport.close()
        self._leave()
        return self._ended

    def cut_off(self) -> None:
        self._transport.abort()
        self._leave()

    @property
    def _name(self) -> str:
        return excerpt(self._client_id)

    def _send(self, data: bytes | bytearray) -> None:
        self._unsent.append(data)
        self._router.unflushed.add(self)

    def _leave(self) -> None:
        if self._session:
            self._session = None
            self._router.leave(self._client_id, self)
            if self._will:
                topic, payload, flags = self._will
                answer = bytearray(packet(_PUBACK, b"") if flags & 0x18 else b"")  # which nobody gets
                self._router.publish(self, topic, payload, answer, retain=bool(flags & 0x20))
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
                    _log.warning("size", "embedded broker: cut off %s: its packet is too large", self._name)
                    raise ValueError("a packet is too large")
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
            self._unreleased.discard(body[:2])
            self._send(packet(_PUBCOMP, body[:2]))
        elif kind == _SUBSCRIBE:
            self._subscribe(session, body)
        elif kind == _UNSUBSCRIBE:
            at = 2
            while at < len(body):
                name, at = _field(body, at)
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
            raise ValueError("the first packet is no login")
        if not body.startswith(b"\x00\x04MQTT\x04"):
            self._refuse(_WRONG_VERSION)
        flags, at, fields = body[7], 10, []
        # The client id, and as the flags say, the will's topic and payload, the user and the password.
        for is_there in (True, flags & 0x04, flags & 0x04, flags & 0x80, flags & 0x40):
            value, at = _field(body, at) if is_there else (b"", at)
            fields.append(value)
        client_id, will_topic, will_payload, *login = fields
        if self._login and not all([*map(compare_digest, login, map(str.encode, self._login))]):
            _log.warning("login", "embedded broker: refused a login with a wrong user name or password")
            self._refuse(_NOT_AUTHORIZED)
        if flags & 0x04:
            check_topic(will_topic)
            self._will = will_topic, will_payload, flags
        self._deadline.cancel()
        self._client_id = client_id or secrets.token_hex().encode()
        self._session, resumed = self._router.join(self._client_id, self, clean=bool(flags & 0x02))
        self._send(packet(_CONNACK, bytes([resumed, 0])))

    def _refuse(self, code: int) -> None:
        self._send(packet(_CONNACK, bytes([0, code])))
        raise ValueError("the login was refused")

    def _publish(self, flags: int, body: bytes) -> bool:
        topic, at = _field(body, 0)
        qos, packet_id = flags >> 1 & 3, body[at : at + 2]
        if qos == 3 or (qos and len(packet_id) < 2):
            raise ValueError("a message is malformed")
        if not self._router.admits(self, topic):
            return False
        answer = bytearray((_PUBACK if qos == 1 else _PUBREC, 2, *packet_id) if qos else ())
        if qos == 2:
            if packet_id in self._unreleased:
                return True  # a second copy, for which the first one's answer stands
            self._unreleased.add(packet_id)
        if self._router.publish(self, topic, body[at + 2 if qos else at :], answer, retain=bool(flags & 1)):
            self._kept_answer = answer
        elif self._kept_answer:
            self._kept_answer += answer  # MQTT wants the answers in order.
        elif answer:
            self._send(answer)
        return True

    def _subscribe(self, session: Session, body: bytes) -> None:
        at, codes, stored = 2, bytearray(), dict[bytes, bytes]()
        while at < len(body):
            name, at = _field(body, at)
            qos, at = min(body[at], 1), at + 1
            codes.append(qos if self._router.subscribe(session, name, qos) else _NO_FILTER)
            stored |= dict(self._router.retained(session, name))
        self._send(packet(_SUBACK, body[:2] + codes))
        for topic, payload in stored.items():
            self.deliver(topic, payload, 0, retained=True)
        if stored:
            self.flush()  # which holds the client to its bound


def _field(body: bytes, at: int) -> tuple[bytes, int]:
    """The bytes that follow their length at `at`, and where they end."""
    end = at + 2 + int.from_bytes(body[at : at + 2])
    if end > len(body):
        raise ValueError("a packet is cut off")
    return body[at + 2 : end], end
