"""Lines from any number of senders that connect over TCP."""

import asyncio
import re
import socket
from collections.abc import AsyncGenerator
from contextlib import suppress

from streamvol_connectors.addresses import Address, listening_fault
from streamvol_connectors.drops import count_drop
from streamvol_connectors.errors import InputError
from streamvol_connectors.limits import MAX_LINE_BYTES, MAX_LINE_CONNECTIONS
from streamvol_connectors.lines.decoder import LineDecoder
from streamvol_connectors.source import MixedBatch, Source, TickBatch
from streamvol_connectors.tick_queue import TickQueue

# Any web page can make a browser post lines to loopback, and a stray MQTT client sends its password.
_OTHER_PROTOCOL = re.compile(rb"(GET|HEAD|OPTIONS|POST|PUT) /|\x10.{1,4}\0(\x04MQTT|\x06MQIsdp)", re.DOTALL)


class TcpSource(Source):
    """Listens on `host` and `port` until it is closed. It sends nothing back."""

    def __init__(self, host: str, port: int) -> None:
        super().__init__(f"tcp:{Address(host, port)}")
        self.health.connected = False
        self._host = host
        self._port = port

    def batches(self) -> AsyncGenerator[TickBatch | MixedBatch, None]:
        queue = TickQueue()
        return queue.batches(self._listen(queue))

    async def _listen(self, queue: TickQueue) -> None:
        senders = asyncio.TaskGroup()
        writers: set[asyncio.StreamWriter] = set()

        async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            try:
                await self._read(reader, queue)
            finally:
                writers.remove(writer)
                writer.close()

        def admit(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            if not self.health.connected:
                writer.close()
            elif len(writers) >= MAX_LINE_CONNECTIONS:
                count_drop(self.health.drops, "too_many_connections", self.name, f"{len(writers)} are open")
                writer.close()
            else:
                # Otherwise a sender that vanished would keep its place for ever.
                writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
                writers.add(writer)
                senders.create_task(serve(reader, writer))

        try:
            server = await asyncio.start_server(admit, self._host, self._port)
        except (OSError, UnicodeError) as error:
            raise InputError(
                f"cannot listen on {self.name}: {listening_fault(error)}; choose another address"
            ) from error
        async with senders:
            self.health.connected = True
            try:
                await asyncio.Future()
            finally:
                self.health.connected = False
                server.close()

    async def _read(self, reader: asyncio.StreamReader, queue: TickQueue) -> None:
        decoder, first = LineDecoder(self.health.drops, self.name), True
        with suppress(OSError):
            while data := await reader.read(MAX_LINE_BYTES):
                if first and _OTHER_PROTOCOL.match(data):
                    count_drop(self.health.drops, "malformed", self.name, "a connection of HTTP or MQTT")
                    return
                first = False
                await queue.room()
                queue.extend(decoder.feed(data))
        queue.extend(decoder.finish(trust_last_line=False))
