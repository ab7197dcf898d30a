"""A broker on loopback that answers as a test says, for limits that mosquitto does not have."""

import asyncio
from contextlib import suppress

from streamvol_connectors.mqtt import Broker


class ScriptedBroker:
    """It passes no message on, and keeps in `taken` the topic and payload of each that it accepts.

    `verdict(topic, payload)` gives a PUBACK's reason code. On a packet of more than `max_bytes`, or a
    SUBSCRIBE of more than `max_filters`, it hangs up without a word.
    """

    def __init__(
        self, *, version=5, verdict=lambda *message: 0, max_bytes=1 << 28, max_filters=1_000, forbidden=()
    ):
        self.taken, self.filters = [], []
        self._version, self._verdict, self._forbidden = version, verdict, forbidden
        self._max_bytes, self._max_filters = max_bytes, max_filters
        self._no_properties = b"\x00" if version == 5 else b""

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.broker = Broker("127.0.0.1", self._server.sockets[0].getsockname()[1])
        return self

    async def __aexit__(self, *exception):
        self._server.close()

    async def _serve(self, reader, writer):
        with suppress(EOFError, OSError, asyncio.CancelledError):
            while True:
                (kind,), length = await reader.readexactly(1), 0
                for place in range(4):
                    (byte,) = await reader.readexactly(1)
                    length += (byte & 0x7F) << 7 * place
                    if byte < 0x80:
                        break
                if length > self._max_bytes:
                    break
                if answer := self._answer(kind, await reader.readexactly(length)):
                    writer.write(bytes([answer[0], len(answer) - 1]) + answer[1:])
        writer.close()

    def _answer(self, kind, body):
        """A packet but for its length."""
        properties = self._no_properties
        match kind >> 4:
            case 1:
                return b"\x20\x00\x00" + properties if body[6] == self._version else b"\x20\x00\x01"
            case 3:
                end = 2 + int.from_bytes(body[:2])
                packet_id = body[end : end + 2] if kind & 6 else b""
                message = body[2:end].decode(), body[end + len(packet_id) + len(properties) :]
                if not (code := self._verdict(*message) if packet_id else 0):
                    self.taken.append(message)
                return packet_id and b"\x40" + packet_id + (bytes([code]) if code else b"")
            case 8:
                rest, filters = body[3 + body[2] :] if properties else body[2:], []
                while rest:
                    end = 2 + int.from_bytes(rest[:2])
                    filters, rest = [*filters, rest[2:end].decode()], rest[end + 1 :]
                if len(filters) > self._max_filters:
                    raise EOFError
                self.filters += filters
                return (
                    b"\x90"
                    + body[:2]
                    + properties
                    + bytes(0x87 if f in self._forbidden else 1 for f in filters)
                )
            case 10:
                return b"\xb0" + body[:2] + properties * 2
            case 12:
                return b"\xd0"
        raise EOFError
