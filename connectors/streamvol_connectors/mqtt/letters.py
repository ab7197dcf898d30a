"""The messages of QoS 1 that a broker has yet to confirm, and which of them may be on their way. No I/O."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(slots=True, eq=False)
class Letter:
    topic: str
    payload: bytes
    on_confirmed: Callable[[], None] | None
    number: int = 0


class Letters:
    """A broker may turn one message down for now, and take the next.

    So with `in_order` a topic has one message on its way at a time. The first refusal turns that on.
    """

    def __init__(self, *, in_order: bool) -> None:
        self.overtaken = 0
        """How many messages were confirmed after a later one of their topic."""
        self.on_their_way: dict[int, Letter] = {}
        """By packet id."""
        self._in_order = in_order
        self._unsent: list[Letter] = []
        self._count = 0
        self._overtaken: set[Letter] = set()

    def __len__(self) -> int:
        return len(self._unsent) + len(self.on_their_way)

    def add(self, letter: Letter) -> None:
        letter.number = self._count = self._count + 1
        self._unsent.append(letter)

    def take_due(self, window: int) -> list[Letter]:
        """Those to send now, so that at most `window` are on their way. Enter each in `on_their_way`."""
        due, left, room = list[Letter](), list[Letter](), window - len(self.on_their_way)
        busy = {letter.topic for letter in self.on_their_way.values()} if self._in_order else set()
        for letter in self._unsent:
            if len(due) < room and letter.topic not in busy:
                due.append(letter)
            else:
                left.append(letter)
            if self._in_order:
                busy.add(letter.topic)
        self._unsent = left
        return due

    def confirm(self, letter: Letter) -> None:
        self.overtaken += letter in self._overtaken
        self._overtaken.discard(letter)
        self._overtaken.update(
            x for x in self._unsent if x.topic == letter.topic and x.number < letter.number
        )

    def turn_down(self, letter: Letter) -> None:
        self._in_order = True
        self._put_back([letter])

    def recall(self) -> None:
        """Take back what was on its way by a connection that has ended."""
        self._put_back(list(self.on_their_way.values()))
        self.on_their_way.clear()

    def _put_back(self, letters: list[Letter]) -> None:
        self._unsent = sorted([*letters, *self._unsent], key=lambda letter: letter.number)
