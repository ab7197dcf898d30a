"""Recognising a message that the broker sends again because our acknowledgement never reached it."""

from array import array
from collections.abc import Iterable, Iterator
from zlib import crc32

from streamvol_connectors.mqtt.packets import Message

_PACKET_IDS = 1 << 16
_CHECKSUM_BITS = 32


def receipt_of(message: Message) -> int:
    """The packet id and a checksum, in 48 bits. 0 at QoS 0, which is never sent again."""
    if not message.packet_id:
        return 0
    return message.packet_id << _CHECKSUM_BITS | crc32(message.payload, crc32(message.topic.encode()))


class Receipts:
    """The newest receipt under each packet id, in a table that never grows.

    The window that we ask for would do, but mosquitto 2.0.11 overruns it.
    """

    def __init__(self, receipts: Iterable[int] = ()) -> None:
        self._clear()
        self.add_all(receipts)

    def __iter__(self) -> Iterator[int]:
        return filter(None, self._by_packet_id)

    def __bool__(self) -> bool:
        return any(self._by_packet_id)

    def __contains__(self, receipt: int) -> bool:
        return self._by_packet_id[receipt >> _CHECKSUM_BITS] == receipt != 0

    def add(self, receipt: int) -> None:
        """Note a message that is not a redelivery."""
        if receipt in self:
            # The same ticks under the same id are a replay in a new session, and the rest would match too.
            self._clear()
        self._by_packet_id[receipt >> _CHECKSUM_BITS] = receipt

    def add_all(self, receipts: Iterable[int]) -> None:
        for receipt in receipts:
            self.add(int(receipt))

    def _clear(self) -> None:
        self._by_packet_id = array("q", [0]) * _PACKET_IDS
