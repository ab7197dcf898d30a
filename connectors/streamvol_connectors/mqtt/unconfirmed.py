"""The messages of QoS 1 that a broker has yet to confirm, and which of them may be on their way. No I/O."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(slots=True, eq=False)
class OutgoingMessage:
    topic: str
    payload: bytes
    on_confirmed: Callable[[], None] | None
    number: int = 0


class UnconfirmedMessages:
    """A broker may turn one message down for now, and take the next.

    So with `in_order` a topic has one message on its way at a time. The first refusal turns that on.
    """

    def __init__(self, *, in_order: bool) -> None:
        self.overtaken = 0
        """How many messages were confirmed after a later one of their topic."""
        self.in_flight: dict[int, OutgoingMessage] = {}
        """By packet id."""
        self._in_order = in_order
        self._unsent: list[OutgoingMessage] = []
        self._count = 0
        self._overtaken: set[OutgoingMessage] = set()

    def __len__(self) -> int:
        return len(self._unsent) + len(self.in_flight)

    def add(self, message: OutgoingMessage) -> None:
        message.number = self._count = self._count + 1
        self._unsent.append(message)

    def take_sendable(self, window: int) -> list[OutgoingMessage]:
        """Those to send now, so that at most `window` are on their way. Enter each in `in_flight`."""
        sendable, left, room = list[OutgoingMessage](), list[OutgoingMessage](), window - len(self.in_flight)
        busy = {message.topic for message in self.in_flight.values()} if self._in_order else set()
        for message in self._unsent:
            if len(sendable) < room and message.topic not in busy:
                sendable.append(message)
            else:
                left.append(message)
            if self._in_order:
                busy.add(message.topic)
        self._unsent = left
        return sendable

    def confirm(self, message: OutgoingMessage) -> None:
        self.overtaken += message in self._overtaken
        self._overtaken.discard(message)
        self._overtaken.update(
            x for x in self._unsent if x.topic == message.topic and x.number < message.number
        )

    def note_refusal(self, message: OutgoingMessage) -> None:
        self._in_order = True
        self._put_back([message])

    def requeue_in_flight(self) -> None:
        """Take back what was on its way by a connection that has ended."""
        self._put_back(list(self.in_flight.values()))
        self.in_flight.clear()

    def _put_back(self, messages: list[OutgoingMessage]) -> None:
        self._unsent = sorted([*messages, *self._unsent], key=lambda message: message.number)
