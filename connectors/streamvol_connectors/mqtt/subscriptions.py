"""The changes to a connection's subscriptions that the broker has yet to confirm. No I/O."""

from collections import OrderedDict
from collections.abc import Iterator

_MAX_UNANSWERED = 500


class SubscriptionChanges:
    """Each filter travels in a packet of its own, since brokers limit the filters in one and do not say so.

    They leave in order, so a subscription can begin before the one that it replaces ends.
    """

    def __init__(self) -> None:
        self.unanswered: dict[int | None, str] = {}
        """Filters, by the packet id of their request."""
        self._unsent: OrderedDict[str, tuple[int | None, bool]] = OrderedDict()

    def __bool__(self) -> bool:
        return bool(self._unsent or self.unanswered)

    def add(self, topic: str, qos: int | None, marked: bool = False) -> None:
        """Subscribe at `qos`, or with None unsubscribe. It replaces an unsent change of that filter."""
        self._unsent[topic] = qos, marked
        self._unsent.move_to_end(topic)

    def take_sendable(self) -> Iterator[tuple[str, int | None, bool]]:
        """What may be sent now. Enter each in `unanswered`."""
        while self._unsent and len(self.unanswered) < _MAX_UNANSWERED:
            topic, (qos, marked) = self._unsent.popitem(last=False)
            yield topic, qos, marked
