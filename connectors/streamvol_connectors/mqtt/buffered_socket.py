"""A socket that paho can read and write in crumbs without a system call for each."""

import asyncio
import socket
import ssl
from collections.abc import Callable
from contextlib import suppress

_READ_BYTES = 1 << 16
_QUICK_ACK = getattr(socket, "TCP_QUICKACK", None)
_NOT_READY = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class BufferedSocket:
    """Reads ahead by up to 64 KiB, and sends all that was written in one turn of the loop together.

    `send` takes everything, so whoever writes must bound what is unanswered.
    """

    def __init__(self, raw: socket.socket, on_error: Callable[[OSError], None]) -> None:
        self._raw = raw
        self._on_error = on_error
        self._loop = asyncio.get_running_loop()
        self._received = b""
        self._position = 0
        self._unsent = bytearray()
        self._blocked = False

    def fileno(self) -> int:
        return self._raw.fileno()

    def fill(self) -> None:
        """Take what the kernel has received. Nothing else reads, so a flood cannot hold up the loop."""
        try:
            self._received, self._position = self._raw.recv(_READ_BYTES), 0
            if (
                _QUICK_ACK
            ):  # By default mosquitto holds its next message back until TCP has acknowledged this.
                self._raw.setsockopt(socket.IPPROTO_TCP, _QUICK_ACK, 1)
        except _NOT_READY:
            return
        except OSError as error:
            self._on_error(error)
        else:
            if not self._received:
                self._on_error(ConnectionError("the connection was closed"))

    def pending(self) -> int:
        """How many bytes are left to `recv`."""
        return len(self._received) - self._position

    def recv(self, size: int) -> bytes:
        start = self._position
        if not (piece := self._received[start : start + size]):
            raise BlockingIOError
        self._position = start + len(piece)
        return piece

    def send(self, packet: bytes) -> int:
        if not self._unsent:
            self._loop.call_soon(self.flush)
        self._unsent += packet
        return len(packet)

    def flush(self) -> None:
        """Send now what the kernel will take, and the rest when it has room."""
        if not self._unsent:
            return
        try:
            with suppress(*_NOT_READY):
                while self._unsent:
                    del self._unsent[: self._raw.send(self._unsent)]
        except OSError as error:
            self._unsent.clear()
            self._loop.call_soon(self._on_error, error)
        self._wait_for_room(bool(self._unsent))

    def close(self) -> None:
        self.flush()
        self._unsent.clear()
        self._wait_for_room(False)
        self._raw.close()

    def _wait_for_room(self, blocked: bool) -> None:
        if blocked and not self._blocked:
            self._loop.add_writer(self.fileno(), self.flush)
        elif self._blocked and not blocked:
            self._loop.remove_writer(self.fileno())
        self._blocked = blocked
