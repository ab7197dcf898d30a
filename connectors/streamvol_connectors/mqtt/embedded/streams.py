"""What stands between a client's socket and amqtt, which by itself bounds no queue and no packet."""

import asyncio
import logging
from collections import deque
from collections.abc import Awaitable, Callable

from streamvol_connectors.limits import MAX_MESSAGE_BYTES
from streamvol_connectors.mqtt.packets import puback

MAX_PACKET_BYTES = 2 * MAX_MESSAGE_BYTES  # above the daemon's limit, so that it can count what is too large
BEHIND_BYTES = 1 << 20
MAX_BACKLOG_BYTES = 32 << 20

PUBLISH, PUBACK = 0x30, 0x40

_log = logging.getLogger(__name__)


async def read_packet(stream: asyncio.StreamReader, max_bytes: int = MAX_PACKET_BYTES) -> bytes:
    """One whole MQTT packet. Raises `EOFError` or `OSError` if there is none."""
    header = await stream.readexactly(2)
    while header[-1] & 0x80 and len(header) < 5:
        header += await stream.readexactly(1)
    length = sum((byte & 0x7F) << 7 * place for place, byte in enumerate(header[1:]))
    if length > max_bytes:
        raise ConnectionAbortedError(f"a packet of {length:,} bytes is too large")
    return header + await stream.readexactly(length)


def acknowledge(publisher: asyncio.StreamWriter, packet_id: int) -> None:
    if not publisher.is_closing():
        publisher.write(puback(packet_id))


class HeldAcknowledgements:
    """Passes the lossless client's acknowledgements, which come in order, back to the publishers."""

    def __init__(self) -> None:
        self._owed: deque[tuple[asyncio.StreamWriter, int | None]] = deque()

    def hold(self, publisher: asyncio.StreamWriter, packet_id: int | None) -> None:
        """Note a message that is on its way to that client. Without `packet_id`, no answer is owed."""
        self._owed.append((publisher, packet_id))

    def release_oldest(self) -> None:
        if self._owed:
            publisher, packet_id = self._owed.popleft()
            if packet_id:
                acknowledge(publisher, packet_id)

    def give_up(self) -> None:
        """Hang up on those who wait, so that they send their messages again."""
        while self._owed:
            self._owed.popleft()[0].close()


class PacedReader:
    """Gives amqtt a client's packets one by one, asking `next_packet` for each."""

    def __init__(self, first_packet: bytes, next_packet: Callable[[], Awaitable[bytes]]) -> None:
        self._packet = first_packet
        self._position = 0
        self._next_packet = next_packet

    async def read(self, n: int = -1) -> bytes:
        if n and self._position == len(self._packet):
            self._packet, self._position = await self._next_packet(), 0
        start, self._position = self._position, self._position + n
        if not start <= self._position <= len(self._packet):
            raise ConnectionAbortedError("a packet is malformed")
        return self._packet[start : self._position]

    def feed_eof(self) -> None:
        pass


class BoundedWriter:
    """Never makes amqtt wait, since it would pile up a task for every message meanwhile.

    A client that is `BEHIND_BYTES` behind misses messages of QoS 0, and at `MAX_BACKLOG_BYTES` it is
    cut off. Neither befalls a `lossless` client: publishers are made to wait for it instead.
    """

    def __init__(self, stream: asyncio.StreamWriter, client_id: str, *, lossless: bool) -> None:
        self.stream = stream
        self._client_id = client_id
        self._lossless = lossless
        stream.transport.set_write_buffer_limits(BEHIND_BYTES)

    def write(self, packet: bytes) -> None:
        transport = self.stream.transport
        backlog = 0 if self._lossless else transport.get_write_buffer_size()
        if transport.is_closing() or packet[0] == PUBACK:  # The server sends those itself, when they are due.
            return
        if backlog > MAX_BACKLOG_BYTES:
            _log.warning("embedded broker: cut off %r, which has stopped reading", self._client_id[:80])
            transport.abort()
        elif backlog <= BEHIND_BYTES or packet[0] != PUBLISH:
            transport.write(packet)

    async def drain(self) -> None:
        pass

    async def close(self) -> None:
        self.stream.transport.abort()

    def get_peer_info(self) -> tuple[str, int]:
        host, port, *_ = self.stream.get_extra_info("peername") or ("", 0)
        return host, port

    def get_ssl_info(self) -> None:
        return None
