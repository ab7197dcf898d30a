"""The packets that every tick costs. paho's code for them takes longer than all else that we do."""

from dataclasses import dataclass

MARK = 1
"""The subscription identifier of a marked subscription."""

_REPEATED, _QOS, _RETAINED = 0b1000, 0b0110, 0b0001
_PUBLISH, _PUBACK = 0x30, 0x40
_NO_PROPERTIES = b"\x00"
_MARK_PROPERTY = bytes([0x0B, MARK])


@dataclass(slots=True)
class Message:
    """A message as it arrived."""

    topic: str
    payload: bytes
    packet_id: int
    """0 at QoS 0, which needs no acknowledgement."""
    repeated: bool
    """The broker may have sent it before."""
    retained: bool
    """It is the broker's stored copy, sent because we subscribed."""
    marked: bool
    """It came by a marked subscription. Only an MQTT 5 broker tells."""


def read_publish(flags: int, body: bytes, version_5: bool) -> Message:
    """A PUBLISH packet (MQTT 5.0, section 3.3) from its first byte and what follows its length.

    Raises `ValueError` if it is malformed.
    """
    at = 2 + int.from_bytes(body[:2])
    topic = body[2:at].decode(errors="replace")
    packet_id, marked = 0, False
    if flags & _QOS:
        packet_id, at = int.from_bytes(body[at : at + 2]), at + 2
    if version_5:
        # A publisher's own properties are skipped unread: one that paho rejects would end the connection.
        length, at = _read_length(body, at)
        marked = body.startswith(_MARK_PROPERTY, at, at + length)
        at += length
    if at > len(body):
        raise ValueError("the packet is cut off")
    return Message(topic, body[at:], packet_id, bool(flags & _REPEATED), bool(flags & _RETAINED), marked)


def _read_length(data: bytes, at: int) -> tuple[int, int]:
    """The variable byte integer at `at`, and where it ends. Raises `ValueError` if there is none."""
    length = 0
    for place, byte in enumerate(data[at : at + 4]):
        length |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            return length, at + place + 1
    raise ValueError("a length is malformed")


def packet(first_byte: int, body: bytes) -> bytes:
    """Any packet: `body` behind its type and its length."""
    header, length = [first_byte], len(body)
    while length > 0x7F:
        header.append(length & 0x7F | 0x80)
        length >>= 7
    return bytes([*header, length]) + body


def retained_publish(topic: str, payload: bytes, version_5: bool) -> bytes:
    """A PUBLISH packet of QoS 0 for the broker to retain."""
    name = topic.encode()
    body = b"".join((len(name).to_bytes(2), name, _NO_PROPERTIES if version_5 else b"", payload))
    return packet(_PUBLISH | _RETAINED, body)


def publish_overhead_bytes(topic: str) -> int:
    """The most that a PUBLISH packet adds to its payload."""
    return 10 + len(topic.encode())  # type 1, length 4, the topic's length 2, packet id 2, properties 1


def puback(packet_id: int) -> bytes:
    return b"%c\x02%b" % (_PUBACK, packet_id.to_bytes(2))
