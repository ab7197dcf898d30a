"""Recognising a message that the broker sends again because our acknowledgement never reached it."""

from collections import OrderedDict
from collections.abc import Iterable
from zlib import crc32

from streamvol_connectors.mqtt.connection import RECEIVE_WINDOW, Message

RECEIPTS_NEEDED = RECEIVE_WINDOW
"""How many of the newest receipts it takes to recognise every message that a broker may send again."""


def receipt_of(message: Message) -> int:
    """The packet id and a checksum, in 48 bits. 0 at QoS 0, which is never sent again."""
    return message.packet_id and message.packet_id << 32 | crc32(
        message.payload, crc32(message.topic.encode())
    )


class Receipts:
    """The newest `RECEIPTS_NEEDED` receipts, oldest first."""

    def __init__(self, receipts: Iterable[int] = ()) -> None:
        self._receipts: OrderedDict[int, None] = OrderedDict()
        for receipt in filter(None, receipts):
            self.add(int(receipt))

    def __contains__(self, receipt: int) -> bool:
        return receipt in self._receipts

    def add(self, receipt: int) -> None:
        """Note a message that is not a redelivery."""
        receipts = self._receipts
        if receipt in receipts:
            # The same ticks under the same id are a replay in a new session, and the rest would match too.
            receipts.clear()
        receipts[receipt] = None
        if len(receipts) > RECEIPTS_NEEDED:
            receipts.popitem(last=False)

    def to_list(self) -> list[int]:
        return list(self._receipts)
