"""A client's packets of MQTT 3.1.1, read from their bytes. A malformed one raises `ValueError`."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from streamvol_connectors.mqtt.embedded.router import check_topic

VERSION_3_1_1 = b"\x00\x04MQTT\x04"
"""How the body of its CONNECT starts."""

_RESERVED, _CLEAN, _WILL, _WILL_QOS, _WILL_RETAIN, _PASSWORD, _USER = 0x01, 0x02, 0x04, 0x18, 0x20, 0x40, 0x80


class Will(NamedTuple):
    topic: bytes
    payload: bytes
    has_qos: bool
    retain: bool


@dataclass(frozen=True)
class Connect:
    client_id: bytes
    clean: bool
    keepalive_seconds: int
    will: Will | None
    login: tuple[bytes, bytes] = field(repr=False)


def read_connect(body: bytes) -> Connect:
    if len(body) < 10 or (flags := body[7]) & _RESERVED:
        raise ValueError("its login is malformed")
    at, fields = 10, []
    for is_there in (True, flags & _WILL, flags & _WILL, flags & _USER, flags & _PASSWORD):
        value, at = read_field(body, at) if is_there else (b"", at)
        fields.append(value)
    client_id, topic, payload, user, password = fields
    will = None
    if flags & _WILL:
        check_topic(topic)
        will = Will(topic, payload, bool(flags & _WILL_QOS), bool(flags & _WILL_RETAIN))
    return Connect(client_id, bool(flags & _CLEAN), int.from_bytes(body[8:10]), will, (user, password))


def read_filters(body: bytes, *, with_qos: bool) -> Iterator[tuple[bytes, int]]:
    """The filters of a SUBSCRIBE, each with its QoS, or of an UNSUBSCRIBE, each with 0."""
    at = 2
    while at < len(body):
        name, at = read_field(body, at)
        qos, at = body[at : at + with_qos], at + with_qos
        if with_qos and qos not in (b"\0", b"\1", b"\2"):
            raise ValueError("a subscription has no QoS of 0 to 2")
        yield name, int.from_bytes(qos)


def read_field(body: bytes, at: int) -> tuple[bytes, int]:
    """The bytes that follow their length at `at`, and where they end."""
    end = at + 2 + int.from_bytes(body[at : at + 2])
    if end > len(body):
        raise ValueError("a packet is cut off")
    return body[at + 2 : end], end
