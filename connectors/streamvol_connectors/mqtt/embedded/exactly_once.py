"""Telling the second copy of a QoS 2 message, also after its publisher has reconnected. No I/O."""

from collections import OrderedDict
from zlib import crc32

MAX_UNRELEASED = 100_000


class Unreleased:
    """The newest QoS 2 messages that were passed on, and that their publishers may yet send again.

    No session is kept for a publisher, so it may use a packet id anew. A copy has the same bytes too.
    """

    def __init__(self) -> None:
        self._messages: OrderedDict[tuple[bytes, bytes], tuple[int, int]] = OrderedDict()

    def add(self, client_id: bytes, packet_id: bytes, body: bytes, number: int) -> None:
        """`number` counts the messages that the lossless client was given, up to this one."""
        self._messages[client_id, packet_id] = crc32(body), number
        if len(self._messages) > MAX_UNRELEASED:
            self._messages.popitem(last=False)

    def number_of(self, client_id: bytes, packet_id: bytes, body: bytes) -> int | None:
        """That of the first copy, if there was one."""
        checksum, number = self._messages.get((client_id, packet_id), (None, None))
        return number if checksum == crc32(body) else None

    def release(self, client_id: bytes, packet_id: bytes) -> None:
        self._messages.pop((client_id, packet_id), None)

    def forget_after(self, number: int) -> None:
        """The lossless client never acknowledged these, so their copies must pass."""
        self._messages = OrderedDict(item for item in self._messages.items() if item[1][1] <= number)
